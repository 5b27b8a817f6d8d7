"""Iterative solves, repeated on what is left until each row holds as it would after a factorisation."""

from collections.abc import Callable
from typing import Protocol

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..algebra.arrays import Array
from ..algebra.kernels import WIDEST
from .scaling import power_of_two
from .solver import SolveError

TOLERANCE = 1e-11
_FLOOR = 1e-36  # of the largest row's terms, below which a row is not resolved
_ROUNDS = 8
_MARGIN = 0.03


class Iteration(Protocol):
    """A Krylov method for one matrix.

    Attributes:
        cycles: How often the last `iterate` applied its preconditioner.
    """

    cycles: int

    def update(self) -> None: ...

    def iterate(self, loads: Array, reduction: float) -> Array:
        """X, once its residual has fallen by this factor."""

    def remainders(self, loads: Array, x: Array) -> tuple[Array, Array]:
        """B - AX and |A||X|."""


class RefinedSolver:
    """Solves until |b - Ax| ≤ `TOLERANCE` (|A||x| + |b|) in each row, a strip of columns at a time.

    Args:
        create: Gives the method for the matrix, or for its transpose.

    Attributes:
        work: The cycles and the columns of each strip in the last solve.
    """

    def __init__(self, matrix: PETSc.Mat, create: Callable[[PETSc.Mat], Iteration]) -> None:
        self.matrix, self._comm, self._create = matrix, matrix.comm.tompi4py(), create
        self._methods = {False: create(matrix)}
        self._transposed: PETSc.Mat = None
        self._current: set[bool] = set()
        self.work: list[tuple[int, int]] = []

    def update(self) -> None:
        self._current = set()
        self._method(False)

    def solve(self, block: Array, weights: Array, *, transpose: bool, rough: float | None) -> Array:
        """X from B.

        Args:
            weights: Bring the rows to one scale.
            rough: If given, the residual falls only by this factor, and no row is checked.
        """
        method, solution, self.work = self._method(transpose), np.empty(block.shape), []
        for first in range(0, block.shape[1], WIDEST):
            columns = slice(first, first + WIDEST)
            solution[:, columns] = self._strip(method, block[:, columns], weights[:, None], rough)
        return solution

    def _strip(self, method: Iteration, loads: Array, weights: Array, rough: float | None) -> Array:
        x, left, reduction, cycles = np.zeros(loads.shape), loads, rough or _MARGIN * TOLERANCE, 0
        for _ in range(_ROUNDS):
            units = power_of_two(self._largest(abs(left)))
            x += method.iterate(left / units, reduction) * units
            cycles += method.cycles
            if not rough:
                left, sizes = method.remainders(loads, x)
                sizes += abs(loads)
                sizes += (_FLOOR * self._largest(weights * sizes) + 1e-290) / weights
                errors = np.divide(abs(left), sizes, out=sizes)
            if rough or (worst := self._largest(errors).max()) <= TOLERANCE:
                self.work.append((cycles, loads.shape[1]))
                return x
            if not np.isfinite(worst):
                break
            # The round-off of the large rows would hide the small ones from any norm.
            left[errors < _MARGIN * TOLERANCE] = 0
            reduction = _MARGIN * TOLERANCE / min(worst, 1.0)
        raise SolveError(f"The iterative solver left some equations wrong by {worst:.0e}.")

    def _largest(self, block: Array) -> Array:
        """In each column. NumPy is slow to reduce a narrow block, so it sees a wider one."""
        whole, count = len(block) // 64 * 64, block.shape[1]
        folded = block[:whole].reshape(-1, 64 * count).max(axis=0, initial=0.0).reshape(64, count)
        largest = np.vstack([folded, block[whole:]]).max(axis=0)
        largest[np.isnan(largest)] = np.inf
        self._comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
        return largest

    def _method(self, transpose: bool) -> Iteration:
        if transpose not in self._current:
            if transpose:
                self._transposed = self.matrix.transpose(self._transposed or PETSc.Mat())
                self._methods[True] = self._methods.get(True) or self._create(self._transposed)
            self._methods[transpose].update()
            self._current.add(transpose)
        return self._methods[transpose]
