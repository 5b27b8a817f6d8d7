"""A neo-Hookean sheet that is stretched and sheared. The residual comes from its energy."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh

import fenics_inverse as fi

n = 4
sheet = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [2, 1]], [2 * n, n])
V = fem.functionspace(sheet, ("Lagrange", 2, (2,)))
Q = fem.functionspace(sheet, ("Lagrange", 1))

mu = fi.Parameter("mu", Q, initial=1.0, positive=True)
lmbda = fem.Constant(sheet, 2.0)

left = mesh.locate_entities_boundary(sheet, 1, lambda x: np.isclose(x[0], 0))
right = mesh.locate_entities_boundary(sheet, 1, lambda x: np.isclose(x[0], 2))
facets, marks = np.hstack([left, right]), np.repeat([1, 2], [len(left), len(right)])
order = np.argsort(facets)
tags = mesh.meshtags(sheet, 1, facets[order], marks[order].astype(np.int32))
bcs = [fem.dirichletbc(np.zeros(2), fem.locate_dofs_topological(V, 1, tags.find(1)), V)]
ds = ufl.Measure("ds", domain=sheet, subdomain_data=tags)

u, v = fem.Function(V), ufl.TestFunction(V)
F = ufl.variable(ufl.Identity(2) + ufl.grad(u))
J = ufl.det(F)
psi = mu / 2 * (ufl.tr(F.T * F) - 2) - mu * ufl.ln(J) + lmbda / 2 * ufl.ln(J) ** 2
traction = fem.Constant(sheet, (0.8, 0.1))
energy = psi * ufl.dx - ufl.dot(traction, u) * ds(2)
residual = ufl.derivative(energy, u, v)

sensors = np.mgrid[0.1:2:12j, 0:1:6j].reshape(2, -1).T
model = fi.ForwardModel(residual, u, dirichlet=bcs, observe=fi.PointValues(sensors))
result = fi.reconstruct(model, np.load("data.npy"))
