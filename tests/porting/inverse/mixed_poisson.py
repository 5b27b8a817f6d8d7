"""Darcy flow in mixed form, with Raviart-Thomas fluxes that are given on two sides."""

from mpi4py import MPI

import numpy as np
import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem, mesh
from ufl import div, dx, inner

import fenics_inverse as fi

n = 6
square = mesh.create_unit_square(MPI.COMM_WORLD, n, n)
cell = square.basix_cell()
W = fem.functionspace(square, mixed_element([element("RT", cell, 1), element("DG", cell, 0)]))
Q = fem.functionspace(square, ("Lagrange", 1))

k = fi.Parameter("k", Q, initial=1.0, positive=True)

sigma, p = ufl.TrialFunctions(W)
tau, q = ufl.TestFunctions(W)
x = ufl.SpatialCoordinate(square)
f = 10 * ufl.exp(-((x[0] - 0.3) ** 2 + (x[1] - 0.6) ** 2) / 0.1)
a = inner(sigma / k, tau) * dx + inner(p, div(tau)) * dx + inner(div(sigma), q) * dx
L = -inner(f, q) * dx

fluxes, _ = W.sub(0).collapse()
inflow = fem.Function(fluxes)
inflow.interpolate(lambda x: np.vstack([0 * x[0], np.sin(3 * x[0])]))
sides = mesh.locate_entities_boundary(square, 1, lambda x: np.isclose(x[1] * (1 - x[1]), 0))
dofs = fem.locate_dofs_topological((W.sub(0), fluxes), 1, sides)
bcs = [fem.dirichletbc(inflow, dofs, W.sub(0))]

sensors = np.mgrid[0.07:0.93:8j, 0.06:0.92:8j].reshape(2, -1).T
observe = fi.PointValues(sensors)
model = fi.ForwardModel(lambda w, _: ufl.action(a, w) - L, W, dirichlet=bcs, observe=observe)
result = fi.reconstruct(model, np.load("data.npy"))
