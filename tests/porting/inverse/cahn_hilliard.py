"""Two phases separate. The state is mixed, and the chemical potential comes from `ufl.diff`."""

from mpi4py import MPI

import numpy as np
import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem, mesh
from ufl import dx, grad, inner

import fenics_inverse as fi

n, steps, dt, theta = 24, 5, 2e-3, 0.6
line = mesh.create_unit_interval(MPI.COMM_WORLD, n)
P1 = element("Lagrange", line.basix_cell(), 1)
W = fem.functionspace(line, mixed_element([P1, P1]))

mobility = fi.Parameter("mobility", fi.Domain(line), initial=1.0, positive=True)

w, w0 = fem.Function(W), fem.Function(W)
w.sub(0).interpolate(lambda x: 0.5 + 0.1 * np.cos(2 * np.pi * x[0]))
(c, mu), (c0, mu0) = ufl.split(w), ufl.split(w0)
q, v = ufl.TestFunctions(W)
c = ufl.variable(c)
dfdc = ufl.diff(2 * c**2 * (1 - c) ** 2, c)
F = (c - c0) * q * dx + dt * mobility * inner(grad((1 - theta) * mu0 + theta * mu), grad(q)) * dx
F += (mu - dfdc) * v * dx - 0.01 * inner(grad(c), grad(v)) * dx

sensors = np.linspace(0, 1, 13)
model = fi.TransientModel(
    lambda u, _, t: ufl.replace(F, {w0: u - dt * fi.Dt(u)}),
    w,
    times=dt * np.arange(steps + 1),
    scheme="backward_euler",
    initial=w,
    observe=fi.PointValues(sensors),
    observation_times=[steps * dt],
)
result = fi.reconstruct(model, np.load("data.npy"))
