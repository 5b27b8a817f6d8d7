"""A simply supported plate under an uneven load, by continuous elements and interior penalties."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from ufl import avg, div, dS, dx, grad, inner, jump

n = 6
plate = mesh.create_unit_square(MPI.COMM_WORLD, n, n, ghost_mode=mesh.GhostMode.shared_facet)
V = fem.functionspace(plate, ("Lagrange", 2))
Q = fem.functionspace(plate, ("Lagrange", 1))

load = fem.Function(Q)
load.interpolate(lambda x: 100 * np.exp(-10 * ((x[0] - 0.3) ** 2 + (x[1] - 0.6) ** 2)))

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

options = {"ksp_type": "preonly", "pc_type": "lu"}
problem = LinearProblem(a, L, bcs=[bc], petsc_options=options, petsc_options_prefix="plate_")
uh = problem.solve()
