# %% [markdown]
# # 9. Time dependence
#
# **Aim.** To derive the adjoint of a time-stepping scheme, which runs backwards, and to recover a
# history.
#
# ## A surface that cannot be touched
#
# A heat flux $q(t)$ enters the face $x = 0$ of a wall. No sensor survives there, so we bury one at
# the depth $\ell$:
#
# $$ u_t = u_{xx}, \qquad -u_x(0, t) = q(t), \qquad u_x(1, t) = 0, \qquad u(x, 0) = 0. $$
#
# How ill-posed is it to find $q$ from $u(\ell, t)$? In a thick wall, the flux $e^{i \omega t}$
# gives $u = e^{i \omega t - k x} / k$ with $k^2 = i \omega$. So the sensor sees it with the gain
#
# $$ \frac{1}{\sqrt{\omega}} \, e^{-\ell \sqrt{\omega / 2}}. $$
#
# These gains play the part of the singular values. Fast changes are lost, and the more so the
# deeper the sensor.
#
# In the library, a time derivative is `fi.Dt(u)`, and a history is a parameter on a mesh of the
# time axis.

# %%
import matplotlib.pyplot as plt
import numpy as np
import ufl
from scipy.sparse.linalg import splu
from ufl import dx, grad, inner

import fenics_inverse as fi

from dolfinx import fem  # isort: skip (after fenics_inverse, which loads MPI)

times = np.linspace(0, 1, 101)


def wall(cells, steps, depth=0.4, scheme="sdirk2"):
    domain = fi.box([0], [1], [cells])
    q = fi.Parameter("flux", fi.box([0], [1], [steps]).space("P", 1))

    def residual(u, v, t):
        return (fi.Dt(u) * v + inner(grad(u), grad(v))) * dx - q(t) * v * domain.ds("left")

    return fi.TransientModel(
        residual,
        domain.space("P", 1),
        times=np.linspace(0, 1, steps + 1),
        initial=0.0,
        observe=fi.PointValues([depth]),
        observation_times=times,
        scheme=scheme,
    )


truth = fi.Phantom(0.0, (fi.Block([0.152], [0.352]), 2.0), (fi.Block([0.552], [0.752]), 1.0))
noise = fi.Noise(absolute=0.002)
data = noise.add_to(wall(130, 700).predict({"flux": truth}))

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
left.plot(fine := np.linspace(0, 1, 1000), truth(np.array([fine, 0 * fine, 0 * fine])), "k--")
left.set(xlabel="t", title="the flux")
right.plot(times, data[0, :, 0], ".")
right.set(xlabel="t", title="what the sensor reads")
plt.show()

# %% [markdown]
# ## The adjoint runs backwards
#
# With the mass matrix $M$, the stiffness matrix $K$, and the vector $b$ that picks the face's node,
# backward Euler is
#
# $$ (M + \Delta t K) u_n = M u_{n-1} + \Delta t \, q_n b, \qquad n = 1, \ldots, N. $$
#
# The sensor reads $c^T u_n$, and $\Phi = \frac{1}{2} \sum_n r_n^2$ with $r_n = c^T u_n - d_n$. Give
# each step a multiplier $p_n$, and add all the equations to the misfit:
#
# $$ L = \Phi - \sum_n p_n^T \left[ (M + \Delta t K) u_n - M u_{n-1} - \Delta t \, q_n b \right]. $$
#
# For any $p$, this equals $\Phi$. Choose $p$ so that $L$ does not depend on the states to first
# order. The state $u_n$ appears in step $n$, and in step $n + 1$, so that asks for
#
# $$ (M + \Delta t K)^T p_n = M^T p_{n+1} + r_n c, \qquad p_{N+1} = 0. $$
#
# It starts at the end, and carries each residual back to the times that could have caused it. What
# is left is
#
# $$ \frac{\partial \Phi}{\partial q_n} = \Delta t \, b^T p_n. $$
#
# We differentiated the *scheme*, and not the PDE. So this is the exact gradient of what we compute,
# however long the steps.

