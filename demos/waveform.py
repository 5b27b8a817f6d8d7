"""Wave speed from waveforms: ultrasound through a body in a water bath.

Four transducers each send a pulse, and a ring of receivers records it. The walls absorb, and the
midpoint scheme adds no damping of its own. Lengths are in cm and times in tens of microseconds.
"""

import numpy as np
import ufl
from ufl import ds, dx, grad, inner

import fenics_inverse as fi
from common import arguments, progress, report, say

options = arguments(__doc__).parse_args()
phantom = fi.Phantom(
    1.5, (fi.Sphere((-0.9, 0.7), 0.9), 1.7), (fi.Block((0.3, -1.6), (1.6, -0.3)), 1.35)
)
circle = 3.2 * np.exp(2j * np.pi * (np.arange(24) + 3) / 24)
ring = np.column_stack([circle.real, circle.imag])
senders, receivers = ring[::6], np.delete(ring, np.s_[::6], axis=0)


# The model and its reconstruction
def bath(cells: int, steps: int) -> fi.TransientModel:
    domain = fi.box((-4, -4), (4, 4), (cells, cells))
    V = domain.space("P", 2)
    speed = fi.Parameter("speed", domain.space("P", 1), initial=1.5, bounds=(1, 2.2), unit="km/s")

    def residual(u, v, t, position):
        pulse = (t - 1.6) * ufl.exp(-(((t - 1.6) / 0.55) ** 2)) * fi.dirac(V, position)
        inside = (fi.Dt(u, 2) / speed**2 - pulse) * v + inner(grad(u), grad(v))
        return inside * dx + fi.Dt(u) / 1.5 * v * ds

    return fi.TransientModel(
        residual,
        V,
        times=np.linspace(0, 7.5, steps + 1),
        initial=0.0,
        sources=senders,
        observe=fi.PointValues(receivers),
        observation_times=np.arange(2.5, 7.6, 0.5),
        scheme="midpoint",
    )


data = fi.Noise(of_rms=0.03).add_to(bath(71, 300).predict({"speed": phantom}))
model = bath(40, 180) if options.paper else bath(26, 105)
say(fi.check_derivatives(model))
result = fi.reconstruct(model, data, sharpening=0.03, callback=progress)

# The pictures
report(result, options.out, truth={"speed": phantom}, length_unit="cm", marks=[senders, receivers])
