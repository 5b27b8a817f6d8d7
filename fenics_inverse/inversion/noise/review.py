"""Asking a step's least-squares problem about the noise."""

import numpy as np
from petsc4py import PETSc

from ...algebra.arrays import global_any, global_sum
from ...algebra.operators import remembering
from ...krylov.evidence import weigh_evidence
from ...priors.joint import JointPrior
from ..run import Run
from ..step_problem import StepProblem
from .well_posed import are_dense, is_well_posed, lone_misses, without_objects

_MOST_ROUNDS = 3


def review(
    run: Run, problem: StepProblem, prior: JointPrior, forcing: float
) -> tuple[StepProblem, PETSc.Mat, PETSc.Mat]:
    """Update the run's noise level, the noise's shape and the outliers.

    Args:
        forcing: The fraction of the present misfit that the step will aim for at best.

    Returns:
        The problem with the new weights, and its A and M⁻¹. Those remember their products, so the
        step's own solve costs little more.
    """
    noise, measurements = run.noise, run.measurements
    signs = np.sign(run.layout.draws(seed=7919))
    if noise.sees_each_datum is None:
        noise.sees_each_datum = is_well_posed(problem, prior, signs * measurements.used)
    # There, edges that were lagged from the noisy data would vouch for that same noise.
    if flattened := noise.sees_each_datum and are_dense(run):
        prior.update(prior.reference, adapt=False)
        noise.weights.worth_a_shape = 0.25  # the misses at those edges follow the data's size
    for rounds in range(1, _MOST_ROUNDS + 1):
        matrix, inverse = remembering(problem.matrix), remembering(prior.inverse())
        goal, short = forcing * run.point.misfit, problem.leverages
        enough = goal * run.root_count if goal > noise.target or noise.is_unknown else 0.0
        count = max(measurements.count - float(global_sum(run.comm, short.sum())), 1.0)
        probe = signs * (measurements.used & ~measurements.outliers)
        evidence = weigh_evidence(matrix, problem.data, inverse, probe, count, enough, noise.share)
        run.interruption.check()
        partly = bool(enough) and evidence.misfit <= enough
        if partly or rounds == _MOST_ROUNDS:
            break
        least, leverages = 0.0 if noise.is_unknown else 1.0, evidence.leverages + short
        # Where the fit was held back, a miss may be an object. But not once a step has found the
        # edges, in data that are known to be dirty.
        dirty = bool(run.history) and global_any(run.comm, measurements.outliers)
        eligible = np.full(len(signs), dirty or not evidence.held_back)
        if noise.sees_each_datum:
            eligible = lone_misses(run, problem, prior, evidence.residual)
        if not noise.weights.update(evidence.residual, leverages, least, eligible):
            break
        run.point = run.at(run.point.x)
        problem = problem.renewed()
    if noise.sees_each_datum and not partly:
        evidence = without_objects(run, evidence)
    if flattened:
        prior.update(run.point.x, adapt=False)
        inverse = prior.inverse()
    waiting = noise.weights.has_suspects and not noise.sees_each_datum
    noise.learn(evidence, partly=partly, reweighed=rounds > 1 or waiting)
    return problem, matrix, inverse
