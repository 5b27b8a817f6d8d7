"""A heated cylinder in (r, z), which loses heat through its mantle and stands on a cold plate."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from ufl import dot, dx, grad

n = 8
section = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [1, 2]], [n, 2 * n])
V = fem.functionspace(section, ("Lagrange", 2))
Q = fem.functionspace(section, ("Lagrange", 1))
r = ufl.SpatialCoordinate(section)[0]

kappa = fem.Function(Q)
kappa.interpolate(lambda x: 2 + np.tanh(10 * (0.4 - np.hypot(x[0] - 0.5, x[1] - 1))))

mantle = mesh.locate_entities_boundary(section, 1, lambda x: np.isclose(x[0], 1))
ds = ufl.Measure("ds", domain=section, subdomain_data=mesh.meshtags(section, 1, mantle, 3))
base = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[1], 0))
bcs = [fem.dirichletbc(0.0, base, V)]

u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
heating, transfer = fem.Constant(section, 10.0), fem.Constant(section, 4.0)
F = kappa * dot(grad(u), grad(v)) * r * dx + transfer * u * v * r * ds(3) - heating * v * r * dx
a, L = ufl.system(F)

options = {"ksp_type": "preonly", "pc_type": "lu"}
problem = LinearProblem(a, L, bcs=bcs, petsc_options=options, petsc_options_prefix="rod_")
uh = problem.solve()
