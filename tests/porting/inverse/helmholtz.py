"""Sound enters a lossy duct. With real PETSc, DOLFINx assembles complex forms for SciPy."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import dx, grad, inner

import fenics_inverse as fi

n, omega = 6, 6.0
duct = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [2, 1]], [2 * n, n])
V = fem.functionspace(duct, ("Lagrange", 2))
Q = fem.functionspace(duct, ("Lagrange", 1))

speed = fi.Parameter("speed", Q, initial=1.0, positive=True)

ends = mesh.locate_entities_boundary(duct, 1, lambda x: np.isclose(abs(x[0] - 1), 1))
marks = np.where(mesh.compute_midpoints(duct, 1, ends)[:, 0] < 1, 1, 2).astype(np.int32)
ds = ufl.Measure("ds", domain=duct, subdomain_data=mesh.meshtags(duct, 1, ends, marks))

u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
loss, piston = fem.Constant(duct, 1 + 0.05j), fem.Constant(duct, 2j)
a = inner(grad(u), grad(v)) * dx - loss * (omega / speed) ** 2 * inner(u, v) * dx
a -= 1j * omega * inner(u, v) * ds((1, 2))
L = inner(piston, v) * ds(1)

sensors = np.mgrid[0:2:12j, 0:1:6j].reshape(2, -1).T
model = fi.ForwardModel(a == L, V, dtype=complex, observe=fi.PointValues(sensors))
result = fi.reconstruct(model, np.load("data.npy"))
