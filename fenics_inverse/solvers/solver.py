"""Solves for many right-hand sides with one factorisation."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..algebra.arrays import Array, global_any

type Options = Mapping[str, Any]

CHOLESKY: Options = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_7": 5,  # METIS, which gives the least fill in 3D
}
LU: Options = {**CHOLESKY, "pc_type": "lu"}
# On one rank it takes little over half of MUMPS's time. As LLᵀ it refuses an indefinite matrix.
CHOLMOD: Options = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "cholmod",
    "mat_cholmod_final_ll": True,
    "mat_cholmod_print": 0,
}
# On one rank, for few columns of a small 2D problem, PETSc's own factors are up to three times as
# fast. They do not pivot, so MUMPS takes over where they fail the solver's check.
NATIVE: Options = {"pc_factor_mat_solver_type": "petsc", "pc_factor_mat_ordering_type": "nd"}

# MUMPS's block low-rank mode drops nothing by default. It updates large fronts with GEMM in place
# of GEMMT, which OpenBLAS does column by column.
_BLOCKED: Options = {"mat_mumps_icntl_35": 3}
_BLOCKED_ABOVE = 50_000

# Equal symmetric smoothing on the way down and up makes the cycle a fixed, symmetric and
# positive definite operator. Coarser aggregates would halve the set-up, but they blur the image.
MULTIGRID_CYCLE: Options = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.02,
    "pc_gamg_aggressive_coarsening": 0,
    "pc_gamg_reuse_interpolation": False,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 2,
    "mg_levels_pc_type": "sor",
    "mg_levels_pc_sor_local_symmetric": True,
}

MULTIGRID_CG: Options = {
    "ksp_type": "cg",
    "ksp_rtol": 1e-9,
    "ksp_max_it": 500,
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "pc_gamg_reuse_interpolation": True,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}

_prefixes = (f"fenics_inverse_{number}_" for number in itertools.count())


class SolveError(RuntimeError):
    """A forward, tangent or adjoint equation could not be solved."""


def is_large(unknowns: int, dim: int, *, one_cycle: bool = False) -> bool:
    """Whether multigrid beats a factorisation, whose cost grows as n² in 3D and n^1.5 in 2D.

    A single cycle wins sooner than accurate solves, of which a state needs dozens per matrix.
    """
    return unknowns > {2: 1_000_000, 3: 100_000 if one_cycle else 300_000}.get(dim, np.inf)


def has_cholmod(matrix: PETSc.Mat) -> bool:
    """conda-forge's PETSc has it, and PyPI's has not."""
    return matrix.comm.size == 1 and PETSc.Sys.hasExternalPackage("cholmod")


def is_direct(options: Options) -> bool:
    return options.get("pc_type", "lu") in ("lu", "cholesky")


def with_defaults(options: Options, *, symmetric: bool, large: bool = False) -> Options:
    """A factorisation, or an accurate Krylov solve if the options name another preconditioner."""
    if large and symmetric and "pc_type" not in options:
        return {**MULTIGRID_CG, **options}
    if not is_direct(options):
        return {"ksp_type": "gmres", "ksp_rtol": 1e-10, **options}
    return {**(CHOLESKY if symmetric else LU), **options}


@contextmanager
def petsc_options(solver: PETSc.Object, options: Options) -> Iterator[None]:
    """Show options to one solver, whose nested solvers read theirs as late as their set-up."""
    if not solver.getOptionsPrefix():
        solver.setOptionsPrefix(next(_prefixes))
    database = PETSc.Options(solver.getOptionsPrefix())
    try:
        for name, value in options.items():
            database[name] = value
        yield
    finally:
        for name in options:
            del database[name]


def failure_name(solver: PETSc.KSP | PETSc.SNES) -> str:
    """PETSc's word for why a solve ended."""
    reason = solver.getConvergedReason()
    return next(name for name, code in vars(solver.ConvergedReason).items() if code == reason)


class BlockSolver:
    """Solves AX = B and AᵀX = B for blocks of columns, with one choice of PETSc's solvers.

    Args:
        matrix: A. Call `update` after each change of its values.
        options: PETSc options, without a prefix.
        configure: Does to a new solver what no option can, and returns further options.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        options: Options,
        configure: Callable[[PETSc.KSP], Options] = lambda _: {},
    ) -> None:
        self.matrix, self.comm, self._configure = matrix, matrix.comm.tompi4py(), configure
        self.ksp: PETSc.KSP = None
        blocked = options["pc_type"] == "cholesky" and matrix.size[0] > _BLOCKED_ABOVE
        self._options = {**_BLOCKED, **options} if blocked else options

    def update(self) -> None:
        """Factorise the matrix, or set up its preconditioner, for its present values."""
        try:
            if self.ksp is None or self._has_failed():
                self._create()
            with petsc_options(self.ksp, self._options):
                self.ksp.setOperators(self.matrix)
                self.ksp.setUp()
                self.ksp.getPC().setUpOnBlocks()
        except PETSc.Error as error:
            raise SolveError(f"PETSc could not set up the solver: {error}") from error

    def solve(self, block: Array, *, transpose: bool = False) -> Array:
        """X from B, both of shape (owned rows, k)."""
        loads = np.asfortranarray(block, dtype=float)
        solution = np.zeros_like(loads)
        try:
            if block.shape[1] > 1 and self.ksp.getType() == "preonly":
                solve = self.ksp.matSolveTranspose if transpose else self.ksp.matSolve
                self._apply(solve, self._wrap_block(loads), self._wrap_block(solution))
            else:  # of a block, PETSc would report only how the last column's iteration ended
                solve = self.ksp.solveTranspose if transpose else self.ksp.solve
                for load, column in zip(loads.T, solution.T, strict=True):
                    self._apply(solve, self._wrap_column(load), self._wrap_column(column))
        except PETSc.Error as error:  # A block solve raises where a single one gives a reason.
            raise SolveError(f"The linear solver failed: {error}") from error
        if global_any(self.comm, ~np.isfinite(solution)):
            raise SolveError("The linear solver failed with values that are not finite.")
        return solution

    def _apply(self, solve: Any, loads: PETSc.Object, solution: PETSc.Object) -> None:
        solve(loads, solution)
        loads.destroy()
        solution.destroy()
        if self.ksp.getConvergedReason() < 0:
            raise SolveError(f"The linear solver failed with {failure_name(self.ksp)}.")

    def _wrap_column(self, array: Array) -> PETSc.Vec:
        return PETSc.Vec().createWithArray(array, self.matrix.sizes[0], comm=self.comm)

    def _wrap_block(self, array: Array) -> PETSc.Mat:
        sizes = (self.matrix.sizes[0], (PETSc.DECIDE, array.shape[1]))
        return PETSc.Mat().createDense(sizes, array=array.ravel(order="F"), comm=self.comm)

    def _create(self) -> None:
        self.ksp = PETSc.KSP().create(self.comm)
        self.ksp.setOperators(self.matrix)
        with petsc_options(self.ksp, self._options):
            self.ksp.setFromOptions()
        self._options = {**self._options, **self._configure(self.ksp)}

    def _has_failed(self) -> bool:
        """PETSc does not factorise again after a failure, even for new values."""
        return global_any(self.comm, bool(self.ksp.getPC().getFailedReason()))
