# %% [markdown]
# # 5. The adjoint method
#
# **Aim.** To get the gradient of a misfit with respect to a whole field from one extra solve. We
# derive it by hand, code it in plain DOLFINx, and then check it against what UFL derives.
#
# ## The problem
#
# Heat from a source $q$ is conducted, carried by a wind $w$, and lost through the wall:
#
# $$ -\nabla \cdot (\kappa \nabla u) + w \cdot \nabla u = q, \qquad \kappa \, \partial_n u + u = 0. $$
#
# Multiply by a test function $v$ and integrate by parts. The *state* $u$ makes this *residual* zero
# for all $v$:
#
# $$ F(u, \kappa; v) = \int \kappa \nabla u \cdot \nabla v + (w \cdot \nabla u - q) v \, dx
#    + \int u v \, ds. $$
#
# Sensors at the points $x_i$ read $d_i$, and the misfit is
# $\Phi(\kappa) = \frac{1}{2} \sum_i (u(x_i) - d_i)^2$. To descend we need its derivative with
# respect to each of the $N$ values of $\kappa$. Finite differences would take $N$ solves.
#
# ## The tangent
#
# Change $\kappa$ by $\hat\kappa$. The state changes by $\hat{u}$, and the residual stays zero. To
# first order,
#
# $$ a(\hat{u}, v) = -\int \hat\kappa \, \nabla u \cdot \nabla v \, dx \quad \text{for all } v, $$
#
# where $a(\hat{u}, v) = \int \kappa \nabla \hat{u} \cdot \nabla v + (w \cdot \nabla \hat{u}) v \,
# dx + \int \hat{u} v \, ds$ is the derivative of $F$ with respect to $u$. With
# $r_i = u(x_i) - d_i$, the misfit changes by $\sum_i r_i \hat{u}(x_i)$. That is still one solve for
# each $\hat\kappa$.
#
# ## The adjoint
#
# But we do not need all of $\hat{u}$, only that one sum. Define the *adjoint state* $p$ by
#
# $$ a(z, p) = -\sum_i r_i z(x_i) \quad \text{for all } z. $$
#
# The unknown now stands in the second slot of $a$. Choose $z = \hat{u}$ here, and $v = p$ in the
# tangent equation. The left sides are then the same, so
#
# $$ \Phi'(\kappa) \hat\kappa = \sum_i r_i \hat{u}(x_i) = \int \hat\kappa \, \nabla u \cdot
#    \nabla p \, dx. $$
#
# And $p$ does not depend on $\hat\kappa$. One solve has given the derivative in every direction.
# Integrating $a(z, p)$ by parts shows what $p$ is:
#
# $$ -\nabla \cdot (\kappa \nabla p) - \nabla \cdot (w p) = -\sum_i r_i \delta_{x_i}, \qquad
#    \kappa \, \partial_n p + (1 + w \cdot n) p = 0. $$
#
# The sensors have become sources, and the wind blows the other way. In the code we swap the slots,
# which gets the boundary term right with no thought.
#
# The code writes integrals in UFL, the language of FEniCS. `dx` integrates over the cells and `ds`
# over the boundary. A form that holds a `TrialFunction` and a `TestFunction` assembles to a matrix,
# with a column for each basis function in the first's place and a row for each in the second's. One
# with only a `TestFunction` assembles to a vector. Here the residual $r$ is the model minus the
# data.

# %%
import matplotlib.pyplot as plt
import numpy as np
import ufl
from scipy.sparse.linalg import spsolve
from ufl import dot, ds, dx, grad

import fenics_inverse as fi

from dolfinx import fem  # isort: skip (after fenics_inverse, which loads MPI)

V = fi.box((0, 0), (1, 1), (40, 40)).space("P", 1)
wind, q = ufl.as_vector([4.0, 1.0]), 10.0
sensors, data = np.array([(0.7, 0.3), (0.7, 0.7)]), np.array([1.0, 2.5])
nodes = [abs(V.tabulate_dof_coordinates()[:, :2] - point).sum(axis=1).argmin() for point in sensors]

kappa, u, p = (fem.Function(V, name=name) for name in ("kappa", "state", "adjoint"))
trial, test = ufl.TrialFunction(V), ufl.TestFunction(V)


def a(u, v, kappa=kappa):
    return (kappa * dot(grad(u), grad(v)) + dot(wind, grad(u)) * v) * dx + u * v * ds


def matrix(form):
    return fem.assemble_matrix(fem.form(form)).to_scipy()


