"""A hot spot spreads while a heater's power varies, in Crank-Nicolson steps."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import dot, dx, grad

import fenics_inverse as fi

n, steps, dt = 6, 8, 0.01
plate = mesh.create_unit_square(MPI.COMM_WORLD, n, n, mesh.CellType.quadrilateral)
V = fem.functionspace(plate, ("Lagrange", 2))
Q = fem.functionspace(plate, ("Lagrange", 1))

kappa = fi.Parameter("kappa", Q, initial=1.0, positive=True)

u_n = fem.Function(V)
u_n.interpolate(lambda x: x[0] * np.exp(-5 * (x[1] - 0.5) ** 2))
cold = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
bc = fem.dirichletbc(fem.Constant(plate, 0.0), cold, V)

t = fem.Constant(plate, 0.0)
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
power = 5 * ufl.sin(30 * (t - dt / 2))
F = (u - u_n) / dt * v * dx + kappa * dot(grad((u + u_n) / 2), grad(v)) * dx - power * v * dx
a, L = ufl.lhs(F), ufl.rhs(F)

sensors = np.mgrid[0.07:0.93:8j, 0.06:0.92:8j].reshape(2, -1).T
model = fi.TransientModel(
    lambda w, _, time: ufl.replace(F, {u: w, u_n: w - dt * fi.Dt(w), t: time}),
    V,
    times=dt * np.arange(steps + 1),
    scheme="backward_euler",
    initial=u_n,
    dirichlet=[bc],
    observe=fi.PointValues(sensors),
)
result = fi.reconstruct(model, np.load("data.npy"))
