"""Solves that hold in every row's own scale, or fail."""

import logging
import os
from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from .arrays import Array, global_any, global_max, global_sum
from .operators import multiply, vector
from .scaling import Scaling, generic_vector, power_of_two
from .solver import CHOLESKY, LU, BlockSolver, Options, SolveError, is_direct, with_defaults

log = logging.getLogger("fenics_inverse")

_REFINEMENTS = 5
_CAUTIOUS_LU: Options = {**LU, "mat_mumps_icntl_14": 400, "mat_mumps_cntl_1": 0.1}


class SingularError(SolveError):
    """A generic right-hand side has no solution. Factorisations often miss that."""


class CheckedSolver:
    """Solves AX = B and AᵀX = B for any A, until |b - Ax| ≤ tolerance (|A||x| + |b|) in each row.

    A norm of the residual would see only the largest rows, such as a penalty's, and would miss
    where the solution is many orders below its peak. If a solver fails, a safer one takes over.

    Args:
        matrix: A. Call `update` after each change of its values.
        options: PETSc options, without a prefix. They amend the default, which is MUMPS's
            Cholesky factorisation while A is symmetric and its LU factorisation otherwise.
        scalar: Whether A is that of one scalar field. One check then vouches for a factorisation.
        large: Whether the default for a symmetric A is multigrid-preconditioned CG instead.
    """

    def __init__(
        self, matrix: PETSc.Mat, options: Options, *, scalar: bool = False, large: bool = False
    ) -> None:
        self.matrix, self.comm = matrix, matrix.comm.tompi4py()
        self.symmetric, self.factorisations, self.solves = True, 0, 0
        self.scaling: Scaling
        self._options, self._scalar, self._large = options, scalar, large
        self._fallbacks, self._trusted, self._probed = 0, False, False
        self._choice: Options = {}
        self._solver: BlockSolver

    @property
    def ksp(self) -> PETSc.KSP:
        return self._solver.ksp

    def update(self, *, probe: bool = True) -> None:
        """Prepare for the matrix's present values. With `probe`, refuse a singular one."""
        if hasattr(self, "scaling"):
            self.scaling.destroy()
        self.scaling = Scaling(self.matrix)
        self.symmetric = self.symmetric and self.scaling.is_symmetric()
        if self.symmetric:
            self.scaling.make_symmetric()
        self._first_that_works(self._probe if probe else lambda: None, prepared=False)

    def solve(self, block: Array, *, transpose: bool = False) -> Array:
        """X from B, both of shape (owned rows, k)."""
        if global_any(self.comm, ~np.isfinite(block)):
            raise SolveError("The equation's right-hand side has values that are not finite.")
        if self._trusted:
            return self._unchecked(block, transpose)
        return self._first_that_works(lambda: self._refined(block, transpose)[0], prepared=True)

    def _choices(self) -> list[Options]:
        first = with_defaults(self._options, symmetric=self.symmetric, large=self._large)
        direct = [CHOLESKY if self.symmetric else LU, _CAUTIOUS_LU]
        if self._large:  # MUMPS then gives up, where the system would kill the run
            direct = [{**choice, "mat_mumps_icntl_23": _megabytes_per_rank()} for choice in direct]
        return [first, *(choice for choice in direct if not first.items() <= choice.items())]

    def _first_that_works[T](self, task: Callable[[], T], *, prepared: bool) -> T:
        """A fallback is kept only if it works, so a wild trial step costs later ones nothing."""
        choices, errors = self._choices(), []
        first = min(self._fallbacks, len(choices) - 1)
        for place in range(first, len(choices)):
            try:
                if not prepared or choices[place] != self._choice:
                    self._prepare(choices[place])
                result = task()
            except SolveError as error:
                errors.append(error)
                continue
            if errors and not is_direct(choices[first]) and self.comm.rank == 0:
                log.warning("%s A direct solver takes over.", errors[0])
            self._fallbacks = place
            return result
        raise next((error for error in errors if isinstance(error, SingularError)), errors[0])

    def _prepare(self, choice: Options) -> None:
        """A factorisation gets the scaled matrix. Multigrid needs the constants of the true one."""
        self.factorisations, self._trusted = self.factorisations + 1, False
        if choice != self._choice:
            own = self.matrix.duplicate() if is_direct(choice) else self.matrix
            self._solver, self._choice = BlockSolver(own, choice), choice
        if is_direct(choice):
            scaled = self._solver.matrix
            self.matrix.copy(scaled, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            factors = [vector(self.comm, f) for f in (self.scaling.rows, self.scaling.columns)]
            scaled.diagonalScale(*factors)
            for factor in factors:
                factor.destroy()
        self._solver.update()

    def _probe(self) -> None:
        direct = is_direct(self._choice)
        if self._probed and not direct:  # it would cost as much as a source
            return
        load = generic_vector(self.matrix)
        try:
            solution, at_once = self._refined((load / self.scaling.rows)[:, None], False)
        except SolveError as error:
            raise SingularError(str(error)) if direct else error from None
        residual = self.scaling.rows * multiply(self.matrix, solution[:, 0]) - load
        missed, size = global_sum(self.comm, np.array([residual @ residual, load @ load]))
        if not missed <= (1e-8 if direct else 0.1) * size:
            raise SingularError("The operator is singular.")
        self._probed, self._trusted = True, direct and self._scalar and at_once

    def _refined(self, block: Array, transpose: bool) -> tuple[Array, bool]:
        """The solution, and whether it needed no correction."""
        direct = is_direct(self._choice)
        accuracy = 1e-12 if direct else self.ksp.getTolerances()[0]
        tolerance = (
            1e-11 if direct else np.clip(1000 * accuracy, 1e-11, max(accuracy, 1e-22) ** 0.5)
        )
        weights = self.scaling.columns if transpose else self.scaling.rows
        solution, previous = self._unchecked(block, transpose), np.full(block.shape[1], np.inf)
        unsettled, residuals = np.arange(block.shape[1]), np.empty(block.shape, order="F")
        for attempt in range(_REFINEMENTS + 1):
            errors = np.zeros((block.shape[1], 2))
            for column in unsettled:
                x, b = solution[:, column], block[:, column]
                residuals[:, column] = b - multiply(self.matrix, x, transpose=transpose)
                gaps = weights * abs(residuals[:, column])
                sizes = weights * (self.scaling.sizes(x, transpose) + abs(b))
                largest = max(global_max(self.comm, sizes), 1e-250)
                in_own_scale = gaps / (sizes + accuracy**3 * largest)
                errors[column] = in_own_scale.max(initial=0), gaps.max(initial=0) / largest
            self.comm.Allreduce(MPI.IN_PLACE, errors, MPI.MAX)
            # Where the exact solution vanishes, round-off is all there is, and corrections stall.
            stalled = direct & (errors[:, 0] > previous / 2) & (errors[:, 1] < tolerance)
            previous = errors[:, 0]
            if not len(unsettled := np.flatnonzero(~(errors[:, 0] <= tolerance) & ~stalled)):
                return solution, attempt == 0
            if attempt < _REFINEMENTS:
                solution[:, unsettled] += self._unchecked(residuals[:, unsettled], transpose)
        if direct and errors[:, 1].max() < tolerance:
            return solution, False
        raise SolveError(f"The linear solver left some equations wrong by {errors.max():.0e}.")

    def _unchecked(self, block: Array, transpose: bool) -> Array:
        self.solves += block.shape[1]
        transpose = transpose and not self.symmetric
        if is_direct(self._choice):
            before, after = (self.scaling.rows, self.scaling.columns)[:: -1 if transpose else 1]
            loads = np.multiply(block, before[:, None], order="F")
            solution = self._solver.solve(loads, transpose=transpose)
            return np.multiply(solution, after[:, None], out=solution)
        sizes = power_of_two(np.array([global_max(self.comm, abs(b)) for b in block.T]))
        return self._solver.solve(block / sizes, transpose=transpose) * sizes


def _megabytes_per_rank() -> int:
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return int(0.7 * memory / 1e6 / MPI.COMM_WORLD.size)
