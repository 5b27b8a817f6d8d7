"""Unlike inverse problems, each with data from a finer mesh than it is inverted on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import ufl
from ufl import div, ds, dx, grad, inner, sym

import fenics_inverse as fi

GRID = np.mgrid[0.063:0.95:0.11, 0.063:0.95:0.11].reshape(2, -1).T
DISK = fi.Phantom(1.0, (fi.Sphere((0.45, 0.55), 0.22), 3.0))
FLUXES = [
    lambda x, a=a: np.exp(3 * (np.cos(a) * (x[0] - 0.5) + np.sin(a) * (x[1] - 0.5)))
    for a in np.arange(6) * np.pi / 3
]


def uniform(level: float) -> fi.Noise:
    return fi.Noise(of_rms=level)


def relative(level: float) -> fi.Noise:
    return fi.Noise(relative=level, floor=level / 1000)


def mixed(level: float) -> fi.Noise:
    return fi.Noise(relative=level, of_rms=level / 2)


@dataclass(frozen=True)
class Problem:
    """A model by its resolution, the truth, and the noise as fractions of the data's size."""

    build: Callable[[int], fi.Model]
    coarse: int
    fine: int
    truth: dict[str, Any]
    levels: tuple[float, ...]
    noise: Callable[[float], fi.Noise] = uniform
    options: dict[str, Any] = field(default_factory=dict)

    def clean(self, model: fi.Model) -> Any:
        data = self.build(self.fine).predict(self.truth)
        if isinstance(data, np.ndarray):
            return data
        return [fi.interpolate(part, model.predict()[0].function_space) for part in data]


def square(cells: int) -> fi.Domain:
    return fi.box((0, 0), (1, 1), (cells, cells))


def circle(count: int) -> np.ndarray:
    """Evenly spaced points of the unit circle, none of them on an axis."""
    angles = 0.1 + 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def plate(cells: int, observe: Any = None) -> fi.Model:
    V = square(cells).space("P", 1)
    k = fi.Parameter("k", V, 1.0, positive=True)
    return fi.ForwardModel(
        lambda u, v, flux: k * inner(grad(u), grad(v)) * dx + (u - flux) * v * ds,
        V,
        sources=FLUXES,
        observe=observe or fi.PointValues(GRID),
    )


def rim(cells: int) -> fi.Model:
    """The README's example."""
    V, angles = fi.disk(size=2 / cells).space("P", 1), np.arange(32) * np.pi / 16
    k = fi.Parameter("k", V, 1.0, positive=True)
    return fi.ForwardModel(
        lambda u, v, flux: k * inner(grad(u), grad(v)) * dx + (u - flux) * v * ds,
        V,
        sources=[
            lambda x, a=a: np.exp(4 * (np.cos(a) * x[0] + np.sin(a) * x[1])) for a in angles[::4]
        ],
        observe=fi.PointValues(np.column_stack([np.cos(angles), np.sin(angles)])),
    )


def source(cells: int) -> fi.Model:
    V = square(cells).space("P", 1)
    f = fi.Parameter("f", V)
    points = np.mgrid[0.03:1:0.067, 0.03:1:0.067].reshape(2, -1).T
    return fi.ForwardModel(
        lambda u, v: (0.005 * inner(grad(u), grad(v)) + (u - f) * v) * dx,
        V,
        observe=fi.PointValues(points),
    )


def cooling(cells: int) -> fi.Model:
    """An initial temperature, from four implicit steps."""
    domain = square(cells)
    start = fi.Parameter("start", domain.space("P", 1))

    def residual(u: Any, v: Any) -> Any:
        before = ufl.as_vector([start, u[0], u[1], u[2]])
        return (200 * inner(u - before, v) + inner(grad(u), grad(v))) * dx

    return fi.ForwardModel(residual, domain.space("P", 1, (4,)), observe=fi.PointValues(GRID))


