"""Models that can fit any data, as denoising can. There only the prior tells noise from signal."""

import math
from dataclasses import replace

import numpy as np

from ...algebra.arrays import Array, global_median
from ...algebra.operators import multiply, vector, without_columns
from ...krylov.evidence import Evidence, exact_trace
from ...krylov.mlsqr import mlsqr
from ...krylov.stopping import Stop
from ..constants import LOWEST_AIM
from ..problem import Problem
from ..state import State
from .estimate import NoiseEstimate
from .weights import MEDIAN_MISS

# So many steps of LSQR must halve pure noise, with a field at most so many times what the data suggest.
_MILD = 5
# An image has so many data, and half as many as unknowns, so that any object shows in several.
_IMAGE = 400
# Beside a lone spike the misses are about a sixth of its own, and beside an edge nearly all.
_ALONE = 0.35
# Edges raise the estimate, so a stated level stands unless the estimate is so many times as high.
_BEYOND_EDGES = 1.6


def is_well_posed(problem: Problem, state: State) -> bool:
    """Whether a plausible field explains most of some pure noise."""
    matrix = without_columns(problem.jacobian(state), problem.prior.free)
    if exact := exact_trace(matrix):  # Halving any noise takes three quarters of the spectrum.
        nodes = exact.nodes[: math.ceil(0.75 * (count := state.measurements.count))]
        return bool(nodes[-1] > 0 and np.sum(nodes[0] / nodes) < _MILD**2 * count)
    data = vector(problem.comm, state.noise.random_signs())
    stop = Stop(discrepancy=data.norm() / 2, max_iterations=_MILD)
    fit = mlsqr(matrix, data, stop=stop, keep_basis=True)
    if fit.stop_reason != "discrepancy" or fit.basis is None:
        return False
    return bool(np.linalg.norm(fit.basis.matrix, 2) * fit.solution.norm() < _MILD * data.norm())


def is_denoising(problem: Problem, state: State) -> bool:
    """Whether the model is well posed, and its data are a whole image."""
    unknowns = problem.comm.allreduce(len(state.x))
    return bool(state.noise.is_well_posed) and state.measurements.count >= max(_IMAGE, unknowns / 2)


def lone_misses(problem: Problem, state: State, residual: Array) -> Array:
    """Which data are missed by far more than their neighbours, as no object's edge is."""
    jacobian, prior = problem.jacobian(state), state.prior
    pull = abs(multiply(jacobian, residual, transpose=True))
    around = pull - prior.apply(pull) / prior.diagonal()
    own, others = (abs(multiply(jacobian, problem.prior.free * field)) for field in (pull, around))
    return others < _ALONE * own


def without_edges(noise: NoiseEstimate, evidence: Evidence, denoising: bool) -> Evidence:
    """Edges leave large misses in few data, so take the level from the median miss.

    Few data can hardly tell those from noise, so there the estimate never overrules a stated level.
    """
    measurements = noise.measurements
    misses = abs(evidence.residual[measurements.used & ~measurements.outliers])
    deviation = global_median(measurements.comm, misses) / MEDIAN_MISS * evidence.per_miss
    deviation = deviation if denoising else min(deviation, evidence.deviation)
    telling = noise.is_unknown or (denoising and deviation > _BEYOND_EDGES)
    misfit = LOWEST_AIM * deviation
    evidence = replace(evidence, rules_out_one=telling, converged=telling)
    return replace(evidence, deviation=deviation, misfit=misfit, freedom=0.0)
