"""A cantilever's damaged stretch, from the frequencies and the shapes of five of its first six modes.

The beam is Euler and Bernoulli's, of steel, 1 m long and 10 mm thick, written for its deflection and
its moment. From 0.3 to 0.45 m it has lost 40 % of its stiffness. Twenty sensors read shapes with 0.5 %
noise, each in an arbitrary sign and scale, and frequencies have 0.05 %. The fourth mode was missed.
"""

import numpy as np
from ufl import dx

import fenics_inverse as fi
from common import arguments, progress, report

options = arguments(__doc__).parse_args()
RIGIDITY, DENSITY = 210e9 * 0.01**3 / 12, 7850 * 0.01  # for a metre of width
phantom = fi.Phantom(1.0, (fi.Block([0.3], [0.45]), 0.6))


def beam(cells: int, data: str, measured: np.ndarray | None = None) -> fi.EigenModel:
    line = fi.box([0], [1], [cells])
    share = fi.Parameter("stiffness", line.space("DG", 0), 1.0, positive=True)

    def stiffness(state, tests):
        (w, moment), (v, n) = state, tests
        return (moment.dx(0) * v.dx(0) + w.dx(0) * n.dx(0) - moment * n / (RIGIDITY * share)) * dx

    return fi.EigenModel(
        stiffness,
        lambda state, tests: DENSITY * state[0] * tests[0] * dx,
        (line.space("P", 2), line.space("P", 2)),
        count=6,
        dirichlet=[fi.Dirichlet(0.0, "left"), fi.Dirichlet(0.0, "right", block=1)],
        data=data,
        sensors=fi.PointValues(np.linspace(0.05, 1, 20)),
        measured=measured,
    )


noise = {"frequencies": fi.Noise(relative=5e-4), "shapes": fi.Noise(of_rms=0.005)}
found = [0, 1, 2, 4, 5]
data = {n: noise[n].add_to(beam(340, n).predict({"stiffness": phantom})[found]) for n in noise}
scales = np.array([[3.0], [-0.2], [1.0], [-40.0], [0.7]])
noise["shapes"] = fi.Noise(absolute=0.005 * abs(scales) / np.sqrt(20))
data["shapes"] *= scales

model = fi.JointModel({n: beam(190 if options.paper else 70, n, data["shapes"]) for n in noise})
result = fi.reconstruct(model, data, noise=noise, callback=progress)
report(result, options.out, truth={"stiffness": phantom}, length_unit="m")
