# %% [markdown]
# # 1. Ill-posedness and semiconvergence
#
# A blur is easy to apply and hard to undo. This lesson shows why, and that stopping an iteration
# early is a cure.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import special

import fenics_inverse as fi

x = np.linspace(0, 1, 200)
blur = np.exp(-((x[:, None] - x) ** 2) / (2 * 0.03**2)) * x[1] / (np.sqrt(2 * np.pi) * 0.03)
truth = 1.0 * (abs(x - 0.5) < 0.2)
clean = special.ndtr((x - 0.3) / 0.03) - special.ndtr((x - 0.7) / 0.03)  # the exact blur
data = fi.Noise(of_rms=0.01).add_to(clean)

# %% [markdown]
# The matrix is square, so why not solve? Its singular values fall to nothing, and the solution
# divides each part of the noise by one of them.

# %%
print(f"Solving directly gives values up to {abs(np.linalg.solve(blur, data)).max():.1e}")
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3))
left.plot(x, truth, "k", x, data)
left.set_title("truth and data")
right.semilogy(np.linalg.svd(blur, compute_uv=False))
right.set_title("singular values")
plt.show()

# %% [markdown]
# LSQR takes up the large singular values first. So its error falls, and then rises as it begins to
# fit the noise, although the residual keeps falling. That is *semiconvergence*.


# %%
def errors_by_step(data, steps=50):
    errors = []
    run = fi.mlsqr(
        blur,
        data,
        stop=fi.Stop(max_iterations=steps),
        callback=lambda _, f: errors.append(np.linalg.norm(f - truth) / np.linalg.norm(truth)),
    )
    return np.array(errors), np.array(run.residuals[1:])


errors, residuals = errors_by_step(data)
delta = 0.01 * np.linalg.norm(data)
plt.semilogy(errors, label="error")
plt.semilogy(residuals, label="residual")
plt.axhline(delta, color="k", linestyle=":", label="the noise's norm")
plt.legend()
plt.show()

# %% [markdown]
# We never know the error. But we may know the noise's norm δ, and nothing is gained by fitting the
# data better than that. *Morozov's discrepancy principle* stops at a residual of ηδ, with η near 1.

# %%
stopped = fi.mlsqr(blur, data, stop=fi.Stop(discrepancy=1.05 * delta))
print(f"Stopped at step {stopped.iterations}, error {errors[stopped.iterations - 1]:.3f}")
print(f"The best was step {errors.argmin() + 1}, error {errors.min():.3f}")

# %% [markdown]
# ## Exercises
# 1. Repeat with 10 % noise. Does the best step come earlier or later?
# 2. Run 50 steps with `keep_basis=True`. Use `basis.solution(damping)` to find the damping with the
#    least error. Does it beat stopping early by much?