def tracer(cells: int) -> fi.Model:
    """A diffusivity and a speed, from ten implicit steps in one dimension."""
    domain = fi.box([0], [1], [cells])
    D, speed = (
        fi.Parameter("D", domain.space("P", 1), 0.02, positive=True),
        fi.Parameter("speed", domain),
    )
    cloud = fi.interpolate(lambda x: np.exp(-(((x[0] - 0.25) / 0.1) ** 2)), D.function_space)

    def residual(u: Any, v: Any) -> Any:
        before = ufl.as_vector([cloud, *(u[i] for i in range(9))])
        return (inner((u - before) / 0.08 + speed * u.dx(0), v) + D * inner(grad(u), grad(v))) * dx

    observe = fi.PointValues(np.linspace(0.05, 0.95, 19))
    return fi.ForwardModel(residual, domain.space("P", 1, (10,)), observe=observe)


def aquifer(cells: int) -> fi.Model:
    """A smooth permeability in SI units, from 120 wells between two heads."""
    V = fi.box((0, 0), (1e3, 1e3), (cells, cells)).space("P", 1)
    k = fi.Parameter("k", V, 1e-12, positive=True)
    return fi.ForwardModel(
        lambda u, v: 1e3 * k * inner(grad(u), grad(v)) * dx,
        V,
        dirichlet=[fi.Dirichlet(0.0, "bottom"), fi.Dirichlet(1e6, "top")],
        observe=fi.PointValues(np.random.default_rng(1).uniform(50, 950, (120, 2))),
    )


def permeability(x: np.ndarray) -> np.ndarray:
    high, low = (np.sum((x[:2].T - c) ** 2, axis=1) / 4e4 for c in ((300, 650), (700, 350)))
    return 1e-12 * np.exp(1.2 * np.exp(-high) - np.exp(-low))


