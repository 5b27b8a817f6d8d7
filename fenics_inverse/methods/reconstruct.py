"""The default method for a model, and how an application runs any method."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from ..inversion.options import AnyNoise
from ..inversion.result import Result
from ..model.base import Model, check_model
from ..model.data.layout import Data
from ..model.unknowns import Values
from ..priors.gaussian import Gaussian, Matern, is_gaussian
from ..priors.joint import Priors
from ..priors.prior import Fixed, Spread
from .fit_homogeneous import fit_homogeneous
from .gauss_newton import gauss_newton
from .iterated_mlsqr import iterated_mlsqr
from .maximum_posterior import maximum_posterior
from .multilevel import multilevel
from .one_step import OneStep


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
    return default_method(model, prior)(model, data, noise=noise, prior=prior, **options)


def default_method(model: Model, prior: Priors) -> Callable[..., Result]:
    """The method that `reconstruct` takes.

    Example:
        >>> import fenics_inverse as fi
        >>> fi.toolkit.default_method(fi.toy_problem()[0], fi.Matern()).__name__
        'maximum_posterior'
    """
    check_model(model)
    if is_gaussian(prior, model.unknowns):
        return maximum_posterior
    return iterated_mlsqr if model.is_linear else gauss_newton


def run_method(
    method: Callable[..., Any], model: Model, data: Data, guess: Values, **options: Any
) -> Any:
    """Run any method for an application, whose user has not chosen the parameters' own values.

    A guess from the data stands in for those, as the start and as the centre of the priors. With a
    `Matern` or a `Gaussian` it is first made the best homogeneous fit, and a `Spread` becomes a
    `Gaussian` about that. `OneStep` gives the linear image about the start. A method that checks no
    model is not given `check` or `calibration`.

    Example:
        >>> import fenics_inverse as fi
        >>> fi.toolkit.run_method(fi.nfgk, *fi.toy_problem(), {"f": 1.0}).stop_reason
        'gcv'
    """
    if method is multilevel:
        raise TypeError("multilevel needs nested meshes. Give it each one's `problem.model`.")
    unknowns, prior = model.unknowns, options.get("prior")
    named = prior if isinstance(prior, Mapping) else dict.fromkeys(model.parameters, prior)
    if any(isinstance(p, Matern | Gaussian) for p in named.values()):
        plain: dict[str, Any] = {n: Spread() for n, p in model.parameters.items() if not p.is_field}
        plain |= {n: p for n, p in named.items() if isinstance(p, Spread | Fixed)}
        noise, mask = options.get("noise"), options.get("mask")
        guess = fit_homogeneous(model, data, noise=noise, mask=mask, prior=plain, start=guess)
        options["prior"] = {
            n: Gaussian(deviation=p.deviation) if isinstance(p, Spread) else p
            for n, p in named.items()
        }
    taken = inspect.signature(method).parameters
    if not any(own.kind is own.VAR_KEYWORD for own in taken.values()):
        options = {
            n: v for n, v in options.items() if n in taken or n not in ("calibration", "check")
        }
    with unknowns.holding(unknowns.physical(model.pack(guess))):
        found = method(model, data, **options)
    return found(data) if method is OneStep else found
