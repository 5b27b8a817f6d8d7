"""Five problems that only judge the default method. Choose no rule or constant on them.

They and those of suite_choosing.py were written together, and dealt into the two files at random.
"""

import numpy as np
import ufl
from ufl import div, dot, dS, ds, dx, grad, inner, jump, sym

import fenics_inverse as fi
from suite import Problem, bars, circle, mixed, relative, square


def girder(cells: int) -> fi.Model:
    """A bending stiffness in N m² by cell, from 60 deflections of a clamped Timoshenko beam."""
    domain = fi.box([0], [12], [cells])
    EI = fi.Parameter("EI", domain.space("DG", 0), 4e7, positive=True)

    def residual(u, v, load):
        shear = 5e8 * (u[0].dx(0) - u[1]) * (v[0].dx(0) - v[1])
        return (EI * u[1].dx(0) * v[1].dx(0) + shear - load * v[0]) * dx

    return fi.ForwardModel(
        residual,
        domain.space("P", 2, (2,)),
        sources=[lambda x, c=c: 1e4 * np.exp(-((x[0] - c) ** 2)) for c in (2, 4.5, 7.5, 10)],
        dirichlet=[fi.Dirichlet((0, 0))],
        observe=fi.PointValues(np.linspace(0.75, 11.25, 15), lambda u: u[0]),
    )


def quench(cells: int) -> fi.Model:
    """The history of a heat flux in W/m² into a steel wall, from two buried thermocouples."""
    domain = fi.box([0], [0.02], [cells // 2])
    flux = fi.Parameter("flux", fi.box([0], [60], [cells]).space("P", 1))
    return fi.TransientModel(
        lambda u, v, t: (
            (3.8e6 * fi.Dt(u) * v + 40 * inner(grad(u), grad(v))) * dx
            - flux(t) * v * domain.ds("left")
        ),
        domain.space("P", 1),
        times=np.linspace(0, 60, cells + 1),
        initial=0.0,
        dirichlet=[fi.Dirichlet(0.0, "right")],
        observe=fi.PointValues([0.004, 0.01]),
        observation_times=np.linspace(1.5, 60, 40),
    )


def pulses(t: np.ndarray) -> np.ndarray:
    """A step, and then a ramp."""
    return 2e5 * ((t[0] > 8.2) & (t[0] < 20.2)) + 3e5 * np.maximum(1 - abs(t[0] - 41) / 11, 0)


def shadows(cells: int) -> fi.Model:
    """An attenuation by cell, from beams in seven directions, by upwind discontinuous elements."""
    domain = fi.disk(size=2 / cells)
    decay = fi.Parameter("decay", domain.space("DG", 0), 0.5, positive=True)
    normal = ufl.FacetNormal(domain.mesh)

    def residual(u, v, heading):
        w = ufl.as_vector(heading)
        leaving, entering = (ufl.max_value(sign * dot(w, normal), 0) for sign in (1, -1))
        inside = (decay * u * v - u * dot(w, grad(v))) * dx
        return inside + jump(leaving * u) * jump(v) * dS + (leaving * u - entering) * v * ds

    return fi.ForwardModel(
        residual,
        domain.space("DG", 1),
        sources=list(map(tuple, circle(7))),
        observe=fi.PointValues(0.93 * circle(48)),
    )


def glacier(cells: int) -> fi.Model:
    """A smooth friction under Stokes flow, from 80 velocities of the surface in m a year."""
    domain = fi.box((0, 0), (8000, 400), (cells, cells // 16))
    friction = fi.Parameter("friction", domain.part("bottom").space("P", 1), 1e3, positive=True)

    def residual(state, test):
        (u, p), (v, q) = state, test
        inside = 2e6 * inner(sym(grad(u)), grad(v)) - p * div(v) - q * div(u) - 230 * v[0]
        return inside * dx + friction * u[0] * v[0] * domain.ds("bottom")

    return fi.ForwardModel(
        residual,
        (domain.space("P", 2, (2,)), domain.space("P", 1)),
        dirichlet=[
            fi.Dirichlet(0.0, "bottom", component=1),
            fi.Dirichlet(0.0, "left", component=0),
        ],
        observe=fi.PointValues(np.linspace((100, 400), (7900, 400), 40), lambda state: state[0]),
    )


def drum(cells: int) -> fi.Model:
    """A P2 bed's stiffness under a membrane, with a smooth bump and a dip, from 9 loads."""
    domain = square(cells)
    V = domain.space("P", 2)
    bed = fi.Parameter("bed", V, 100.0, positive=True)
    places = np.mgrid[0.2:0.9:0.3, 0.2:0.9:0.3].reshape(2, -1).T
    return fi.ForwardModel(
        lambda u, v, load: (inner(grad(u), grad(v)) + (bed * u - load) * v) * dx,
        V,
        sources=[lambda x, c=c: np.exp(-np.sum((x[:2].T - c) ** 2, axis=1) / 0.05) for c in places],
        observe=fi.PointValues(np.mgrid[0.04:1:0.131, 0.04:1:0.131].reshape(2, -1).T),
    )


SUITE = {
    "girder": Problem(
        girder,
        60,
        173,
        {"EI": bars((0.8, 2.4, 2e7), (5.6, 7.0, 1.5e7), background=4e7)},
        (0.002, 0.005, 0.012),
        mixed,
    ),
    "quench": Problem(quench, 40, 280, {"flux": pulses}, (0.01, 0.025, 0.06)),
    "shadows": Problem(
        shadows,
        16,
        45,
        {
            "decay": fi.Phantom(
                0.3, (fi.Sphere((0.05, 0.0), 0.62), 1.2), (fi.Sphere((0.15, 0.05), 0.32), 0.3)
            )
        },
        (0.015, 0.03, 0.06),
        relative,
    ),
    "glacier": Problem(
        glacier,
        48,
        130,
        {"friction": lambda x: 1e3 * np.exp(np.sin(x[0] / 700) - x[0] / 1e4)},
        (0.003, 0.01, 0.03),
    ),
    "drum": Problem(
        drum,
        10,
        27,
        {"bed": lambda x: 100 * np.exp(np.sin(5 * x[0]) * np.cos(4 * x[1]))},
        (0.01, 0.03, 0.08),
        mixed,
    ),
}
