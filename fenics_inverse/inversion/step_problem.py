"""The least-squares problem of one lagged-diffusivity step."""

import numpy as np
from petsc4py import PETSc

from ..algebra.arrays import Array
from ..algebra.elimination import Elimination
from ..algebra.operators import multiply, operator, vector
from ..model.base import Model
from ..priors.joint import JointPrior
from .first_fit import balance, is_logarithm, step_damping
from .run import Run
from .visibility import visible


class StepProblem:
    """min ‖r + J(x - x₀)‖ over x = reference + g + Nz, with z eliminated: min ‖Ag - b‖.

    The unknown g is the fields themselves rather than their update, because M describes them.

    Args:
        run: Its present point is x₀.
        exact: Whether the model is linear, so that the problem holds at every point.

    Attributes:
        matrix: A = QJ, where Q removes what z can explain.
        data: b.
        jacobian: J.
        spread: The rows of the prior on z.
        drift_effect: That on the residual of moving z to its prior's centre.
    """

    def __init__(self, run: Run, prior: JointPrior, *, exact: bool = False) -> None:
        self._run, self._prior, self._exact, comm = run, prior, exact, prior.comm
        self._point = point = run.point
        self._weighting = run.measurements.version, run.noise.level
        self.jacobian = jacobian = run.jacobian()
        fields, levels = prior.split(point.x)
        columns = np.zeros((len(point.residual), len(levels)))
        for column, direction in zip(columns.T, prior.levels.T, strict=True):
            column[:] = multiply(jacobian, direction)
        # While the misfit is above the noise, it is the true measure of the data's error.
        error = run.noise.level if exact else max(point.misfit, run.noise.level)
        self.spread = spread = error * prior.spread
        seen, self._hidden = visible(run, prior, prior.levels, columns, spread, prior.owners)
        self._seen = seen
        penalty = np.vstack([spread, step_damping(is_logarithm(prior), error)]) @ seen
        self._elimination = elimination = Elimination(comm, columns @ seen, penalty)
        drift = seen @ balance(penalty, -spread @ levels)
        self._levels = levels + drift
        self._drift, self.drift_effect = drift, columns @ drift
        self._target = multiply(jacobian, fields) - self.drift_effect - point.residual
        self.matrix = operator(
            comm,
            jacobian.local_size,
            lambda g: elimination.project(multiply(jacobian, g)),
            lambda r: multiply(jacobian, elimination.project(r), transpose=True),
        )
        self.data = vector(comm, elimination.project(self._target))

    def renewed(self) -> "StepProblem":
        """The problem at the run's present point, and for its present noise."""
        run = self._run
        same = self._exact and self._weighting == (run.measurements.version, run.noise.level)
        return self if same else StepProblem(run, self._prior, exact=self._exact)

    @property
    def leverages(self) -> Array:
        """The share of each owned datum's noise that z fits."""
        return self._elimination.leverages

    def project(self, residual: Array) -> Array:
        """Q times some data."""
        return self._elimination.project(residual)

    def change_of_levels(self, residual: Array) -> Array:
        """The best change of z, for a residual that holds the effect of the fields' change."""
        return self._drift + self._seen @ self._elimination.solve(-residual - self.drift_effect)

    def left_by(self, fields: Array) -> Array:
        """b - Ag: the data for a solver that finds the update of g."""
        return self.data.array_r - multiply(self.matrix, fields)

    def residual(self, x: Array) -> Array:
        """r + J(x - x₀)."""
        return self._point.residual + multiply(self.jacobian, x - self._point.x)

    def unknowns(self, fields: PETSc.Vec | Array) -> Array:
        """x, with the best z for this g."""
        g, prior = fields if isinstance(fields, np.ndarray) else fields.array_r, self._prior
        change = self._elimination.solve(self._target - multiply(self.jacobian, g))
        levels = self._levels + self._seen @ change
        if self._hidden.any():  # g has a level of its own, which would add up over the steps
            levels -= self._hidden @ prior.split(prior.reference + g)[1]
        return prior.reference + g + prior.levels @ levels


def require_linear(model: Model, method: str) -> None:
    if not model.is_linear:
        raise ValueError(
            f"{method} needs a model that is linear in its unknowns, and this one is not (a "
            "positive or bounded parameter is enough for that). Use gauss_newton."
        )
