"""Two phases separate. The state is mixed, and the chemical potential comes from `ufl.diff`."""

from mpi4py import MPI

import numpy as np
import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from ufl import dx, grad, inner

n, steps, dt, theta = 24, 5, 2e-3, 0.6
line = mesh.create_unit_interval(MPI.COMM_WORLD, n)
P1 = element("Lagrange", line.basix_cell(), 1)
W = fem.functionspace(line, mixed_element([P1, P1]))

mobility = fem.Constant(line, 1.5)

w, w0 = fem.Function(W), fem.Function(W)
w.sub(0).interpolate(lambda x: 0.5 + 0.1 * np.cos(2 * np.pi * x[0]))
(c, mu), (c0, mu0) = ufl.split(w), ufl.split(w0)
q, v = ufl.TestFunctions(W)
c = ufl.variable(c)
dfdc = ufl.diff(2 * c**2 * (1 - c) ** 2, c)
F = (c - c0) * q * dx + dt * mobility * inner(grad((1 - theta) * mu0 + theta * mu), grad(q)) * dx
F += (mu - dfdc) * v * dx - 0.01 * inner(grad(c), grad(v)) * dx

options = {"snes_rtol": 1e-13, "snes_stol": 1e-13, "ksp_type": "preonly", "pc_type": "lu"}
problem = NonlinearProblem(F, w, petsc_options=options, petsc_options_prefix="phases_")
for _ in range(steps):
    w0.x.array[:] = w.x.array
    problem.solve()
