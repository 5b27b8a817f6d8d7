"""Lagged diffusivity without priorconditioning: the reference method of the MLSQR paper."""

from dataclasses import replace

from ..algebra.operators import multiply, operator
from ..krylov.lsqr import penalised_lsqr
from ..krylov.stopping import Stop
from ..model.base import Model
from ..model.data import Data
from ..model.noise import Noise
from ..model.unknowns import Values
from ..priors.joint import JointPrior, Priors
from .linearised import Linearised, require_linear
from .result import Result
from .run import Callback, Run

_INNER = Stop(tolerance=1e-3, max_iterations=1000)


def lagged_lsqr(
    model: Model,
    data: Data,
    *,
    noise: Noise,
    damping: float,
    prior: Priors = None,
    mask: Data = None,
    start: Values | None = None,
    discrepancy: float = 1.0,
    max_iterations: int = 25,
    inner: Stop = _INNER,
    callback: Callback | None = None,
) -> Result:
    """Minimise ½‖W(Ax - d)‖² + τR(x) for a linear model, by lagged diffusivity and plain LSQR.

    Each LSQR solve starts from zero and ends by rule S2. With τ = 0 there is no prior, and one
    solve ends at the discrepancy.

    Args:
        damping: τ, which must be tuned.
        max_iterations: How many outer iterations to take.

    The other arguments are those of `gauss_newton`.
    """
    run = Run("lagged_lsqr", model, data, noise, mask, start, discrepancy, callback)
    require_linear(model, "lagged_lsqr")
    joint = JointPrior(prior, run.unknowns, run.start)
    run.note(prior=joint.choices, damping=damping, inner=inner, max_iterations=max_iterations)
    if not damping:
        inner = replace(inner, tolerance=None, discrepancy=discrepancy * run.root_count)

    def loop() -> str:
        problem, free = Linearised.exactly(run, joint), joint.free
        matrix = operator(
            run.comm,
            problem.matrix.local_size,
            lambda x: multiply(problem.matrix, free * x),
            lambda y: free * multiply(problem.matrix, y, transpose=True),
        )
        while len(run.history) < max_iterations:
            joint.update(run.point.x)
            solve = penalised_lsqr(
                matrix, problem.data, prior=joint.matrix(), damping=damping, stop=inner
            )
            x = problem.unknowns(solve.solution)
            if run.accept(run.at(x, problem.residual(x)), penalty=joint.value(x), solve=solve):
                return "callback"
            if not damping:
                return solve.stop_reason
        return "max_iterations"

    return run.complete(loop)
