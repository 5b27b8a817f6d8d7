# %% [markdown]
# # 2. Choosing the regularisation
#
# **Aim.** To derive Tikhonov's method and four rules that choose its strength without the truth,
# and to find out how far each can be relied on.
#
# ## Tikhonov's method is a filter
#
# Fit the data, but charge for the size of the solution:
#
# $$ f_\tau = \operatorname{argmin}_f \| A f - d \|^2 + \tau \| f \|^2. $$
#
# The gradient vanishes where $(A^T A + \tau I) f = A^T d$. Put in the SVD, and the terms come
# apart:
#
# $$ f_\tau = \sum_k \varphi_k \frac{u_k^T d}{\sigma_k} v_k, \qquad
#    \varphi_k = \frac{\sigma_k^2}{\sigma_k^2 + \tau}. $$
#
# The *filter factors* $\varphi_k$ fall smoothly from 1 to 0 around $\sigma_k = \sqrt{\tau}$, where
# truncation dropped at once. Unlike truncation, the method needs no SVD, so it carries over to
# large problems. Here it is on the rod of lesson 1.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import linalg, special

import fenics_inverse as fi

n, T, deviation = 200, 4e-4, 0.005
x = (np.arange(n) + 0.5) / n
D = np.diff(np.eye(n), axis=0)
A = linalg.expm(-T * n**2 * D.T @ D)
jumps = {0.2: 1.0, 0.45: -0.6, 0.75: -0.4}
truth = sum(height * (x > at) for at, height in jumps.items())
clean = sum(height * special.ndtr((x - at) / np.sqrt(2 * T)) for at, height in jumps.items())
noise = fi.Noise(absolute=deviation)
data = noise.add_to(clean)

U, sigma, Vt = np.linalg.svd(A)
taus = np.geomspace(1e-10, 1, 300)
filters = sigma**2 / (sigma**2 + taus[:, None])  # a row for each τ


def solutions(data):
    return (sigma / (sigma**2 + taus[:, None]) * (U.T @ data)) @ Vt


_, panels = plt.subplots(1, 3, figsize=(10, 2.8), sharey=True, layout="constrained")
for axes, row in zip(panels, np.searchsorted(taus, [1e-5, 2e-3, 0.2]), strict=True):
    axes.plot(x, truth, "k--", x, solutions(data)[row])
    axes.set(xlabel="x", title=f"τ = {taus[row]:.0e}")
plt.show()

# %% [markdown]
# ## Four rules
#
# Let $r_\tau = d - A f_\tau$ be the residual, and let the $n$ data have white noise $e$ of
# deviation $s$.
#
# **The discrepancy principle.** The truth itself leaves the residual $e$, and
# $\mathrm{E}\|e\|^2 = n s^2$. To fit better is to fit the noise. So Morozov takes the largest
# $\tau$ with $\| r_\tau \|^2 \le n s^2$.
#
# **Unbiased predictive risk (UPRE).** We would like to minimise the error $p = A f_\tau - A f$ of
# the prediction. Since $r_\tau = e - p$, we have
# $\| p \|^2 = \| r_\tau \|^2 + 2 e^T p - \| e \|^2$. The part of $p$ that depends on the noise is
# $\sum_k \varphi_k (u_k^T e) u_k$, so $\mathrm{E}\, e^T p = s^2 \sum_k \varphi_k$. That sum counts
# the unknowns that were in effect fitted. So, on average, $\| p \|^2$ equals something that we can
# compute:
#
# $$ \mathrm{UPRE}(\tau) = \| r_\tau \|^2 + 2 s^2 \sum_k \varphi_k - n s^2. $$
#
# **Generalised cross-validation (GCV)** needs no $s$. Leave out datum $i$, and predict it from the
# rest. For a linear fit $A f_\tau = H d$, the miss is $r_i / (1 - H_{ii})$. Replace each $H_{ii}$
# by the mean of them all, which is $\sum_k \varphi_k / n$, and add up the squares. But for a
# constant factor, that is
#
# $$ \mathrm{GCV}(\tau) = \frac{\| r_\tau \|^2}{(n - \sum_k \varphi_k)^2}. $$
#
# **The L-curve** needs no $s$ either. Plot $\log \| f_\tau \|$ against $\log \| r_\tau \|$. With
# too small a $\tau$ the solution grows and the fit hardly gains. With too large a one it is the
# other way round. Take the corner, where the curvature is greatest.


