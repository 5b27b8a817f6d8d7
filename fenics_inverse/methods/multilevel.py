"""Multilevel continuation: the solution and β found on each mesh start the next."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, Literal

from dolfinx import fem

from ..geometry.domain import Domain
from ..geometry.nesting import prolong
from ..geometry.ordering import is_nodal
from ..interruption import until_interrupted
from ..inversion.options import AnyNoise
from ..inversion.result import ConvergenceWarning, DataWarning, Result
from ..model.base import Model
from ..model.data.layout import Data
from .lagged_diffusivity import lagged_diffusivity


def multilevel(
    build: Callable[[Domain], tuple[Model, Data, AnyNoise]],
    domains: Sequence[Domain],
    *,
    transfer: Literal["linear", "constant"] = "linear",
    **options: Any,
) -> list[Result]:
    """Run `lagged_diffusivity` on each of some nested meshes, and return all the results.

    The coarser meshes also serve the multigrid preconditioner. Coarse meshes are not expected to
    reach the noise level, so only the finest warns if it does not.

    Args:
        build: Gives the model, the data and the noise on a domain. The misfit should mean the
            same on each, so that β does. Averaging data, with their noise, does that.
        domains: From the coarsest up. `refine` makes each from the one before.
        transfer: How a P1 solution moves up: by "linear" or piecewise "constant" interpolation.
        options: Passed on to `lagged_diffusivity`. Without `beta`, each level's search for it
            starts at the last level's.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> _, data = fi.toy_problem()
        >>> def build(domain):
        ...     V, sensors = domain.space("P", 1), fi.PointValues(np.linspace(0, 1, 50))
        ...     f = fi.Parameter("f", V)
        ...     model = fi.ForwardModel(
        ...         lambda u, v: fi.forms.diffusion(u, v, 0.01, 1, f), V, observe=sensors
        ...     )
        ...     return model, data, fi.Noise(absolute=0.002)
        >>> coarse = fi.box([0], [1], [50])
        >>> result = fi.multilevel(build, [coarse, fi.refine(coarse)])[-1]
        >>> fi.values_at(result["f"], [0.1, 0.45]).round(1)
        array([1., 2.])
    """
    if transfer not in ("linear", "constant"):
        raise ValueError(f'transfer must be "linear" or "constant", not {transfer!r}.')
    with until_interrupted(domains[0].comm) as results:
        for level, domain in enumerate(domains):
            model, data, noise = build(domain)
            spaces = [p.function_space for p in model.parameters.values() if p.is_field]
            p1 = all(is_nodal(s) and not s.value_shape and s.mesh is domain.mesh for s in spaces)
            settings = {"coarser": domains[:level] if p1 else (), **options}
            if level + 1 < len(domains):
                settings["check"] = False
            if not level and settings.get("preconditioner") in ("operator", "linear"):
                settings["preconditioner"] = "cholesky"
            if results:
                settings["start"] = {
                    name: _raised(value, model.parameters[name], transfer == "constant")
                    for name, value in results[-1].values.items()
                }
                if options.get("beta") is None:
                    settings["first_beta"] = results[-1].settings["beta"]
            with warnings.catch_warnings():
                if level + 1 < len(domains):
                    warnings.simplefilter("ignore", ConvergenceWarning)
                    warnings.simplefilter("ignore", DataWarning)
                result = lagged_diffusivity(model, data, noise=noise, **settings)
                if level + 1 < len(domains) and _searched_in_vain(result, options):
                    settings |= {"beta": _knee(result), "first_beta": None}
                    result = lagged_diffusivity(model, data, noise=noise, **settings)
            results.append(result)
            if result.stop_reason == "callback":
                break
    return results


def _searched_in_vain(result: Result, options: dict[str, Any]) -> bool:
    gave_up = result.stop_reason in ("stalled", "max_iterations") and not result.converged
    return options.get("beta") is None and gave_up and bool(result.history)


def _knee(result: Result) -> float:
    """The first β that fitted nearly as well as this mesh can. Later ones only add artefacts."""
    return next(i.details["beta"] for i in result.history if i.misfit <= 1.1 * result.misfit)


def _raised(value: Any, parameter: fem.Function, constant: bool) -> Any:
    space = parameter.function_space
    if isinstance(value, fem.Function) and is_nodal(space) and not space.value_shape:
        return prolong(value, space, constant=constant)
    return value
