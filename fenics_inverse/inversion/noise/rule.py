"""The rule that revises the noise: its level by maximum evidence, its shape, and the outliers."""

import math
from dataclasses import replace

from ...algebra.arrays import ROUND_OFF, Array, global_any, global_sum
from ...krylov.evidence import Evidence, weigh_evidence
from ..constants import (
    CLEARLY,
    LOWEST_AIM,
    MOST_ESTIMATES,
    OVERSTATED,
    SHARP_FREEDOM,
    SLACK,
    STEADY,
)
from ..linearisation import Linearisation
from .estimate import NoiseEstimate
from .weights import reweighed
from .well_posed import is_denoising, is_well_posed, lone_misses, without_edges


def revise_noise(linear: Linearisation, forcing: float) -> Linearisation:
    """The step's problem again, at a state whose noise is what that problem's data make likeliest.

    Args:
        forcing: The fraction of the present misfit that the step will aim for at best.
    """
    problem, state, lagged = linear.problem, linear.state, linear.state.prior
    if state.noise.is_settled:
        return linear
    if state.noise.is_well_posed is None:
        noise = replace(state.noise, is_well_posed=is_well_posed(problem, state))
        state = replace(state, noise=noise)
    # In denoising, edges that were lagged from the noisy data would vouch for that same noise.
    denoising = is_denoising(problem, state)
    prior = lagged.lagged_at(problem.prior.reference, adapt=False) if denoising else lagged
    linear = linear.revised(state, prior)
    goal = forcing * state.misfit
    goal = goal if goal > state.target or state.noise.is_unknown else 0.0
    evidence = _evidence(linear, goal)
    if evidence.misfit < goal:  # the next step aims above the noise anyway
        level = max(evidence.misfit / 2, 1.0) if state.noise.is_unknown else 1.0
        noise = replace(state.noise, level=level, target=state.noise.discrepancy * level)
        return linear.revised(replace(state, noise=noise), lagged)

    # Where the fit was held back, a large miss may be an object, unless the data are known to be dirty.
    is_dirty = global_any(problem.comm, state.measurements.outliers)
    eligible: Array | bool = not state.noise.is_well_posed and (is_dirty or not evidence.held_back)
    eligible = lone_misses(problem, linear.state, evidence.residual) if denoising else eligible
    has_edges = denoising or evidence.held_back
    noise = reweighed(state.noise, evidence.residual, evidence.leverages, eligible, has_edges)
    linear = linear.revised(state.with_noise(noise), prior)
    if is_reweighed := noise.measurements is not state.measurements:
        evidence = _evidence(linear, 0.0)
    evidence = without_edges(noise, evidence, denoising) if noise.is_well_posed else evidence
    noise = _with_level(noise, evidence, is_reweighed)
    return linear.revised(replace(linear.state, noise=noise), lagged)


def _evidence(linear: Linearisation, goal: float) -> Evidence:
    """That of b, with its misfit as a root mean square. It is cut short once that is below a goal."""
    problem, state, short = linear.problem, linear.state, linear.elimination.leverages
    count = max(state.measurements.count - float(global_sum(problem.comm, short.sum())), 1.0)
    probe, enough = state.noise.random_signs(), state.norm_at(goal)
    # Half of the data may pass for signal, then two thirds, and so on. The share grows slowly, because
    # an image that has once fitted noise makes its edges look cheap.
    share = 1 - 1 / (2 + len(state.noise.estimates))
    is_checked = state.noise.kind == "checked"
    found = weigh_evidence(
        linear.matrix, linear.data, linear.prior_inverse, probe, count, enough, share, is_checked
    )
    misfit, leverages = found.misfit / state.norm_at(1.0), found.leverages + short
    return replace(found, misfit=misfit, leverages=leverages)


def _with_level(noise: NoiseEstimate, evidence: Evidence, is_reweighed: bool) -> NoiseEstimate:
    """The level and the target that an estimate calls for."""
    count, asked = noise.measurements.count, noise.discrepancy
    deviation = max(evidence.deviation, 1.0) if noise.is_unknown else evidence.deviation
    taken = min(SHARP_FREEDOM, evidence.freedom) / count + (evidence.freedom / count) ** 2
    best = deviation * math.sqrt(max(1 - taken, LOWEST_AIM**2))
    # No closer than the likeliest image, so that where only noise is left no step is taken.
    best = max(best, (1 + ROUND_OFF) * evidence.misfit)
    scatter = 1 / math.sqrt(2 * (count - evidence.freedom))
    estimates = [*noise.estimates, deviation]
    is_steady = len(estimates) > 1 and abs(deviation / estimates[-2] - 1) < STEADY
    is_last = len(estimates) >= MOST_ESTIMATES
    if noise.is_unknown:
        level, target = deviation, asked * best
    elif noise.kind == "trusted" or not evidence.converged:
        level, target = 1.0, asked
    elif SLACK * evidence.misfit > noise.tolerance:  # the stated level seems too low
        level, target = deviation, best
        has_stood = bool(noise.estimates) and noise.level == 1  # under an earlier image's prior
        if noise.kind == "checked" and (has_stood or not evidence.rules_out_one):
            # It stands, but is approached by way of the estimates while sharper edges may change them.
            level, target = 1.0, best if evidence.ratio and not (is_steady or is_last) else asked
    elif noise.kind == "checked" and deviation < 1 - CLEARLY * scatter:
        # It is too high, and the slack would be spent on erasing the faintest object.
        level, target = 1.0, asked * max(deviation, best, OVERSTATED)
    else:
        highest = min(2 * evidence.misfit - asked, noise.tolerance / SLACK)
        level, target = 1.0, max(asked, min(best, highest))
    noise = replace(noise, level=level, target=target, estimates=estimates)
    is_settled = not is_reweighed and (is_steady or not noise.is_raised)
    return replace(noise, is_settled=is_settled or is_last)
