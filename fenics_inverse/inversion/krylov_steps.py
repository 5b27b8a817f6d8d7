"""The loop of lagged-diffusivity steps, each solved by a priorconditioned Krylov method."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from ..krylov.stopping import Stop
from ..priors.joint import JointPrior
from ..priors.prior import TotalVariation
from .balancing import balance_fields
from .noise.review import review
from .options import KrylovMethod
from .run import Run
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


def sharpen(run: Run, prior: JointPrior, inner: InnerSolve, *, exact: bool) -> Iterator[str | None]:
    """Iterate from the run's present point. Yields None after each step, and then why it stopped.

    Args:
        exact: Whether the model is linear, so that it is linearised once and no step can fail.
    """
    has_edges = any(isinstance(field.prior, TotalVariation) for field in prior.fields.values())
    sharpening = Sharpening(run, run.options["sharpening"], run.options["restoring"] * has_edges)
    noise = run.noise
    if run.history:  # resumed
        prior.restore_thresholds(run.history[-1].details)
        if (reason := sharpening.judge()) and noise.settled:
            yield reason
    problem = None
    while len(run.history) < run.max_iterations:
        flat = not exact and prior.fields and not run.history and prior.is_flat(run.point.x)
        if flat and noise.settled and noise.is_met_by(run.point.misfit):
            yield "homogeneous"
        if problem is None or not exact:
            problem = None  # before the next one takes as much memory
            problem = StepProblem(run, prior, exact=exact)
        if not run.history:
            balance_fields(run, prior, problem)
        if sharpening.restoring:
            prior.relieve_edges(run.point.x)
        prior.update(run.point.x)
        problem = problem.renewed() if exact else problem
        matrix, inverse = problem.matrix, prior.inverse()
        if not noise.settled:
            weighting = run.measurements.version
            problem, matrix, inverse = review(run, problem, prior, inner.forcing)
            sharpening.aim = run.target
            if flat and run.reached and run.measurements.version == weighting:
                yield "homogeneous"
        before, penalty_before = run.point, prior.value(run.point.x)
        level = max(sharpening.aim, inner.forcing * before.misfit) * run.root_count
        solve = inner.method(
            matrix,
            problem.data,
            prior_inverse=inverse,
            damping=inner.damping * noise.unit**2,
            stop=replace(inner.stop, discrepancy=level, interpolate=True),
            reorthogonalise=inner.reorthogonalise,
            callback=run.interruption.check,
        )
        del matrix, inverse
        x = problem.unknowns(solve.solution)
        if exact:
            step, point = 1.0, run.at(x, problem.residual(x))
        else:
            trials = (trial for trial in run.shortened(x) if trial[1].misfit <= sharpening.ceiling)
            step, point = next(trials, (0.0, before))
            if step < noise.shortest_step:
                step, point = 0.0, before
            if noise.concede(point.misfit, step):
                sharpening.aim = run.target
        details = sharpening.state(before.misfit, penalty_before) | prior.thresholds
        if run.accept(point, solve, penalty=prior.value(point.x), step=step, details=details):
            yield "callback"
        reason = sharpening.judge()
        noise.settled |= not step or sharpening.aim != run.target
        yield (reason if noise.settled or not noise.is_raised else None)
    if sharpening.restoring:
        yield "sharp"
    yield "max_iterations" if sharpening.aim == run.target else "stalled"


def until_done(steps: Iterator[str | None]) -> str:
    return next(filter(None, steps))
