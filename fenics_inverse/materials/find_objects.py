"""Finding objects of known materials."""

import functools
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from ..geometry.spaces import holds_point_values
from ..interruption import until_interrupted
from ..inversion.driver.run import run
from ..inversion.noise.estimate import NoiseEstimate
from ..inversion.noise.weights import reweighed
from ..inversion.options import RunOptions, method
from ..inversion.problem import Problem
from ..inversion.result import DataWarning, Result
from ..inversion.state import State, Step
from ..methods.iterate import default_image
from ..model.base import Model, check_model
from ..model.data.layout import Data
from ..priors.prior import Fixed
from ..solvers.solver import SolveError
from .constants import FIRST_ITERATIONS, LEAST_LEVEL, MOST_LEVEL, MOST_STEPS
from .errors import Errors
from .first_guess import first_scenes
from .fitting import Fit, fitted
from .material import Knowledge, Material, Materials, with_background
from .mixture import Mixture, Rule
from .patches import Tiling
from .search import improved, linearised_supports, supports
from .summary import describe

_UNFINISHED = {
    reason: f"The search for objects was cut short by '{reason}'."
    for reason in ("max_iterations", "solve_failed")
}


@method()
def find_objects(
    model: Model,
    data: Data,
    *,
    materials: Materials,
    background: Material | Knowledge = None,
    field: str | None = None,
    mixing: str | Rule | None = None,
    perimeter: float = 80.0,
    smallest: float | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Recover a field that is made of a background and a few materials, as a list of objects.

    It starts from the image of `reconstruct`, for which `prior` is, though not a Gaussian one.
    Each material's outlines are a level set, which Gauss–Newton moves together with the unknown values
    and the model's other parameters. Each iteration then adds, drops or changes one object, if that
    raises the evidence. See the result's `objects`, `labels`, `probability` and `level_set`.

    Args:
        materials: By name: a value, a pair of bounds, None if it is unknown, or a `Material`.
            Later ones lie on top of earlier ones.
        background: The same for the background. By default it is unknown.
        field: The parameter that the materials make up, if the model has several fields. The
            others keep the first image, but for a constant.
        mixing: The value of a cell that an outline cuts: "linear", "harmonic", "geometric",
            "maxwell", or a UFL function of the shares and the values, as `forms.linear_mixing`.
            The default is "maxwell" for a positive field that multiplies gradients, or else "linear".
        perimeter: The weight of an object's perimeter over that of a ball as large. A higher one
            gives rounder objects.
        smallest: The least length, area or volume of an object. By default it is a few cells'.
            Smaller specks stay in the field, where they absorb the model's errors, but are not listed.

    Example:
        >>> import fenics_inverse as fi
        >>> result = fi.find_objects(*fi.toy_problem(), materials={"hot": 2.0}, background=1.0)
        >>> (found,) = result.objects
        >>> print(f"{found.material}, of length {found.size:.2f} at {found.centre[0]:.2f}")
        hot, of length 0.30 at 0.45
    """
    check_model(model)
    if not 0 < perimeter < math.inf:
        raise ValueError(f"The perimeter's weight must be positive, but it is {perimeter}.")
    if smallest is not None and not 0 <= smallest < math.inf:
        raise ValueError(f"The smallest size must not be negative, but it is {smallest}.")
    every = with_background(materials, background)
    mixture = Mixture(model, _field_of(model, field), every, mixing)
    problem = Problem.posed(model, data, options)
    if isinstance(problem.prior.choices[mixture.field.name], Fixed):
        raise ValueError(f"The materials make up {mixture.field.name!r}, so it cannot be Fixed.")

    settings = {
        "field": mixture.field.name,
        "materials": every,
        "mixing": mixing,
        "perimeter": perimeter,
    }
    steps = functools.partial(object_steps, mixture=mixture, perimeter=perimeter)
    with until_interrupted(problem.comm) as done:
        result, state = run("find_objects", steps, problem, settings, unfinished=_UNFINISHED)
        done.append(result)
        support = supports(state.fit) if isinstance(state, ObjectState) else np.zeros(0)
    result = done[0]
    if not isinstance(state, ObjectState):
        if result.stop_reason == "solve_failed":
            raise SolveError(f"The search could not start. {result.settings['failure']}")
        return replace(result, converged=False)
    support = linearised_supports(state.fit) if result.stop_reason == "interrupted" else support
    findings, fields = describe(state.fit, support, smallest)
    if findings["on_bounds"] and problem.comm.rank == 0:
        names = " and ".join(map(repr, findings["on_bounds"]))
        warnings.warn(
            f"The value of {names} has run into a bound, so sizes may be off.", DataWarning, 3
        )
    settings = {**result.settings, "findings": result.settings["findings"] | findings}
    return replace(result, settings=settings, segmentation=fields)


def object_steps(
    problem: Problem, state: State, mixture: Mixture, perimeter: float
) -> Iterator[State]:
    """Climb the evidence for the objects. The numbers are those of the steps in the manual."""
    yield (state := default_image(problem, state, _shows_hills))  # (1)
    starts = first_scenes(problem, state, mixture, perimeter)
    tiling, noise = Tiling(starts[0].problem), state.noise
    errors = Errors.white(state.measurements, LEAST_LEVEL if noise.is_unknown else 1.0)
    errors = tiling.patches(starts[0]).errors(starts[0], errors)
    fits = [fitted(scene, errors) for scene in starts]  # (2)
    fit = max(fits, key=lambda fit: fit.evidence)
    while True:
        patches = tiling.patches(fit.scene)
        fit = Fit.at(fit.scene, patches.errors(fit.scene, fit.errors), fit.steps)  # (3)
        yield (state := ObjectState.at(fit, state, noise))
        if better := improved(fit, patches):  # (4)
            fit = better
        elif fit.steps == MOST_STEPS:
            fit = fitted(fit.scene, fit.errors)
        elif (noise := _reweighed(noise, state)).measurements is not state.measurements:  # (5)
            scene = fit.scene.weighted(noise.measurements)
            fit = fitted(scene, tiling.patches(scene).errors(scene, fit.errors))
        else:
            yield replace(state, step=None).ended("objects")
            return


@dataclass(frozen=True, kw_only=True, eq=False)
class ObjectState(State):
    """A state whose field is that of some objects."""

    fit: Fit

    @staticmethod
    def at(fit: Fit, before: State, noise: NoiseEstimate) -> "ObjectState":
        scene, mixture = fit.scene, fit.scene.problem.mixture
        misfit = noise.measurements.level(scene.residual)
        if noise.is_unknown and misfit < MOST_LEVEL:
            noise = noise.assuming(max(misfit, 1.0))
        details = {"evidence": fit.evidence, "objects": len(scene.objects)}
        step = Step(inner_iterations=fit.steps, penalty=scene.penalty(scene), details=details)
        x = mixture.model.model.unknowns.free(mixture.inner(scene.x))
        fields: dict[str, Any] = vars(before) | {"fit": fit, "noise": noise}
        return ObjectState(**fields).moved(x, scene.predicted, step)


def _reweighed(noise: NoiseEstimate, state: State) -> NoiseEstimate:
    """The noise's shape and the outliers, which objects show better than an image, as they fit less.

    A few misses may be the model's error. They are left out only if that halves the misfit.
    """
    leverages, known = np.zeros(len(state.residual)), noise.measurements.outliers
    revised = reweighed(noise, -state.residual, leverages, noise.measurements.used)
    rest = state.residual * ~revised.measurements.outliers
    if revised.measurements.level(rest) < state.misfit / 2:
        return revised
    return reweighed(noise, -state.residual, leverages, known)


def _shows_hills(state: State, count: int) -> bool:
    return state.noise.is_settled and state.has_reached_target and count >= FIRST_ITERATIONS


def _field_of(model: Model, name: str | None) -> str:
    fields = [name for name, parameter in model.parameters.items() if parameter.is_field]
    if name is None and len(fields) != 1:
        raise ValueError(
            f"Say which field the materials make up, as in field={fields[0]!r}."
            if fields
            else "The model has no field that materials could make up."
        )
    model.unknowns.check_names([name := name or fields[0]])
    parameter = model.parameters[name]
    if (
        not parameter.is_field
        or parameter.ufl_shape
        or not holds_point_values(parameter.function_space)
    ):
        raise ValueError(f"Materials need a scalar Lagrange or DG field, and {name!r} is none.")
    return name
