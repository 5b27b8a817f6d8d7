"""Following a method from state to state, and making a result of the last good one."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import is_dataclass
from functools import partial
from typing import Any

import numpy as np

from ...algebra.lifetime import free_dropped
from ...algebra.parallel import collective_work, on_all
from ...interruption import check_interruption, until_interrupted
from ...priors.prior import Prior
from ...solvers.solver import SolveError
from ..constants import FEWEST_FOR_A_LEVEL
from ..discretisation.checking import checked
from ..discretisation.correcting import corrected
from ..problem import Problem
from ..result import Iteration, Result
from ..state import State, Step
from .checkpoints import marked, resumed
from .progress import ITERATIONS, Progress
from .verdict import may_have_wrapped, warn_about

type Method = Callable[[Problem, State], Iterator[State]]


def run(
    name: str,
    method: Method,
    problem: Problem,
    settings: Mapping[str, Any],
    *,
    to_target: bool = False,
    unfinished: Mapping[str, str] | None = None,
    checks: bool = True,
) -> tuple[Result, State]:
    """Run a method, with any correction of the model's error, and say what the user must know.

    Args:
        name: The method's, for the result.
        method: Yields a state after each iteration. One with no `step` is kept, but does not count.
            The last has a `stop_reason`.
        settings: Its options, for the result.
        to_target: Whether to stop as soon as the misfit has reached its target.
        unfinished: A warning for each reason to stop that needs one even at the noise level.
        checks: Whether to check the model's error here. A posterior does that with its own spread.
    """
    attempt = partial(_followed, name, method, problem, settings, to_target)
    with collective_work(problem.comm), until_interrupted(problem.comm) as done:
        if problem.options["correct"] is False:
            result, state = attempt(problem.first_state())
        else:
            result, state = corrected(problem, attempt)
        done.append(result)
        done[0] = checked(problem, state, result) if checks else result
    if problem.comm.rank == 0:
        warn_about(done[0], unfinished or {})
    return done[0], state


def _followed(
    name: str,
    method: Method,
    problem: Problem,
    settings: Mapping[str, Any],
    to_target: bool,
    state: State,
) -> tuple[Result, State]:
    """Iterate until the method ends, or a limit, the callback, a failed solve or Ctrl-C ends it."""
    options, began = problem.options, time.perf_counter()
    settings = described(name, problem, settings)
    store, limit = options["checkpoint"], options["max_iterations"]
    comm, callback = problem.comm, options["callback"]
    shown = options["progress"] and comm.rank == 0

    def result(reason: str) -> Result:
        return result_of(problem, state, history, reason, settings, time.perf_counter() - began)

    def reason_to_stop() -> str | None:
        if state.stop_reason or (to_target and state.noise.is_settled and state.has_reached_target):
            return state.stop_reason or "discrepancy"
        return None if len(history) < limit else state.stage.reason_if_cut_short

    def callback_stops(iteration: Iteration) -> bool:
        """Whether it asks to, on any rank."""
        if callback is None:
            return False
        answer = on_all(comm, partial(callback, iteration, problem.model.unpack(state.x)))
        return any(comm.allgather(isinstance(answer, bool | np.bool_) and answer))

    bar = Progress(name, limit, shown, bar_format=ITERATIONS, mininterval=0, miniters=1)
    with bar, until_interrupted(comm) as done:
        history = list[Iteration]()
        if store is not None:
            state, history, seconds = resumed(problem, state, settings)
            began, bar.n = began - seconds, len(history)
        done.append(state)
        try:
            states, reason = method(problem, state), reason_to_stop() if history else None
            while reason is None:
                state = done[0] = on_all(comm, states.__next__)
                if state.step is not None:
                    history.append(_record(state, len(history) + 1, time.perf_counter() - began))
                    free_dropped(comm)
                    if store is not None:
                        store.save(marked(result("checkpoint"), problem, state))
                    latest = history[-1].in_units_of(state.noise.unit)
                    bar.clear()  # the callback may print
                    reason = "callback" if callback_stops(latest) else None
                    bar.postfix = f"misfit {latest.misfit:.3g}, {latest.seconds:.0f} s"
                    bar.update()
                check_interruption(comm)
                reason = reason or reason_to_stop()
        except SolveError as error:
            reason, settings = "solve_failed", {**settings, "failure": str(error)}
        done[0] = state.ended(reason)
    return result(done[0].stop_reason), state


def described(name: str, problem: Problem, settings: Mapping[str, Any]) -> dict[str, Any]:
    """A run's settings, as plain values."""
    shared = {key: problem.options[key] for key in ("discrepancy", "max_iterations")}
    return _plain({"method": name, **shared, "prior": problem.prior.choices, **settings})


def result_of(
    problem: Problem,
    state: State,
    history: list[Iteration],
    reason: str,
    settings: Mapping[str, Any],
    seconds: float,
) -> Result:
    model, noise, measurements = problem.model, state.noise, state.measurements
    restore, converged = model.layout.restore, noise.is_met_by(state.residual)
    if not converged and reason in ("sharp", "discrepancy"):  # but at a higher level
        reason = "stalled"
    is_aimed = bool(problem.prior.fields) and settings.get("seeks") != "mode"
    findings = noise.findings(state.residual, is_aimed) | {"unseen": list(state.unseen)}
    if noise.is_unknown and problem.prior.fields and measurements.count < FEWEST_FOR_A_LEVEL:
        findings["few"] = measurements.count
    gaps = np.nan_to_num(state.predicted - measurements.values)
    predicted = state.predicted - (gaps - model.layout.nearest(gaps))  # phases go beside the data's
    if may_have_wrapped(predicted, measurements, is_fitted=converged):
        findings["wrapped"] = True
    return Result(
        values=model.unpack(state.x),
        units={name: parameter.unit for name, parameter in model.parameters.items()},
        converged=converged,
        stop_reason=reason,
        misfit=state.misfit / noise.unit,
        history=[iteration.in_units_of(noise.unit) for iteration in history],
        data=restore(measurements.values),
        predicted=restore(predicted + measurements.correction),
        deviations=restore(noise.unit * measurements.deviations),
        settings={**settings, "findings": findings},
        seconds=seconds,
        displacement=model.displacement_at(model.unknowns.physical(state.x)),
    )


def _record(state: State, number: int, seconds: float) -> Iteration:
    step = state.step or Step()
    return Iteration(
        number=number,
        misfit=state.misfit,
        penalty=state.prior.value(state.x) if step.penalty is None else step.penalty,
        inner_iterations=step.inner_iterations,
        step=step.length,
        seconds=seconds,
        residuals=list(step.residuals),
        details={**step.details, **state.prior.thresholds},
    )


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _plain(entry) for name, entry in value.items()}
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if is_dataclass(value) and not isinstance(value, Prior):
        # A checkpoint is compared by its settings, so an option that is off must not show.
        return _plain({k: v for k, v in vars(value).items() if k != "about_start" or v})
    return getattr(value, "__name__", repr(value))
