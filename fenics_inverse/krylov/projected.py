"""The small problem that a Krylov basis leaves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import optimize

from ..algebra.arrays import Array


class KrylovBasis:
    """A basis V with AV = UB, on which the problem becomes min ‖By - βe₁‖² + τ‖y‖² with x = Vy.

    The basis does not depend on the damping τ, so it gives the solution for any τ with no
    further product with A.

    Attributes:
        matrix: B, shape (k + 1, k).
    """

    def __init__(
        self,
        vectors: Sequence[PETSc.Vec],
        matrix: Array,
        data_norm: float,
        like: PETSc.Vec,
        as_arrays: bool,
    ) -> None:
        self.matrix = matrix
        self._vectors, self._data_norm = list(vectors), data_norm
        self._like, self._as_arrays = like, as_arrays

    @property
    def vectors(self) -> list[Any]:
        """The k columns of V, as arrays if the data were an array and otherwise as PETSc vectors."""
        return [self._export(vec) for vec in self._vectors]

    def solution(self, damping: float = 0.0, *, steps: int | None = None) -> Any:
        """The least-squares solution for the damping τ on the first `steps` vectors, or on all."""
        coordinates = self._problem(steps).solve(damping)
        solution = self._like.duplicate()
        solution.zeroEntries()
        if len(coordinates):
            solution.maxpy(coordinates, self._vectors[: len(coordinates)])
        return self._export(solution)

    def residual(self, damping: float = 0.0, *, steps: int | None = None) -> float:
        """‖b - Ax‖ for that solution."""
        return self._problem(steps).residual(damping)

    def _problem(self, steps: int | None) -> "ProjectedProblem":
        available = len(self._vectors)
        steps = available if steps is None else steps
        if not 0 <= steps <= available:
            raise ValueError(f"The basis has {available} vectors, so steps cannot be {steps}.")
        return ProjectedProblem(self.matrix[: steps + 1, :steps], self._data_norm)

    def _export(self, vec: PETSc.Vec) -> Any:
        return vec.array_r.copy() if self._as_arrays else vec


class ProjectedProblem:
    """min ‖By - βe₁‖² + τ‖y‖², solved through the singular values of B."""

    def __init__(self, matrix: Array, data_norm: float) -> None:
        left, values, right = np.linalg.svd(matrix)
        rank = int(np.sum(values > 1e-15 * values.max(initial=0)))
        self._values, self._right = values[:rank], right[:rank]
        self._reachable, self._rest = np.split(data_norm * left[0], [rank])

    def solve(self, damping: float) -> Array:
        return (self._reachable * self._passed(damping) / self._values) @ self._right

    def residual(self, damping: float) -> float:
        left_over = self._reachable * (1 - self._passed(damping))
        return float(np.linalg.norm(np.concatenate([left_over, self._rest])))

    def damping_for(self, discrepancy: float) -> float:
        """The τ whose residual is `discrepancy`, or zero if even τ = 0 stays above it."""
        low, high = self._log_range()
        if self.residual(np.exp(low)) >= discrepancy:
            return 0.0
        if self.residual(np.exp(high)) <= discrepancy:
            return float(np.exp(high))
        return float(
            np.exp(optimize.brentq(lambda t: self.residual(np.exp(t)) - discrepancy, low, high))
        )

    def cross_validate(self, rows: int) -> tuple[float, float]:
        """The τ that minimises generalised cross-validation for `rows` data, and the minimum."""

        def score(t: float) -> float:
            freedom = rows - self._passed(np.exp(t)).sum()
            return (self.residual(np.exp(t)) / max(freedom, 1e-8)) ** 2

        best = min(np.linspace(*self._log_range(), 400), key=score)
        return float(np.exp(best)), score(best)

    def _log_range(self) -> tuple[float, float]:
        if not len(self._values):
            return 0.0, 0.0
        return 2 * np.log(1e-4 * self._values[-1]), 2 * np.log(1e4 * self._values[0])

    def _passed(self, damping: float) -> Array:
        """Tikhonov's filter factors."""
        if not damping >= 0:
            raise ValueError(f"damping must not be negative, but it is {damping}.")
        return self._values**2 / (self._values**2 + damping)
