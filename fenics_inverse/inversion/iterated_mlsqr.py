"""Iterated MLSQR, for linear models (Arridge, Betcke and Harhanen 2014, algorithm 3)."""

from ..krylov.iteration import KrylovResult
from ..krylov.mlsqr import mlsqr
from ..krylov.stopping import Stop
from ..model.base import Model
from ..model.data import Data
from ..model.noise import Noise
from ..model.unknowns import Values
from ..priors.joint import JointPrior, Priors
from .lagged import InnerSolve, KrylovMethod, sharpen
from .linearised import Linearised, require_linear
from .result import Result
from .run import Callback, Point, Run, Store

_INNER = Stop(stall=0.02, stall_steps=10, max_iterations=100)


def iterated_mlsqr(
    model: Model,
    data: Data,
    *,
    noise: Noise,
    prior: Priors = None,
    mask: Data = None,
    start: Values | None = None,
    discrepancy: float = 1.0,
    sharpening: float | None = 0.01,
    max_iterations: int = 30,
    inner: Stop = _INNER,
    damping: float = 0.0,
    reorthogonalise: bool = True,
    krylov: KrylovMethod = mlsqr,
    checkpoint: Store | None = None,
    callback: Callback | None = None,
) -> Result:
    """Solve a linear problem again and again, each time with the last solution's edges in M.

    The model is linearised once. Each MLSQR solve starts from zero and ends at the noise level.
    The arguments are those of `gauss_newton`.
    """
    solve = InnerSolve(
        method=krylov, stop=inner, damping=damping, reorthogonalise=reorthogonalise, forcing=0.0
    )
    run = Run("iterated_mlsqr", model, data, noise, mask, start, discrepancy, callback)
    require_linear(model, "iterated_mlsqr")
    joint = JointPrior(prior, run.unknowns, run.start)
    run.note(prior=joint.choices, inner=solve, sharpening=sharpening, max_iterations=max_iterations)

    def take_step(problem: Linearised, solve: KrylovResult, _: float) -> tuple[float, Point]:
        x = problem.unknowns(solve.solution)
        return 1.0, run.at(x, problem.residual(x))

    def loop() -> str:
        problem = Linearised.exactly(run, joint)
        run.resume(checkpoint)
        return sharpen(run, joint, solve, take_step, lambda _: problem, sharpening, max_iterations)

    return run.complete(loop)
