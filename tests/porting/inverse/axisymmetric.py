"""A heated cylinder in (r, z), which loses heat through its mantle and stands on a cold plate."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import dot, dx, grad

import fenics_inverse as fi

n = 8
section = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [1, 2]], [n, 2 * n])
V = fem.functionspace(section, ("Lagrange", 2))
Q = fem.functionspace(section, ("Lagrange", 1))
r = ufl.SpatialCoordinate(section)[0]

kappa = fi.Parameter("kappa", Q, initial=1.0, positive=True)

mantle = mesh.locate_entities_boundary(section, 1, lambda x: np.isclose(x[0], 1))
ds = ufl.Measure("ds", domain=section, subdomain_data=mesh.meshtags(section, 1, mantle, 3))
base = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[1], 0))
bcs = [fem.dirichletbc(0.0, base, V)]

u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
heating, transfer = fem.Constant(section, 10.0), fem.Constant(section, 4.0)
F = kappa * dot(grad(u), grad(v)) * r * dx + transfer * u * v * r * ds(3) - heating * v * r * dx
a, L = ufl.system(F)

sensors = np.mgrid[0:1:8j, 0.1:2:14j].reshape(2, -1).T
model = fi.ForwardModel(F, V, dirichlet=bcs, observe=fi.PointValues(sensors))
result = fi.reconstruct(model, np.load("data.npy"), prior=fi.TotalVariation(density=r))
