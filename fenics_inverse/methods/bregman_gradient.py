"""The gradient-based Bregman method (Gao, Zhao and Osher, section 2.2)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Unpack

import numpy as np
from petsc4py import PETSc

from ..algebra.arrays import Array, global_dot
from ..algebra.operators import multiply, owned_operator, vector
from ..inversion.driver.run import run
from ..inversion.options import RunOptions, method
from ..inversion.problem import Problem
from ..inversion.result import Result
from ..inversion.splitting import Splitting
from ..inversion.state import State
from ..model.base import Model
from ..model.data.layout import Data
from ..model.sensitivity import squared_column_norms
from ..priors.preconditioner import Preconditioner
from ..solvers.solver import petsc_options
from .iterate import with_noise_level

_ARMIJO, _PROBES = 1e-4, 100
_MEMORY = 100  # enough to learn the smooth modes, which the diagonal of JᵀJ misses


@method()
def bregman_gradient(
    model: Model,
    data: Data,
    *,
    weight: float = 3.0,
    scaling: bool = True,
    bregman_steps: int | None = None,
    split_steps: int = 15,
    lbfgs_steps: int = 3,
    tolerance: float = 0.01,
    **options: Unpack[RunOptions],
) -> Result:
    """Bregman iteration on the nonlinear problem, with L-BFGS inside and no J.

    Each step minimises ½‖r(x)‖² + λR(x) - p·x, and subtracts the misfit's gradient from p.

    Args:
        prior: As for `bregman_jacobian`.
        weight: λ.
        split_steps: The most split Bregman steps in each Bregman step.
        tolerance: As for `bregman_jacobian`.
        scaling: Whether to weight the penalty by the size of the misfit's gradient, which
            balances the parameters. The paper takes the first gradient's norm for each. Here it
            is the gradient that noise would cause at each place, estimated from a few products
            with Jᵀ, so that λ means the same as in `bregman_jacobian`.
        bregman_steps: How many to take. The default is until the noise level.
        lbfgs_steps: The most L-BFGS steps in each split step. Its memory carries over from one
            to the next, because only their linear terms differ, so a few are enough.
        max_iterations: The most Bregman steps.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> f = fi.Parameter("f", fi.box([0], [1], [40]).space("DG", 0))
        >>> noise, step = fi.Noise(absolute=0.05), np.repeat([0.0, 1.0], 20)
        >>> model, data = fi.LinearModel(np.eye(40), f), noise.add_to(step)
        >>> result = fi.bregman_gradient(model, data, noise=noise, trust_noise=True)
        >>> fi.values_at(result["f"], [0.21, 0.81]).round(1) + 0
        array([0., 1.])
    """
    limit = bregman_steps or options["max_iterations"]
    problem = Problem.posed(model, data, {**options, "max_iterations": limit})

    def steps(problem: Problem, state: State) -> Iterator[State]:
        yield (state := with_noise_level(problem, state))
        diagonal = squared_column_norms(problem.jacobian(state), model.layout, _PROBES)
        splitting = Splitting(problem, state, weight, np.sqrt(diagonal) if scaling else None)
        search = _LimitedMemory(problem, state, splitting, diagonal, lbfgs_steps)
        pull = np.zeros(len(state.x))
        while True:
            taken = search.steps
            x, _ = splitting.solve(search.minimise, state.x, pull, split_steps, tolerance)
            pull = splitting.subgradient(x)
            state = replace(search.state, step=None)
            state = state.noting(search.steps - taken, penalty=splitting.value(x))
            is_last = bregman_steps is None and state.has_reached_target
            yield state.ended("discrepancy" if is_last else None)

    settings = {"weight": weight, "scaling": scaling, "bregman_steps": bregman_steps}
    return run("bregman_gradient", steps, problem, settings | {"tolerance": tolerance})[0]


class _LimitedMemory:
    """L-BFGS with Armijo's search, on PETSc's limited-memory matrix.

    Its first Hessian is K plus the diagonal of JᵀJ, which also balances the parameters.

    Attributes:
        state: The latest iterate.
    """

    def __init__(
        self, problem: Problem, state: State, splitting: Splitting, diagonal: Array, most_steps: int
    ) -> None:
        self._problem, self._splitting, self._most_steps = problem, splitting, most_steps
        self.state, self.steps, self._comm = state, 0, problem.comm
        self._diagonal = diagonal
        self._inverse = Preconditioner(splitting.quadratic, "cholesky")
        self._inverse.update(splitting.lagged, 1.0, diagonal)
        size, self._direction = len(state.x), vector(problem.comm, state.x)
        first = PETSc.KSP().create(problem.comm)
        first.setType("preonly")
        first.setOperators(owned_operator(problem.comm, size, self._precondition))
        first.getPC().setType("mat")  # which multiplies by the operator
        self._hessian = PETSc.Mat().create(problem.comm)
        self._hessian.setSizes([(size, PETSc.DETERMINE)] * 2)
        self._hessian.setType("lmvmbfgs")
        with petsc_options(
            self._hessian, {"mat_lmvm_hist_size": _MEMORY, "mat_lmvm_scale_type": "none"}
        ):
            self._hessian.setFromOptions()
        self._hessian.setUp()
        self._hessian.setLMVMJ0KSP(first)
        self._remember()

    def minimise(self, _: Array, load: Array) -> Array:
        for _step in range(self._most_steps):
            if not (state := self._searched(load)).step_length:
                break
            self.state, self.steps = state, self.steps + 1
            self._remember()
        return self.state.x

    def _searched(self, load: Array) -> State:
        slope, before = self._smooth - self._splitting.free * load, self._value(self.state, load)
        self._hessian.solve(vector(self._comm, slope), self._direction)
        fall = global_dot(self._comm, slope, self._direction.array_r)
        if fall < 1e-12 * abs(before):
            return replace(self.state, step=None)
        return self._problem.backtrack(
            self.state,
            self.state.x - self._direction.array_r,
            lambda trial: self._value(trial, load) <= before - _ARMIJO * trial.step_length * fall,
            halvings=11,
        )

    def _remember(self) -> None:
        splitting, state = self._splitting, self.state
        gradient = multiply(self._problem.jacobian(state), state.residual, transpose=True)
        stiff = splitting.stiffness(state.x - splitting.quadratic.reference)
        self._smooth = splitting.free * (gradient + stiff)
        self._hessian.updateLMVM(vector(self._comm, state.x), vector(self._comm, self._smooth))

    def _value(self, state: State, load: Array) -> float:
        deviation = state.x - self._splitting.quadratic.reference
        rest = global_dot(self._comm, deviation, self._splitting.stiffness(deviation) / 2 - load)
        return state.norm_at(state.misfit) ** 2 / 2 + rest

    def _precondition(self, slope: Array) -> Array:
        result = self._splitting.free * slope / np.where(self._diagonal > 0, self._diagonal, 1.0)
        return self._inverse.apply(slope, result)
