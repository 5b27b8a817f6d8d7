"""A simply supported plate under an uneven load, by continuous elements and interior penalties."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import avg, div, dS, dx, grad, inner, jump

import fenics_inverse as fi

n = 6
plate = mesh.create_unit_square(MPI.COMM_WORLD, n, n, ghost_mode=mesh.GhostMode.shared_facet)
V = fem.functionspace(plate, ("Lagrange", 2))
Q = fem.functionspace(plate, ("Lagrange", 1))

load = fi.Parameter("load", Q)

plate.topology.create_connectivity(1, 2)
edge = fem.locate_dofs_topological(V, 1, mesh.exterior_facet_indices(plate.topology))
bc = fem.dirichletbc(0.0, edge, V)

u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
alpha, h, normal = fem.Constant(plate, 8.0), ufl.CellDiameter(plate), ufl.FacetNormal(plate)
a = (
    inner(div(grad(u)), div(grad(v))) * dx
    - inner(avg(div(grad(u))), jump(grad(v), normal)) * dS
    - inner(jump(grad(u), normal), avg(div(grad(v)))) * dS
    + alpha / avg(h) * inner(jump(grad(u), normal), jump(grad(v), normal)) * dS
)
L = inner(load, v) * dx

sensors = np.mgrid[0.07:0.93:8j, 0.06:0.92:8j].reshape(2, -1).T
model = fi.ForwardModel(a - L, V, dirichlet=[bc], observe=fi.PointValues(sensors))
result = fi.reconstruct(model, np.load("data.npy"))
