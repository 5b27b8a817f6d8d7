"""The least-squares problem of one lagged-diffusivity step."""

from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from ..algebra.arrays import Array
from ..algebra.elimination import Elimination
from ..algebra.operators import multiply, operator, vector
from ..model.base import Model
from ..priors.joint import JointPrior
from .first_fit import balance, is_logarithm, step_damping
from .run import Point, Run


class StepProblem:
    """min ‖r + J(x - x₀)‖ over x = reference + g + Nz, with z eliminated: min ‖Ag - b‖.

    The unknown g is the fields themselves rather than their update, because M describes them.

    Attributes:
        matrix: A = QJ, where Q removes what z can explain.
        data: b.
        jacobian: J.
        spread: The rows of the prior on z.
    """

    def __init__(self, point: Point, jacobian: PETSc.Mat, prior: JointPrior) -> None:
        self._point, self._prior, self.jacobian, comm = point, prior, jacobian, prior.comm
        fields, levels = prior.split(point.x)
        columns = np.zeros((len(point.residual), len(levels)))
        for column, direction in zip(columns.T, prior.levels.T, strict=True):
            column[:] = multiply(jacobian, direction)
        # While the misfit is above the noise, it is the true measure of the data's error.
        self.spread = spread = max(point.misfit, 1.0) * prior.spread
        damping = step_damping(is_logarithm(prior), point.misfit)
        penalty = np.vstack([spread, damping])
        self._elimination = elimination = Elimination(comm, columns, penalty)
        drift = balance(penalty, -spread @ levels)
        self._levels = levels + drift
        self._known = multiply(jacobian, fields) - columns @ drift
        self.matrix = operator(
            comm,
            jacobian.local_size,
            lambda g: elimination.project(multiply(jacobian, g)),
            lambda r: multiply(jacobian, elimination.project(r), transpose=True),
        )
        self.retarget(point.residual)

    def retarget(self, residual: Array) -> None:
        """The same problem for other data, whose residual at x₀ this is."""
        self._target = self._known - residual
        self.data = vector(self._prior.comm, self._elimination.project(self._target))

    @classmethod
    def exactly(cls, run: Run, prior: JointPrior) -> "StepProblem":
        """The problem of a linear model, which holds at every point."""
        point = replace(run.point, misfit=1.0)
        return cls(point, run.misfit.jacobian(point.x), prior)

    def left_by(self, fields: Array) -> Array:
        """b - Ag: the data for a solver that finds the update of g."""
        return self.data.array_r - multiply(self.matrix, fields)

    def residual(self, x: Array) -> Array:
        """r + J(x - x₀)."""
        return self._point.residual + multiply(self.jacobian, x - self._point.x)

    def unknowns(self, fields: PETSc.Vec | Array) -> Array:
        """x, with the best z for this g."""
        g, prior = fields if isinstance(fields, np.ndarray) else fields.array_r, self._prior
        levels = self._levels + self._elimination.solve(self._target - multiply(self.jacobian, g))
        return prior.reference + g + prior.levels @ levels


def require_linear(model: Model, method: str) -> None:
    if not model.is_linear:
        raise ValueError(
            f"{method} needs a model that is linear in its unknowns, and this one is not (a "
            "positive parameter is enough for that). Use gauss_newton."
        )
