"""The default method for a model."""

from typing import Any

from ..inversion.options import AnyNoise
from ..inversion.result import Result
from ..model.base import Model, check_model
from ..model.data.layout import Data
from ..priors.gaussian import is_gaussian
from ..priors.joint import Priors
from .gauss_newton import gauss_newton
from .iterated_mlsqr import iterated_mlsqr
from .maximum_posterior import maximum_posterior


def reconstruct(
    model: Model,
    data: Data,
    *,
    noise: AnyNoise = None,
    prior: Priors = None,
    **options: Any,
) -> Result:
    """Recover a model's parameters, with nothing to tune. Without `noise`, its level is estimated.

    This is `iterated_mlsqr` if the model is linear, and `gauss_newton` otherwise. With Gaussian
    priors it is `maximum_posterior`. See those for the arguments, and `gauss_newton_steps` beside
    `gauss_newton` for the loop.

    Example:
        >>> import fenics_inverse as fi
        >>> model, data = fi.toy_problem(linear=False)
        >>> result = fi.reconstruct(model, data)
        >>> print(result.converged, f"{result.noise_level:.3f}")
        True 0.002
        >>> fi.values_at(result["f"], [0.1, 0.45]).round(1)
        array([1., 2.])
    """
    check_model(model)
    method: Any = iterated_mlsqr if model.is_linear else gauss_newton
    method = maximum_posterior if is_gaussian(prior, model.unknowns) else method
    return method(model, data, noise=noise, prior=prior, **options)
