"""Gauss–Newton steps on T(x) = ½‖r(x)‖² + βR(x), with an explicit weight β."""

import functools
from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from ..algebra.arrays import Array, global_dot
from ..algebra.operators import multiply, operator, vector
from ..geometry.domain import Domain
from ..model.sensitivity import squared_column_norms
from ..priors.lagged import LaggedFields
from ..priors.preconditioner import Preconditioner
from ..solvers.solver import SolveError
from .linearisation import Linearisation
from .problem import Problem
from .state import State

_ARMIJO, _CURVATURE = 1e-4, 0.9
_PROBES = 12


class PenalisedSteps:
    """Solves (JᵀJ + βM)δ = -∇T by PETSc's CG, and searches along δ.

    The preconditioner inverts βM plus an estimate of the diagonal of JᵀJ.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        tolerance: float,
        max_iterations: int,
        preconditioner: str | None,
        coarser: Sequence[Domain] = (),
    ) -> None:
        self._problem, self._free = problem, problem.prior.free
        self._inverse = Preconditioner(problem.prior, preconditioner, coarser)
        self._dot = functools.partial(global_dot, problem.comm)
        self._diagonal: Array | None = None
        self._ksp = PETSc.KSP().create(problem.comm)
        self._ksp.setType("cg")
        self._ksp.getPC().setType("mat")  # which multiplies by the second operator
        self._ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        self._ksp.setTolerances(rtol=tolerance, atol=0.0, divtol=1e30, max_it=max_iterations)

    def steepest_descent(self, linear: Linearisation) -> Array:
        """The change of the fields that lowers the misfit most along its gradient, from flat ones."""
        image = multiply(linear.matrix, gradient := self._descent(linear))
        return gradient * self._dot(gradient, gradient) / (self._dot(image, image) or 1.0)

    def balanced_weight(self, linear: Linearisation, lagged: LaggedFields) -> float:
        """The β at which both terms curve equally along the misfit's gradient: a large one."""
        image = multiply(linear.matrix, gradient := self._descent(linear))
        curvatures = self._dot(image, image), self._dot(gradient, lagged.apply(gradient))
        return curvatures[0] / curvatures[1] if min(curvatures) > 0 else 1.0

    def take(self, linear: Linearisation, beta: float, *, wolfe: bool = False) -> State:
        """One step, halved until it meets Armijo's condition or, if asked, Wolfe's on the slope."""
        state, prior = linear.state, self._problem.prior
        proposal = linear.updated(self._newton_step(linear, beta))
        direction = proposal - state.x

        def objective(at: State) -> float:
            scatter = linear.spread @ prior.split(at.x)[1]
            squares = at.norm_at(at.misfit) ** 2 + scatter @ scatter
            return squares / 2 + beta * at.prior.value(at.x)

        def slope(at: State, lagged: LaggedFields) -> float:
            fields, levels = prior.split(at.x)
            ahead, levels_ahead = prior.split(at.x + direction)
            total = self._dot(at.residual, multiply(self._problem.jacobian(at), direction))
            total += beta * self._dot(lagged.apply(fields), ahead - fields)
            return total + (linear.spread @ levels) @ (linear.spread @ (levels_ahead - levels))

        def accepts(trial: State) -> bool:
            if (after := objective(trial)) <= before + _ARMIJO * trial.step_length * first_slope:
                return True
            if not (wolfe and after < before):
                return False
            lagged = state.prior.lagged_at(trial.x, adapt=False)
            return abs(slope(trial, lagged)) <= -_CURVATURE * first_slope

        before, first_slope = objective(state), min(slope(state, state.prior), 0.0)
        state = self._problem.backtrack(state, proposal, accepts, halvings=15 if wolfe else 8)
        details = {"objective_before": before, "objective": objective(state)}
        return state.noting(self._ksp.getIterationNumber(), details)

    def _newton_step(self, linear: Linearisation, beta: float) -> Array:
        problem, lagged = self._problem, linear.state.prior
        free, inverse = self._free, self._inverse
        if self._diagonal is None or not problem.model.is_linear:
            jacobian = problem.jacobian(linear.state)
            self._diagonal = squared_column_norms(jacobian, problem.model.layout, _PROBES)
        inverse.update(lagged, beta, self._diagonal)

        def hessian(g: Array) -> Array:
            pull = multiply(linear.matrix, multiply(linear.matrix, free * g), transpose=True)
            return free * pull + beta * lagged.apply(g)

        def precondition(residual: Array) -> Array:
            return inverse.apply(residual, np.zeros(len(residual)))

        comm, shape = problem.comm, (len(free),) * 2
        descent = self._descent(linear) - hessian(problem.prior.split(linear.state.x)[0])
        self._ksp.setOperators(*(operator(comm, shape, f, f) for f in (hessian, precondition)))
        self._ksp.solve(vector(comm, descent), change := vector(comm, 0 * descent))
        if not np.isfinite(change.norm()):
            raise SolveError("CG gave values that are not finite.")
        return change.array_r.copy()

    def _descent(self, linear: Linearisation) -> Array:
        """Aᵀb, which is the misfit's steepest descent from flat fields."""
        return self._free * multiply(linear.matrix, linear.data.array_r, transpose=True)
