"""An aquifer's conductivity from heads and from a tracer, inverted together.

Heads alone fix only ratios of conductivity. The tracer's arrival gives its size. The tracer's model
has the head as an algebraic part of its state, and a mesh of its own. Lengths are in m, times in days.
"""

import numpy as np
import ufl
from ufl import dx, grad, inner

import fenics_inverse as fi
from common import arguments, progress, report, say

options = arguments(__doc__).parse_args()
phantom = fi.Phantom(5.0, (fi.Sphere((40, 65), 17), 20.0), (fi.Block((50, 15), (80, 40)), 1.5))
WELLS = np.mgrid[10:95:10, 10:95:10].reshape(2, -1).T


# The model and its reconstruction
def aquifer(*cells: int, steps: int) -> fi.JointModel:
    V, W = (fi.box((0, 0), (100, 100), (n, n)).space("P", 1) for n in cells)
    K, k = (
        fi.Parameter("conductivity", space, 10.0, positive=True, unit="m/day") for space in (V, W)
    )
    ends = [fi.Dirichlet(2.0, "left"), fi.Dirichlet(0.0, "right")]
    heads = fi.ForwardModel(
        lambda h, v: fi.forms.diffusion(h, v, K), V, dirichlet=ends, observe=fi.PointValues(WELLS)
    )

    def transport(state, test, t):
        (h, c), (v, w) = state, test
        carried = (0.3 * fi.Dt(c) - k * inner(grad(h), grad(c))) * w * dx
        return fi.forms.diffusion(h, v, k) + carried + fi.forms.diffusion(c, w, 0.4)

    tracer = fi.TransientModel(
        transport,
        (W, W),
        times=np.linspace(0, 300, steps + 1),
        initial=0.0,
        dirichlet=lambda t: [*ends, fi.Dirichlet(ufl.tanh(t / 40) ** 2, "left", block=1)],
        observe=fi.PointValues(WELLS[::2], lambda state: state[1]),
        observation_times=np.arange(100, 301, 50),
    )
    return fi.JointModel({"heads": heads, "tracer": tracer})


noise = fi.Noise(absolute={"heads": 0.005, "tracer": 0.01})
data = noise.add_to(aquifer(97, 61, steps=36).predict({"conductivity": phantom}))
model = aquifer(48, 40, steps=24) if options.paper else aquifer(36, 26, steps=12)
result = fi.reconstruct(model, data, callback=progress)
say("The noise that was found:", result.group_levels)

# The pictures
report(result, options.out, truth={"conductivity": phantom}, length_unit="m", marks=[WELLS])
