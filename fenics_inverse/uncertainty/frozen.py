"""An edge-preserving reconstruction as the mode of a Gaussian posterior."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import linalg

from ..algebra.arrays import global_dot, global_max
from ..algebra.operators import multiply
from ..inversion.first_fit import fit_constants
from ..inversion.gaussian.evidence import Open, choose, guess_scales
from ..inversion.krylov_steps import inner_solve, sharpen, until_done
from ..inversion.result import Result
from ..inversion.run import Run
from ..model.base import Model
from ..model.data.layout import Data
from ..priors.joint import JointPrior
from ..priors.lagged_factor import LaggedFactor
from ..priors.whitening import Factor, ShortFactor, Whitening

_WIDE = 10.0  # for an unknown that has no prior: in its logarithm, or in multiples of its size


def frozen_at_the_image(
    model: Model, data: Data, options: Mapping[str, Any]
) -> tuple[Result, Run, Whitening]:
    """Reconstruct by the default method, and take the last lagged matrix as the prior's precision.

    The loop has no explicit weight on that matrix, so the evidence chooses one.
    """
    run, linear = Run("laplace", model, data, options), model.is_linear
    joint, inner = run.bind_prior(), inner_solve(run, 0.0 if linear else 0.3)

    def loop() -> str:
        if not run.resume(run.options["checkpoint"]) and not linear:
            fit_constants(run, joint)
        return until_done(sharpen(run, joint, inner, exact=linear))

    result = run.complete(loop)
    run.measurements.scale_noise(run.noise.level * max(run.point.misfit / run.noise.level, 1.0))
    run.point = run.at(run.point.x)
    joint.update(run.point.x, adapt=False)
    fields, slices = joint.split(run.point.x)[0], run.unknowns.slices
    factors: dict[str, Factor] = {
        n: LaggedFactor(field, slices[n]) for n, field in joint.fields.items()
    }
    if joint.owners:
        factors[""] = _levels(run, joint)
    prior = Whitening(run.comm, run.point.x - fields, factors)
    effect = multiply(run.jacobian(), fields)
    guess_scales(
        run,
        prior,
        list(joint.fields),
        math.sqrt(global_dot(run.comm, effect, effect)) + run.root_count,
    )
    for _ in range(4 * bool(joint.fields)):
        if choose(run, prior, Open(list(joint.fields))) < 1:
            break
    return result, run, prior


def _levels(run: Run, joint: JointPrior) -> ShortFactor:
    """The fields' free levels and the short parameters, with any `Spread`."""
    jacobian, widths = run.jacobian(), []
    for name, direction in zip(joint.owners, joint.levels.T, strict=True):
        size = 1.0
        if not run.unknowns.parameters[name].bounds:
            column = multiply(jacobian, direction)
            slope = math.sqrt(global_dot(run.comm, column, column))
            own = global_max(run.comm, abs(run.point.x * direction))
            size = max(own, run.measurements.signal() / slope if slope else 0.0) or 1.0
        widths.append(_WIDE * size)
    precision = joint.spread.T @ joint.spread + np.diag(np.array(widths) ** -2)
    return ShortFactor(run.comm, slice(None), joint.levels @ linalg.inv(linalg.cholesky(precision)))
