# %% [markdown]
# # 2. Priors, edges and priorconditioning
#
# The data have lost the edges, so only a prior can bring them back. A prior here is a penalty
# R(f) = ∫ r(|∇f|) dx. Its gradient is M(f) f, where M is a diffusion operator with the
# diffusivity r'(t)/t. Where that is small, the field is free to jump.

# %%
import numpy as np
from scipy import special

import fenics_inverse as fi

x = np.linspace(0, 1, 200)
blur = np.exp(-((x[:, None] - x) ** 2) / (2 * 0.03**2)) * x[1] / (np.sqrt(2 * np.pi) * 0.03)
jumps = {0.2: 1.0, 0.45: -0.6, 0.75: -0.4}
noise = fi.Noise(of_rms=0.01)
data = noise.add_to(sum(size * special.ndtr((x - at) / 0.03) for at, size in jumps.items()))

V = fi.box([0], [1], [199]).space("P", 1)
truth = fi.interpolate(lambda x: sum(size * (x[0] > at) for at, size in jumps.items()), V)
model = fi.LinearModel(blur, fi.Parameter("signal", V))

# %% [markdown]
# LSQR builds its solution from the Krylov vectors of AᵀA, which are smooth. MLSQR uses M⁻¹AᵀA
# instead: this is *priorconditioning*. To see the effect, cheat, and build M from the truth.

# %%
A, four_steps = model.jacobian(model.pack()), fi.Stop(max_iterations=4)
ideal = fi.LaggedPrior(fi.PeronaMalik(pinned="boundary"), truth)
for title, inverse in {"LSQR": None, "MLSQR with an ideal prior": ideal.inverse}.items():
    run = fi.mlsqr(A, data, prior_inverse=inverse, stop=four_steps, keep_basis=True)
    fi.plot_basis(run.basis, model, title=title)

# %% [markdown]
# Without the truth, build M from the last solution, and solve again: *lagged diffusivity*. The
# edges sharpen from one iteration to the next, while the misfit stays at the noise level.

# %%
priors = {"Tikhonov": fi.Tikhonov(), "TV": fi.TotalVariation(), "Perona–Malik": fi.PeronaMalik()}
results = {name: fi.reconstruct(model, data, noise=noise, prior=p) for name, p in priors.items()}
errors = {name: fi.relative_error(result["signal"], truth) for name, result in results.items()}
print(errors)
fi.plot(results, truth=truth)
fi.plot_convergence(results)

# %% [markdown]
# ## Exercises
# 1. Write your own penalty, r = (t² + T²)^¼, as `fi.Prior(lambda t, T: ...)`. Does it beat TV?
# 2. Try `fi.Prior(lambda t: t)`. Why is it refused?
# 3. Make the data from the smooth signal sin²(πx). Which of the three priors is best now?