def corrosion(cells: int) -> fi.Model:
    domain = fi.box((0, 0), (2, 0.12), (cells, cells // 12))
    alpha = fi.Parameter("alpha", domain.part("bottom").space("P", 1), 2.0, positive=True)
    return fi.ForwardModel(
        lambda u, v, heat: (
            inner(grad(u), grad(v)) * dx
            + alpha * u * v * domain.ds("bottom")
            - heat * v * domain.ds("top")
        ),
        domain.space("P", 1),
        sources=[
            lambda x, c=c: np.exp(-(((x[0] - c) / 0.3) ** 2)) for c in (0.25, 0.75, 1.25, 1.75)
        ],
        observe=fi.PointValues(np.linspace((0, 0.12), (2, 0.12), 41)),
    )


def hot_slab(cells: int) -> fi.Model:
    V = square(cells).space("P", 1)
    k = fi.Parameter("k", V, 2.0, positive=True)
    return fi.ForwardModel(
        lambda u, v, q: (k * (1 + u**2 / 4) * inner(grad(u), grad(v)) - q * v) * dx,
        V,
        sources=[lambda x: 60 * x[0], lambda x: 90 * np.cos(3 * (x[0] + x[1]))],
        dirichlet=[fi.Dirichlet(0.0)],
        observe=fi.PointValues(GRID),
    )


def tissue(cells: int) -> fi.Model:
    domain = square(cells)
    mu = fi.Parameter("mu", domain.space("P", 1), 1.0, positive=True)
    return fi.ForwardModel(
        lambda u, v, _: (2 * mu * inner(sym(grad(u)), grad(v)) + 2 * div(u) * div(v)) * dx,
        domain.space("P", 1, (2,)),
        sources=[(0.0, -0.06), (0.1, 0.0)],
        dirichlet=lambda push: [fi.Dirichlet((0, 0), "bottom"), fi.Dirichlet(push, "top")],
        observe=fi.FieldValues(),
    )


def two_fields(cells: int) -> fi.Model:
    """A conductivity, and a heat source in W/m³."""
    V = square(cells).space("P", 1)
    k, f = fi.Parameter("k", V, 1.0, positive=True), fi.Parameter("f", V)
    return fi.ForwardModel(
        lambda u, v, flux: (k * inner(grad(u), grad(v)) - 1e-6 * f * v) * dx + (u - flux) * v * ds,
        V,
        sources=FLUXES,
        observe=fi.PointValues(GRID),
    )


def glow(cells: int) -> fi.Model:
    """An absorption, from light that falls by three orders across the square."""
    V = square(cells).space("P", 1)
    mu = fi.Parameter("mu", V, 1.0, positive=True)
    lamps = [
        lambda x, c=c: np.exp(-np.sum((x[:2].T - c) ** 2, axis=1) / 0.04)
        for c in ((0, 0.5), (1, 0.5), (0.5, 0))
    ]
    return fi.ForwardModel(
        lambda u, v, q: (0.03 * inner(grad(u), grad(v)) + mu * u * v) * dx + (0.2 * u - q) * v * ds,
        V,
        sources=lamps,
        observe=fi.PointValues(GRID),
    )


def blurred(cells: int) -> fi.Model:
    """A barely ill-posed matrix, with fewer unknowns than the fine signal has."""
    V = fi.box([0], [1], [cells]).space("DG", 0)
    gaps = np.subtract.outer((np.arange(150) + 0.5) / 150, (np.arange(cells) + 0.5) / cells)
    return fi.LinearModel(np.exp(-((gaps / 0.012) ** 2)) / cells, fi.Parameter("signal", V))


def bars(*heights: tuple[float, float, float], background: float) -> fi.Phantom:
    return fi.Phantom(background, *((fi.Block([a], [b]), value) for a, b, value in heights))


PINNED = {"prior": fi.TotalVariation(pinned="top", free_level=False)}
SUITE = {
    "plate": Problem(plate, 24, 53, {"k": DISK}, (0.005, 0.015, 0.04)),
    "rim": Problem(
        rim,
        40,
        90,
        {"k": fi.Phantom(1.0, (fi.Sphere((0.3, 0.2), 0.3), 4.0))},
        (0.006, 0.012, 0.025),
        relative,
    ),
    "full field": Problem(
        lambda n: plate(n, fi.FieldValues()), 20, 47, {"k": DISK}, (0.01, 0.03, 0.08)
    ),
    "source": Problem(source, 30, 67, {"f": DISK}, (0.01, 0.025, 0.06)),
    "cooling": Problem(cooling, 24, 53, {"start": DISK}, (0.008, 0.02, 0.05)),
    "tracer": Problem(
        tracer,
        80,
        211,
        {"D": bars((0.4, 0.7, 0.05), background=0.02), "speed": 0.6},
        (0.005, 0.015, 0.04),
    ),
    "aquifer": Problem(aquifer, 24, 53, {"k": permeability}, (0.003, 0.008, 0.02), options=PINNED),
    "corrosion": Problem(
        corrosion,
        96,
        230,
        {"alpha": bars((0.3, 0.55, 4), (1.2, 1.6, 2.5), background=1)},
        (0.008, 0.02, 0.05),
        relative,
    ),
    "hot slab": Problem(hot_slab, 24, 53, {"k": DISK}, (0.01, 0.02, 0.04)),
    "tissue": Problem(tissue, 16, 37, {"mu": DISK}, (0.02, 0.04, 0.08), options=PINNED),
    "two fields": Problem(
        two_fields,
        24,
        53,
        {"k": DISK, "f": fi.Phantom(0.0, (fi.Sphere((0.7, 0.3), 0.18), 1e7))},
        (0.004, 0.01, 0.02),
    ),
    "glow": Problem(glow, 30, 67, {"mu": DISK}, (0.02, 0.04, 0.08), relative),
    "blur": Problem(
        blurred,
        200,
        1000,
        {"signal": bars((0.2, 0.35, 2), (0.5, 0.55, -1), (0.7, 0.9, 1), background=0)},
        (0.01, 0.03, 0.1),
    ),
}
