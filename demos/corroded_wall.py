"""The profile of a wall's hidden side, from heat that is put in and read on its sound side.

The wall is 100 mm long and 10 mm thick, and a liquid holds its far side at zero. Corrosion has eaten
two pits into that. The data come from a finer mesh that has the pits, with 0.2 % noise.
"""

import numpy as np
import ufl
from ufl import dx, grad, inner

import fenics_inverse as fi
from common import arguments, progress, report, say

options = arguments(__doc__).parse_args()


def pits(x):
    return 5 * np.exp(-(((x[0] - 35) / 9) ** 2)) + 2.5 * np.exp(-(((x[0] - 70) / 6) ** 2))


def heated(wall: fi.Domain, displacement=None) -> fi.ForwardModel:
    return fi.ForwardModel(
        lambda u, v, flux: inner(grad(u), grad(v)) * dx - flux * v * wall.ds("top"),
        wall.space("P", 2),
        sources=[lambda x, k=k: np.cos(k * np.pi * x[0] / 100) for k in range(0, 8, 2)],
        dirichlet=[fi.Dirichlet(0.0, "bottom")],
        observe=fi.PointValues([(x, 10) for x in np.linspace(0, 100, 34)]),
        displacement=displacement,
    )


eaten = fi.box((0, 0), (100, 10), (137, 11))
nodes = eaten.mesh.geometry.x
nodes[:, 1] += pits(nodes.T) * (1 - nodes[:, 1] / 10)
noise = fi.Noise(of_rms=0.002)
data = noise.add_to(heated(eaten).predict())

wall = fi.box((0, 0), (100, 10), (100, 8) if options.paper else (50, 5))
loss = fi.Parameter("loss", wall.part("bottom").space("P", 1), 0.0, unit="mm")
model = heated(wall, fi.extension(wall, {"bottom": ufl.as_vector([0, loss])}, fixed="top"))
result = fi.reconstruct(model, data, noise=noise, prior=fi.Tikhonov(), callback=progress)
report(result, options.out, truth={"loss": pits}, length_unit="mm")
say(f"The deepest pit is {fi.values_at(result['loss'], [(35, 0)])[0]:.2f} mm deep. The truth is 5.")
