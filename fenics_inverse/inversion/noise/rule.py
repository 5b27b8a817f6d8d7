"""The rule that revises the noise: its level by maximum evidence, its shape, and the outliers."""

import math
from dataclasses import replace

import numpy as np

from ...algebra.arrays import global_any, global_sum
from ...krylov.evidence import Evidence, weigh_evidence
from ..linearisation import Linearisation
from ..problem import Problem
from .estimate import SLACK, NoiseEstimate
from .weights import reweighed
from .well_posed import are_dense, is_well_posed, lone_misses, without_objects

_MOST_ROUNDS = 3
_STEADY = 0.03
# The best image fits some of the noise too: as much as this many unknowns would, and more where
# the data are few. A sharp image has far fewer than the Gaussian field of the evidence.
_SHARP_FREEDOM = 10
_MOST_ESTIMATES = 10


def revise_noise(problem: Problem, linear: Linearisation, forcing: float) -> Linearisation:
    """The step's problem, at a state whose noise is what that problem's data make likeliest.

    Its A and M⁻¹ remember their products, so the step's own solve costs little more.

    Args:
        forcing: The fraction of the present misfit that the step will aim for at best.
    """
    state, lagged = linear.state, linear.state.prior
    if state.noise.is_settled:
        return linear
    signs = np.sign(problem.model.layout.draws(seed=7919))
    if state.noise.is_well_posed is None:
        found = is_well_posed(problem, state, signs * state.measurements.used)
        state = replace(state, noise=replace(state.noise, is_well_posed=found))
    # There, edges that were lagged from the noisy data would vouch for that same noise.
    flattened = state.noise.is_well_posed and are_dense(problem, state)
    prior = lagged.lagged_at(problem.prior.reference, adapt=False) if flattened else lagged
    for rounds in range(1, _MOST_ROUNDS + 1):
        linear = linear.revised(problem, state, prior)
        state, noise, measurements = linear.state, state.noise, state.measurements
        goal, short = forcing * state.misfit, linear.elimination.leverages
        enough = state.norm_at(goal) if goal > noise.target or noise.is_unknown else 0.0
        count = max(measurements.count - float(global_sum(problem.comm, short.sum())), 1.0)
        probe = signs * (measurements.used & ~measurements.outliers)
        # It grows slowly, because an image that has once fitted noise makes its edges look cheap.
        share = min(0.4 + 0.1 * len(noise.estimates) + 0.2 * bool(noise.is_well_posed), 0.9)
        evidence = weigh_evidence(
            linear.matrix, linear.data, linear.prior_inverse, probe, count, enough, share
        )
        problem.interruption.check()
        partly = bool(enough) and evidence.misfit <= enough
        if partly or rounds == _MOST_ROUNDS:
            break
        # Where the fit was held back, a miss may be an object. But not once a step has found the
        # edges, in data that are known to be dirty.
        dirty = state.step is not None and global_any(problem.comm, measurements.outliers)
        eligible = np.full(len(signs), dirty or not evidence.held_back)
        if noise.is_well_posed:
            eligible = lone_misses(problem, state, evidence.residual)
        leverages, least = evidence.leverages + short, 0.0 if noise.is_unknown else 1.0
        worth = 0.25 if flattened else None
        state = state.with_noise(
            reweighed(noise, evidence.residual, leverages, least, eligible, worth)
        )
        if state.measurements is measurements:
            break
    if partly:
        noise = _with_bound(state.noise, evidence)
    else:
        evidence = without_objects(problem, state, evidence) if noise.is_well_posed else evidence
        waiting = state.noise.has_suspects and not noise.is_well_posed
        noise = _with_estimate(state.noise, evidence, is_reweighed=rounds > 1 or waiting)
    return linear.revised(problem, replace(state, noise=noise), lagged)


def _least_misfit(noise: NoiseEstimate, evidence: Evidence) -> float:
    """A little above the likeliest image's, so that where only noise is left no step is taken."""
    return 1.0001 * evidence.misfit / math.sqrt(noise.measurements.count)


def _with_bound(noise: NoiseEstimate, evidence: Evidence) -> NoiseEstimate:
    """For an estimate that was cut short, because the next step aims above it anyway."""
    level = max(_least_misfit(noise, evidence) / 2, 1e-3) if noise.is_unknown else 1.0
    return replace(noise, level=level, target=noise.discrepancy * level)


def _with_estimate(
    noise: NoiseEstimate, evidence: Evidence, *, is_reweighed: bool
) -> NoiseEstimate:
    count, asked = noise.measurements.count, noise.discrepancy
    least, deviation = _least_misfit(noise, evidence), max(evidence.deviation, 1e-3)
    fitted = evidence.freedom / count
    taken = min(_SHARP_FREEDOM / count, 1.2 * fitted) + fitted**2
    supported = max(least, math.sqrt(max(1 - taken, 0.81)) * deviation)
    supported = deviation if noise.is_well_posed else supported
    if noise.is_unknown:
        level, target = deviation, asked * supported
    elif noise.kind == "trusted" or not evidence.converged:
        level, target = 1.0, asked
    elif SLACK * least <= noise.tolerance:
        # The stated level stands unless even the likeliest image is above it.
        highest = min(noise.tolerance / SLACK, 2 * least - asked)
        level, target = 1.0, max(asked, min(supported, highest))
    else:
        level, target = deviation, supported
    estimates = [*noise.estimates, deviation]
    noise = replace(noise, level=level, target=target, estimates=estimates)
    steady = len(estimates) > 1 and abs(deviation / estimates[-2] - 1) < _STEADY
    is_settled = not is_reweighed and ((steady and not evidence.held_back) or not noise.is_raised)
    # Of many data, some suspect is always changing sides.
    calm = len(estimates) > 3 and np.ptp(np.log(estimates[-3:])) < _STEADY / 2
    is_settled |= bool(calm and not evidence.held_back) or len(estimates) >= _MOST_ESTIMATES
    return replace(noise, is_settled=is_settled)
