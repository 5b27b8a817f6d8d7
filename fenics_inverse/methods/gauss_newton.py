"""Gauss–Newton with lagged diffusivity, for nonlinear models (Majander's algorithm, safeguarded)."""

from typing import Unpack

from ..inversion.first_fit import fit_constants
from ..inversion.krylov_steps import inner_solve, sharpen
from ..inversion.options import SharpeningOptions, method
from ..inversion.result import Result
from ..inversion.run import Point, Run
from ..inversion.step_problem import StepProblem
from ..krylov.iteration import KrylovResult
from ..model.base import Model
from ..model.data import Data


@method()
def gauss_newton(
    model: Model,
    data: Data,
    *,
    first_fit: bool = True,
    forcing: float = 0.3,
    **options: Unpack[SharpeningOptions],
) -> Result:
    """Look for the fields of least R whose misfit is at the noise level.

    Each iteration linearises the model, lags the prior's diffusivity, eliminates the short
    parameters, and runs MLSQR until the linearised misfit is at the noise level. A step that
    raises the true misfit, or whose solve fails, is halved. The default prior for a field is
    `TotalVariation()`.

    Args:
        forcing: An inner solve ends early at this fraction of the present misfit.
    """
    run = Run("gauss_newton", model, data, options)
    joint = run.bind_prior()
    solve = inner_solve(run, forcing)

    def linearise(point: Point) -> StepProblem:
        return StepProblem(point, run.misfit.jacobian(point.x), joint)

    def take_step(
        problem: StepProblem, solve: KrylovResult, ceiling: float
    ) -> tuple[float, Point] | None:
        trials = run.shortened(problem.unknowns(solve.solution))
        return next((trial for trial in trials if trial[1].misfit <= ceiling), None)

    def loop() -> str:
        if not run.resume(options["checkpoint"]) and first_fit:
            fit_constants(run, joint)
        if joint.fields and run.reached and joint.is_flat(run.point.x):
            return "homogeneous"
        return sharpen(run, joint, solve, take_step, linearise)

    return run.complete(loop)
