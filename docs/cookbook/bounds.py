# %% [markdown]
# # Bounds
#
# A saturation lies between 0 and 1. Say so with `bounds`, and no iterate leaves that range.

# %%
import numpy as np

import fenics_inverse as fi


def column(cells, bounds=None):
    V = fi.box([0], [1], [cells]).space("P", 1)
    saturation = fi.Parameter("saturation", V, initial=0.5, bounds=bounds)
    return fi.ForwardModel(
        lambda u, v: fi.forms.diffusion(u, v, 0.01, 1.0, saturation),
        V,
        observe=fi.PointValues(np.linspace(0, 1, 60)),
    )


truth, noise = fi.Phantom(0.0, (fi.Block([0.301], [0.601]), 1.0)), fi.Noise(absolute=0.01)
data = noise.add_to(column(731).predict({"saturation": truth}))

results = {
    name: fi.reconstruct(column(200, bounds), data, noise=noise, prior=fi.Tikhonov())
    for name, bounds in {"free": None, "bounded": (0, 1)}.items()
}
free, bounded = (result["saturation"].x.array for result in results.values())
assert free.min() < 0 == bounded.min() and bounded.max() == 1 < free.max()
fi.plot(results, truth=truth)

# %% [markdown]
# The bounds remove the overshoot, and the field lies on them where the data ask for that.
#
# - [Bounds](../models.md#parameters) that are never reached change nothing.
# - `bounds=(0, None)` allows zero. With `positive=True` the solvers and priors see the logarithm.
# - A field that lies on its bounds takes more iterations.
