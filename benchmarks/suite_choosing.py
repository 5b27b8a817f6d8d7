"""Five more unlike problems, on which the default method's rules may be chosen."""

import numpy as np
import ufl
from ufl import dot, ds, dx, grad, inner

import fenics_inverse as fi
from suite import Problem, circle, mixed, relative, square


def echo(cells: int) -> fi.Model:
    """A refractive contrast by cell, from the complex scattered field of six plane waves."""
    domain, k = fi.disk(size=2 / cells), 6.0
    contrast, x = (
        fi.Parameter("contrast", domain.space("DG", 0)),
        ufl.SpatialCoordinate(domain.mesh),
    )

    def residual(u, v, heading):
        incident = ufl.exp(1j * k * dot(ufl.as_vector(heading), x))
        inside = inner(grad(u), grad(v)) - k**2 * inner(u + contrast * (u + incident), v)
        return inside * dx(degree=4) - 1j * k * inner(u, v) * ds

    return fi.ForwardModel(
        residual,
        domain.space("P", 2),
        sources=list(map(tuple, circle(6))),
        observe=fi.PointValues(0.9 * circle(20)),
        dtype=complex,
    )


def chimneys(cells: int) -> fi.Model:
    """Four small emitters in a valley of 6 km by 3, from 70 monitors in three winds."""
    V = fi.box((0, 0), (6, 3), (2 * cells, cells)).space("P", 1)
    emission = fi.Parameter("emission", V)

    def residual(u, v, wind):
        carried = dot(ufl.as_vector(wind), grad(u))
        return (0.15 * inner(grad(u), grad(v)) + (carried + 0.5 * u - emission) * v) * dx

    return fi.ForwardModel(
        residual,
        V,
        sources=[(1.0, 0.2), (-0.7, 0.6), (-0.1, -0.9)],
        dirichlet=[fi.Dirichlet(0.0)],
        observe=fi.PointValues(np.random.default_rng(2).uniform((0.2, 0.2), (5.8, 2.8), (70, 2))),
    )


def brick(cells: int) -> fi.Model:
    """A heat source in a perfused cube, from 216 temperatures along 36 needles."""
    V = fi.box((0, 0, 0), (1, 1, 1), (cells,) * 3).space("P", 1)
    heat = fi.Parameter("heat", V)
    return fi.ForwardModel(
        lambda u, v: (inner(grad(u), grad(v)) + (20 * u - heat) * v) * dx + 2 * u * v * ds,
        V,
        observe=fi.PointValues(np.mgrid[0.1:1:0.16, 0.1:1:0.16, 0.1:1:0.16].reshape(3, -1).T),
    )


def voids(cells: int) -> fi.Model:
    """Three poor conductors in a disk of 50 mm, and its wall's conductance, from 18 pads."""
    domain = fi.disk(50.0, size=100 / cells)
    V = domain.space("P", 1)
    sigma = fi.Parameter("sigma", V, 0.3, positive=True)
    wall = fi.Parameter("wall", domain, 0.01, positive=True)
    waves = [
        lambda x, n=n, wave=wave: n * wave(n * np.arctan2(x[1], x[0]))
        for n in (1, 2, 3, 4)
        for wave in (np.cos, np.sin)
    ]
    pads = [
        lambda x, c=c: np.exp(-np.sum((x[:2].T - c) ** 2, axis=1) / 80) for c in 50 * circle(18)
    ]
    return fi.ForwardModel(
        lambda u, v, current: sigma * inner(grad(u), grad(v)) * dx + (wall * u - current) * v * ds,
        V,
        sources=waves,
        observe=fi.Functionals(lambda u, pad: pad * u * ds, pads),
    )


def habitat(cells: int) -> fi.Model:
    """A bounded growth rate, from one map of a logistic population that is fed at the border."""
    V = square(cells).space("P", 1)
    growth = fi.Parameter("growth", V, 1.0, bounds=(0, 4))
    return fi.ForwardModel(
        lambda u, v: (0.01 * inner(grad(u), grad(v)) - u * (growth - u) * v) * dx,
        V,
        dirichlet=[fi.Dirichlet(1.0, "left")],
        initial_state=3.0,
        observe=fi.FieldValues(),
    )


def meadow(x: np.ndarray) -> np.ndarray:
    """A slope, with a barren strip across it."""
    return np.where(abs(x[0] + 0.4 * x[1] - 0.7) < 0.13, 0.4, 1.2 + 1.5 * x[1])


SUITE = {
    "echo": Problem(
        echo,
        16,
        45,
        {
            "contrast": fi.Phantom(
                0.0,
                (fi.Block((-0.5, -0.45), (0.4, -0.05)), 0.3),
                (fi.Sphere((0.15, 0.4), 0.25), -0.25),
            )
        },
        (0.03, 0.06, 0.12),
    ),
    "chimneys": Problem(
        chimneys,
        20,
        53,
        {
            "emission": fi.Phantom(
                0.0,
                *(
                    (fi.Sphere(c, r), 40.0)
                    for c, r in (
                        ((1.2, 1.0), 0.35),
                        ((2.4, 2.0), 0.25),
                        ((3.6, 1.1), 0.3),
                        ((4.8, 1.9), 0.4),
                    )
                ),
            )
        },
        (0.03, 0.06, 0.12),
        mixed,
    ),
    "brick": Problem(
        brick,
        11,
        25,
        {"heat": fi.Phantom(0.0, (fi.Sphere((0.42, 0.55, 0.6), 0.3), 50.0))},
        (0.02, 0.04, 0.08),
    ),
    "voids": Problem(
        voids,
        30,
        83,
        {
            "sigma": fi.Phantom(
                0.3,
                *(
                    (fi.Sphere(c, r), 0.03)
                    for c, r in (((-24, 12), 15), ((22, 18), 12), ((6, -28), 9))
                ),
            ),
            "wall": 0.015,
        },
        (0.003, 0.007, 0.015),
    ),
    "habitat": Problem(habitat, 20, 47, {"growth": meadow}, (0.01, 0.03, 0.08), relative),
}
