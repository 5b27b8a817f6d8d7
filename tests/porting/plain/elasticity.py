"""A cantilever in three dimensions under its weight and a load on its end, with a soft spot."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

n = 2
corners = [np.zeros(3), np.array([1.0, 0.25, 0.25])]
beam = mesh.create_box(MPI.COMM_WORLD, corners, [4 * n, n, n], mesh.CellType.hexahedron)
V = fem.functionspace(beam, ("Lagrange", 1, (3,)))
Q = fem.functionspace(beam, ("Lagrange", 1))

E = fem.Function(Q)
E.interpolate(lambda x: 7e10 * (1 - 0.5 * np.exp(-20 * (x[0] - 0.4) ** 2)))
nu = fem.Constant(beam, 0.3)
mu, lmbda = E / (2 * (1 + nu)), E * nu / ((1 + nu) * (1 - 2 * nu))

wall = mesh.locate_entities_boundary(beam, 2, lambda x: np.isclose(x[0], 0))
bc = fem.dirichletbc(np.zeros(3), fem.locate_dofs_topological(V, 2, wall), V)
end = mesh.locate_entities_boundary(beam, 2, lambda x: np.isclose(x[0], 1))
ds = ufl.Measure("ds", domain=beam, subdomain_data=mesh.meshtags(beam, 2, end, 7))


def epsilon(u):
    return ufl.sym(ufl.grad(u))


def sigma(u):
    return lmbda * ufl.nabla_div(u) * ufl.Identity(3) + 2 * mu * epsilon(u)


u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
weight = fem.Constant(beam, (0.0, 0.0, -2700 * 9.81))
traction = fem.Constant(beam, (0.0, 2e4, -1e5))
a = ufl.inner(sigma(u), epsilon(v)) * ufl.dx
L = ufl.dot(weight, v) * ufl.dx + ufl.dot(traction, v) * ds(7)

options = {"ksp_type": "preonly", "pc_type": "lu"}
problem = LinearProblem(a, L, bcs=[bc], petsc_options=options, petsc_options_prefix="beam_")
uh = problem.solve()
