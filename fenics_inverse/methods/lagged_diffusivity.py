"""Lagged diffusivity with an explicit weight β."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, Unpack

from ..geometry.domain import Domain
from ..inversion.balancing import balance_fields
from ..inversion.constants import SLACK
from ..inversion.driver.run import run
from ..inversion.options import RunOptions, method
from ..inversion.penalised_steps import PenalisedSteps
from ..inversion.problem import Problem
from ..inversion.result import Result
from ..inversion.state import State
from ..model.base import Model
from ..model.data.layout import Data
from ..priors.prior import Huber
from .iterate import with_noise_level

_LONGEST_LOG_STEP = math.log(10)
_UNFINISHED = {
    reason: f"The minimiser was not reached to within the tolerance: {cause}."
    for reason, cause in {
        "max_iterations": "the limit on iterations came first",
        "line_search": "no step lowered the objective",
        "solve_failed": "a solve failed",
    }.items()
}


@method(max_iterations=300)
def lagged_diffusivity(
    model: Model,
    data: Data,
    *,
    beta: float | None = None,
    first_beta: float | None = None,
    tolerance: float = 0.01,
    rough: bool = False,
    cg_tolerance: float = 0.01,
    max_cg_iterations: int = 500,
    coarser: Sequence[Domain] = (),
    preconditioner: Literal["operator", "linear", "gamg", "cholesky"] | None = None,
    **options: Unpack[RunOptions],
) -> Result:
    """Minimise ½‖r(x)‖² + βR(x) by damped Gauss–Newton, with r the residual in units of the noise.

    Each step lags the diffusivity, solves (JᵀJ + βM)δ = -gradient by preconditioned CG, and
    searches along δ and then along the last two steps together. Whatever the penalty, no step
    raises the objective with that step's threshold.

    A flat start has one diffusivity everywhere, so its first step is a least-squares warm start.

    Args:
        prior: The default for a field is `Huber()`, whose threshold adapts.
        beta: β. By default it is found by the secant method, so that the misfit is `discrepancy`.
            The result's `settings["beta"]` holds the last one.
        first_beta: Where that search begins. The default is a large one.
        tolerance: How far the result may be from the minimiser, as a fraction of its distance from
            the reference. Each iteration's `details["distance"]` holds the estimate of that.
        rough: Whether to take plain steps, and stop at the first that is below the tolerance, as
            Ascher, Haber and Huang do. That takes few, but may end twenty times as far away.
        cg_tolerance: The factor by which CG lowers its residual.
        max_cg_iterations: The most CG steps per outer iteration.
        max_iterations: The most outer iterations, for all β together.
        coarser: The meshes that the field's is nested in, from the coarsest up.
        preconditioner: For βM plus the diagonal of JᵀJ: geometric multigrid on `coarser` with
            "operator"-induced or "linear" interpolation, "gamg" or "cholesky". The default is
            "operator" if there are coarser meshes, and otherwise "gamg", or "cholesky" below
            10,000 unknowns.

    Example:
        >>> import fenics_inverse as fi
        >>> result = fi.lagged_diffusivity(*fi.toy_problem(), noise=fi.Noise(absolute=0.002))
        >>> fi.values_at(result["f"], [0.1, 0.45]).round(1)
        array([1., 2.])
    """
    if any(weight is not None and not weight > 0 for weight in (beta, first_beta)):
        raise ValueError("beta and first_beta must be positive.")
    if beta is not None and first_beta is not None:
        raise ValueError(
            "first_beta starts a search for β, so it makes no sense with a fixed beta."
        )
    problem = Problem.posed(model, data, options, default=Huber())
    newton = PenalisedSteps(
        problem,
        tolerance=cg_tolerance,
        max_iterations=max_cg_iterations,
        preconditioner=preconditioner,
        coarser=coarser,
    )
    settings = {"tolerance": tolerance, "rough": rough, "cg_tolerance": cg_tolerance}
    return minimised(problem, newton, settings, beta, first_beta)[0]


def minimised(
    problem: Problem,
    newton: PenalisedSteps,
    settings: Mapping[str, Any],
    beta: float | None,
    first_beta: float | None = None,
    warm: State | None = None,
) -> tuple[Result, State]:
    """One run of the method, from the problem's start or from the last state of another."""
    tolerance, rough = settings["tolerance"], settings["rough"]

    def steps(problem: Problem, state: State) -> Iterator[State]:
        if not warm and (beta is None or state.noise.is_unknown):
            state = with_noise_level(problem, state)
        state = balance_fields(problem, state) if beta is None else state
        state = replace(newton.started(warm or state), step=None, stop_reason=None)
        weight, search = beta or first_beta or newton.balanced_weight(state), _Secant()
        yield state
        iterates = newton.minimise(state, weight, accelerate=not rough)
        while True:
            before, state = state.x, next(iterates)
            assert state.step is not None
            ratio = state.misfit / state.target or 1e-300
            is_slow = problem.prior.change(before, state.x) <= tolerance * state.step_length
            is_near = is_slow if rough else state.step.details["distance"] <= tolerance
            if beta is not None or abs(math.log(ratio)) <= math.log(SLACK):
                reason = "discrepancy" if beta is None else "small_step" if rough else "settled"
                yield state.ended(
                    reason if is_near else None if state.step_length else "line_search"
                )
            elif not is_slow:  # the misfit settles long before the image does
                yield state
            elif (proposed := search.propose(weight, ratio)) is None:
                yield state.ended("homogeneous" if state.has_reached_target else "stalled")
            else:
                yield state
                iterates = newton.minimise(state, weight := proposed, accelerate=not rough)

    result, state = run("lagged_diffusivity", steps, problem, settings, unfinished=_UNFINISHED)
    last = result.history[-1].details["beta"] if result.history else beta or first_beta
    return replace(result, settings={**result.settings, "beta": last}), state


class _Secant:
    """Finds the root of log(misfit/target) as a function of log β, on which it rises."""

    def __init__(self) -> None:
        self._trials: list[tuple[float, float]] = []

    def propose(self, beta: float, ratio: float) -> float | None:
        """The next β, or None if tenfold changes no longer move the misfit."""
        self._trials.append((math.log(beta), math.log(max(ratio, 1e-300))))
        (x, y), slope = self._trials[-1], 0.2
        if len(self._trials) > 1:
            x0, y0 = self._trials[-2]
            # An iteration that has not settled can make the slope look flat, or even negative.
            slope = max((y - y0) / (x - x0), 0.03) if (y - y0) * (x - x0) > 0 else slope
            far = len(self._trials) > 3 and abs(x - self._trials[-3][0]) > 1.9 * _LONGEST_LOG_STEP
            flattening = far and abs(y - y0) <= abs(y0 - self._trials[-3][1]) + 1e-9
            if flattening and abs(y - self._trials[-3][1]) < 0.02:
                return None
        return math.exp(x - max(-_LONGEST_LOG_STEP, min(y / slope, _LONGEST_LOG_STEP)))
