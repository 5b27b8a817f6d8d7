"""The most probable parameters under a Gaussian prior, by priorconditioned Gauss–Newton."""

import math
from collections.abc import Generator, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from ..algebra.arrays import Array, global_dot
from ..algebra.operators import multiply
from ..inversion.constants import MOST_ESTIMATES, OVER_THE_MISFIT
from ..inversion.discretisation.checking import checked
from ..inversion.driver.run import run
from ..inversion.gaussian.evidence import Open, choose, guess_scales
from ..inversion.gaussian.whitened import Whitened
from ..inversion.noise.weights import reweighed
from ..inversion.options import ModeOptions, method
from ..inversion.problem import Problem
from ..inversion.result import Result
from ..inversion.state import State
from ..model.balance import balanced
from ..model.base import Model, check_model
from ..model.data.layout import Data
from ..model.unknown_noise import UnknownNoise, one_noise
from ..model.warm_start import warm_started
from ..priors.gaussian import Matern, gaussian_priors, whitening_of
from ..priors.matern_factor import MaternFactor
from ..priors.prior import Fixed
from ..priors.whitening import Whitening
from .iterate import with_noise_level

_MOST_ROUNDS, _STEADY, _SAME_WEIGHTS = 12, 0.03, 1e-3
_UNFINISHED = {
    "max_iterations": "The most probable point was not reached: the limit on iterations came first.",
    "line_search": "The most probable point was not reached: no step lowered the cost.",
    "solve_failed": "The most probable point was not reached: a solve failed.",
    "unsteady": "The evidence had not settled on a prior and a noise level. State some of them.",
}


@method(max_iterations=100)
def maximum_posterior(model: Model, data: Data, **options: Unpack[ModeOptions]) -> Result:
    """Minimise ½‖r‖² + ½‖x - mean‖², in units of the noise and of the prior, by inexact Gauss–Newton.

    A length, a deviation or a noise level that is not stated is chosen by its evidence, and the
    result's `settings["prior"]` and `noise_level` say what was. A stated noise is trusted.

    Args:
        prior: A `Matern` for each field and a `Gaussian` for each short parameter, or `Fixed`.
        start: Where to linearise first. It does not move the prior.

    Example:
        >>> import fenics_inverse as fi
        >>> result = fi.maximum_posterior(*fi.toy_problem(), prior=fi.Matern(length=0.3, deviation=1.0))
        >>> fi.values_at(result["f"], [0.1, 0.45]).round(1)
        array([1., 2.])
    """
    mode = find_mode("maximum_posterior", model, data, options)
    return checked(mode.problem, mode.state, mode.result)


@dataclass(frozen=True, eq=False)
class Mode:
    """The most probable point x = centre + Sz, with all that the posterior is made of."""

    result: Result
    problem: Problem
    state: State
    prior: Whitening
    z: Array


def find_mode(name: str, model: Model, data: Data, options: Mapping[str, Any]) -> Mode:
    check_model(model)
    choices = gaussian_priors(options["prior"], model.unknowns)
    noise = one_noise(options["noise"], model.layout)
    is_unknown = isinstance(noise, UnknownNoise) and not noise.at_least
    fixed = {name: prior for name, prior in choices.items() if isinstance(prior, Fixed)}
    treatment = {"trust_noise": not is_unknown, "outliers": options["outliers"] or "reject"}
    problem = Problem.posed(model, data, {**options, "prior": fixed, **treatment})
    prior = whitening_of(choices, model.unknowns, problem.start)
    problem = problem if options["start"] else replace(problem, start=prior.centre)
    model = balanced(model, problem.start, lambda change: prior.apply(prior.transposed(change)))
    problem = replace(problem, model=warm_started(model))
    fields = {name: choice for name, choice in choices.items() if isinstance(choice, Matern)}
    unknown = Open(
        [name for name, field in fields.items() if field.deviation is None],
        [name for name, field in fields.items() if field.length is None],
        problem.noise.is_unknown,
    )
    settings = {"seeks": "mode", "tolerance": problem.options["tolerance"]}
    whitened = Whitened(problem, prior)
    result, state = run(
        name,
        lambda problem, state: _steps(problem, state, whitened, unknown),
        problem,
        settings,
        unfinished=_UNFINISHED,
        checks=False,
    )
    chosen: dict[str, Any] = {
        name: {"kind": type(choice).__name__} for name, choice in choices.items()
    }
    for field, factor in prior.factors.items():
        if isinstance(factor, MaternFactor):
            stated = fields[field].deviation
            sizes = factor.length, prior.scales[field] if stated is None else stated
            chosen[field]["length"], chosen[field]["deviation"] = (
                np.array(s).tolist() for s in sizes
            )
    result = replace(result, settings={**result.settings, "prior": chosen})
    z = np.zeros(prior.size) if state.whitened is None else state.whitened
    return Mode(result, problem, state, prior, z)


