"""Nonlinear flexible Golub–Kahan, for sparse inclusions (Pasha and others 2021, algorithm 1)."""

from collections.abc import Iterator, Mapping
from typing import Unpack

import numpy as np

from ..inversion.constants import FORCING
from ..inversion.driver.run import run
from ..inversion.first_fit import fit_constants
from ..inversion.linearisation import Linearisation
from ..inversion.options import RunOptions, method
from ..inversion.problem import Problem
from ..inversion.result import Result
from ..inversion.state import State
from ..krylov.flexible import flexible_golub_kahan
from ..model.base import Model
from ..model.data.layout import Data
from ..model.noise import Noise
from ..model.unknown_noise import UnknownNoise
from ..priors.prior import Sparsity
from .iterate import with_noise_level

_SLOW = 0.02
_FOR_GCV = UnknownNoise(Noise(of_rms=1.0))


@method()
def nfgk(
    model: Model,
    data: Data,
    *,
    first_fit: bool = True,
    forcing: float = FORCING,
    max_inner_iterations: int = 60,
    extra_steps: int = 2,
    thresholds: tuple[float, float] = (0.01, 0.01),
    **options: Unpack[RunOptions],
) -> Result:
    """Recover fields that differ from their background in few places.

    Each iteration finds an update by `flexible_golub_kahan`, with the ℓp weights of the updated
    deviation from the background, and halves it until the misfit falls.

    Args:
        noise: If it is None, λ is chosen by GCV and the loop ends when the misfit settles. The
            result's noise level is then the one that GCV implies. For the evidence, pass
            `UnknownNoise()`.
        prior: `Sparsity` for each field, all with one p. The default is `Sparsity(1.0)`.
        forcing: As for `gauss_newton`.
        max_inner_iterations: The most steps of each inner solve.
        extra_steps: Inner steps to add after the discrepancy is met.
        thresholds: As for `flexible_golub_kahan`.

    Example:
        >>> import fenics_inverse as fi
        >>> result = fi.nfgk(*fi.toy_problem(linear=False), noise=fi.Noise(absolute=0.002))
        >>> fi.values_at(result["f"], [0.1, 0.45]).round(1)
        array([1., 2.])
    """
    uses_gcv = options["noise"] is None
    problem = Problem.posed(
        model, data, {**options, "noise": options["noise"] or _FOR_GCV}, Sparsity()
    )
    p = _common_exponent({name: field.prior for name, field in problem.prior.fields.items()})

    def steps(problem: Problem, state: State) -> Iterator[State]:
        state = state if uses_gcv else with_noise_level(problem, state)
        yield (state := fit_constants(problem, state) if first_fit else state)
        volumes = state.prior.apply(np.ones(len(state.x)))  # M is diagonal, and flat so far
        while True:
            linear, before = Linearisation(problem, state, state.prior), state.misfit
            solve = flexible_golub_kahan(
                linear.matrix,
                linear.data_for_update(),
                p=p,
                thresholds=thresholds,
                discrepancy=None
                if uses_gcv
                else state.norm_at(max(state.target, forcing * before)),
                extra_steps=extra_steps,
                max_iterations=max_inner_iterations,
                offset=problem.prior.split(state.x)[0],
                volumes=volumes,
            )
            state = problem.backtrack(linear.state, linear.updated(solve.solution))
            state = state.noting(solve, {"lambda": solve.damping})
            if state.misfit < (1 - _SLOW * state.step_length) * before:
                yield state
            elif uses_gcv:
                yield state.with_noise(state.noise.assuming(state.misfit or 1.0)).ended("gcv")
            else:
                yield state.ended(None if state.has_reached_target else "stalled")

    return run("nfgk", steps, problem, {"forcing": forcing, "gcv": uses_gcv}, to_target=True)[0]


def _common_exponent(priors: Mapping[str, object]) -> float:
    exponents = {prior.p if isinstance(prior, Sparsity) else None for prior in priors.values()}
    if len(exponents) != 1 or (p := exponents.pop()) is None:
        raise ValueError("nfgk needs prior=Sparsity(p) for every field, all with the same p.")
    return p
