"""The Levenberg–Marquardt method."""

from ..algebra.operators import multiply
from ..krylov.mlsqr import mlsqr
from ..krylov.stopping import Stop
from ..model.base import Model
from ..model.data import Data
from ..model.noise import Noise
from ..model.unknowns import Values
from ..priors.joint import JointPrior, Priors
from ..priors.prior import Sparsity
from .linearised import Linearised
from .result import Result
from .run import Callback, Run

_INNER = Stop(tolerance=1e-6, max_iterations=200)


def levenberg_marquardt(
    model: Model,
    data: Data,
    *,
    noise: Noise,
    damping: float,
    decay: float = 2.0,
    prior: Priors = None,
    inner: Stop = _INNER,
    max_iterations: int = 30,
    mask: Data = None,
    start: Values | None = None,
    discrepancy: float = 1.0,
    callback: Callback | None = None,
) -> Result:
    """Take steps δ that minimise ‖Jδ + r‖² + λ δᵀMδ, until the misfit is at the noise level.

    Args:
        damping: The first λ.
        decay: λ is divided by this after a step that lowers the misfit. A step that does not is
            refused, and λ grows fourfold.
        prior: Its matrix for a flat field is M. The default, `Sparsity(2)`, is the L2 norm.

    The other arguments are those of `gauss_newton`.
    """
    if not (damping > 0 and decay >= 1):
        raise ValueError("damping must be positive, and decay at least 1.")
    run = Run("levenberg_marquardt", model, data, noise, mask, start, discrepancy, callback)
    joint = JointPrior(prior, run.unknowns, run.start, default=Sparsity(2))
    run.note(prior=joint.choices, damping=damping, decay=decay, max_iterations=max_iterations)

    def loop() -> str:
        weight = damping
        joint.update(joint.reference)
        while not run.reached:
            if len(run.history) == max_iterations:
                return "max_iterations"
            before, fields = run.point, joint.split(run.point.x)[0]
            problem = Linearised(before, run.misfit.jacobian(before.x), joint)
            rest = problem.data.array_r - multiply(problem.matrix, fields)
            solve = mlsqr(
                problem.matrix, rest, prior_inverse=joint.inverse(), damping=weight, stop=inner
            )
            trial = run.attempt(problem.unknowns(fields + solve.solution))
            better = trial.misfit < before.misfit
            point = trial if better else before
            if run.accept(
                point,
                solve,
                penalty=joint.value(point.x),
                step=float(better),
                details={"lambda": weight},
            ):
                return "callback"
            weight = weight / decay if better else 4 * weight
        return "discrepancy"

    return run.complete(loop)