# %%
V, dt = fi.box([0], [1], [40]).space("P", 1), times[1]
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
M, K = (fem.assemble_matrix(fem.form(a * dx)).to_scipy() for a in (u * v, inner(grad(u), grad(v))))
b, c = (1.0 * np.isclose(V.tabulate_dof_coordinates()[:, 0], at) for at in (0.0, 0.4))
factors = splu((M + dt * K).tocsc())

states, adjoints = np.zeros((101, 41)), np.zeros((102, 41))
for n in range(1, 101):  # for the guess q = 0.6
    states[n] = factors.solve(M @ states[n - 1] + dt * 0.6 * b)
residuals = states @ c - data[0, :, 0]
for n in range(100, 0, -1):
    adjoints[n] = factors.solve(M.T @ adjoints[n + 1] + residuals[n] * c, trans="T")
ours = dt * adjoints[:101] @ b

euler = wall(40, 100, scheme="backward_euler")
gradient = fi.Misfit(euler, data, fi.Noise(absolute=1.0)).gradient(euler.pack({"flux": 0.6}))
theirs = fi.values_at(euler.unpack(gradient, physical=False)["flux"], times)
print(
    f"The library's gradient differs from ours by {abs(theirs - ours).max() / abs(ours).max():.0e}."
)

order = np.argsort(V.tabulate_dof_coordinates()[:, 0])
_, panels = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
for axes, name, values in zip(panels, ("state", "adjoint"), (states, adjoints[1:101]), strict=True):
    plt.colorbar(
        axes.imshow(values[:, order].T, origin="lower", extent=(0, 1, 0, 1), aspect="auto")
    )
    axes.set(xlabel="t", ylabel="x", title=f"the {name}")
plt.show()

# %% [markdown]
# The gap is above round-off because the library reads $q$ a millionth of a step before $t_n$. That
# way a flux which is switched on at $t_n$ starts in the next step.
#
# Here the gradient needed only $p$. For an unknown coefficient it needs $u_n$ and $p_n$ together,
# although they are computed in opposite orders. So the states must be stored, or computed again
# from checkpoints. The library does the first while memory lasts, and then the second.
#
# As the steps shrink, the scheme for $p$ becomes a PDE that runs backwards. The model can show it.
# Its $p$ has the opposite sign, because its Lagrangian adds the equations where ours subtracts them.

# %%
euler.derivation()

# %% [markdown]
# ## The history
#
# From here on nothing is new. We use the default scheme, which is of second order. Nothing checks
# the length of the steps for you, so halve them once and compare the change with the noise.

# %%
model = wall(40, 100)
result = fi.reconstruct(model, data, noise=noise, trust_noise=True)
halved = wall(80, 200).predict(result.values) - result.predicted
print(
    f"Half the cells and the steps change the data by {abs(halved).max() / 0.002:.2f} of the noise."
)


def show(results):
    _, axes = plt.subplots(figsize=(8, 3.4), layout="constrained")
    axes.plot(fine, truth(np.array([fine, 0 * fine, 0 * fine])), "k--", label="truth")
    for label, own in results.items():
        axes.plot(times, fi.values_at(own["flux"], times), label=label)
    axes.set(xlabel="t", ylabel="flux")
    axes.legend()
    plt.show()


show({"reconstruction": result})

# %% [markdown]
# The sensor's curve is rounded and late, and yet the jumps come back sharp. That is the prior's
# doing, and it is right only because this flux does switch.
#
# ## Exercises
#
# 1. Add a pulse of height 2 that starts at $t = 0.99$. By how many standard deviations do the data
#    change? What does that mean for the end of any recovered history?
# 2. Move the sensor to the far face. Compare the two errors, and count the singular values of
#    `fi.to_scipy(model.jacobian(model.pack()))` that exceed the noise.
# 3. Measure the order of `"backward_euler"` and of `"sdirk2"`, for the smooth flux $\sin^2 \pi t$.
