"""The loop of lagged-diffusivity steps, each solved by a priorconditioned Krylov method."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ..krylov.iteration import KrylovResult
from ..krylov.stopping import Stop
from ..priors.joint import JointPrior
from .options import KrylovMethod
from .run import Point, Run
from .sharpening import Sharpening
from .step_problem import StepProblem


@dataclass(frozen=True, kw_only=True)
class InnerSolve:
    """How each step's least-squares problem is solved.

    Attributes:
        forcing: The solve ends at this fraction of the present misfit, if that is above the
            noise level. A linearisation is not worth fitting further.
    """

    method: KrylovMethod
    stop: Stop
    damping: float
    reorthogonalise: bool
    forcing: float

    def __post_init__(self) -> None:
        if not isinstance(self.stop, Stop):
            raise TypeError("inner must be a Stop, such as Stop(max_iterations=20).")
        if self.stop.discrepancy is not None:
            raise ValueError("The outer loop sets the inner discrepancy. Pass `discrepancy` to it.")
        if not 0 <= self.forcing < 1:
            raise ValueError(f"forcing must lie in [0, 1), but it is {self.forcing}.")


def inner_solve(run: Run, forcing: float) -> InnerSolve:
    """The inner solve that a run's `SharpeningOptions` ask for. They are noted in its result."""
    options = run.options
    inner = InnerSolve(
        method=options["krylov"],
        stop=options["inner"],
        damping=options["damping"],
        reorthogonalise=options["reorthogonalise"],
        forcing=forcing,
    )
    run.note(inner=inner, sharpening=options["sharpening"], max_iterations=run.max_iterations)
    return inner


def sharpen(
    run: Run,
    prior: JointPrior,
    inner: InnerSolve,
    take_step: Callable[[StepProblem, KrylovResult, float], tuple[float, Point] | None],
    linearise: Callable[[Point], StepProblem],
) -> str:
    """Iterate from the run's present point, and return the reason for stopping.

    Args:
        take_step: Gives the step's length and its end, or None if none stays below a ceiling.
        linearise: Gives the least-squares problem at a point.
    """
    sharpening = Sharpening(run, run.options["sharpening"])
    if run.history:  # resumed
        prior.restore_thresholds(run.history[-1].details)
        if reason := sharpening.judge():
            return reason
    while len(run.history) < run.max_iterations:
        before = run.point
        prior.update(before.x)
        problem, penalty_before = linearise(before), prior.value(before.x)
        level = max(sharpening.aim, inner.forcing * before.misfit) * run.root_count
        solve = inner.method(
            problem.matrix,
            problem.data,
            prior_inverse=prior.inverse(),
            damping=inner.damping,
            stop=replace(inner.stop, discrepancy=level, interpolate=True),
            reorthogonalise=inner.reorthogonalise,
            callback=run.interruption.check,
        )
        step, point = take_step(problem, solve, sharpening.ceiling) or (0.0, before)
        if run.accept(
            point,
            penalty=prior.value(point.x),
            solve=solve,
            step=step,
            details=sharpening.state(before.misfit, penalty_before) | prior.thresholds,
        ):
            return "callback"
        if reason := sharpening.judge():
            return reason
    return "max_iterations" if sharpening.aim == run.target else "stalled"
