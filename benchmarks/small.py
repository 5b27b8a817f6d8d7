"""What a course's many small problems cost."""

import re
import sys
import tempfile
import warnings
from contextlib import chdir

import numpy as np
from ufl import ds, dx, grad, inner

import fenics_inverse as fi
from measure import ROOT, process, spread, timed

example = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[0]
with tempfile.TemporaryDirectory() as folder, chdir(folder):
    seconds = timed(lambda: process(sys.executable, "-c", example))
print(f"  the README's example, as a process: {spread(seconds)}")


def rod(cells: int) -> fi.ForwardModel:
    V = fi.box([0], [1], [cells]).space("P", 1)
    kappa = fi.Parameter("kappa", V, initial=1.0, positive=True)
    return fi.ForwardModel(
        lambda u, v: kappa * inner(grad(u), grad(v)) * dx + u * v * ds - v * dx,
        V,
        observe=fi.PointValues(np.linspace(0.02, 0.98, 25)[:, None]),
    )


warnings.simplefilter("ignore")
model, noise, random = rod(40), fi.Noise(relative=0.001), np.random.default_rng(0)
data = noise.add_to(rod(301).predict({"kappa": lambda x: 1 + (x[0] > 0.7)}))
misfit, x = fi.Misfit(model, data, noise), model.pack()
for name, task, repeats in (
    ("building the model", lambda: rod(40), 21),
    ("a prediction", lambda: model.evaluate(x + 0.1 * random.random()), 201),
    (
        "a misfit and its gradient",
        lambda: misfit.value_and_gradient(x + 0.1 * random.random()),
        201,
    ),
    ("a reconstruction", lambda: fi.reconstruct(model, data, noise=noise, check=False), 21),
):
    print(f"  on 41 nodes, {name}: {spread(timed(task, repeats))}")
