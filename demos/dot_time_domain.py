"""Absorption and scattering from how a short pulse of light spreads out in time.

Each source's pulse is an initial state, one scattering length under the skin. The steps are short at
first and longer later, and each length costs one factorisation. Lengths are in mm and times in ps.
"""

import numpy as np
from ufl import ds, dx, grad, inner

import fenics_inverse as fi
from common import arguments, progress, report, say

options = arguments(__doc__).parse_args()
phantom = {
    "absorption": fi.Phantom(0.01, (fi.Sphere((-9, 6), 6), 0.02)),
    "scattering": fi.Phantom(1.0, (fi.Sphere((9, -6), 6), 2.0)),
}
circle = np.exp(2j * np.pi * np.arange(24) / 24)
ring = np.column_stack([circle.real, circle.imag])
lamps, sensors = 24 * ring[::3], 25 * np.delete(ring, np.s_[::3], axis=0)

# The model and its reconstruction
LEAK, SPEED = 1 / (2 * fi.boundary_factor(1.4)), 0.3 / 1.4


def light(size: float, steps: int) -> fi.TransientModel:
    V = fi.disk(25, size=size).space("P", 1)
    mua = fi.Parameter("absorption", V, initial=0.015, positive=True, unit="1/mm")
    mus = fi.Parameter("scattering", V, initial=1.3, positive=True, unit="1/mm")

    def residual(u, v, t, lamp):
        spreading = inner(grad(u), grad(v)) / (3 * (mua + mus))
        return ((fi.Dt(u) / SPEED + mua * u) * v + spreading) * dx + LEAK * u * v * ds

    return fi.TransientModel(
        residual,
        V,
        times=np.append(
            np.linspace(0, 500, steps, endpoint=False), np.linspace(500, 2000, steps + 1)
        ),
        sources=lamps,
        initial=[lambda x, p=p: np.exp(-np.sum((x[:2].T - p) ** 2, axis=1) / 12) for p in lamps],
        observe=fi.PointValues(sensors),
        observation_times=np.arange(500, 2001, 250),
    )


noise = fi.Noise(relative=0.01, floor=1e-5)
data, model = (
    noise.add_to(light(0.5, 48).predict(phantom)),
    light(*((0.7, 24) if options.paper else (1.3, 12))),
)
say(fi.check_derivatives(model))
result = fi.reconstruct(model, data, sharpening=0.03, callback=progress)

# The pictures
report(result, options.out, truth=phantom, length_unit="mm", marks=[lamps, sensors])
