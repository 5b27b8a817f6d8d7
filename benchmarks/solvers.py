"""The ways to solve for 16 sources after a smooth change of a 3D diffusivity, by up to a third."""

import functools
import os

from mpi4py import MPI  # noqa: F401  (it loads the library that PETSc needs)

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from ufl import ds, dx, grad, inner

import fenics_inverse as fi
from fenics_inverse.solvers import pardiso
from fenics_inverse.solvers.refined import RefinedSolver
from fenics_inverse.solvers.solver import CHOLESKY, MULTIGRID_CG, BlockSolver
from fenics_inverse.solvers.strip_solver import StripSolver
from measure import spread, timed
from racing import changes


def block_cg(matrix: PETSc.Mat, precondition, loads: np.ndarray, x: np.ndarray) -> int:
    """Improve x in place until the residuals have fallen to 10⁻¹¹ of the loads. Returns the steps."""
    A = sparse.csr_array(matrix.getValuesCSR()[::-1])
    r, p, before = loads - A @ x, 0.0, np.inf
    for steps in range(100):
        if (np.linalg.norm(r, axis=0) < 1e-11 * np.linalg.norm(loads, axis=0)).all():
            return steps
        energy = np.einsum("ij,ij->j", r, z := precondition(r))
        p, before = z + energy / before * p, energy
        length = energy / np.einsum("ij,ij->j", p, q := A @ p)
        x += length * p
        r -= length * q
    raise SystemExit("CG did not converge.")


def compare(cells: int) -> None:
    V, random = fi.box((0, 0, 0), (1, 1, 1), (cells,) * 3).space("P", 1), np.random.default_rng(0)
    kappa = fi.Parameter("kappa", V, 1.0)
    model = fi.ForwardModel(
        lambda u, v: kappa * inner(grad(u), grad(v)) * dx + u * v * ds, V, observe=fi.FieldValues()
    )
    tangent = model._solver.tangents[0]  # noqa: SLF001
    system, factors = tangent.system, changes(V.tabulate_dof_coordinates())
    matrices = [system.create_matrix() for _ in range(5)]
    for each in matrices:
        kappa.x.array[:] = next(factors)
        system.assemble(each)
    matrix, count = matrices[0].copy(), system.numbering.size
    loads = np.zeros((count, 16))
    loads[random.integers(count, size=16), np.arange(16)] = 1
    print(f"{count} unknowns", flush=True)

    def report(name: str, solve) -> None:
        waiting = iter(matrices[1:])
        seconds = timed(lambda: (next(waiting).copy(matrix), solve()), 3)
        print(f"  {name:48}{spread(seconds)}", flush=True)

    def anew(solver, **options):
        return lambda: (solver.update(), solver.solve(loads, **options))

    report("MUMPS", anew(BlockSolver(matrix, CHOLESKY)))
    if pardiso.suits(count):
        report("PARDISO", anew(pardiso.Pardiso(matrix)))
    (old := BlockSolver(matrices[0], CHOLESKY)).update()
    last, steps = np.array(old.solve(loads), order="C"), []
    report(
        "CG on the last factors, from the last solution",
        lambda: steps.append(block_cg(matrix, old.solve, loads, last.copy())),
    )
    print(f"    in {min(steps)} to {max(steps)} steps")
    report("PETSc's CG with GAMG, a source at a time", anew(BlockSolver(matrix, MULTIGRID_CG)))
    strips = functools.partial(StripSolver, field=system.fields()[0], symmetric=True, most_steps=99)
    options = {"weights": np.ones(count), "transpose": False, "rough": None}
    report("CG on the last hierarchy, as a block", anew(RefinedSolver(matrix, strips), **options))


os.environ.pop("FENICS_INVERSE_PARDISO", None)
for size in (20, 46):
    compare(size)
