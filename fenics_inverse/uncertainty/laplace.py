"""The Laplace approximation."""

from typing import Unpack

from ..algebra.parallel import collective_work
from ..interruption import until_interrupted
from ..inversion.driver.run import run
from ..inversion.options import ModeOptions, Store, method
from ..inversion.problem import Problem
from ..methods.gauss_newton import default_inner, default_steps
from ..methods.maximum_posterior import find_mode
from ..model.base import Model, check_model
from ..model.data.layout import Data
from ..priors.gaussian import is_gaussian
from .frozen import frozen_at_the_image
from .posterior import Posterior


@method(max_iterations=100)
def laplace(
    model: Model,
    data: Data,
    *,
    cutoff: float = 0.01,
    checkpoint: Store | None = None,
    **options: Unpack[ModeOptions],
) -> Posterior:
    """Find the most probable parameters, and a Gaussian about them that says how far to trust them.

    With `Matern` and `Gaussian` priors this follows `maximum_posterior`, and is exact for a linear
    model. With any other it follows `reconstruct`, and freezes the prior's edges where they were
    found. That is only indicative: it cannot say that an edge is misplaced or an object missed.

    Args:
        cutoff: Eigenvalues are sought down to this. No variance is too large by a greater fraction.
        checkpoint: As for `reconstruct`, with an edge-preserving prior.

    Example:
        >>> import fenics_inverse as fi
        >>> prior = fi.Matern(length=0.3, deviation=1.0)
        >>> posterior = fi.laplace(*fi.toy_problem(), noise=fi.Noise(absolute=0.002), prior=prior)
        >>> fi.values_at(posterior.deviation("f"), [0.45]).round(2)
        array([0.05])
    """
    check_model(model)
    if not cutoff > 0:
        raise ValueError(f"The cutoff must be positive, but it is {cutoff}.")
    with collective_work(comm := model.unknowns.comm), until_interrupted(comm) as done:
        if not is_gaussian(options["prior"], model.unknowns):
            problem = Problem.posed(model, data, {**options, "checkpoint": checkpoint})
            settings = default_inner(problem).settings(problem.options)
            result, state = run("laplace", default_steps, problem, settings, checks=False)
            done.append(result)
            mode = frozen_at_the_image(problem, result, state)
            kind = "Laplace, with the edges held where they were found"
        elif checkpoint is not None:
            raise ValueError("A checkpoint is for an edge-preserving prior, or for `sample`.")
        else:
            mode, kind = find_mode("laplace", model, data, options), "Laplace"
            done.append(mode.result)
        posterior = Posterior(mode.result, mode, mode.prior, kind, cutoff)
    return done[0] if done[0].stop_reason == "interrupted" else posterior
