"""A curl-curl problem in Nédélec elements, solved for three coil currents that are set in place."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from ufl import curl, inner

n = 8
square = mesh.create_unit_square(MPI.COMM_WORLD, n, n)
V = fem.functionspace(square, ("N1curl", 1))

cells = np.arange(len(square.geometry.dofmaps[0]), dtype=np.int32)
in_core = mesh.compute_midpoints(square, 2, cells)[:, 0] > 0.5
tags = mesh.meshtags(square, 2, cells, np.where(in_core, 2, 1).astype(np.int32))
dx = ufl.Measure("dx", domain=square, subdomain_data=tags)

sigma = fem.Constant(square, 30.0)

square.topology.create_connectivity(1, 2)
shield = fem.locate_dofs_topological(V, 1, mesh.exterior_facet_indices(square.topology))
bc = fem.dirichletbc(fem.Function(V), shield)

A, v = ufl.TrialFunction(V), ufl.TestFunction(V)
current, currents = fem.Constant(square, (0.0, 0.0)), [(1.0, 0.0), (0.0, 1.0), (2.0, -1.0)]
a = inner(curl(A), curl(v)) * dx + inner(A, v) * dx(1) + sigma * inner(A, v) * dx(2)
L = inner(current, v) * dx(1)

options = {"ksp_type": "preonly", "pc_type": "lu"}
problem = LinearProblem(a, L, bcs=[bc], petsc_options=options, petsc_options_prefix="coil_")
potentials = []
for value in currents:
    current.value = value
    potentials.append(problem.solve().copy())
