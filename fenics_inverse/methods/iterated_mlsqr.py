"""Iterated MLSQR, for linear models (Arridge, Betcke and Harhanen 2014, algorithm 3)."""

import functools
from collections.abc import Iterator
from typing import Unpack

from ..inversion.balancing import balance_fields
from ..inversion.driver.run import run
from ..inversion.linearisation import Linearisation, require_linear
from ..inversion.noise.experiments import caught_up
from ..inversion.noise.rule import revise_noise
from ..inversion.options import SharpeningOptions, method
from ..inversion.problem import Problem
from ..inversion.result import Result
from ..inversion.sharpening import InnerSolve, is_acceptable, judged, no_rougher
from ..inversion.state import State
from ..model.base import Model
from ..model.data.layout import Data


@method()
def iterated_mlsqr(
    model: Model,
    data: Data,
    **options: Unpack[SharpeningOptions],
) -> Result:
    """Solve a linear problem again and again, each time with the last solution's edges in M.

    The model is linearised once. Each MLSQR solve starts from zero and ends at the noise level.
    The default prior for a field is `TotalVariation()`.

    Example:
        >>> import fenics_inverse as fi
        >>> result = fi.iterated_mlsqr(*fi.toy_problem())
        >>> fi.values_at(result["f"], [0.1, 0.45]).round(1)
        array([1., 2.])
    """
    problem, inner = Problem.posed(model, data, options), InnerSolve.of(options, forcing=0.0)
    require_linear(model, "iterated_mlsqr")
    steps = functools.partial(iterated_mlsqr_steps, inner=inner)
    return run("iterated_mlsqr", steps, problem, inner.settings(options))[0]


def iterated_mlsqr_steps(problem: Problem, state: State, inner: InnerSolve) -> Iterator[State]:
    """The numbers are those of the equations in the manual's page on methods."""
    if state.step is None:  # it is not resumed
        yield (state := balance_fields(problem, state))
    while True:
        M = state.prior.lagged_at(state.x, restoring=state.stage.restoring > 0)  # (2)
        linear = Linearisation(problem, state, M)  # (3), with the same J each time
        linear = revise_noise(linear, inner.forcing)  # (4)
        before = linear.state
        solve = inner(linear, before.aim)  # (5)
        proposal = no_rougher(before, linear.unknowns(solve.solution))
        if problem.model.unknowns.is_beyond(proposal):  # where the model is no longer linear
            after = problem.backtrack(before, proposal, functools.partial(is_acceptable, before))
        else:
            after = problem.move(before, proposal)
        after = caught_up(problem, after)  # (7)
        yield (state := judged(problem, before, after.noting(solve)).reweighed())  # (8)
