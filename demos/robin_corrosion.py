"""Corrosion on a hidden face, from measurements on the others.

A plate is heated through its top and loses heat through its bottom, where the Robin coefficient is
high on a corroded patch. The unknown and its total variation prior live on that face alone.
"""

import numpy as np
from ufl import dx, grad, inner

import fenics_inverse as fi
from common import arguments, progress, report, say

options = arguments(__doc__).parse_args()
phantom = fi.Phantom(1.0, (fi.Block([0.3], [0.55]), 4.0), (fi.Block([1.2], [1.6]), 2.5))

# The model and its reconstruction
heaters = [lambda x, c=c: np.exp(-(((x[0] - c) / 0.3) ** 2)) for c in (0.25, 0.75, 1.25, 1.75)]
sensors = np.linspace((0, 0.12), (2, 0.12), 81)


def plate(cells: int) -> fi.ForwardModel:
    domain = fi.box((0, 0), (2, 0.12), (cells, cells // 12))
    hidden = domain.part("bottom").space("P", 1)
    alpha = fi.Parameter("corrosion", hidden, initial=2.0, positive=True)

    def residual(u, v, heat):
        faces = alpha * u * v * domain.ds("bottom") - heat * v * domain.ds("top")
        return inner(grad(u), grad(v)) * dx + faces

    observe = fi.PointValues(sensors)
    return fi.ForwardModel(residual, domain.space("P", 1), sources=heaters, observe=observe)


noise = fi.Noise(relative=0.002, floor=2e-4)
data = noise.add_to(plate(410).predict({"corrosion": phantom}))
model = plate(300 if options.paper else 180)
say(fi.check_derivatives(model))
result = fi.reconstruct(model, data, noise=noise, prior=fi.TotalVariation(), callback=progress)

# The pictures
report(result, options.out, truth={"corrosion": phantom})
