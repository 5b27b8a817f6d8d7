"""Absorption and scattering from light that is modulated at 100 MHz.

The fluence is complex, and the data are the logarithm of its
amplitude and its phase at each detector. Lengths are in mm and times in ps.
"""

import numpy as np
import ufl
from ufl import ds, dx, grad, inner

import fenics_inverse as fi
from common import arguments, progress, report, say

phantom = {
    "absorption": fi.Phantom(0.01, (fi.Sphere((-9, 6), 6), 0.02)),
    "scattering": fi.Phantom(1.0, (fi.Sphere((9, -6), 6), 2.0)),
}
circle = 25 * np.exp(2j * np.pi * np.arange(48) / 48)
optodes = np.column_stack([circle.real, circle.imag])

# The model and its reconstruction
LEAK, OMEGA_OVER_C = 1 / (2 * fi.boundary_factor(1.4)), 2 * np.pi * 1e-4 / (0.3 / 1.4)


def light(sources: fi.Optodes, detectors: fi.Optodes) -> fi.ForwardModel:
    V = sources.domain.space("P", 1)
    mua = fi.Parameter("absorption", V, initial=0.015, positive=True, unit="1/mm")
    mus = fi.Parameter("scattering", V, initial=1.3, positive=True, unit="1/mm")

    def residual(u, v, q):
        decay = inner((mua + 1j * OMEGA_OVER_C) * u, v)
        inside = inner(grad(u), grad(v)) / (3 * (mua + mus)) + decay
        return inside * dx + inner(LEAK * u - q, v) * ds

    observe = fi.Functionals(
        lambda u, spot: LEAK * spot * u * ds,
        detectors.profiles,
        transform=lambda y: [ufl.ln(abs(y)), ufl.imag(ufl.ln(y))],
    )
    return fi.ForwardModel(residual, V, sources=sources.profiles, observe=observe, dtype=complex)


def on_disk(size: float) -> fi.ForwardModel:
    domain = fi.disk(25, size=size)
    return light(*(fi.Optodes(domain, optodes[i::2], width=2.0) for i in (0, 1)))


if __name__ == "__main__":
    options, noise = arguments(__doc__).parse_args(), fi.Noise(absolute=[0.01, 0.002])
    data, model = (
        noise.add_to(on_disk(0.45).predict(phantom)),
        on_disk(0.55 if options.paper else 0.7),
    )
    say(fi.check_derivatives(model))
    result = fi.reconstruct(model, data, noise=noise, callback=progress)

    # The pictures
    report(
        result, options.out, truth=phantom, length_unit="mm", marks=[optodes[::2], optodes[1::2]]
    )
