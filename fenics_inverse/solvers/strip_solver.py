"""Krylov solves under multigrid, for a strip of columns at once."""

import numpy as np
from petsc4py import PETSc

from ..algebra.arrays import Array, global_any, global_sum
from ..algebra.kernels import aligned_zeros, kernels
from ..algebra.operators import diagonal
from .cycle import Cycle, Field, places
from .scaling import generic_vector
from .solver import SolveError

_SINGULAR = 1e11  # a condition number that only a factorisation can judge
_STALE = 1.6  # the growth of the steps per digit at which the interpolations are made anew


class StripSolver:
    """CG if the matrix is symmetric, and BiCGStab otherwise. Each column has its own recurrence.

    Attributes:
        steps: Those of the last solve.
        cycles: How many it took in all.
    """

    def __init__(
        self, matrix: PETSc.Mat, field: Field, *, symmetric: bool, most_steps: int
    ) -> None:
        self._matrix, self._comm, self._order = matrix, matrix.comm.tompi4py(), field.unknowns
        self._places, self._back = places(matrix, field), np.argsort(field.unknowns)
        self._ordered = matrix.createSubMatrix(self._places, self._places)
        self._cycle = Cycle(self._ordered, field)
        self._symmetric, self._most_steps = symmetric, most_steps
        self._first_pace: float | None = None
        self._is_stale = False
        self.steps = self.cycles = 0

    def update(self) -> None:
        self._matrix.createSubMatrix(self._places, self._places, self._ordered)
        self._cycle.update(anew=self._is_stale)
        # CG would find one of a singular equation's many solutions, and not say so.
        loads, x = self._strips((diagonal(self._matrix) * generic_vector(self._matrix))[:, None], 2)
        self._cycle.apply(loads, x, self._cycle.workspace(1))
        if global_any(self._comm, ~(abs(x) < _SINGULAR)):
            raise SolveError("Multigrid found the operator nearly singular, or far from definite.")
        self._first_pace, self._is_stale = None if self._is_stale else self._first_pace, False

    def iterate(self, loads: Array, reduction: float) -> Array:
        """An approximate solution for at most `WIDEST` columns, each of a size near one."""
        self.cycles = 0
        try:
            solution = self._iterate(loads, reduction)
        except SolveError:
            if self._cycle.is_fresh:
                raise
            self._is_stale = True
            self.update()
            solution = self._iterate(loads, reduction)
        if reduction < 1e-8 and self.steps:
            pace = self.steps / -np.log10(reduction)
            self._first_pace = self._first_pace or pace
            self._is_stale |= pace > _STALE * self._first_pace
        return solution

    def remainders(self, loads: Array, x: Array) -> tuple[Array, Array]:
        """B - AX and |A||X|."""
        matrix, (strip, product, sizes) = self._cycle.matrix, self._strips(x, 3)
        matrix.multiply(strip, product)
        magnitudes = matrix.rows._replace(values=abs(matrix.rows.values))
        kernels().multiply(magnitudes, np.abs(strip, out=strip), sizes, 1.0, False)
        return loads - self._block(product, x), self._block(sizes, x)

    def _iterate(self, loads: Array, reduction: float) -> Array:
        with np.errstate(all="ignore"):
            x = (self._cg if self._symmetric else self._bicgstab)(loads, reduction)
        return self._block(x, loads)

    def _cg(self, loads: Array, reduction: float) -> Array:
        r, x, p, z = self._strips(loads, 4)
        work, one = self._cycle.workspace(r.shape[1]), np.ones((1, r.shape[1]))
        first = energy = self._dots(r, self._precondition(r, p, work))
        for self.steps in range(self._most_steps):  # noqa: B020
            if not (active := ~(abs(energy) <= reduction**2 * abs(first))).any():
                return x
            curvature = self._dots(p, self._cycle.matrix.multiply(p, z))
            if not ((curvature / first > 0) & (energy / first > 0))[active].all():
                raise SolveError("CG under multigrid found that the operator is not definite.")
            length = np.where(active, energy / curvature, 0.0)
            self._combine(x, one, x, length, p)
            self._combine(r, one, r, -length, z)
            before, energy = energy, self._dots(r, self._precondition(r, z, work))
            self._combine(p, one, z, np.where(active, energy / before, 0.0), p)
        raise SolveError(f"CG under multigrid had not converged after {self._most_steps} steps.")

    def _bicgstab(self, loads: Array, reduction: float) -> Array:
        r, x, p, v, z, t, shadow = self._strips(loads, 7)
        work, one = self._cycle.workspace(r.shape[1]), np.ones((1, r.shape[1]))
        # A local load is a poor shadow: the residuals soon vanish where it lives.
        p[:], multiply = r, self._cycle.matrix.multiply
        shadow[:] = self._precondition(r, z, work)
        first, overlap = self._dots(r, r), self._dots(shadow, r)
        for self.steps in range(0, self._most_steps, 2):  # noqa: B020
            if not np.isfinite(squares := self._dots(r, r)).all() or (squares > 1e12 * first).any():
                break
            if not (active := squares > reduction**2 * first).any():
                return x
            multiply(self._precondition(p, z, work) if self.steps else z, v)
            length = np.where(active, overlap / self._dots(shadow, v), 0.0)
            self._combine(x, one, x, length, z)
            self._combine(r, one, r, -length, v)
            multiply(self._precondition(r, z, work), t)
            weight = np.nan_to_num(np.where(active, self._dots(t, r) / self._dots(t, t), 0.0))
            self._combine(x, one, x, weight, z)
            self._combine(r, one, r, -weight, t)
            before, overlap = overlap, self._dots(shadow, r)
            turn = np.where(weight != 0, overlap / before * length / weight, 0.0)
            self._combine(p, turn, p, -turn * weight, v)
            self._combine(p, one, p, one, r)
        raise SolveError(f"BiCGStab under multigrid had not converged after {self.steps} steps.")

    def _precondition(
        self, loads: Array, x: Array, work: list[tuple[Array, Array, Array]]
    ) -> Array:
        self.cycles += 1
        return self._cycle.apply(loads, x, work)

    def _strips(self, first: Array, count: int) -> list[Array]:
        """One that holds a block in the field's order, and others of zeros."""
        columns = next(width for width in (1, 4, 16) if width >= first.shape[1])
        strips = [aligned_zeros(self._cycle.matrix.room, columns) for _ in range(count)]
        strips[0][: len(first), : first.shape[1]] = first.take(self._order, axis=0)
        return strips

    def _block(self, strip: Array, like: Array) -> Array:
        return strip.take(self._back, axis=0)[:, : like.shape[1]]

    def _dots(self, x: Array, y: Array) -> Array:
        local = kernels().dots(x[: self._cycle.matrix.height], y)
        return local if self._comm.size == 1 else global_sum(self._comm, local)

    def _combine(self, out: Array, a: Array, x: Array, b: Array, y: Array) -> None:
        kernels().combine(out[: self._cycle.matrix.height], a, x, b, y)
