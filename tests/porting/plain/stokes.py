"""Stokes flow of a varying viscosity under a moving lid, with buoyancy, in Taylor-Hood blocks."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from ufl import div, dx, grad, inner

n = 5
cavity = mesh.create_unit_square(MPI.COMM_WORLD, n, n)
V = fem.functionspace(cavity, ("Lagrange", 2, (2,)))
Q = fem.functionspace(cavity, ("Lagrange", 1))
W = ufl.MixedFunctionSpace(V, Q)

mu = fem.Function(Q)
mu.interpolate(lambda x: 1 + 3 * np.exp(-10 * ((x[0] - 0.4) ** 2 + (x[1] - 0.6) ** 2)))

cavity.topology.create_connectivity(1, 2)
walls = fem.locate_dofs_topological(V, 1, mesh.exterior_facet_indices(cavity.topology))
lid = fem.Function(V)
lid.interpolate(lambda x: np.vstack([4 * x[0] * (1 - x[0]) * np.isclose(x[1], 1), 0 * x[0]]))
corner = fem.locate_dofs_geometrical(Q, lambda x: np.isclose(x[0] + x[1], 0))
bcs = [fem.dirichletbc(lid, walls), fem.dirichletbc(0.0, corner, Q)]

u, p = ufl.TrialFunctions(W)
v, q = ufl.TestFunctions(W)
f, zero = ufl.as_vector([0, -100 * ufl.SpatialCoordinate(cavity)[0]]), fem.Constant(cavity, 0.0)
a = (2 * mu * inner(ufl.sym(grad(u)), grad(v)) - p * div(v) - q * div(u) + zero * p * q) * dx
L = inner(f, v) * dx + zero * q * dx

options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
blocks = ufl.extract_blocks(a), ufl.extract_blocks(L)
problem = LinearProblem(*blocks, bcs=bcs, petsc_options=options, petsc_options_prefix="cavity_")
uh, ph = problem.solve()
