"""Gauss–Newton with lagged diffusivity, for nonlinear models (Majander's algorithm, safeguarded)."""

from ..krylov.iteration import KrylovResult
from ..krylov.mlsqr import mlsqr
from ..krylov.stopping import Stop
from ..model.base import Model
from ..model.data import Data
from ..model.noise import Noise
from ..model.unknowns import Values
from ..priors.joint import JointPrior, Priors
from .homogeneous import fit_constants
from .lagged import InnerSolve, KrylovMethod, sharpen
from .linearised import Linearised
from .result import Result
from .run import Callback, Point, Run, Store

_INNER = Stop(stall=0.02, stall_steps=10, max_iterations=100)


def gauss_newton(
    model: Model,
    data: Data,
    *,
    noise: Noise,
    prior: Priors = None,
    mask: Data = None,
    start: Values | None = None,
    first_fit: bool = True,
    discrepancy: float = 1.0,
    sharpening: float | None = 0.01,
    max_iterations: int = 30,
    inner: Stop = _INNER,
    forcing: float = 0.3,
    damping: float = 0.0,
    reorthogonalise: bool = True,
    krylov: KrylovMethod = mlsqr,
    checkpoint: Store | None = None,
    callback: Callback | None = None,
) -> Result:
    """Look for the fields of least R whose misfit is at the noise level.

    Each iteration linearises the model, lags the prior's diffusivity, eliminates the short
    parameters, and runs MLSQR until the linearised misfit is at the noise level. A step that
    raises the true misfit, or whose solve fails, is halved.

    Args:
        model: The forward model.
        data: In the shape that `model.predict` returns. NaN marks a missing datum.
        noise: The data's standard deviations.
        prior: One `Prior` for all fields, or a mapping from names to priors, with `Spread` for
            short parameters. The default for a field is `TotalVariation()`.
        mask: True for the data to use.
        start: Values to start from, in place of the parameters' own.
        first_fit: Whether to begin by fitting one constant per field.
        discrepancy: The misfit to aim for, η in Morozov's principle.
        sharpening: Stop when an iteration at that misfit lowers R by less than this fraction.
            With None, stop as soon as that misfit is reached or the misfit does not fall.
        max_iterations: The most outer iterations.
        inner: The inner solves' stopping rules, beside the discrepancy.
        forcing: An inner solve ends early at this fraction of the present misfit.
        damping: τ, the weight of the prior's matrix in the inner problem.
        reorthogonalise: Whether the inner solves keep their bases orthogonal.
        krylov: The inner solver.
        checkpoint: A `Checkpoint` to save to after each iteration, and to resume from.
        callback: Called with each `Iteration` and its values. Return True to stop.
    """
    solve = InnerSolve(
        method=krylov, stop=inner, damping=damping, reorthogonalise=reorthogonalise, forcing=forcing
    )
    run = Run("gauss_newton", model, data, noise, mask, start, discrepancy, callback)
    joint = JointPrior(prior, run.unknowns, run.start)
    run.note(prior=joint.choices, inner=solve, sharpening=sharpening, max_iterations=max_iterations)

    def linearise(point: Point) -> Linearised:
        return Linearised(point, run.misfit.jacobian(point.x), joint)

    def take_step(
        problem: Linearised, solve: KrylovResult, ceiling: float
    ) -> tuple[float, Point] | None:
        trials = run.shortened(problem.unknowns(solve.solution))
        return next((trial for trial in trials if trial[1].misfit <= ceiling), None)

    def loop() -> str:
        if not run.resume(checkpoint) and first_fit:
            fit_constants(run, joint)
        if joint.fields and run.reached and joint.is_flat(run.point.x):
            return "homogeneous"
        return sharpen(run, joint, solve, take_step, linearise, sharpening, max_iterations)

    return run.complete(loop)
