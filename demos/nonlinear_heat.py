"""A conductivity that also depends on the temperature: -∇·κ(x)(1 + u²/4)∇u = q.

The state now needs Newton's method, which the library sees from the form. If a step takes κ where
Newton's method fails, the step is halved.
"""

import numpy as np
from ufl import dx, grad, inner

import fenics_inverse as fi
from common import arguments, progress, report, say

options = arguments(__doc__).parse_args()
phantom = fi.Phantom(
    1.0, (fi.Block((0.2, 0.5), (0.5, 0.8)), 0.3), (fi.Sphere((0.7, 0.35), 0.15), 3.0)
)

# The model and its reconstruction
sensors = np.mgrid[0.05:0.96:0.06, 0.05:0.96:0.06].reshape(2, -1).T
heaters = [lambda x: 60 * x[0], lambda x: 60 * x[1], lambda x: 90 * np.cos(3 * (x[0] + x[1]))]


def slab(cells: int) -> fi.ForwardModel:
    V = fi.box((0, 0), (1, 1), (cells, cells)).space("P", 1)
    kappa = fi.Parameter("conductivity", V, initial=2.0, positive=True)

    def residual(u, v, q):
        return (kappa * (1 + u**2 / 4) * inner(grad(u), grad(v)) - q * v) * dx

    cold_rim, observe = [fi.Dirichlet(0.0)], fi.PointValues(sensors)
    return fi.ForwardModel(residual, V, sources=heaters, dirichlet=cold_rim, observe=observe)


noise = fi.Noise(of_rms=0.005)
data = noise.add_to(slab(130).predict({"conductivity": phantom}))
model = slab(90 if options.paper else 50)
say(fi.check_derivatives(model))
result = fi.reconstruct(model, data, noise=noise, callback=progress)

# The pictures
report(result, options.out, truth={"conductivity": phantom})
