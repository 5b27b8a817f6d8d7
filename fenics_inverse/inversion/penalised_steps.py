"""Gauss–Newton steps on T(x) = ½‖r(x)‖² + βR(x), with an explicit weight β."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..algebra.arrays import Array, global_dot
from ..algebra.operators import multiply, owned_operator, vector
from ..geometry.domain import Domain
from ..model.sensitivity import squared_column_norms
from ..priors.joint import JointPrior
from ..priors.preconditioner import Preconditioner
from ..solvers.solver import SolveError
from .run import Point, Run
from .step_problem import StepProblem

_ARMIJO, _CURVATURE = 1e-4, 0.9
_PROBES = 12


@dataclass(frozen=True, eq=False)
class Step:
    """Where a step ended, the fraction of it that was taken, and T before and after."""

    point: Point
    length: float
    cg_iterations: int
    before: float
    after: float


class PenalisedSteps:
    """Solves (JᵀJ + βM)δ = -∇T by PETSc's CG, and searches along δ.

    The preconditioner inverts βM plus an estimate of the diagonal of JᵀJ.
    """

    def __init__(
        self,
        run: Run,
        prior: JointPrior,
        *,
        tolerance: float,
        max_iterations: int,
        preconditioner: str | None,
        coarser: Sequence[Domain] = (),
    ) -> None:
        self._run, self._prior, self._free = run, prior, prior.free
        self._inverse = Preconditioner(prior, preconditioner, coarser)
        self._latest: tuple[Point, StepProblem, Array] | None = None
        self._problem: StepProblem
        self._beta, self._dot = 1.0, functools.partial(global_dot, run.comm)
        self._ksp = PETSc.KSP().create(run.comm)
        self._ksp.setType("cg")
        self._ksp.setOperators(
            owned_operator(run.comm, run.unknowns.owned, self._hessian),
            owned_operator(run.comm, run.unknowns.owned, self._precondition),
        )
        self._ksp.getPC().setType("mat")  # which multiplies by the second operator
        self._ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        self._ksp.setTolerances(rtol=tolerance, atol=0.0, divtol=1e30, max_it=max_iterations)

    def guess_thresholds(self) -> None:
        """For a flat start: the mean slope of one steepest-descent step on the misfit."""
        problem, prior = self._linearise()[0], self._prior
        gradient = self._descent(problem)
        image = multiply(problem.matrix, gradient)
        step = gradient * self._dot(gradient, gradient) / (self._dot(image, image) or 1.0)
        for name, field in prior.fields.items():
            field.adapt(step[self._run.unknowns.slices[name]], provisional=True)

    def balanced_weight(self) -> float:
        """The β at which both terms curve equally along the misfit's gradient: a large one."""
        problem, _ = self._linearise()
        gradient = self._descent(problem)
        image, stiff = multiply(problem.matrix, gradient), multiply(self._prior.matrix(), gradient)
        curvatures = self._dot(image, image), self._dot(gradient, stiff)
        return curvatures[0] / curvatures[1] if min(curvatures) > 0 else 1.0

    def take(self, beta: float, *, wolfe: bool = False) -> Step:
        """One step from the run's point, with the prior as it was last updated."""
        run, prior, origin = self._run, self._prior, self._run.point
        (problem, diagonal), self._beta = self._linearise(), beta
        self._problem, fields = problem, prior.split(origin.x)[0]
        self._inverse.update(beta, diagonal)
        load = self._descent(problem)
        descent, change = (
            vector(run.comm, load - self._hessian(fields)),
            vector(run.comm, 0 * fields),
        )
        self._ksp.solve(descent, change)
        if not np.isfinite(change.norm()):
            raise SolveError("CG gave values that are not finite.")
        end = problem.unknowns(fields + change.array_r)
        direction, spread = end - origin.x, problem.spread

        before = self._value(origin, beta, spread)
        slope = min(self._slope(origin, problem.jacobian, direction, spread), 0.0)
        for length, point in run.shortened(end, halvings=15 if wolfe else 8):
            after = self._value(point, beta, spread)
            if after <= before + _ARMIJO * length * slope or (
                wolfe
                and after < before
                and abs(self._slope_at(point, direction, spread)) <= -_CURVATURE * slope
            ):
                return Step(point, length, self._ksp.getIterationNumber(), before, after)
        return Step(origin, 0.0, self._ksp.getIterationNumber(), before, before)

    def record(self, step: Step, details: dict[str, float]) -> bool:
        """Move the run on. Returns whether its callback asks to stop."""
        details = {
            **details,
            "objective_before": step.before,
            "objective": step.after,
            **self._prior.thresholds,
        }
        penalty = self._prior.value(step.point.x)
        return self._run.accept(
            step.point,
            penalty=penalty,
            inner_iterations=step.cg_iterations,
            step=step.length,
            details=details,
        )

    def _value(self, point: Point, beta: float, spread: Array) -> float:
        if not np.isfinite(point.misfit):
            return np.inf
        scatter = spread @ self._prior.split(point.x)[1]
        squares = (point.misfit * self._run.root_count) ** 2 + scatter @ scatter
        return squares / 2 + beta * self._prior.value(point.x)

    def _linearise(self) -> tuple[StepProblem, Array]:
        """The problem at the run's point, and the diagonal of its JᵀJ."""
        run = self._run
        if self._latest is None or not (run.model.is_linear or self._latest[0] is run.point):
            problem = StepProblem(run, self._prior, exact=run.model.is_linear)
            self._latest = (
                run.point,
                problem,
                squared_column_norms(problem.jacobian, run.layout, _PROBES),
            )
        return self._latest[1:]

    def _descent(self, problem: StepProblem) -> Array:
        """Aᵀb, which is the misfit's steepest descent from flat fields."""
        return self._free * multiply(problem.matrix, problem.data.array_r, transpose=True)

    def _hessian(self, fields: Array) -> Array:
        matrix, fields = self._problem.matrix, self._free * fields
        data_part = multiply(matrix, multiply(matrix, fields), transpose=True)
        return self._free * data_part + self._beta * self._prior.apply(fields)

    def _precondition(self, residual: Array) -> Array:
        return self._inverse.apply(residual, np.zeros(len(residual)))

    def _slope(self, point: Point, jacobian: PETSc.Mat, direction: Array, spread: Array) -> float:
        """The derivative of T along a direction, if the prior is lagged at this point."""
        prior = self._prior
        (fields, levels), (ahead, levels_ahead) = (
            prior.split(point.x),
            prior.split(point.x + direction),
        )
        slope = self._dot(point.residual, multiply(jacobian, direction))
        slope += self._beta * self._dot(prior.apply(fields), ahead - fields)
        return slope + (spread @ levels) @ (spread @ (levels_ahead - levels))

    def _slope_at(self, point: Point, direction: Array, spread: Array) -> float:
        self._prior.update(point.x, adapt=False)
        return self._slope(point, self._run.misfit.jacobian(point.x), direction, spread)
