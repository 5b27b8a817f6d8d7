"""The least-squares problem of one Gauss–Newton step."""

import copy
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from ..algebra.arrays import Array
from ..algebra.elimination import Elimination
from ..algebra.operators import multiply, operator, remembering, vector
from ..model.base import Model
from ..priors.lagged import LaggedFields
from .first_fit import is_logarithm, least_penalty, step_damping
from .problem import Problem
from .state import State
from .visibility import visible


class Linearisation:
    """min ‖r + J(x - x₀)‖ over x = reference + g + Nz, with z eliminated: min ‖Ag - b‖.

    The unknown g is the fields themselves rather than their update, because the prior's matrix M
    describes them. The short vector z holds the fields' levels and the other parameters.

    Args:
        problem: As a method is given it.
        state: It is at x₀.
        prior: M. By default it is lagged at x₀.

    Attributes:
        matrix: A = QJ, where Q removes what z can explain.
        data: b.
        prior_inverse: M⁻¹.
        state: That at x₀, with this M. The step starts from it.

    Example:
        >>> import fenics_inverse as fi
        >>> def one_solve(problem, state):
        ...     linear = fi.Linearisation(problem, state)
        ...     stop = fi.Stop(discrepancy=state.norm_at(state.target))
        ...     g = fi.mlsqr(linear.matrix, linear.data, prior_inverse=linear.prior_inverse, stop=stop)
        ...     yield problem.move(linear.state, linear.unknowns(g.solution))
        >>> fi.iterate(one_solve, *fi.toy_problem()).converged
        True
    """

    def __init__(self, problem: Problem, state: State, prior: LaggedFields | None = None) -> None:
        self.problem, comm, joint = problem, problem.comm, problem.prior
        self._jacobian = jacobian = problem.jacobian(state)
        self._fields, levels = joint.split(state.x)
        columns = np.zeros((len(state.residual), len(levels)))
        for column, direction in zip(columns.T, joint.levels.T, strict=True):
            column[:] = multiply(jacobian, direction)
        # While a nonlinear model's misfit is above the noise, it is the true measure of the error.
        error = max(state.noise.level, 0.0 if problem.model.is_linear else state.misfit)
        self.spread = spread = error * joint.spread
        seen, self._hidden, unseen = visible(
            problem, state, joint.levels, columns, spread, joint.owners
        )
        penalty = np.vstack([spread, step_damping(is_logarithm(joint), error)]) @ seen
        self._seen, self.elimination = seen, Elimination(comm, columns @ seen, penalty)
        self._drift = seen @ least_penalty(penalty, -spread @ levels)
        self._levels, self._drift_effect = levels + self._drift, columns @ self._drift
        self._target = multiply(jacobian, self._fields) - self._drift_effect - state.residual

        project = self.elimination.project
        self.state = replace(state, prior=prior or state.prior.lagged_at(state.x), unseen=unseen)
        self.data = vector(comm, project(self._target))
        self.prior_inverse = self.state.prior.inverse()
        self.matrix = operator(
            comm,
            jacobian.local_size,
            lambda g: project(multiply(jacobian, g)),
            lambda r: multiply(jacobian, project(r), transpose=True),
        )
        if not state.noise.is_settled:  # its estimate runs the same Krylov process as the step
            self.matrix, self.prior_inverse = map(remembering, (self.matrix, self.prior_inverse))

    def revised(self, state: State, prior: LaggedFields) -> "Linearisation":
        """For the library: the same for another noise or M, with all that these leave as it is."""
        if state.measurements is not self.state.measurements:
            return Linearisation(self.problem, state, prior)
        other = copy.copy(self)
        other.state = replace(state, prior=prior, unseen=self.state.unseen)
        if prior is not self.state.prior:
            other.prior_inverse = remembering(prior.inverse())
        return other

    def unknowns(self, fields: PETSc.Vec | Array) -> Array:
        """x, with the best z for this g."""
        g, prior = fields if isinstance(fields, np.ndarray) else fields.array_r, self.problem.prior
        change = self.elimination.solve(self._target - multiply(self._jacobian, g))
        levels = self._levels + self._seen @ change
        if self._hidden.any():  # g has a level of its own, which would add up over the steps
            levels -= self._hidden @ prior.split(prior.reference + g)[1]
        return prior.reference + g + prior.levels @ levels

    def data_for_update(self) -> Array:
        """b - Ag₀: the data for a solver that finds the update of g."""
        return self.data.array_r - multiply(self.matrix, self._fields)

    def updated(self, update: Array) -> Array:
        """x for g₀ plus an update."""
        return self.unknowns(self._fields + update)

    def data_for(self, residual: Array) -> Array:
        """For the library: the change of b that another r would bring, at a flat x₀."""
        return self.elimination.project(-residual - self._drift_effect)

    def change_of_levels(self, residual: Array) -> Array:
        """For the library: the best change of z, for an r that holds the effect of the fields."""
        return self._drift + self._seen @ self.elimination.solve(-residual - self._drift_effect)


def require_linear(model: Model, method: str) -> None:
    if not model.is_linear:
        raise ValueError(
            f"{method} needs a model that is linear in its unknowns, and this one is not (a "
            "positive or bounded parameter is enough for that). Use gauss_newton."
        )
