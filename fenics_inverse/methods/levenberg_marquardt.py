"""The Levenberg–Marquardt method."""

from collections.abc import Iterator
from typing import Unpack

from ..inversion.driver.run import run
from ..inversion.linearisation import Linearisation
from ..inversion.options import RunOptions, method
from ..inversion.problem import Problem
from ..inversion.result import Result
from ..inversion.state import State
from ..krylov.mlsqr import mlsqr
from ..krylov.stopping import Stop
from ..model.base import Model
from ..model.data.layout import Data
from ..priors.prior import Sparsity
from .iterate import with_noise_level

_INNER = Stop(tolerance=1e-6, max_iterations=200)


@method()
def levenberg_marquardt(
    model: Model,
    data: Data,
    *,
    damping: float,
    decay: float = 2.0,
    inner: Stop = _INNER,
    **options: Unpack[RunOptions],
) -> Result:
    """Take steps δ that minimise ‖Jδ + r‖² + λ δᵀMδ, until the misfit is at the noise level.

    Args:
        damping: The first λ.
        decay: λ is divided by this after a step that lowers the misfit. A step that does not is
            refused, and λ grows fourfold.
        inner: The stopping rules of each step's solve.
        prior: Its matrix for a flat field is M. The default, `Sparsity(2)`, is the L2 norm.

    Example:
        >>> import fenics_inverse as fi
        >>> result = fi.levenberg_marquardt(
        ...     *fi.toy_problem(linear=False), noise=fi.Noise(absolute=0.002), damping=1e4
        ... )
        >>> fi.values_at(result["f"], [0.1, 0.45]).round(1)
        array([1. , 2.1])
    """
    if not (damping > 0 and decay >= 1):
        raise ValueError("damping must be positive, and decay at least 1.")
    problem = Problem.posed(model, data, options, default=Sparsity(2))

    def steps(problem: Problem, state: State) -> Iterator[State]:
        yield (state := with_noise_level(problem, state))
        weight = damping
        while True:
            linear = Linearisation(problem, state, state.prior)  # M stays that of a flat field
            A, b = linear.matrix, linear.data_for_update()
            solve = mlsqr(A, b, prior_inverse=linear.prior_inverse, damping=weight, stop=inner)
            state = problem.backtrack(linear.state, linear.updated(solve.solution), halvings=0)
            yield state.noting(solve, {"lambda": weight})
            weight = weight / decay if state.step_length else 4 * weight

    settings = {"damping": damping, "decay": decay}
    return run("levenberg_marquardt", steps, problem, settings, to_target=True)[0]
