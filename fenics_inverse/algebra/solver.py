"""Solves for many right-hand sides with one factorisation."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from .arrays import Array, global_any, global_max, global_sum
from .operators import multiply

type Options = Mapping[str, Any]

CHOLESKY: Options = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_7": 5,  # METIS, which gives the least fill in 3D
}
LU: Options = {**CHOLESKY, "pc_type": "lu"}

# MUMPS's block low-rank mode drops nothing by default. It updates large fronts with GEMM in place
# of GEMMT, which OpenBLAS does column by column.
_BLOCKED: Options = {"mat_mumps_icntl_35": 3}
_BLOCKED_ABOVE = 50_000

# Equal symmetric smoothing on the way down and up makes the cycle a fixed, symmetric and
# positive definite operator.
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
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "pc_gamg_reuse_interpolation": True,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}

_ROW_TOLERANCE = 1e-6
_REFINEMENTS = 3

_prefixes = (f"fenics_inverse_{number}_" for number in itertools.count())


class SolveError(RuntimeError):
    """A forward, tangent or adjoint equation could not be solved."""


def is_large(unknowns: int, dim: int, *, one_cycle: bool = False) -> bool:
    """Whether multigrid beats a factorisation, whose cost grows as n² in 3D and n^1.5 in 2D.

    A single cycle wins sooner than accurate solves, of which a state needs dozens per matrix.
    """
    return unknowns > {2: 1_000_000, 3: 100_000 if one_cycle else 300_000}.get(dim, np.inf)


def with_defaults(options: Options, *, symmetric: bool, large: bool = False) -> Options:
    """A factorisation, or an accurate Krylov solve if the options name another preconditioner."""
    if large and symmetric and "pc_type" not in options:
        return {**MULTIGRID_CG, **options}
    if options.get("pc_type", "lu") not in ("lu", "cholesky"):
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
    """Solves AX = B and AᵀX = B for blocks of columns.

    Args:
        matrix: A. Call `update` after each change of its values.
        options: PETSc options, without a prefix. They amend the default, which is MUMPS's
            Cholesky factorisation while A is symmetric and its LU factorisation otherwise.
        symmetric: True if A is known to stay symmetric.
        large: Whether the default for a symmetric A is multigrid-preconditioned CG instead.
    """

    def __init__(
        self, matrix: PETSc.Mat, options: Options, *, symmetric: bool = False, large: bool = False
    ) -> None:
        self.matrix, self.comm = matrix, matrix.comm.tompi4py()
        self.ksp: PETSc.KSP = None
        self.symmetric, self._always_symmetric = True, symmetric
        self.factorisations = self.solves = 0
        self._options, self._large = options, large

    def update(self) -> None:
        """Factorise the matrix, or set up its preconditioner, for its present values."""
        lost_symmetry = self.symmetric and not (self._always_symmetric or self._is_symmetric())
        if lost_symmetry:
            self.symmetric = False
        self.factorisations += 1
        try:
            if self.ksp is None or lost_symmetry or self._has_failed():
                self._create()
            with petsc_options(self.ksp, self._all_options()):
                self.ksp.setOperators(self.matrix)
                self.ksp.setUp()
                self.ksp.getPC().setUpOnBlocks()
        except PETSc.Error as error:
            raise SolveError(f"PETSc could not set up the solver: {error}") from error

    def solve(self, block: Array, *, transpose: bool = False) -> Array:
        """X from B, both of shape (owned rows, k)."""
        solution = self._checked_solve(block, transpose and not self.symmetric)
        if self._large and self.symmetric and not self._options:
            self._refine(solution, block)
        return solution

    def is_singular(self) -> bool:
        """Whether a generic right-hand side has no solution. Factorisations often miss that."""
        if self.ksp.getType() != "preonly" or self.ksp.getPC().getType() not in ("lu", "cholesky"):
            return False
        load = self._generic_vector()
        with np.errstate(all="ignore"):
            residual = multiply(self.matrix, self._solve(load[:, None], False)[:, 0]) - load
            error, size = global_sum(self.comm, np.array([residual @ residual, load @ load]))
        return not error < 1e-8 * size

    def _refine(self, solution: Array, block: Array) -> None:
        """Correct each column until every row holds: |b - Ax| ≤ tolerance (|A||x| + |b|).

        CG bounds the residual's norm. Far from its source, a state can be many orders below that.
        """
        starts, columns, values = self.matrix.getValuesCSR()
        sizes = PETSc.Mat().createAIJ(
            self.matrix.sizes, csr=(starts, columns, abs(values)), comm=self.comm
        )
        for x, b in zip(solution.T, block.T, strict=True):
            for _ in range(_REFINEMENTS):
                residual = b - multiply(self.matrix, x)
                allowed = _ROW_TOLERANCE * (multiply(sizes, abs(x)) + abs(b))
                if not global_any(self.comm, abs(residual) > allowed):
                    break
                x += self._checked_solve(residual[:, None], False)[:, 0]
        sizes.destroy()

    def _checked_solve(self, block: Array, transpose: bool) -> Array:
        try:
            solution = self._solve(block, transpose)
        except PETSc.Error as error:  # A block solve raises where a single one gives a reason.
            raise SolveError(f"The linear solver failed: {error}") from error
        reason = self.ksp.getConvergedReason()
        if reason < 0 or global_any(self.comm, ~np.isfinite(solution)):
            cause = failure_name(self.ksp) if reason < 0 else "values that are not finite"
            raise SolveError(f"The linear solver failed with {cause}.")
        return solution

    def _solve(self, block: Array, transpose: bool) -> Array:
        self.solves += block.shape[1]
        loads = np.array(block, dtype=float, order="F")
        solution = np.zeros_like(loads)
        if block.shape[1] == 1:
            b, x = (self._wrap_column(array) for array in (loads, solution))
            (self.ksp.solveTranspose if transpose else self.ksp.solve)(b, x)
        else:
            b, x = (self._wrap_block(array) for array in (loads, solution))
            (self.ksp.matSolveTranspose if transpose else self.ksp.matSolve)(b, x)
        b.destroy()
        x.destroy()
        return solution

    def _wrap_column(self, array: Array) -> PETSc.Vec:
        return PETSc.Vec().createWithArray(array[:, 0], self.matrix.sizes[0], comm=self.comm)

    def _wrap_block(self, array: Array) -> PETSc.Mat:
        sizes = (self.matrix.sizes[0], (PETSc.DECIDE, array.shape[1]))
        return PETSc.Mat().createDense(sizes, array=array.ravel(order="F"), comm=self.comm)

    def _create(self) -> None:
        self.ksp = PETSc.KSP().create(self.comm)
        self.ksp.setOperators(self.matrix)
        with petsc_options(self.ksp, self._all_options()):
            self.ksp.setFromOptions()

    def _has_failed(self) -> bool:
        """PETSc does not factorise again after a failure, even for new values."""
        return global_any(self.comm, bool(self.ksp.getPC().getFailedReason()))

    def _all_options(self) -> Options:
        options = with_defaults(self._options, symmetric=self.symmetric, large=self._large)
        blocked = options["pc_type"] == "cholesky" and self.matrix.size[0] > _BLOCKED_ABOVE
        return {**_BLOCKED, **options} if blocked else options

    def _generic_vector(self) -> Array:
        return np.random.default_rng(self.comm.rank).uniform(0.5, 1.5, self.matrix.local_size[0])

    def _is_symmetric(self) -> bool:
        x = self._generic_vector()
        product = multiply(self.matrix, x)
        scale = global_max(self.comm, np.where(np.isfinite(product), abs(product), np.inf))
        if not 0 < scale < np.inf:  # A wild trial step must not cost the later ones their solver.
            return True
        product, mirrored = product / scale, multiply(self.matrix, x, transpose=True) / scale
        gap = product - mirrored
        error, size = global_sum(self.comm, np.array([gap @ gap, product @ product]))
        return bool(error <= 1e-26 * size)
