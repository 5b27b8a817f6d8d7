# %% [markdown]
# # A joint penalty
#
# Two fields $a$ and $b$ both change where the material does. Total variation charges each for its
# own edges. *Joint* total variation,
#
# $$ R(a, b) = \int \sqrt{|\nabla a|^2 + |\nabla b|^2 + T^2} \, dx, $$
#
# charges less for an edge that they share, so each field shows the other where to jump. Write it as
# a function that returns a form. Its arguments are named after the fields that it couples, and `T`
# is a threshold that the library adapts.

# %%
import numpy as np
from ufl import as_matrix, ds, dx, grad, inner, sqrt

import fenics_inverse as fi


def joint_variation(a, b, T):
    slopes = inner(grad(a), grad(a)) + inner(grad(b), grad(b))
    return (sqrt(slopes + T**2) - T) * dx


priors = {"apart": fi.TotalVariation(), "joint": fi.Prior(joint_variation)}


def compare(build, truth, noise):
    """Each prior's errors in a and b, over three draws of the noise on data from a finer mesh."""
    model, clean, errors = build(32), build(83).predict(truth), {label: [] for label in priors}
    for seed in range(3):
        data = noise.add_to(clean, seed=seed)
        results = {k: fi.reconstruct(model, data, noise=noise, prior=p) for k, p in priors.items()}
        for label, result in results.items():
            errors[label].append([fi.relative_error(result[name], truth[name]) for name in "ab"])
    apart, joint = (np.mean(errors[label], axis=0) for label in priors)
    print(f"errors in a and b: {apart.round(3)} apart, and {joint.round(3)} jointly")
    fi.plot(results, truth=truth)
    return apart, joint


# %% [markdown]
# ## Two surveys that complement each other
#
# Two sources glow through a plate. The first is smeared along $x$, and the second along $y$.

# %%
sensors = fi.PointValues(np.mgrid[0.04:1:0.077, 0.04:1:0.077].reshape(2, -1).T)
block, disk = fi.Block((0.15, 0.55), (0.55, 0.85)), fi.Sphere((0.65, 0.3), 0.18)


def surveys(cells):
    V = fi.box((0, 0), (1, 1), (cells, cells)).space("P", 1)

    def survey(name, along_x, along_y):
        source, K = fi.Parameter(name, V), as_matrix([[along_x, 0], [0, along_y]])
        return fi.ForwardModel(
            lambda u, v: (inner(K * grad(u), grad(v)) + (u - source) * v) * dx, V, observe=sensors
        )

    return fi.JointModel({"first": survey("a", 0.05, 0.002), "second": survey("b", 0.002, 0.05)})


sources = {
    "a": fi.Phantom(0.0, (block, 1.0), (disk, 0.6)),
    "b": fi.Phantom(0.0, (block, -0.7), (disk, 1.0)),
}
apart, joint = compare(surveys, sources, fi.Noise(absolute=0.01))
assert np.all(joint < 0.9 * apart)

# %% [markdown]
# ## A field that is seen well, and one that is not
#
# Now $a$ is a plate's conductivity, and $b$ its heat loss. They are positive, so the same penalty
# acts on their logarithms. The heat loss borrows the conductivity's edges. The conductivity has
# nothing to borrow, and can come out slightly worse.

# %%
heaters = [lambda x, k=k: 1 + np.cos(k) * (x[0] - 0.5) + np.sin(k) * (x[1] - 0.5) for k in range(6)]


def plate(cells):
    V = fi.box((0, 0), (1, 1), (cells, cells)).space("P", 1)
    a = fi.Parameter("a", V, initial=1.0, positive=True)
    b = fi.Parameter("b", V, initial=5.0, positive=True)

    def residual(u, v, outside):
        return (a * inner(grad(u), grad(v)) + b * u * v) * dx + 10 * (u - outside) * v * ds

    return fi.ForwardModel(residual, V, sources=heaters, observe=sensors)


materials = {
    "a": fi.Phantom(1.0, (block, 3.0), (disk, 0.4)),
    "b": fi.Phantom(5.0, (block, 2.0), (disk, 12.0)),
}
apart, joint = compare(plate, materials, fi.Noise(absolute=0.002))
assert joint[1] < 0.9 * apart[1]

# %% [markdown]
# - The form is taken as it is written. Logarithms have no units, but divide plain fields by their
#   typical contrasts, or the larger one will set all the edges.
# - If the fields do not share their edges, this penalty can print one field's edges on the other.
# - [Priors and methods](../methods.md#a-penalty-of-your-own) has the rules, and more forms.