def vector(form):
    return fem.assemble_vector(fem.form(form)).array.copy()


def by_hand(values, adjoint=None):
    """Φ and its gradient, for the nodal values of κ."""
    kappa.x.array[:] = values
    u.x.array[:] = spsolve(matrix(a(trial, test)), vector(q * test * dx))
    r, load = u.x.array[nodes] - data, np.zeros(len(values))
    load[nodes] = -r
    p.x.array[:] = spsolve(matrix(adjoint or a(test, trial)), load)
    return r @ r / 2, vector(test * dot(grad(u), grad(p)) * dx)


values = fi.interpolate(lambda x: 0.3 + 0.2 * x[0] * x[1], V).x.array
value, gradient = by_hand(values)
fi.plot(u, marks=[sensors])
fi.plot(p, marks=[sensors])

# %% [markdown]
# The heat piles up downwind. The adjoint trails upwind from each sensor, to the places that could
# have caused its residual.
#
# ## Taylor's test
#
# A wrong gradient often still points downhill, so a falling misfit proves nothing. Test it. The
# remainder
#
# $$ | \Phi(\kappa + h \hat\kappa) - \Phi(\kappa) - h \, \Phi'(\kappa) \hat\kappa | $$
#
# falls like $h^2$ if the gradient is right, and only like $h$ if it is not. We also try the
# commonest mistake, which is to solve the adjoint equation with the forward operator.

# %%
direction = fi.interpolate(lambda x: np.sin(3 * x[0]) * x[1], V).x.array
steps = np.geomspace(1e-5, 1e-1, 9)
changes = np.array([by_hand(values + h * direction)[0] - value for h in steps])
wrong = by_hand(values, adjoint=a(trial, test))[1]

_, axes = plt.subplots(figsize=(6, 3.4), layout="constrained")
for label, own in {"the adjoint": gradient, "the wind not reversed": wrong}.items():
    remainders = abs(changes - steps * (own @ direction))
    rate = np.polyfit(np.log(steps[:5]), np.log(remainders[:5]), 1)[0]
    axes.loglog(steps, remainders, ".-", label=f"{label}: rate {rate:.2f}")
axes.set(xlabel="h", ylabel="remainder")
axes.legend()
plt.show()

# %% [markdown]
# ## The same from UFL
#
# Each step above was mechanical. The form $a$ is `ufl.derivative(F, u)`, the swap is `ufl.adjoint`,
# and the gradient is the derivative of $F(u, \kappa; p)$ with respect to $\kappa$. So the library
# needs only $F$, and it can show what it derives. It writes $\delta u$ for our $\hat{u}$.

# %%
unknown = fi.Parameter("kappa", V, initial=lambda x: 0.3 + 0.2 * x[0] * x[1])
model = fi.ForwardModel(
    lambda u, v: a(u, v, unknown) - q * v * dx, V, observe=fi.PointValues(sensors)
)
model.derivation()

# %% [markdown]
# These are forms like any others, so we can assemble them and compare.

# %%
misfit = fi.Misfit(model, data, fi.Noise(absolute=1.0))

kappa.x.array[:] = values
gaps = {
    "tangent": abs(matrix(model.tangent_form) - matrix(a(trial, test))).max(),
    "adjoint": abs(matrix(model.adjoint_form) - matrix(a(test, trial))).max(),
    "gradient": abs(misfit.gradient(model.pack()) - gradient).max() / abs(gradient).max(),
}
for name, gap in gaps.items():
    print(f"UFL's {name} differs from ours by {gap:.0e}.")
print(fi.check_derivatives(model))

# %% [markdown]
# `check_derivatives` runs Taylor's test on the Jacobian $J$ of the data. It also checks that
# $y^T (J z) = (J^T y)^T z$ for random vectors. A product with $J$ is a tangent solve, and one with
# $J^T$ is an adjoint solve. Those are all that the Krylov methods of lesson 3 ask for.
#
# ## Exercises
#
# 1. To keep $\kappa$ positive we solve for $m = \log \kappa$ at each node. Derive the gradient with
#    respect to $m$, and compare with a `Parameter` that has `positive=True`.
# 2. Derive the gradient with respect to the two components of the wind. It needs no new solve.
#    Compare with `fi.Parameter("wind", fi.Domain(V.mesh), initial=(4.0, 1.0))`.
# 3. The entries of our gradient are integrals against basis functions, so they shrink with the
#    cells. Find the *function* $g$ with $\int g \hat\kappa \, dx = \Phi'(\kappa) \hat\kappa$, and
#    plot it.
