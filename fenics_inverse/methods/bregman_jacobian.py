"""The Jacobian-based Bregman method (Gao, Zhao and Osher, section 2.1)."""

import functools
from collections.abc import Iterator
from typing import Unpack

import numpy as np
from scipy import sparse

from ..algebra.arrays import Array, global_sum
from ..algebra.dense import NormalEquations, dense_bytes, to_dense
from ..inversion.constants import SLACK
from ..inversion.driver.run import run
from ..inversion.options import RunOptions, method
from ..inversion.problem import Problem
from ..inversion.result import Result
from ..inversion.splitting import Splitting
from ..inversion.state import State
from ..model.base import Model
from ..model.data.layout import Data
from .iterate import with_noise_level

_MOST_BREGMAN_STEPS = 50


@method(max_iterations=10)
def bregman_jacobian(
    model: Model,
    data: Data,
    *,
    weight: float = 3.0,
    scaling: bool = True,
    bregman_steps: int | None = None,
    split_steps: int = 30,
    tolerance: float = 0.01,
    memory_limit: float = 4e9,
    **options: Unpack[RunOptions],
) -> Result:
    """Linearise, form J, and solve the linear problem by Bregman iteration.

    Each Bregman step minimises ½‖Jx - (y + v)‖² + λR(x), and adds its residual to v. That
    restores the contrast which one penalised solve loses. R acts on the fields rather than on
    their update, so that the linearisations converge to a regularised image.

    Args:
        prior: `TotalVariation()`, here exact and by split Bregman, or `Sparsity(2)` for the
            volume-weighted L2 penalty. `Spread` and `Fixed` work as elsewhere.
        weight: λ. A larger one needs more Bregman steps, and is safer.
        scaling: Whether to weight the penalty at each place by the norm of J's column there.
        bregman_steps: How many to take per linearisation. The default is until the noise level.
        split_steps: The most split Bregman steps in each.
        tolerance: Loops end when they change each parameter by less than this fraction of its
            distance from the reference.
        max_iterations: The most linearisations.
        memory_limit: In bytes per rank. Every rank holds all of J.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> f = fi.Parameter("f", fi.box([0], [1], [40]).space("DG", 0))
        >>> noise, step = fi.Noise(absolute=0.05), np.repeat([0.0, 1.0], 20)
        >>> model, data = fi.LinearModel(np.eye(40), f), noise.add_to(step)
        >>> result = fi.bregman_jacobian(model, data, noise=noise, trust_noise=True)
        >>> fi.values_at(result["f"], [0.21, 0.81]).round(1) + 0
        array([0., 1.])
    """
    problem = Problem.posed(model, data, options)
    shape = [problem.comm.allreduce(size) for size in (model.layout.owned, model.unknowns.owned)]
    if (needed := dense_bytes(*shape)) > memory_limit:
        raise MemoryError(
            f"The Jacobian has {shape[0]} × {shape[1]} entries, and would need {needed / 1e9:.3g} "
            f"GB, where memory_limit is {memory_limit / 1e9:.3g} GB. Use bregman_gradient."
        )

    def steps(problem: Problem, state: State) -> Iterator[State]:
        yield (state := with_noise_level(problem, state))
        splitting = None
        while True:
            before, dense = state, _Dense(problem, state)
            scales = dense.scales if scaling else None
            splitting = splitting or Splitting(problem, state, weight, scales)
            dense.factorise(splitting)
            splitting.restart()
            x, pull, solves = state.x, np.zeros(len(state.x)), 0
            for _ in range(bregman_steps or _MOST_BREGMAN_STEPS):
                x, count = splitting.solve(dense.minimise, x, pull, split_steps, tolerance / 10)
                pull, solves = splitting.subgradient(x), solves + count
                if bregman_steps is None and dense.misfit(x) <= state.target:
                    break
            del dense
            state = problem.backtrack(state, x, functools.partial(_is_no_worse, problem, before))
            state = state.noting(solves, penalty=splitting.value(state.x))
            is_last = model.is_linear or problem.prior.change(before.x, x) <= tolerance
            reason = "settled" if is_last else None
            yield state.ended(reason if state.step_length else "line_search")

    settings = {"weight": weight, "scaling": scaling, "bregman_steps": bregman_steps}
    return run("bregman_jacobian", steps, problem, settings | {"tolerance": tolerance})[0]


def _is_no_worse(problem: Problem, before: State, trial: State) -> bool:
    highest = SLACK * max(before.misfit, SLACK * before.target)
    return problem.model.is_linear or trial.misfit <= highest


class _Dense:
    """H(x) = ½‖r + J(x - x₀)‖², with the whole of J. Arguments and results are owned entries."""

    def __init__(self, problem: Problem, state: State) -> None:
        self._comm, self._state, operator = problem.comm, state, problem.jacobian(state)
        self._mine = slice(*operator.getOwnershipRangeColumn())
        self._jacobian, self._residual = to_dense(operator), self._whole(state.residual)
        self._squares = np.einsum("ij,ij->j", self._jacobian, self._jacobian)
        self.scales = np.sqrt(self._squares[self._mine])

    def factorise(self, splitting: Splitting) -> None:
        free = self._whole(splitting.free)
        stiffness = splitting.lagged.whole_matrix()
        self._splitting = splitting
        self._jacobian *= free
        # This shift makes K regular. It damps only the step, so it does not move the solution.
        shift = 1e-8 * (self._squares + stiffness.diagonal()) + (1 - free) + 1e-300
        self._equations = NormalEquations(self._jacobian, stiffness + sparse.diags_array(shift))

    def minimise(self, x: Array, load: Array) -> Array:
        splitting = self._splitting
        slope = self.gradient(x) + splitting.stiffness(x - splitting.quadratic.reference) - load
        return x - self._equations.solve(self._whole(splitting.free * slope))[self._mine]

    def gradient(self, x: Array) -> Array:
        return self._linear_residual(x) @ self._jacobian[:, self._mine]

    def misfit(self, x: Array) -> float:
        return float(np.linalg.norm(self._linear_residual(x))) / self._state.norm_at(1.0)

    def _linear_residual(self, x: Array) -> Array:
        change = self._jacobian[:, self._mine] @ (x - self._state.x)
        return self._residual + global_sum(self._comm, change)

    def _whole(self, owned: Array) -> Array:
        return np.concatenate(self._comm.allgather(owned))
