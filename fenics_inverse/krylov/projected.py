"""The small problem that a Krylov basis leaves."""

import numpy as np
from scipy import optimize

from ..algebra.arrays import Array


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
        low, high = self.log_range()
        if self.residual(np.exp(low)) >= discrepancy:
            return 0.0
        if self.residual(np.exp(high)) <= discrepancy:
            return float(np.exp(high))
        root = optimize.brentq(lambda t: self.residual(np.exp(t)) - discrepancy, low, high)
        return float(np.exp(root))

    def cross_validate(self, rows: int) -> tuple[float, float]:
        """The τ that minimises generalised cross-validation for `rows` data, and the minimum."""

        def score(t: float) -> float:
            freedom = rows - self.freedom(np.exp(t))
            return (self.residual(np.exp(t)) / max(freedom, 1e-8)) ** 2

        best = min(np.linspace(*self.log_range(), 400), key=score)
        return float(np.exp(best)), score(best)

    def freedom(self, damping: float) -> float:
        """How many unknowns the solution has fitted: the trace of the influence matrix."""
        return float(self._passed(damping).sum())

    def log_range(self) -> tuple[float, float]:
        if not len(self._values):
            return 0.0, 0.0
        return 2 * np.log(1e-4 * self._values[-1]), 2 * np.log(1e4 * self._values[0])

    def _passed(self, damping: float) -> Array:
        """Tikhonov's filter factors."""
        if not damping >= 0:
            raise ValueError(f"damping must not be negative, but it is {damping}.")
        return self._values**2 / (self._values**2 + damping)
