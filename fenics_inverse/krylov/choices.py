"""The classical rules for a damping τ."""

from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from ..algebra.arrays import Array
from .projected import ProjectedProblem

type Rule = Literal["gcv", "l-curve", "upre", "discrepancy"]


@dataclass(frozen=True, eq=False)
class Choice:
    """A damping, and the curve behind it.

    Attributes:
        rule: The rule's name.
        damping: The τ that it picks.
        dampings: Those that were tried.
        scores: What the rule minimises, at each. For the L-curve it is minus the curvature.
        residuals: ‖b - Ax‖ at each.
        sizes: The solution's norm at each, which with a prior is √(xᵀMx).
    """

    rule: str
    damping: float
    dampings: Array = field(repr=False)
    scores: Array = field(repr=False)
    residuals: Array = field(repr=False)
    sizes: Array = field(repr=False)


def choose(problem: ProjectedProblem, rows: int, rule: Rule, deviation: float | None) -> Choice:
    """With r the residual, γ the fitted unknowns, n the data and σ their deviation, minimise:

    gcv: n‖r‖² / (n - γ)²,   upre: ‖r‖²/n + 2σ²γ/n - σ²,   discrepancy: |‖r‖/(σ√n) - 1|.
    """
    if rule not in (rules := get_args(Rule.__value__)):
        raise ValueError(f"The rule must be one of {', '.join(rules)}, not {rule!r}.")
    if rule in ("upre", "discrepancy") and not (deviation and deviation > 0):
        raise ValueError(f"The rule {rule!r} needs the noise's positive `deviation`.")
    low, high = problem.log_range()
    if low == high:
        raise ValueError("The basis is empty, so there is no damping to choose.")
    # Beyond the singular values the solution stands still, and its curve is a point.
    margin = np.log(1e7 if rule == "l-curve" else 1e4)
    logs = np.linspace(low + margin, high - margin, 1000)
    dampings, variance = np.exp(logs), (deviation or 0.0) ** 2
    residuals = np.array([problem.residual(t) for t in dampings])
    freedoms = np.array([problem.freedom(t) for t in dampings])
    sizes = np.array([np.linalg.norm(problem.solve(t)) for t in dampings])
    if rule == "gcv":
        scores = rows * (residuals / np.maximum(rows - freedoms, 1e-8)) ** 2
    elif rule == "upre":
        scores = (residuals**2 + 2 * variance * freedoms) / rows - variance
    elif rule == "discrepancy":
        scores = abs(residuals / np.sqrt(variance * rows) - 1)
    else:
        dx, dy = (np.gradient(np.log(curve), logs) for curve in (residuals, sizes))
        scores = (np.gradient(dx, logs) * dy - dx * np.gradient(dy, logs)) / np.hypot(dx, dy) ** 3
    return Choice(rule, float(dampings[np.nanargmin(scores)]), dampings, scores, residuals, sizes)
