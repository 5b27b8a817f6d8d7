"""An edge-preserving reconstruction as the mode of a Gaussian posterior."""

import math
from dataclasses import replace

import numpy as np
from scipy import linalg

from ..algebra.arrays import global_dot, global_max
from ..algebra.operators import multiply
from ..inversion.gaussian.evidence import Open, choose, guess_scales
from ..inversion.problem import Problem
from ..inversion.result import Result
from ..inversion.state import State
from ..methods.maximum_posterior import Mode
from ..priors.gaussian import Gaussian
from ..priors.lagged_factor import LaggedFactor
from ..priors.whitening import Factor, ShortFactor, Whitening

_WIDE = 10.0  # for an unknown that has no prior: in its logarithm, or in multiples of its size


def frozen_at_the_image(problem: Problem, result: Result, state: State) -> Mode:
    """Take a run's last lagged matrix as the prior's precision.

    The loop has no explicit weight on that matrix, so the evidence chooses one.
    """
    measurements = state.measurements.scaled(max(state.misfit, state.noise.level))
    state = state.with_noise(replace(state.noise, measurements=measurements))
    joint, lagged = problem.prior, state.prior.lagged_at(state.x, adapt=False).fields
    fields, slices, names = joint.split(state.x)[0], joint.unknowns.slices, list(joint.fields)
    factors: dict[str, Factor] = {name: LaggedFactor(lagged[name], slices[name]) for name in names}
    if joint.owners:
        factors[""] = _levels(problem, state)
    prior = Whitening(problem.comm, state.x - fields, factors)
    effect = multiply(problem.jacobian(state), fields)
    size = math.sqrt(global_dot(problem.comm, effect, effect)) + state.norm_at(1.0)
    guess_scales(problem, state, prior, names, size)
    for _ in range(4 * bool(names)):
        if choose(problem, state, prior, Open(names))[1] < 1:
            break
    return Mode(result, problem, state, prior, np.zeros(prior.size))


def _levels(problem: Problem, state: State) -> ShortFactor:
    """The fields' free levels and the short parameters, with any prior that they have."""
    jacobian, joint, widths = problem.jacobian(state), problem.prior, []
    for name, direction in zip(joint.owners, joint.levels.T, strict=True):
        size = 1.0
        if not problem.model.parameters[name].positive:
            column = multiply(jacobian, direction)
            slope = math.sqrt(global_dot(problem.comm, column, column))
            own = global_max(problem.comm, abs(state.x * direction))
            size = max(own, state.measurements.signal() / slope if slope else 0.0) or 1.0
        widths.append(math.inf if isinstance(joint.choices[name], Gaussian) else _WIDE * size)
    precision = joint.spread.T @ joint.spread + np.diag(np.array(widths) ** -2)
    root = joint.levels @ linalg.inv(linalg.cholesky(precision))
    return ShortFactor(problem.comm, slice(None), root)
