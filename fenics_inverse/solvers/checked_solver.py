"""Solves that hold in every row's own scale, or fail."""

import functools
import logging
from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..algebra.arrays import Array, global_any, global_max, global_sum
from ..algebra.operators import Action, multiply
from ..interruption import check_interruption
from .refined import TOLERANCE, RefinedSolver
from .scaling import Scaling, generic_vector, power_of_two
from .solver import BlockSolver, Options, SolveError
from .strategies import Strategy, Structure, strategies

log = logging.getLogger("fenics_inverse")

_REFINEMENTS = 5
_HARMLESS = 1e7  # a condition number that leaves eight digits at worst
_SETTLED = 1e-4  # a correction too small to come about by chance


class SingularError(SolveError):
    """No digit of a generic solution is right. Factorisations often miss that."""


class CheckedSolver:
    """Solves AX = B and AᵀX = B for any A, until |b - Ax| ≤ tolerance (|A||x| + |b|) in each row.

    A norm of the residual would see only the largest rows, such as a penalty's, and would miss
    where the solution is many orders below its peak. If a solver fails, a safer one takes over.

    Args:
        matrix: A. Call `update` after each change of its values.
        options: PETSc options, without a prefix. They amend MUMPS's Cholesky factorisation while A
            is symmetric, and its LU factorisation otherwise.
        structure: Chooses the solver if there are no options.
        product: Applies the operator that A stands for, without the round-off of A's entries.

    Attributes:
        strategy: The solver in use.
        steps: The Krylov steps of the last solve, if it took a default iterative solver.
        error: The relative error of the last probe's solution, or zero if it is negligible.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        options: Options,
        structure: Structure | None = None,
        product: Action | None = None,
    ) -> None:
        self.matrix, self.comm = matrix, matrix.comm.tompi4py()
        self.factorisations = self.solves = self.steps = 0
        self.error, self._product = 0.0, product or functools.partial(multiply, matrix)
        self.scaling: Scaling
        self.strategy = Strategy("none")
        self._options, self._structure, self._asymmetry = options, structure or Structure(), 0.0
        self._given_up: list[Strategy] = []
        self._trusted, self._probed = False, False
        self._excess = 0.0  # what iterations on this matrix have cost beyond substitutions
        self._solver: BlockSolver | RefinedSolver

    @property
    def symmetric(self) -> bool:
        """Whether the matrix has been so at every update."""
        return not self._asymmetry

    def update(self, *, probe: bool = True) -> None:
        """Prepare for the matrix's present values. With `probe`, refuse a singular one."""
        if hasattr(self, "scaling"):
            self.scaling.destroy()
        self.scaling = Scaling(self.matrix)
        self._asymmetry = self._asymmetry or self.scaling.asymmetry()
        if self.symmetric:
            self.scaling.make_symmetric()
        self._first_that_works(self._probe if probe else lambda: None, prepared=False)

    def solve(self, block: Array, *, transpose: bool = False, rough: float | None = None) -> Array:
        """X from B, both of shape (owned rows, k). With `rough`, the residual need only fall so far."""
        check_interruption(self.comm)
        if global_any(self.comm, ~np.isfinite(block)):
            raise SolveError("The equation's right-hand side has values that are not finite.")
        if rough and isinstance(self._solver, RefinedSolver):
            return self._iterated(block, transpose, rough)
        if self._trusted or rough:
            return self._unchecked(block, transpose)
        return self._first_that_works(lambda: self._refined(block, transpose)[0], prepared=True)

    def _choices(self) -> list[Strategy]:
        """Multigrid gives way for good once a factorisation would have been cheaper."""
        if self._excess > self._structure.costs.patience:
            self._given_up.append(self.strategy)
            self._excess = 0.0
        every = strategies(self._structure, self._options, self._asymmetry)
        return [choice for choice in every if choice not in self._given_up] or every[-1:]

    def _first_that_works[T](self, task: Callable[[], T], *, prepared: bool) -> T:
        """A fallback is kept only if it works, so a wild trial step costs later ones nothing."""
        failed: list[tuple[Strategy, SolveError]] = []
        for choice in self._choices():
            try:
                if not prepared or choice != self.strategy:
                    self._prepare(choice)
                result = task()
            except SolveError as error:
                failed.append((choice, error))
                continue
            self._given_up += [strategy for strategy, _ in failed]
            if failed and self._is_worth_a_word(failed[0][0]) and self.comm.rank == 0:
                log.warning(
                    "%s failed. %s %s takes over.", failed[0][0].name, failed[0][1], choice.name
                )
            return result
        raise self._failure(failed)

    def _is_worth_a_word(self, failed: Strategy) -> bool:
        """Multigrid that was only tried for its speed is not."""
        return not failed.is_direct and (failed.create is None or self._structure.costs.is_large)

    def _failure(self, failed: list[tuple[Strategy, SolveError]]) -> SolveError:
        if singular := [error for _, error in failed if isinstance(error, SingularError)]:
            return singular[0]
        return next(
            e for strategy, e in failed if strategy.is_direct or self._is_worth_a_word(strategy)
        )

    def _prepare(self, choice: Strategy) -> None:
        """A factorisation gets the scaled matrix. Multigrid needs the constants of the true one."""
        self.factorisations, self._trusted = self.factorisations + 1, False
        self._excess = self._structure.costs.hierarchy if choice.create else 0.0
        if choice != self.strategy:
            self.strategy = Strategy("none")
            self.__dict__.pop("_solver", None)  # before the next takes its memory
            own = self.matrix.duplicate() if choice.is_direct else self.matrix
            if choice.create is not None:
                self._solver = RefinedSolver(own, choice.create)
            else:
                self._solver = BlockSolver(own, choice.options)
            self.strategy = choice
        if choice.is_direct:
            self.scaling.apply(self._solver.matrix)
        self._solver.update()

    def _iterated(self, block: Array, transpose: bool, rough: float | None = None) -> Array:
        assert isinstance(self._solver, RefinedSolver)
        costs, transpose = self._structure.costs, transpose and not self.symmetric
        weights = self.scaling.columns if transpose else self.scaling.rows
        solution = self._solver.solve(block, weights, transpose=transpose, rough=rough)
        self.solves += block.shape[1]
        self.steps = max(cycles for cycles, _ in self._solver.work)
        self._excess += sum(costs.cycles(*strip) for strip in self._solver.work)
        self._excess -= costs.substitution(block.shape[1])
        return solution

    def _probe(self) -> None:
        direct = self.strategy.is_direct
        if self._probed and not direct:  # it would cost as much as a source
            return
        load, excess = generic_vector(self.matrix) / self.scaling.rows, self._excess
        try:
            solution, at_once = self._refined(load[:, None], False)
            self.error = self._error_of(solution[:, 0], load)
        except SolveError as error:
            raise SingularError(str(error)) if direct else error from None
        self._excess = excess
        self._probed, self._trusted = True, direct and self._structure.is_scalar and at_once

    def _error_of(self, solution: Array, load: Array) -> float:
        """The relative error of a generic load's solution, with each unknown in its own scale.

        Rounding its entries gives even a singular matrix an inverse, so A cannot tell whether its
        softest mode is held or free. Iterative refinement against the operator itself can: it
        converges if the mode is held, and adds as much again in each step if it is free.
        """
        rows, columns = self.scaling.rows, self.scaling.columns

        def size(x: Array) -> float:
            return global_max(self.comm, abs(x / columns))

        if not self.strategy.is_direct:  # a loose tolerance can pass what solves nothing
            missed = rows * (load - multiply(self.matrix, solution))
            if not global_sum(self.comm, missed @ missed) <= 0.1 * self.matrix.size[0]:
                raise SingularError("The operator is singular.")
        if (last := size(solution)) < _HARMLESS:  # the scaled load and matrix are near one
            return 0.0
        refined = solution
        while last > _SETTLED * size(solution):
            correction = self._refined((load - self._product(refined))[:, None], False)[0][:, 0]
            if not size(correction) < last / 2:
                raise SingularError("The operator is singular.")
            refined, last = refined + correction, size(correction)
        return size(refined - solution) / size(refined)

    def _refined(self, block: Array, transpose: bool) -> tuple[Array, bool]:
        """The solution, and whether it needed no correction."""
        if isinstance(self._solver, RefinedSolver):
            return self._iterated(block, transpose), True
        direct = self.strategy.is_direct
        accuracy = 1e-12 if direct else self._solver.ksp.getTolerances()[0]
        loosest = max(accuracy, 1e-22) ** 0.5
        tolerance = TOLERANCE if direct else np.clip(1000 * accuracy, 1e-11, loosest)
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
        assert not isinstance(self._solver, RefinedSolver)
        self.solves += block.shape[1]
        transpose = transpose and not self.symmetric
        if self.strategy.is_direct:
            before, after = (self.scaling.rows, self.scaling.columns)[:: -1 if transpose else 1]
            loads = np.multiply(block, before[:, None], order="F")
            solution = self._solver.solve(loads, transpose=transpose)
            return np.multiply(solution, after[:, None], out=solution)
        sizes = power_of_two(np.array([global_max(self.comm, abs(b)) for b in block.T]))
        return self._solver.solve(block / sizes, transpose=transpose) * sizes
