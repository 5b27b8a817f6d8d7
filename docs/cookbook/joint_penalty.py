# %% [markdown]
# # A penalty of your own, for two fields
#
# A plate's conductivity $\kappa$ and its heat loss $\mu$ both change where its material does. Total
# variation charges each field for its own edges. *Joint* total variation,
#
# $$ R(\kappa, \mu) = \int \sqrt{|\nabla \log\kappa|^2 + |\nabla \log\mu|^2 + T^2} \, dx, $$
#
# charges less for an edge that they share, so each field shows the other where to jump.

# %%
import numpy as np
from ufl import ds, dx, grad, inner, sqrt

import fenics_inverse as fi

sensors = np.mgrid[0.05:1:0.1, 0.05:1:0.1].reshape(2, -1).T
heaters = [lambda x, a=a: 1 + np.cos(a) * (x[0] - 0.5) + np.sin(a) * (x[1] - 0.5) for a in range(6)]


def plate(cells):
    V = fi.box((0, 0), (1, 1), (cells, cells)).space("P", 1)
    kappa = fi.Parameter("kappa", V, initial=1.0, positive=True)
    mu = fi.Parameter("mu", V, initial=5.0, positive=True)

    def residual(u, v, outside):
        return (kappa * inner(grad(u), grad(v)) + mu * u * v) * dx + 10 * (u - outside) * v * ds

    return fi.ForwardModel(residual, V, sources=heaters, observe=fi.PointValues(sensors))


block, disk = fi.Block((0.15, 0.55), (0.55, 0.85)), fi.Sphere((0.65, 0.3), 0.18)
truth = {
    "kappa": fi.Phantom(1.0, (block, 3.0), (disk, 0.4)),
    "mu": fi.Phantom(5.0, (block, 2.0), (disk, 12.0)),
}
noise, model, clean = fi.Noise(absolute=0.002), plate(32), plate(83).predict(truth)

# %% [markdown]
# The penalty is a function that returns a form. Its arguments are named after the fields that it
# couples, and `T` is a threshold that the library adapts. A positive field enters by its logarithm.


# %%
def joint_variation(kappa, mu, T):
    slopes = inner(grad(kappa), grad(kappa)) + inner(grad(mu), grad(mu))
    return (sqrt(slopes + T**2) - T) * dx


priors = {"apart": None, "joint": fi.Prior(joint_variation)}

errors = {label: [] for label in priors}
for seed in range(3):
    data = noise.add_to(clean, seed=seed)
    results = {k: fi.reconstruct(model, data, noise=noise, prior=p) for k, p in priors.items()}
    for label, result in results.items():
        errors[label].append([fi.relative_error(result[name], truth[name]) for name in truth])
for label, found in errors.items():
    print(
        "{}: the mean error is {:.3f} in kappa and {:.3f} in mu".format(label, *np.mean(found, 0))
    )
assert np.mean(errors["joint"]) < 0.75 * np.mean(errors["apart"])
fi.plot(results, truth=truth)

# %% [markdown]
# - The form is taken as it is written. Logarithms have no units, but divide plain fields by their
#   typical contrasts, or the larger one will set all the edges.
# - If the fields do not share their edges, this penalty can print one field's edges on the other.
# - [Priors and methods](../methods.md#a-penalty-of-your-own) has the rules, and more forms.