# %%
def choices(data, deviation=deviation):
    """The row of `taus` that each rule picks."""
    squares = np.sum(((1 - filters) * (U.T @ data)) ** 2, axis=1)
    fitted = filters.sum(axis=1)
    a, b = np.gradient(np.log([squares, np.sum(solutions(data) ** 2, axis=1)]), axis=1)
    curvature = (a * np.gradient(b) - b * np.gradient(a)) / np.hypot(a, b) ** 3
    return {
        "discrepancy": max(np.searchsorted(squares, n * deviation**2) - 1, 0),
        "upre": np.argmin(squares + 2 * deviation**2 * fitted),
        "gcv": np.argmin(squares / (n - fitted) ** 2),
        "l-curve": np.argmax(curvature),
    }


# %% [markdown]
# The library has the same rules. It works on a Krylov basis in place of the SVD, as lesson 3
# explains.

# %%
basis = fi.mlsqr(A, data, stop=fi.Stop(max_iterations=60), keep_basis=True).basis
for rule, row in choices(data).items():
    theirs = basis.choose(rule, deviation=deviation).damping
    print(f"{rule:12} τ = {taus[row]:.1e} by hand, and {theirs:.1e} from the library")
fi.plot_choices(basis, deviation=deviation)

# %% [markdown]
# ## One draw of the noise proves nothing
#
# A rule's choice is random, because the noise is. So repeat the experiment, and divide each rule's
# error by that of the best $\tau$.


# %%
def losses(noise, assumed=deviation, repeats=200):
    table = {}
    for seed in range(repeats):
        noisy = noise.add_to(clean, seed=seed)
        errors = np.linalg.norm(solutions(noisy) - truth, axis=1)
        for rule, row in choices(noisy, assumed).items():
            table.setdefault(rule, []).append(errors[row] / errors.min())
    return table


table = losses(noise)
_, axes = plt.subplots(figsize=(7, 3), layout="constrained")
axes.boxplot(list(table.values()), tick_labels=list(table))
axes.set(yscale="log", ylabel="error / least error")
plt.show()

# %% [markdown]
# Most of the time every rule is close to the best. They differ in how they fail. GCV and UPRE have
# flat minima, and now and then pick far too small a $\tau$. The discrepancy principle does so when
# the noise happens to be larger than its mean, which is why its level is often raised by a few
# percent. The L-curve is steady here, but its solutions need not converge as the noise vanishes,
# and exercise 3 defeats it.
#
# From now on we use the discrepancy principle, because it carries over to nonlinear problems and to
# any prior. Its weakness is the need for $s$. `fi.reconstruct` therefore estimates $s$ from the
# data, and checks any level that you state.
#
# ## Beyond the SVD
#
# A penalty that is not quadratic has no filter factors, so each point of its L-curve is a
# minimisation of its own. `fi.l_curve` does those for any model and penalty. Here is total variation.

# %%
model = fi.LinearModel(A, fi.Parameter("f", fi.box([0], [1], [n]).space("DG", 0)))
curve = fi.l_curve(
    model, data, noise=noise, prior=fi.TotalVariation(), weights=np.logspace(0, 4, 9)
)
print(curve)

# %% [markdown]
# ## Exercises
#
# 1. Tell the discrepancy principle a deviation that is 20 % too low, and then one that is 20 % too
#    high. Which mistake is the worse?
# 2. Past the corner of the Picard plot, the coefficients $u_k^T d$ are pure noise. Estimate $s$
#    from them.
# 3. GCV and the L-curve assume white noise. Let the noise diffuse for the time $T / 4$, scale it to
#    the same size, and compare their errors with the discrepancy principle's.
