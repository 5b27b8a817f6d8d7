"""A curl-curl problem in Nédélec elements, solved for three coil currents that are set in place."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import curl, inner

import fenics_inverse as fi

n = 8
square = mesh.create_unit_square(MPI.COMM_WORLD, n, n)
V = fem.functionspace(square, ("N1curl", 1))

cells = np.arange(len(square.geometry.dofmaps[0]), dtype=np.int32)
in_core = mesh.compute_midpoints(square, 2, cells)[:, 0] > 0.5
tags = mesh.meshtags(square, 2, cells, np.where(in_core, 2, 1).astype(np.int32))
dx = ufl.Measure("dx", domain=square, subdomain_data=tags)

sigma = fi.Parameter("sigma", fi.Domain(square), initial=10.0, positive=True)

square.topology.create_connectivity(1, 2)
shield = fem.locate_dofs_topological(V, 1, mesh.exterior_facet_indices(square.topology))
bc = fem.dirichletbc(fem.Function(V), shield)

A, v = ufl.TrialFunction(V), ufl.TestFunction(V)
current, currents = fem.Constant(square, (0.0, 0.0)), [(1.0, 0.0), (0.0, 1.0), (2.0, -1.0)]
a = inner(curl(A), curl(v)) * dx + inner(A, v) * dx(1) + sigma * inner(A, v) * dx(2)
L = inner(current, v) * dx(1)

sensors = np.mgrid[0.07:0.93:8j, 0.06:0.92:8j].reshape(2, -1).T
model = fi.ForwardModel(
    lambda u, _, source: ufl.replace(a - L, {A: u, current: source}),
    V,
    sources=currents,
    dirichlet=[bc],
    observe=fi.PointValues(sensors),
)
result = fi.reconstruct(model, np.load("data.npy"))
