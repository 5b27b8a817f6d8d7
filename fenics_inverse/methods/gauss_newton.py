"""Gauss–Newton with lagged diffusivity, for nonlinear models (Majander's algorithm, safeguarded)."""

import functools
from collections.abc import Iterator
from typing import Unpack

from ..inversion.balancing import balance_fields
from ..inversion.constants import FORCING
from ..inversion.driver.run import run
from ..inversion.first_fit import fit_constants
from ..inversion.linearisation import Linearisation
from ..inversion.noise.experiments import caught_up
from ..inversion.noise.rule import revise_noise
from ..inversion.options import SharpeningOptions, method
from ..inversion.problem import Problem
from ..inversion.result import Result
from ..inversion.sharpening import InnerSolve, is_acceptable, is_homogeneous, judged, no_rougher
from ..inversion.state import State
from ..model.base import Model
from ..model.data.layout import Data
from .iterated_mlsqr import iterated_mlsqr_steps


@method()
def gauss_newton(
    model: Model,
    data: Data,
    *,
    first_fit: bool = True,
    forcing: float = FORCING,
    **options: Unpack[SharpeningOptions],
) -> Result:
    """Look for the fields of least R whose misfit is at the noise level.

    Each iteration linearises the model, lags the prior's diffusivity, eliminates the short
    parameters, and runs MLSQR until the linearised misfit is at the noise level. A step that
    raises the true misfit, or whose solve fails, is halved. The default prior for a field is
    `TotalVariation()`.

    Args:
        forcing: An inner solve ends early at this fraction of the present misfit.

    Example:
        >>> import fenics_inverse as fi
        >>> result = fi.gauss_newton(*fi.toy_problem(linear=False))
        >>> fi.values_at(result["f"], [0.1, 0.45]).round(1)
        array([1., 2.])
    """
    problem, inner = Problem.posed(model, data, options), InnerSolve.of(options, forcing)
    steps = functools.partial(gauss_newton_steps, inner=inner, first_fit=first_fit)
    settings = inner.settings(options) | {"first_fit": first_fit}
    return run("gauss_newton", steps, problem, settings)[0]


def gauss_newton_steps(
    problem: Problem, state: State, inner: InnerSolve, first_fit: bool = True
) -> Iterator[State]:
    """The numbers are those of the equations in the manual's page on methods."""
    if state.step is None:  # it is not resumed
        state = fit_constants(problem, state) if first_fit else state  # (1)
        yield (state := balance_fields(problem, state))
    while True:
        # M is assembled by `LaggedField.matrix` in priors/lagged.py, when it is first used.
        M = state.prior.lagged_at(state.x, restoring=state.stage.restoring > 0)  # (2)
        linear = Linearisation(problem, state, M)  # (3)
        linear = revise_noise(linear, inner.forcing)  # (4)
        before = linear.state
        if is_homogeneous(problem, state, before):
            yield before.ended("homogeneous")
        solve = inner(linear, max(before.aim, inner.forcing * before.misfit))  # (5)
        proposal = no_rougher(before, linear.unknowns(solve.solution))
        del linear  # its fields may be most of the memory
        after = problem.backtrack(before, proposal, functools.partial(is_acceptable, before))  # (6)
        after = caught_up(problem, after)  # (7)
        yield (state := judged(problem, before, after.noting(solve)).reweighed())  # (8)


def default_steps(problem: Problem, state: State) -> Iterator[State]:
    """Those of `reconstruct`, for methods that build on it."""
    steps = iterated_mlsqr_steps if problem.model.is_linear else gauss_newton_steps
    return steps(problem, state, default_inner(problem))


def default_inner(problem: Problem) -> InnerSolve:
    return InnerSolve.of(problem.options, 0.0 if problem.model.is_linear else FORCING)
