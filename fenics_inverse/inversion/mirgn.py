"""The modified iteratively regularised Gauss–Newton method (Pasha and others 2021, appendix A)."""

from ..model.base import Model
from ..model.data import Data
from ..model.noise import Noise
from ..model.unknowns import Values
from ..priors.joint import JointPrior, Priors
from ..priors.prior import Tikhonov
from .homogeneous import fit_constants
from .penalised import PenalisedSteps
from .result import Result
from .run import Callback, Run


def mirgn(
    model: Model,
    data: Data,
    *,
    noise: Noise,
    damping: float,
    decay: float = 1.1,
    prior: Priors = None,
    mask: Data = None,
    start: Values | None = None,
    first_fit: bool = True,
    discrepancy: float = 1.0,
    max_iterations: int = 15,
    callback: Callback | None = None,
) -> Result:
    """Gauss–Newton on ½‖r‖² + λR with a falling λ, until the misfit is at the noise level.

    Each step is halved until it meets one of the strong Wolfe conditions and lowers the
    objective.

    Args:
        damping: The first λ, which must be tuned.
        decay: λ is divided by this after each step.
        prior: The default for a field is `Tikhonov()`.

    The other arguments are those of `gauss_newton`.
    """
    if not (damping > 0 and decay >= 1):
        raise ValueError("damping must be positive, and decay at least 1.")
    run = Run("mirgn", model, data, noise, mask, start, discrepancy, callback)
    joint = JointPrior(prior, run.unknowns, run.start, default=Tikhonov())
    run.note(prior=joint.choices, damping=damping, decay=decay, max_iterations=max_iterations)
    steps = PenalisedSteps(
        run, joint, tolerance=1e-4, max_iterations=500, preconditioner="cholesky"
    )

    def loop() -> str:
        if first_fit:
            fit_constants(run, joint)
        for number in range(max_iterations):
            if run.reached:
                break
            joint.update(run.point.x)
            step = steps.take(weight := damping / decay**number, wolfe=True)
            if steps.record(step, {"lambda": weight}):
                return "callback"
        return "discrepancy" if run.reached else "max_iterations"

    return run.complete(loop)
