"""The default method for a model."""

from typing import Any

from ..inversion.result import Result
from ..model.base import Model, check_model
from ..model.correlated_noise import CorrelatedNoise
from ..model.data.layout import Data
from ..model.noise import Noise
from ..model.unknown_noise import UnknownNoise
from ..priors.joint import Priors
from .gauss_newton import gauss_newton
from .iterated_mlsqr import iterated_mlsqr


def reconstruct(
    model: Model,
    data: Data,
    *,
    noise: Noise | CorrelatedNoise | UnknownNoise | None = None,
    prior: Priors = None,
    **options: Any,
) -> Result:
    """Recover a model's parameters, with nothing to tune. Without `noise`, its level is estimated.

    This is `iterated_mlsqr` if the model is linear, and `gauss_newton` otherwise. See those for
    the arguments.
    """
    check_model(model)
    method = iterated_mlsqr if model.is_linear else gauss_newton
    return method(model, data, noise=noise, prior=prior, **options)
