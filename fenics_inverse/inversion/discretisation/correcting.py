"""Two ways to correct a model: invert its richer twin, or else F(m) + e(m̂) until m̂ settles."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...algebra.arrays import Array
from ..constants import LEFT_OVER, MATERIAL, MOST_CORRECTIONS, UNSETTLED, WORTH_A_CHANGE
from ..first_fit import fit_constants
from ..problem import Problem
from ..result import Result
from ..state import State
from .checking import CUT_SHORT, with_finding
from .effect import effect_of
from .estimate import ModelError, in_noise

type Attempt = Callable[[State], tuple[Result, State]]


def corrected(problem: Problem, attempt: Attempt) -> tuple[Result, State]:
    """Each attempt starts afresh, so that no outlier or noise level of a wrong model is kept.

    The first m̂ is the homogeneous fit. The twin has an error too, which is taken to be a share of e,
    and is added to the noise. If the problem's model is the twin already, that is all that e is for.
    A share of e's last change is added too, or else an attempt would fit what the next one removes.
    """
    if problem.options["checkpoint"] is not None:
        raise ValueError("A corrected run may be several runs, so it cannot have a checkpoint.")
    state, seconds = fit_constants(problem, first := problem.first_state()), 0.0
    correction, stated = problem.options["correct"], first.measurements
    errors = [ModelError(problem, twin, correction.plain) for twin in correction.twins]

    def parts_at(state: State) -> Array:
        return np.diff([error(state) for error in errors], axis=0, prepend=0)

    parts, noise = parts_at(state), np.inf if first.noise.is_unknown else stated.deviations
    added = 0 * parts[0]
    for _ in range(MOST_CORRECTIONS):
        last, added = added, parts.sum(axis=0) * (not correction.is_inverted)
        growth = _growth(np.vstack([parts, UNSETTLED / LEFT_OVER * (added - last)]), noise)
        measurements = replace(stated.scaled(growth), correction=added)
        result, state = attempt(first.with_noise(replace(first.noise, measurements=measurements)))
        result = replace(result, seconds=(seconds := seconds + result.seconds))
        if result.stop_reason in CUT_SHORT:
            return result, state
        settled, parts = state.with_noise(state.noise.fixed()), parts_at(state)
        error = parts.sum(axis=0)
        noise = settled.measurements.deviations if first.noise.is_unknown else noise
        is_done = stated.level(np.log(_growth(parts, noise) / growth)) < 2 * WORTH_A_CHANGE
        if not correction.is_inverted:
            change, whole = (effect_of(problem, settled, e).size for e in (error - added, error))
            is_done &= change < MATERIAL / 2 * np.hypot(1, LEFT_OVER * whole)
        if is_done:
            break
    else:
        result = replace(result, converged=False, stop_reason="uncorrected")
    found = {"error": in_noise(stated, error, noise), "corrected": True}
    result.settings["findings"].pop("overstated", None)  # It was raised on purpose.
    return with_finding(result, found), replace(state, model_errors=list(parts))


def _growth(parts: Array, noise: Array | float) -> Array:
    """The factor on each deviation."""
    return np.hypot(1, np.nan_to_num(LEFT_OVER * np.linalg.norm(parts, axis=0) / noise))
