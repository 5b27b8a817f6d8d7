# %% [markdown]
# # Plasticity: a thick tube's collapse
#
# A material with memory has internal variables. Here they are the plastic strain $z$ at the quadrature
# points. Each load step returns the trial stress to von Mises's surface, from the `previous` plastic
# strain. A perfectly plastic tube of radii $a$ and $b$ collapses at the pressure
# $(2\sigma_0/\sqrt 3) \ln(b/a)$. `demos/plastic_plate.py` adds hardening, and recovers the constants.

# %%
import basix.ufl
import matplotlib.pyplot as plt
import numpy as np
import ufl
from dolfinx import fem
from ufl import dev, dx, grad, inner, sym

import fenics_inverse as fi

tube = fi.box((1, 0), (1.3, np.pi / 2), (4, 24))  # in polar coordinates, and then bent
radius, angle, _ = tube.mesh.geometry.x.T
tube.mesh.geometry.x[:, :2] = (radius * [np.cos(angle), np.sin(angle)]).T
SHEAR, BULK, STRENGTH = 27e3, 58e3, 250.0


def strain(u):
    e = sym(grad(u))
    return ufl.as_matrix([[e[0, 0], e[0, 1], 0], [e[1, 0], e[1, 1], 0], [0, 0, 0]])


def deviator(z):
    return ufl.as_matrix([[z[0], z[2], 0], [z[2], z[1], 0], [0, 0, -z[0] - z[1]]])


def residual(state, tests, t):
    (u, z), (v, w) = state, tests
    trial = 2 * SHEAR * (dev(strain(u)) - deviator(fi.previous(z)))
    size = ufl.sqrt(1.5 * inner(trial, trial) + 1e-12)  # a root has no slope at zero
    flow = ufl.max_value(1 - STRENGTH / size, 0) * trial / (2 * SHEAR)
    stress = 2 * SHEAR * (dev(strain(u)) - deviator(z)) + BULK * ufl.div(u) * ufl.Identity(3)
    return (inner(stress, strain(v)) + inner(deviator(z - fi.previous(z)) - flow, deviator(w))) * dx


# %% [markdown]
# No pressure beyond collapse has a solution, so the bore is pushed out instead. The force that then holds
# one cut through the wall is the pressure times the bore's radius.


# %%
def held(t):
    bore = fi.Dirichlet(t * ufl.SpatialCoordinate(tube.mesh), "left")
    return [fi.Dirichlet(0.0, "bottom", component=1), fi.Dirichlet(0.0, "top", component=0), bore]


points = fem.functionspace(tube.mesh, basix.ufl.quadrature_element("triangle", (3,), degree=2))
model = fi.TransientModel(
    residual,
    (tube.space("P", 2, (2,)), points),
    times=np.linspace(0, 0.012, 13),
    initial=0.0,
    dirichlet=held,
    observe=fi.Reactions(["bottom"], component=1),
)
pressures, collapse = -model.predict().ravel(), 2 * STRENGTH / np.sqrt(3) * np.log(1.3)
print(f"It collapses at {pressures[-1]:.2f}, and the closed form at {collapse:.2f}.")
assert abs(pressures[-1] / collapse - 1) < 0.01

plt.plot(model.times, pressures, "o-")
plt.axhline(collapse, color="k", linestyle="--")
plt.gca().set(xlabel="the bore's displacement", ylabel="pressure")
plt.show()
