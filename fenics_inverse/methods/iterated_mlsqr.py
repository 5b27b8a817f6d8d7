"""Iterated MLSQR, for linear models (Arridge, Betcke and Harhanen 2014, algorithm 3)."""

from typing import Unpack

from ..inversion.krylov_steps import inner_solve, sharpen
from ..inversion.options import SharpeningOptions, method
from ..inversion.result import Result
from ..inversion.run import Point, Run
from ..inversion.step_problem import StepProblem, require_linear
from ..krylov.iteration import KrylovResult
from ..model.base import Model
from ..model.data import Data


@method()
def iterated_mlsqr(
    model: Model,
    data: Data,
    **options: Unpack[SharpeningOptions],
) -> Result:
    """Solve a linear problem again and again, each time with the last solution's edges in M.

    The model is linearised once. Each MLSQR solve starts from zero and ends at the noise level.
    The default prior for a field is `TotalVariation()`.
    """
    run = Run("iterated_mlsqr", model, data, options)
    require_linear(model, "iterated_mlsqr")
    joint = run.bind_prior()
    solve = inner_solve(run, forcing=0.0)

    def take_step(problem: StepProblem, solve: KrylovResult, _: float) -> tuple[float, Point]:
        x = problem.unknowns(solve.solution)
        return 1.0, run.at(x, problem.residual(x))

    def loop() -> str:
        problem = StepProblem.exactly(run, joint)
        run.resume(options["checkpoint"])
        return sharpen(run, joint, solve, take_step, lambda _: problem)

    return run.complete(loop)
