"""A stored Krylov basis, which gives the solution for any damping."""

from collections.abc import Sequence
from typing import Any

from petsc4py import PETSc

from ..algebra.arrays import Array
from .choices import Choice, Rule, choose
from .projected import ProjectedProblem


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
        rows: int,
        as_arrays: bool,
    ) -> None:
        self.matrix, self._rows = matrix, rows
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

    def choose(self, rule: Rule, *, deviation: float | None = None) -> Choice:
        """The damping that a classical rule picks, and the curve that it is picked from.

        GCV and UPRE count the fitted unknowns on this basis, so it must be long enough for the
        solution to have settled.

        Args:
            rule: "gcv", "l-curve", "upre" or "discrepancy".
            deviation: That of the noise in each datum, which the last two need.
        """
        return choose(self._problem(None), self._rows, rule, deviation)

    def _problem(self, steps: int | None) -> ProjectedProblem:
        available = len(self._vectors)
        steps = available if steps is None else steps
        if not 0 <= steps <= available:
            raise ValueError(f"The basis has {available} vectors, so steps cannot be {steps}.")
        return ProjectedProblem(self.matrix[: steps + 1, :steps], self._data_norm)

    def _export(self, vec: PETSc.Vec) -> Any:
        return vec.array_r.copy() if self._as_arrays else vec
