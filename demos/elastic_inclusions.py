"""A void and a hard inclusion in a rubber plate, from how its edges move.

The plate is clamped at the bottom, and pushed or dragged at twelve places on its other edges. Sensors
along those edges read the displacement, with 0.5 % of noise. That the plate may hold voids is known.
Of the inclusion it is known only that it is 3 to 100 times as stiff, and of the rubber nothing but
its Poisson's ratio. Lengths are in cm and moduli in MPa.

The outlines come out well, but not the inclusion's modulus: any that is high enough acts as rigid.
"""

import numpy as np
from ufl import SpatialCoordinate, as_vector, div, dot, ds, dx, exp, grad, inner, sym

import fenics_inverse as fi
from common import arguments, progress, report, say

options = arguments(__doc__).parse_args()


def void(x):
    along, across = np.array([[0.87, 0.5], [-0.5, 0.87]]) @ (x[:2].T - (3.4, 5.0)).T
    return (along / 1.7) ** 2 + (across / 0.8) ** 2 < 1


SHAPES = {"void": void, "hard": fi.Block((7.2, 2.8), (9.6, 5.2))}
phantom = fi.Phantom(2.0, (SHAPES["void"], 2e-4), (SHAPES["hard"], 40.0))

# The model and its reconstruction
POISSON, SIDE = 0.3, np.linspace(0, 1, 16)[1:]
EDGES = [
    *((0, 8 * s) for s in SIDE),
    *((12, 8 * s) for s in SIDE),
    *((0.5 * k, 8) for k in range(1, 24)),
]
PLACES = [(0, 3), (0, 6.5), (3.5, 8), (8.5, 8), (12, 6.5), (12, 3)]
LOADS = [(*place, *force) for place in PLACES for force in ((0.01, 0.0), (0.0, 0.01))]


def plate(cells: int) -> fi.ForwardModel:
    domain = fi.box((0, 0), (12, 8), (3 * cells, 2 * cells))
    young = fi.Parameter("modulus", domain.space("DG", 0), initial=1.0, positive=True, unit="MPa")
    x = SpatialCoordinate(domain.mesh)

    def residual(u, v, load):
        work = inner(sym(grad(u)), grad(v)) + POISSON / (1 - POISSON) * div(u) * div(v)
        patch = exp(-((x[0] - load[0]) ** 2) - (x[1] - load[1]) ** 2)
        return (
            young / (1 + POISSON) * work * dx - patch * dot(as_vector([load[2], load[3]]), v) * ds
        )

    return fi.ForwardModel(
        residual,
        domain.space("P", 2, (2,)),
        sources=LOADS,
        dirichlet=[fi.Dirichlet((0, 0), "bottom")],
        observe=fi.PointValues(EDGES),
    )


data = fi.Noise(of_rms=0.005).add_to(plate(47).predict({"modulus": phantom}))
materials = {"void": fi.Material(1e-3, relative=True), "hard": fi.Material((3, 100), relative=True)}
result = fi.find_objects(
    plate(24 if options.paper else 14), data, materials=materials, callback=progress
)

# The pictures, and how well each outline fits
points = np.mgrid[0.025:12:0.05, 0.025:8:0.05].reshape(2, -1)
dice = {}
for name, shape in SHAPES.items():
    found, true = fi.values_at(result.level_set(name), points.T) > 0, shape(points)
    dice[name] = 2 * np.sum(found & true) / (found.sum() + true.sum())
report(result, options.out, truth={"modulus": phantom}, extra={"dice": dice}, length_unit="cm")
say("Dice scores:", ", ".join(f"{name} {value:.3f}" for name, value in dice.items()))
