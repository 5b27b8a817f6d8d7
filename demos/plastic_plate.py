"""The yield stress and the hardening of a plate with a hole, from displacements and a load cell.

A quarter of an aluminium plate, in plane strain and in mm and MPa, is pulled past yield and partly
released. The material is von Mises's with linear hardening. The data come from a finer mesh with
three times as many load steps.

figure.png   the load cell's curve
plastic.png  the plastic strain at the end
"""

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl import dev, dx, grad, inner, sym

import fenics_inverse as fi
from common import arguments, new_figure, report, save, say

options = arguments(__doc__).parse_args()
SHEAR, BULK, TRUTH = 26e3, 69e3, {"yield_stress": 250.0, "hardening": 2000.0}
TIMES = np.arange(7.0)
SENSORS = [(x, y) for x in (2, 5, 8) for y in (6, 9)] + [(6, 1), (9, 1)]


def plate(cells: int) -> fi.Domain:
    """A box whose left side is bent into the hole, and whose right side into the top and the edge."""
    domain = fi.box((0, 0), (1, 1), (cells, 2 * cells))
    outward, angle = domain.mesh.geometry.x[:, 0] ** 1.3, np.pi / 2 * domain.mesh.geometry.x[:, 1]
    radius = 4 + outward * (10 / np.maximum(np.cos(angle), np.sin(angle)) - 4)
    domain.mesh.geometry.x[:, :2] = (radius * [np.cos(angle), np.sin(angle)]).T
    return domain


def grip(x):
    return x[1] > 10 - 1e-9


def deviator(z):
    return ufl.as_matrix([[z[0], z[2], 0], [z[2], z[1], 0], [0, 0, -z[0] - z[1]]])


def strain(u):
    e = sym(grad(u))
    return ufl.as_matrix([[e[0, 0], e[0, 1], 0], [e[1, 0], e[1, 1], 0], [0, 0, 0]])


def experiment(domain: fi.Domain, times: np.ndarray) -> fi.JointModel:
    strength = fi.Parameter("yield_stress", domain, 180.0, positive=True, unit="MPa")
    hardening = fi.Parameter("hardening", domain, 5000.0, positive=True, unit="MPa")

    def residual(state, tests, t):
        """Balance, and the radial return of the plastic strain z and of its sum p."""
        (u, z, p), (v, w, q), (_, z0, p0) = state, tests, fi.previous(state)
        trial = 2 * SHEAR * (dev(strain(u)) - deviator(z0))
        size = ufl.sqrt(1.5 * inner(trial, trial) + 1e-12)
        flow = ufl.max_value(size - strength - hardening * p0, 0) / (3 * SHEAR + hardening)
        stress = 2 * SHEAR * (dev(strain(u)) - deviator(z)) + BULK * ufl.div(u) * ufl.Identity(3)
        plastic = inner(deviator(z - z0) - 1.5 * flow * trial / size, deviator(w))
        return (inner(stress, strain(v)) + plastic + (p - p0 - flow) * q) * dx(degree=2)

    def held(t):
        pull = fi.Dirichlet(0.015 * ufl.min_value(t, 10 - t), grip, component=1)
        return [
            fi.Dirichlet(0.0, "bottom", component=1),
            fi.Dirichlet(0.0, "top", component=0),
            pull,
        ]

    points = [basix.ufl.quadrature_element("triangle", shape, degree=2) for shape in ((3,), ())]
    spaces = domain.space("P", 2, (2,)), *(fem.functionspace(domain.mesh, own) for own in points)
    shared = {"times": times, "observation_times": TIMES[1:], "initial": 0.0, "dirichlet": held}
    observations = {"camera": fi.PointValues(SENSORS), "load": fi.Reactions([grip], component=1)}
    return fi.JointModel(
        {
            n: fi.TransientModel(residual, spaces, observe=o, **shared)
            for n, o in observations.items()
        }
    )


noise = {"camera": fi.Noise(absolute=5e-4), "load": fi.Noise(absolute=10.0)}
fine, coarse = (22, 14) if options.paper else (11, 7)
clean = experiment(plate(fine), np.linspace(0, 6, 19)).predict(TRUTH)
data = {name: noise[name].add_to(values) for name, values in clean.items()}

model = experiment(plate(coarse), TIMES)
result = fi.laplace(model, data, noise=noise, prior=fi.Gaussian(deviation=1.0))
intervals = {name: result.interval(name) for name in TRUTH}
report(result, options.out, extra={"truth": TRUTH, "intervals": intervals})
for name, (low, high) in intervals.items():
    say(
        f"{name}: {result[name]:.1f} MPa, from {low:.1f} to {high:.1f}. The truth is {TRUTH[name]:g}."
    )

states = model.models["load"].solve(result.values)[0]
states[-1][2].name = "plastic strain"
fi.plot(states[-1][2], length_unit="mm", path=options.out / "plastic.png")
figure, axes = new_figure(1, 1)
pulled = 0.015 * np.minimum(TIMES, 10 - TIMES)
for label, loads, style in (("start", model.predict(), "--"), ("fit", result.predicted, "-")):
    axes.plot(pulled, [0, *loads["load"].ravel()], style, label=label)
axes.plot(pulled[1:], data["load"].ravel(), "k.", label="load cell")
axes.set(xlabel="grip [mm]", ylabel="force [N/mm]")
axes.legend()
save(figure, options.out / "figure.png")