def _steps(problem: Problem, state: State, whitened: Whitened, unknown: Open) -> Iterator[State]:
    """Rounds of a rough descent and a choice by the evidence, and then the full descent."""
    prior, has_open_level = whitened.prior, unknown.noise or state.noise.is_mixed
    state = with_noise_level(problem, state) if has_open_level else state
    plain = [name for name in unknown.scales if not problem.model.parameters[name].positive]
    guess_scales(problem, state, prior, plain, state.norm_at(max(state.misfit, 1.0)))
    state = replace(state, whitened=np.zeros(prior.size))
    yield (state := whitened.linearised_mode(state) if problem.options["start"] else state)
    change = 0.0
    for _ in range(_MOST_ROUNDS if unknown else 0):
        state = yield from _fit(problem, state, whitened, tolerance=0.5)
        state, change = choose(problem, state, prior, unknown)
        yield (state := whitened.linearised_mode(state.ended(None)))
        if change < _STEADY:
            break
    state = yield from _fit(problem, state, whitened, problem.options["tolerance"])
    yield state.ended(state.stop_reason or ("settled" if change < _STEADY else "unsteady"))


def _fit(
    problem: Problem, state: State, whitened: Whitened, tolerance: float
) -> Generator[State, None, State]:
    """Descents, until the data's weights are those that the fit itself calls for."""
    start, count = state, state.measurements.count
    if _reweighed(state, state.residual).measurements.count < count:
        # A wild datum would lead the descent astray, so judge first by the linearised fit.
        change = whitened.prior.apply(whitened.step(state, whitened.gradient(state), 1e-6)[0])
        state = _reweighed(state, state.residual + multiply(problem.jacobian(state), change))
    for _ in range(MOST_ESTIMATES):
        state = yield from _descent(problem, state, whitened, tolerance)
        revised, old = _reweighed(state, state.residual).reweighed(), state.measurements
        new = revised.measurements
        moved = np.nan_to_num(np.log(new.trust / new.deviations * old.deviations / old.trust))
        if old.level(moved) < _SAME_WEIGHTS:
            break
        state = revised
    is_explained = 2 * whitened.cost(state) < state.norm_at(OVER_THE_MISFIT) ** 2
    if is_explained or state.measurements.count >= count:
        return state
    # The rest do not suit the prior either, so the fault is not in the data that were left out.
    start = start.with_noise(replace(start.noise, outliers="keep"))
    return (yield from _fit(problem, start, whitened, tolerance))


def _reweighed(state: State, residual: Array) -> State:
    """With the outliers that a residual shows. Those of an unknown noise came with its level."""
    if state.noise.is_unknown or state.noise.is_mixed:
        return state
    return state.with_noise(reweighed(state.noise, -residual, np.zeros(len(residual)), True))


def _descent(
    problem: Problem, state: State, whitened: Whitened, tolerance: float
) -> Generator[State, None, State]:
    """Inexact Gauss–Newton, until a step would lower the cost by less than a tolerance."""
    state, first, gains, is_slow = state.ended(None), 0.0, [math.inf] * 2, False
    while True:
        gradient = whitened.gradient(state)
        size = math.sqrt(global_dot(problem.comm, gradient, gradient))
        first = first or size
        # The Hessian is at least the identity. A linear model's one exact step is always taken.
        if size**2 / 2 <= tolerance * (gains[-1] < math.inf or not problem.model.is_linear):
            break
        # Eisenstat and Walker's rule.
        forcing = 1e-8 if problem.model.is_linear else min(0.3, math.sqrt(size / first))
        # Near the mode, a large residual makes Gauss–Newton slow, and Newton does not mind it.
        is_slow |= 0.3 * gains[-2] < gains[-1] < 1
        change, count = whitened.step(state, gradient, forcing, with_curvature=is_slow)
        gains = [gains[-1], gain := -global_dot(problem.comm, gradient, change)]
        before, state = whitened.cost(state), whitened.searched(state, change, gain)
        if not state.step_length:
            if gain >= max(1e-3, 1e-9 * before):
                state = state.ended("line_search")
            break
        cost = whitened.cost(state)
        yield state.noting(count, {"cost": cost}, cost - state.norm_at(state.misfit) ** 2 / 2)
        if gain / 2 <= tolerance and (forcing < 0.1 or problem.model.unknowns.touches(state.x)):
            break
    return replace(state, step=None)
