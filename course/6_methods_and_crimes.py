# %% [markdown]
# # 6. Choosing a method, and the inverse crime
#
# Any method can drive any model. What matters most is whether its prior suits the object.

# %%
import numpy as np

import fenics_inverse as fi
from fenics_inverse import forms

sensors, noise = np.mgrid[0.04:1:0.08, 0.04:1:0.08].reshape(2, -1).T, fi.Noise(of_rms=0.005)


def glow(cells):
    V = fi.box((0, 0), (1, 1), (cells, cells)).space("P", 1)
    source = fi.Parameter("source", V)
    return fi.ForwardModel(
        lambda u, v: forms.diffusion(u, v, 0.005, 1.0, source), V, observe=fi.PointValues(sensors)
    )


methods = {
    "MLSQR, TV": lambda *problem: fi.iterated_mlsqr(*problem, noise=noise),
    "Huber with β": lambda *problem: fi.lagged_diffusivity(*problem, noise=noise),
    "sparse, NFGK": lambda *problem: fi.nfgk(*problem, noise=noise),
    "Tikhonov": lambda *problem: fi.iterated_mlsqr(*problem, noise=noise, prior=fi.Tikhonov()),
}
fine, model = glow(125), glow(40)


def compare(truth):
    data = noise.add_to(fine.predict({"source": truth}))
    results = {name: method(model, data) for name, method in methods.items()}
    errors = {name: fi.relative_error(result["source"], truth) for name, result in results.items()}
    for name, result in results.items():
        print(f"{name:13} error {errors[name]:.3f}, {sum(result.inner_iterations):3d} inner steps")
    fi.plot(results, truth=truth)
    return errors


block = fi.Phantom(0.0, (fi.Block((0.21, 0.31), (0.69, 0.61)), 1.0))
errors = compare(block)

# %% [markdown]
# The *inverse crime* is to simulate data with the very model that inverts them. Its errors then
# cancel, and any accuracy seems within reach. Try a coarse mesh and almost no noise.

# %%
coarse, tiny = glow(10), fi.Noise(of_rms=1e-5)
for name, simulator in {"crime": coarse, "honest": fine}.items():
    result = fi.reconstruct(coarse, tiny.add_to(simulator.predict({"source": block})), noise=tiny)
    error = fi.relative_error(result["source"], block)
    print(f"{name}: error {error:.4f}, misfit {result.misfit:.1f}, converged {result.converged}")

# %% [markdown]
# ## Exercises
# 1. Call `compare` on a smooth hill, exp(-|x - c|²/0.05). Does total variation still beat Tikhonov?
# 2. Measure the coarse model's error: the gap between `coarse.predict` and `fine.predict`, as a
#    fraction of the data. How does it compare with the noise that the honest run was promised?
