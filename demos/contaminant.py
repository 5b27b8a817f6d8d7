"""Where a contaminant was released, from sensors that see it later in a swirling flow.

The unknown is the initial state. The sensors start to record only after a while, at their own times.
"""

import numpy as np
import ufl
from ufl import dot, dx, grad, inner

import fenics_inverse as fi
from common import arguments, progress, report, say

options = arguments(__doc__).parse_args()
phantom = fi.Phantom(
    0.0, (fi.Sphere((0.3, 0.68), 0.13), 1.0), (fi.Block((0.55, 0.2), (0.8, 0.4)), 0.6)
)

# The model and its reconstruction
SENSORS = np.mgrid[0.08:1:0.14, 0.08:1:0.14].reshape(2, -1).T


def plume(cells: int, steps: int) -> fi.TransientModel:
    V = fi.box((0, 0), (1, 1), (cells, cells)).space("P", 1)
    x, y = ufl.SpatialCoordinate(V.mesh)
    flow = ufl.curl(0.15 * ufl.sin(np.pi * x) * ufl.sin(np.pi * y))

    def residual(u, v, t):
        return ((fi.Dt(u) + dot(flow, grad(u))) * v + 0.004 * inner(grad(u), grad(v))) * dx

    return fi.TransientModel(
        residual,
        V,
        times=np.linspace(0, 2, steps + 1),
        initial=fi.Parameter("release", V),
        observe=fi.PointValues(SENSORS),
        observation_times=np.linspace(0.5, 2, 16),
    )


data = fi.Noise(of_rms=0.02).add_to(plume(113, 130).predict({"release": phantom}))
model = plume(64, 80) if options.paper else plume(48, 32)
say(fi.check_derivatives(model))
result = fi.reconstruct(model, data, callback=progress)

# The pictures
report(result, options.out, truth={"release": phantom}, marks=[SENSORS])
