"""A hot spot spreads while a heater's power varies, in Crank-Nicolson steps."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from ufl import dot, dx, grad

n, steps, dt = 6, 8, 0.01
plate = mesh.create_unit_square(MPI.COMM_WORLD, n, n, mesh.CellType.quadrilateral)
V = fem.functionspace(plate, ("Lagrange", 2))
Q = fem.functionspace(plate, ("Lagrange", 1))

kappa = fem.Function(Q)
kappa.interpolate(lambda x: 1 + 2 * np.exp(-10 * ((x[0] - 0.6) ** 2 + (x[1] - 0.4) ** 2)))

u_n = fem.Function(V)
u_n.interpolate(lambda x: x[0] * np.exp(-5 * (x[1] - 0.5) ** 2))
cold = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
bc = fem.dirichletbc(fem.Constant(plate, 0.0), cold, V)

t = fem.Constant(plate, 0.0)
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
power = 5 * ufl.sin(30 * (t - dt / 2))
F = (u - u_n) / dt * v * dx + kappa * dot(grad((u + u_n) / 2), grad(v)) * dx - power * v * dx
a, L = ufl.lhs(F), ufl.rhs(F)

options = {"ksp_type": "preonly", "pc_type": "lu"}
problem = LinearProblem(a, L, bcs=[bc], petsc_options=options, petsc_options_prefix="heat_")
history = [u_n.copy()]
for _ in range(steps):
    t.value += dt
    uh = problem.solve()
    u_n.x.array[:] = uh.x.array
    history.append(uh.copy())
