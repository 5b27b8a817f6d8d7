"""The least-squares problem of one Gauss–Newton step."""

import copy
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from ..algebra.arrays import Array, global_sum
from ..algebra.operators import Action, multiply, operator, remembering, vector
from ..model.base import Model
from ..priors.joint import JointPrior
from ..priors.lagged import LaggedFields
from .levels import LevelStep
from .problem import Problem
from .state import State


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
        state = problem.released(state)
        self.problem, comm, joint = problem, problem.comm, problem.prior
        self._jacobian = jacobian = problem.jacobian(state)
        self._fields, self._levels = joint.split(state.x)
        # While a nonlinear model's misfit is above the noise, it is the true measure of the error.
        error = max(state.noise.level, 0.0 if problem.model.is_linear else state.misfit)
        self.spread = spread = error * joint.spread
        pull = -spread @ self._levels
        self.level_step = step = LevelStep(
            problem, state, joint.levels, joint.owners, spread, pull, error, fields_move=True
        )
        self.elimination, project = step.elimination, step.elimination.project
        anchored, back = self._anchoring = _anchoring(joint, step.hidden)
        self._residual = state.residual - multiply(jacobian, anchored(self._fields))  # at g = 0

        self.state = replace(
            state, prior=prior or state.prior.lagged_at(state.x), unseen=step.unseen
        )
        self.data = vector(comm, step.project(self._residual))
        self.prior_inverse = self.state.prior.inverse()
        self.matrix = operator(
            comm,
            jacobian.local_size,
            lambda g: project(multiply(jacobian, anchored(g))),
            lambda r: back(multiply(jacobian, project(r), transpose=True)),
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
        anchored = self._anchoring[0]
        change = self.level_step.best(self._residual + multiply(self._jacobian, anchored(g)))
        g = self._fields + anchored(g - self._fields) if self.level_step.hidden.any() else g
        x, before = prior.reference + g + prior.levels @ (self._levels + change), self.state.x
        bound = prior.unknowns.clip(before)  # what the data press against a bound stays on it
        return np.where((before - bound) * (x - bound) < 0, bound, x)

    def data_for_update(self) -> Array:
        """b - Ag₀: the data for a solver that finds the update of g."""
        return self.data.array_r - multiply(self.matrix, self._fields)

    def updated(self, update: Array) -> Array:
        """x for g₀ plus an update."""
        return self.unknowns(self._fields + update)


def _anchoring(prior: JointPrior, hidden: Array) -> tuple[Action, Action]:
    """The map that keeps g's own level out of the hidden part of z, and its transpose.

    Where M does not charge for that level, it would add up over the steps.
    """
    if not hidden.any():
        return np.asarray, np.asarray
    loose = [n in prior.fields and not prior.fields[n].fixes_constants for n in prior.owners]
    comm, levels = prior.comm, prior.levels * loose
    shifts = prior.levels @ hidden @ np.linalg.pinv(global_sum(comm, levels.T @ levels))
    return (
        lambda g: g - shifts @ global_sum(comm, g @ levels),
        lambda g: g - levels @ global_sum(comm, g @ shifts),
    )


def require_linear(model: Model, method: str) -> None:
    if not model.is_linear:
        raise ValueError(
            f"{method} needs a model that is linear in its unknowns, and this one is not (a "
            "positive parameter is enough for that). Use gauss_newton."
        )
