"""A Robin coefficient lives on a submesh of one wall, and the form gets its entity map."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from ufl import dx, grad, inner

n = 6
pipe = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [1, 0.25]], [4 * n, n])
V = fem.functionspace(pipe, ("Lagrange", 1))

inside = mesh.locate_entities_boundary(pipe, 1, lambda x: np.isclose(x[1], 0))
tags = mesh.meshtags(pipe, 1, inside, 1)
ds = ufl.Measure("ds", domain=pipe, subdomain_data=tags)
wall, entity_map, _, _ = mesh.create_submesh(pipe, 1, inside)
Q = fem.functionspace(wall, ("Lagrange", 1))

h = fem.Function(Q)
h.interpolate(lambda x: 1 + 3 * np.exp(-30 * (x[0] - 0.6) ** 2))

u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
a = inner(grad(u), grad(v)) * dx + h * u * v * ds(1)
L = fem.Constant(pipe, 4.0) * v * dx

options = {"ksp_type": "preonly", "pc_type": "lu"}
problem = LinearProblem(
    a, L, entity_maps=[entity_map], petsc_options=options, petsc_options_prefix="pipe_"
)
uh = problem.solve()
