"""Models that can fit any data, as denoising can. There only the prior tells noise from signal."""

from dataclasses import replace

import numpy as np

from ...algebra.arrays import Array, global_median
from ...algebra.operators import multiply, vector, without_columns
from ...krylov.evidence import Evidence
from ...krylov.mlsqr import mlsqr
from ...krylov.stopping import Stop
from ..problem import Problem
from ..state import State

# A field that is no more than this many times stronger than the data suggest is plausible.
_MILD = 4.0
# Beside a lone spike the misses are about a sixth of its own, and beside an edge nearly all.
_ALONE = 0.35


def is_well_posed(problem: Problem, state: State, noise: Array) -> bool:
    """Whether a plausible field explains most of some pure noise."""
    matrix, data = (
        without_columns(problem.jacobian(state), problem.prior.free),
        vector(problem.comm, noise),
    )
    stop = Stop(discrepancy=0.5 * data.norm(), max_iterations=5, stall=0.15, stall_steps=2)
    fit = mlsqr(matrix, data, stop=stop, keep_basis=True)
    if fit.stop_reason != "discrepancy" or fit.basis is None:
        return False
    gain = np.linalg.norm(fit.basis.matrix, 2) * fit.solution.norm() / data.norm()
    return bool(gain < _MILD)


def are_dense(problem: Problem, state: State) -> bool:
    """Whether any object shows in several data."""
    return state.measurements.count >= max(
        400, problem.comm.allreduce(problem.model.unknowns.owned) / 2
    )


def lone_misses(problem: Problem, state: State, residual: Array) -> Array:
    """Which data are missed by far more than their neighbours, as no object's edge is."""
    if not are_dense(problem, state):
        return np.zeros(len(residual), dtype=bool)
    jacobian, prior = problem.jacobian(state), state.prior
    pull = abs(multiply(jacobian, residual, transpose=True))
    around = pull - prior.apply(pull) / prior.diagonal()
    own, others = (abs(multiply(jacobian, problem.prior.free * field)) for field in (pull, around))
    return others < _ALONE * own


def without_objects(problem: Problem, state: State, evidence: Evidence) -> Evidence:
    """Edges leave large misses in few data, so take the level from the median miss."""
    measurements = state.measurements
    misses = abs(evidence.residual[measurements.used & ~measurements.outliers])
    deviation = 1.4826 * global_median(problem.comm, misses) * evidence.per_miss
    if not are_dense(problem, state):
        deviation = min((1 + 2.5 * state.noise.scatter) * deviation, evidence.deviation)
    # Edges raise it by up to a third, so a stated level stands unless many data are far from it.
    telling = state.noise.is_unknown or (are_dense(problem, state) and deviation > 1.6)
    return replace(
        evidence,
        deviation=deviation,
        misfit=0.9 * state.norm_at(deviation),
        held_back=evidence.held_back and not are_dense(problem, state),
        converged=telling,
    )
