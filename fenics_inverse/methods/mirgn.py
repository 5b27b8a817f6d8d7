"""The modified iteratively regularised Gauss–Newton method (Pasha and others 2021, appendix A)."""

import itertools
from collections.abc import Iterator
from typing import Unpack

from ..inversion.driver.run import run
from ..inversion.first_fit import fit_constants
from ..inversion.linearisation import Linearisation
from ..inversion.options import RunOptions, method
from ..inversion.penalised_steps import PenalisedSteps
from ..inversion.problem import Problem
from ..inversion.result import Result
from ..inversion.state import State
from ..model.base import Model
from ..model.data.layout import Data
from ..priors.prior import Tikhonov
from .iterate import with_noise_level


@method(max_iterations=15)
def mirgn(
    model: Model,
    data: Data,
    *,
    damping: float,
    decay: float = 1.1,
    first_fit: bool = True,
    **options: Unpack[RunOptions],
) -> Result:
    """Gauss–Newton on ½‖r‖² + λR with a falling λ, until the misfit is at the noise level.

    Each step is halved until it meets one of the strong Wolfe conditions and lowers the
    objective.

    Args:
        damping: The first λ, which must be tuned.
        decay: λ is divided by this after each step.
        prior: The default for a field is `Tikhonov()`, which penalises the gradient. The paper's
            L = I is `Sparsity(2, free_level=False)`, with each value weighted by its volume.

    Example:
        >>> import fenics_inverse as fi
        >>> result = fi.mirgn(
        ...     *fi.toy_problem(linear=False), noise=fi.Noise(absolute=0.002), damping=1.0
        ... )
        >>> fi.values_at(result["f"], [0.1, 0.45]).round(1)
        array([1. , 2.1])
    """
    if not (damping > 0 and decay >= 1):
        raise ValueError("damping must be positive, and decay at least 1.")
    problem = Problem.posed(model, data, options, default=Tikhonov())
    newton = PenalisedSteps(problem, tolerance=1e-4, max_iterations=500, preconditioner="cholesky")

    def steps(problem: Problem, state: State) -> Iterator[State]:
        state = with_noise_level(problem, state)
        yield (state := fit_constants(problem, state) if first_fit else state)
        for k in itertools.count():
            weight = damping / decay**k
            state = newton.take(Linearisation(problem, state), weight, wolfe=True)  # (A.6)
            yield state.noting(details={"lambda": weight})

    return run("mirgn", steps, problem, {"damping": damping, "decay": decay}, to_target=True)[0]
