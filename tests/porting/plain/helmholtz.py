"""Sound enters a lossy duct. With real PETSc, DOLFINx assembles complex forms for SciPy."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from scipy.sparse.linalg import spsolve
from ufl import dx, grad, inner

n, omega = 6, 6.0
duct = mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [2, 1]], [2 * n, n])
V = fem.functionspace(duct, ("Lagrange", 2))
Q = fem.functionspace(duct, ("Lagrange", 1))

speed = fem.Function(Q, dtype=np.complex128)
speed.interpolate(lambda x: 1 + 0.2 * np.exp(-8 * ((x[0] - 1) ** 2 + (x[1] - 0.4) ** 2)))

ends = mesh.locate_entities_boundary(duct, 1, lambda x: np.isclose(abs(x[0] - 1), 1))
marks = np.where(mesh.compute_midpoints(duct, 1, ends)[:, 0] < 1, 1, 2).astype(np.int32)
ds = ufl.Measure("ds", domain=duct, subdomain_data=mesh.meshtags(duct, 1, ends, marks))

u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
loss, piston = fem.Constant(duct, 1 + 0.05j), fem.Constant(duct, 2j)
a = inner(grad(u), grad(v)) * dx - loss * (omega / speed) ** 2 * inner(u, v) * dx
a -= 1j * omega * inner(u, v) * ds((1, 2))
L = inner(piston, v) * ds(1)

A = fem.assemble_matrix(fem.form(a, dtype=np.complex128)).to_scipy()
b = fem.assemble_vector(fem.form(L, dtype=np.complex128)).array
uh = fem.Function(V, dtype=np.complex128)
uh.x.array[:] = spsolve(A.tocsc(), b)
