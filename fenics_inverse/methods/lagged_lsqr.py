"""Lagged diffusivity without priorconditioning: the reference method of the MLSQR paper."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Unpack

from ..algebra.operators import without_columns
from ..inversion.driver.run import run
from ..inversion.linearisation import Linearisation, require_linear
from ..inversion.options import RunOptions, method
from ..inversion.problem import Problem
from ..inversion.result import Result
from ..inversion.state import State
from ..krylov.lsqr import penalised_lsqr
from ..krylov.stopping import Stop
from ..model.base import Model
from ..model.data.layout import Data
from .iterate import with_noise_level

_INNER = Stop(tolerance=1e-3, max_iterations=1000)


@method(max_iterations=25)
def lagged_lsqr(
    model: Model,
    data: Data,
    *,
    damping: float,
    inner: Stop = _INNER,
    **options: Unpack[RunOptions],
) -> Result:
    """Minimise ½‖W(Ax - d)‖² + τR(x) for a linear model, by lagged diffusivity and plain LSQR.

    Each LSQR solve starts from zero and ends by rule S2. A step that would raise the objective is
    shortened. With τ = 0 there is no prior, and one solve ends at the discrepancy.

    Args:
        damping: τ, which must be tuned.
        inner: The stopping rules of each solve.
        max_iterations: How many outer iterations to take.

    Example:
        >>> import fenics_inverse as fi
        >>> result = fi.lagged_lsqr(*fi.toy_problem(), noise=fi.Noise(absolute=0.002), damping=10.0)
        >>> fi.values_at(result["f"], [0.1, 0.45]).round(1)
        array([1., 2.])
    """
    problem = Problem.posed(model, data, options)
    require_linear(model, "lagged_lsqr")

    def is_no_worse(*states: State) -> bool:
        before, after = (
            s.norm_at(s.misfit) ** 2 / 2 + damping * s.prior.value(s.x) for s in states
        )
        return after <= before or not damping

    def steps(problem: Problem, state: State) -> Iterator[State]:
        if not damping or state.noise.is_unknown:
            state = with_noise_level(problem, state)
        yield state
        level = state.norm_at(state.target)
        stop = inner if damping else replace(inner, tolerance=None, discrepancy=level)
        while True:
            linear = Linearisation(problem, state)
            A, M = without_columns(linear.matrix, problem.prior.free), linear.state.prior.matrix()
            solve = penalised_lsqr(A, linear.data, prior=M, damping=damping, stop=stop)
            descends = functools.partial(is_no_worse, linear.state)
            state = problem.backtrack(linear.state, linear.unknowns(solve.solution), descends)
            yield state.noting(solve).ended(None if damping else solve.stop_reason)

    return run("lagged_lsqr", steps, problem, {"damping": damping, "inner": inner})[0]
