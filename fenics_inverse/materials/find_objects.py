"""Finding objects of known materials."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Unpack

import numpy as np

from ..algebra.arrays import Array
from ..geometry.spaces import holds_point_values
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
from ..model.measurements import Measurements
from ..priors.prior import Fixed
from ..solvers.solver import SolveError
from .contact import Contact
from .errors import Errors
from .first_guess import FirstGuess
from .integrals import Integrals
from .material import Knowledge, Material, Materials, with_background
from .mixture import Mixture, Rule
from .outlines import Outline, Vertices
from .scene import Scene, Stage
from .search import Search
from .summary import describe

_MOST_REWEIGHINGS = 3
_ESTIMATE_SCATTER = 1.25  # the most by which an estimate of the noise is usually too low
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
    problem, searches = Problem.posed(model, data, options), list[Search]()
    if isinstance(problem.prior.choices[mixture.field.name], Fixed):
        raise ValueError(f"The materials make up {mixture.field.name!r}, so it cannot be Fixed.")

    def steps(problem: Problem, state: State) -> Iterator[State]:
        state = default_image(
            problem,
            state,
            lambda state, count: state.noise.is_settled and state.has_reached_target and count > 4,
        )
        yield state
        searches.append(search := _started(problem, state, mixture, perimeter))
        noise, rounds = state.noise, 0

        def reweigh(residual: Array, is_last_resort: bool) -> Measurements | None:
            nonlocal noise
            if is_last_resort or rounds < _MOST_REWEIGHINGS:
                before, noise = noise, _reweighed(problem, noise, residual, is_last_resort)
                return None if noise.measurements is before.measurements else noise.measurements
            return None

        for count in search.rounds(reweigh):
            scene, rounds = search.best.scene, rounds + 1
            x = model.unknowns.free(mixture.inner(scene.x))
            state = replace(state, noise=noise).moved(x, scene.predicted, Step())
            if noise.is_unknown and state.misfit < _ESTIMATE_SCATTER:
                noise = noise.assuming(max(state.misfit, 1.0))
            details = {"evidence": search.best.evidence, "objects": len(scene.objects)}
            yield (
                state := replace(state, noise=noise).noting(count, details, scene.penalty(scene))
            )
        yield replace(state, step=None).ended("objects")

    settings = {
        "field": mixture.field.name,
        "materials": every,
        "mixing": mixing,
        "perimeter": perimeter,
    }
    result, _ = run("find_objects", steps, problem, settings, unfinished=_UNFINISHED)
    if not searches and result.stop_reason == "solve_failed":
        raise SolveError(f"The search could not start. {result.settings['failure']}")
    if not searches:
        return replace(result, converged=False)
    findings, fields = describe(searches[0].best, searches[0].supports(), smallest)
    if findings["on_bounds"] and problem.comm.rank == 0:
        names = " and ".join(map(repr, findings["on_bounds"]))
        warnings.warn(
            f"The value of {names} has run into a bound, so sizes may be off.", DataWarning, 3
        )
    settings = {**result.settings, "findings": result.settings["findings"] | findings}
    return replace(result, settings=settings, segmentation=fields)


def _started(problem: Problem, state: State, mixture: Mixture, perimeter: float) -> Search:
    """From the default method's image, which has settled the noise's shape and the outliers."""
    x, prior, vertices = state.x, problem.prior, Vertices(mixture.field.domain)
    integrals = Integrals(vertices, mixture.cover_space)
    guess = FirstGuess(
        mixture, vertices, integrals.masses, problem.model.unpack(x)[mixture.field.name]
    )
    contact = Contact(vertices, integrals.masses, guess.values)
    stage = Stage(mixture, vertices, integrals, contact, state.measurements, perimeter)
    start = mixture.start(x, prior, guess.values)
    scenes = [
        Scene(stage, [Outline(stage.vertices, phi).distances() for phi in level_sets], start)
        for level_sets in guess.level_sets()
    ]
    least, rows = 0.5 if state.noise.is_unknown else 1.0, len(state.residual)
    errors = Errors(problem.comm, np.zeros((rows, 0)), np.zeros(0), state.measurements.count, least)
    return Search(scenes, errors, problem.interruption.check)


def _reweighed(
    problem: Problem, noise: NoiseEstimate, residual: Array, is_last_resort: bool
) -> NoiseEstimate:
    """Objects fit far less of the noise than the first image, so they show its shape better.

    A datum that they miss may be the sign of another object. It is an outlier only if none helps.
    """
    before, misfit = noise.measurements, noise.measurements.level(residual)
    if problem.options["trust_noise"] or (is_last_resort and noise.is_met_by(misfit)):
        return noise
    new = reweighed(
        noise, -residual, np.zeros(len(residual)), 1.0, before.outliers | is_last_resort
    )
    if (after := new.measurements) is before:
        return new
    are_few = 0.95 * problem.noise.measurements.count <= after.count < before.count
    are_the_cause = after.level(residual * ~after.outliers) < 0.5 * misfit
    if is_last_resort and not (are_few and are_the_cause):
        return noise
    return replace(
        new, measurements=after.scaled(noise.root_mean_square() / new.root_mean_square())
    )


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
