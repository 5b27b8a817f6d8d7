"""J and Jᵀ for fDOT at published size, against plain DOLFINx and against the GEMM inside them."""

import resource

from mpi4py import MPI  # noqa: F401

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from threadpoolctl import threadpool_limits

import fenics_inverse as fi
from measure import ratio, spread, timed
from problems import FDOT_PHANTOM, fdot_cylinder

threadpool_limits(1)
problem, detectors = fdot_cylinder(1.385)
model, noise = problem.model, fi.Noise(of_rms=0.01)
print(problem.domain, "with 80 × 80 optodes, on one thread")

result = problem.reconstruct(
    problem.simulate(FDOT_PHANTOM, noise=noise),
    noise=noise,
    discrepancy=1.1,
    trust_noise=True,
    restoring=0,
    inner=fi.Stop(max_iterations=20),
)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
print(f"  {len(result.history)} outer iterations: {result.seconds:.1f} s, peak {peak:.0f} MB")

# Plain DOLFINx: an assembly and a solve per source, with the factorisation kept.
V = problem.domain.space("P", 1)
u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
leak = 1 / (2 * fi.boundary_factor(1.4))
a = (
    ufl.inner(ufl.grad(u), ufl.grad(v)) / (3 * 1.05) + 0.05 * u * v
) * ufl.dx + leak * u * v * ufl.ds
A = dolfinx.fem.petsc.assemble_matrix(fem.form(a))
A.assemble()
solver = PETSc.KSP().create()
solver.setOperators(A)
solver.setType("preonly")
solver.getPC().setType("cholesky")
solver.getPC().setFactorSolverType("mumps")
first, second = fem.Function(V), fem.Function(V)
product = fem.form(first * second * v * ufl.dx)
D = np.array(
    [fem.assemble_vector(fem.form(leak * d * v * ufl.ds)).array for d in detectors.profiles]
)
fields, excitation = (
    [state.x.array for state in problem.excitation.solve()],
    problem.excitation.predict(),
)
load, state = A.createVecs()


def plain_forward(change: np.ndarray) -> np.ndarray:
    first.x.array[:], rows = change, []
    for field in fields:
        second.x.array[:] = field
        load.array[:] = fem.assemble_vector(product).array
        solver.solve(load, state)
        rows.append(D @ state.array)
    return (rows / excitation).ravel()


def plain_adjoint(data: np.ndarray) -> np.ndarray:
    total = np.zeros(len(first.x.array))
    for field, weights in zip(fields, data.reshape(80, 80) / excitation, strict=True):
        load.array[:] = weights @ D
        solver.solve(load, state)
        first.x.array[:], second.x.array[:] = state.array, field
        fem.assemble_vector(total, product)
    return total


J = model.jacobian(model.pack())
x, y = J.createVecs()
random = np.random.default_rng(0)
change, data = random.normal(size=x.size), random.normal(size=y.size)
U, small = random.normal(size=(2, x.size, 80)), np.empty((80, 80))
work = np.empty_like(U[0])


def forward() -> np.ndarray:
    x.array[:] = change
    J.mult(x, y)
    return y.array


def adjoint() -> np.ndarray:
    y.array[:] = data
    J.multTranspose(y, x)
    return x.array


for name, ours, plain, gemm in (
    ("J ", forward, lambda: plain_forward(change), lambda: np.matmul(U[0].T, U[1], out=small)),
    ("Jᵀ", adjoint, lambda: plain_adjoint(data), lambda: np.matmul(U[0], small, out=work)),
):
    expected = plain()
    assert np.linalg.norm(ours() - expected) < 1e-9 * np.linalg.norm(expected)
    fast, slow, bare = timed(ours, 21), timed(plain, 3), timed(gemm, 21)
    print(f"  {name} {spread(fast)}")
    print(f"     plain DOLFINx {spread(slow)}: {ratio(slow, fast):.0f} times as slow")
    print(f"     the GEMM      {spread(bare)}: ours takes {ratio(fast, bare):.1f} times that")
