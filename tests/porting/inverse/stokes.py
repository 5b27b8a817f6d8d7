"""Stokes flow of a varying viscosity under a moving lid, with buoyancy, in Taylor-Hood blocks."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import div, dx, grad, inner

import fenics_inverse as fi

n = 5
cavity = mesh.create_unit_square(MPI.COMM_WORLD, n, n)
V = fem.functionspace(cavity, ("Lagrange", 2, (2,)))
Q = fem.functionspace(cavity, ("Lagrange", 1))
W = ufl.MixedFunctionSpace(V, Q)

mu = fi.Parameter("mu", Q, initial=1.0, positive=True)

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

sensors = np.mgrid[0.07:0.93:8j, 0.06:0.92:8j].reshape(2, -1).T
model = fi.ForwardModel(
    lambda state, _: ufl.action(a, state) - L, W, dirichlet=bcs, observe=fi.PointValues(sensors)
)
result = fi.reconstruct(model, np.load("data.npy"))
