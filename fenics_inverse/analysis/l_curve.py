"""The trade-off between the misfit and the penalty, over the penalty's weight."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.arrays import Array
from ..interruption import until_interrupted
from ..inversion.penalised_steps import PenalisedSteps
from ..inversion.problem import Problem
from ..inversion.result import ConvergenceWarning, DataWarning, Result
from ..inversion.state import State
from ..methods.lagged_diffusivity import minimised
from ..solvers.solver import SolveError

# By default the weights span three decades on each side of the discrepancy principle's.
_FACTORS = np.logspace(0.5, 3, 6)
# A field with less than this share of the first penalty is flat, and larger weights add nothing.
_FLAT = 0.01
# Points that are closer than this share of the curve's extent differ by little but their errors.
_APART = 0.01


@dataclass(frozen=True, eq=False)
class LCurve:
    """The minimisers of ½‖r‖² + βR for several β, from the least β up.

    Attributes:
        results: One for each β, which its `settings["beta"]` holds.
        weights: Each β.
        misfits: The root mean square of each r, in units of the noise.
        penalties: Each R.
        settled: Whether each result is its minimiser, to within the tolerance.
        corner: The result where log R against log ‖r‖² bends most, or None if it makes no L.
        discrepancy: The result nearest the noise level, or None if none reaches it.

    Example:
        >>> import fenics_inverse as fi
        >>> curve = fi.l_curve(*fi.toy_problem(), prior=fi.Tikhonov(), show=False)
        >>> isinstance(curve, fi.LCurve), bool(curve.settled.all())
        (True, True)
    """

    results: Sequence[Result]
    weights: Array
    misfits: Array
    penalties: Array
    settled: Array
    corner: Result | None
    discrepancy: Result | None

    def __repr__(self) -> str:
        marked = {"corner": self.corner, "noise level": self.discrepancy}
        places = (f"the {k} at β = {r.settings['beta']:.3g}" for k, r in marked.items() if r)
        return ", ".join(
            [f"L-curve of {len(self.results)} weights, {sum(self.settled)} settled", *places]
        )


def traced(problem: Problem, weights: ArrayLike | None, tolerance: float) -> LCurve:
    """The curve, as far as Ctrl-C or the callback let it get."""
    if not problem.prior.fields:
        raise ValueError("An L-curve weighs the penalty of a field, and no field is sought.")
    given = [] if weights is None else np.unique(np.asarray(weights, float))[::-1].tolist()
    if weights is not None and not (given and all(0 < weight < np.inf for weight in given)):
        raise ValueError(f"The weights must be positive numbers, but they are {weights}.")
    with until_interrupted(problem.comm) as results:
        results.extend(r for r in _minimisers(problem, given, tolerance) if r.history)
    results.sort(key=lambda result: result.settings["beta"])
    rows = [(r.settings["beta"], r.misfit, r.history[-1].penalty) for r in results]
    betas, misfits, penalties = np.reshape(rows, (-1, 3)).T
    settled = np.array([r.history[-1].details["distance"] <= tolerance for r in results], bool)
    if not settled.all() and problem.comm.rank == 0:
        named = ", ".join(f"{beta:.3g}" for beta in betas[~settled])
        warnings.warn(f"The L-curve has not settled at β = {named}.", ConvergenceWarning, 4)
    corner, reached = _corner(misfits**2, penalties), [r for r in results if r.converged]
    return LCurve(
        results,
        betas,
        misfits,
        penalties,
        settled,
        corner=None if corner is None else results[corner],
        discrepancy=min(
            reached, key=lambda r: abs(r.misfit - r.settings["discrepancy"]), default=None
        ),
    )


def _minimisers(problem: Problem, weights: list[float], tolerance: float) -> Iterator[Result]:
    """Outwards from the largest weight given, or from the noise level's. Each starts the next."""
    newton = PenalisedSteps(problem, tolerance=0.01, max_iterations=500, preconditioner=None)
    settings = {"tolerance": tolerance, "rough": False}

    def solve(beta: float | None, warm: State | None) -> tuple[Result, State]:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            if warm:  # the first run has said what there is to say of the data
                warnings.simplefilter("ignore", DataWarning)
            own = replace(problem, options={**problem.options, "check": False}) if warm else problem
            return minimised(own, newton, settings, beta, warm=warm)

    first, centre = solve(weights[0] if weights else None, None)
    yield first
    if first.stop_reason in ("interrupted", "callback"):
        return
    if not first.history:
        raise SolveError(f"The L-curve has no first point: {first.settings.get('failure')}")
    beta = first.settings["beta"]
    for sweep in [weights[1:]] if weights else [beta * _FACTORS, beta / _FACTORS]:
        state = centre
        for weight in sweep:
            result, state = solve(float(weight), state)
            penalty = result.history[-1].penalty if result.history else np.inf
            if weight > beta and penalty < _FLAT * first.history[-1].penalty:
                break
            yield result
            if result.stop_reason == "callback":
                return


def _corner(*terms: Array) -> int | None:
    """The point where the circle through it and its two neighbours is least, and turns left."""
    (drawn,) = np.nonzero(np.minimum(*terms) > 0)
    points = np.log(terms[0][drawn]) + 1j * np.log(terms[1][drawn])
    curvatures = {}
    for k, point in enumerate(points):
        (apart,) = np.nonzero(abs(points - point) > _APART * abs(points[-1] - points[0]))
        if any(apart < k) and any(apart > k):
            a, b = point - points[apart[apart < k][-1]], points[apart[apart > k][0]] - point
            curvatures[int(drawn[k])] = np.sin(np.angle(b / a)) / abs(a + b)
    return max(
        (k for k in curvatures if curvatures[k] > 0), key=curvatures.__getitem__, default=None
    )
