"""Gauss–Newton steps on T(x) = ½‖r(x)‖² + βR(x), with an explicit weight β."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from petsc4py import PETSc
from scipy import optimize

from ..algebra.arrays import Array, global_dot, global_max
from ..algebra.operators import multiply, operator, vector
from ..geometry.domain import Domain
from ..model.sensitivity import squared_column_norms
from ..priors.lagged import LaggedFields
from ..priors.preconditioner import Preconditioner
from ..priors.prior import Prior, fixes_constants
from ..solvers.solver import SolveError
from .linearisation import Linearisation
from .problem import Problem
from .state import State, Step

_ARMIJO, _CURVATURE = 1e-4, 0.9
_PROBES = 12
# So few unknowns are factorised faster than multigrid is set up.
_FEW = 10_000
# A penalty that grows faster than t² curves more than M says, and on a flat field far more.
_HALVINGS = 20
# If the gradient fell so many times over some path, what is left of the way is a small part of it.
# But after a change of β or of the mesh it falls at once, and the slow part shows only some steps on.
_FALL, _FEWEST_STEPS = 30, 8
# A step that promises less than this share of the objective cannot be judged, or not always.
_ROUND_OFF, _SOLVERS_ERROR = 1e-12, 1e-9
# A field that varies by less than this share of its values counts as flat.
_FLAT = 1e-4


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
        size = problem.comm.allreduce(len(self._free))
        if not (preconditioner or coarser) and size < _FEW:
            preconditioner = "cholesky"
        self._inverse = Preconditioner(problem.prior, preconditioner, coarser)
        self._dot = functools.partial(global_dot, problem.comm)
        self._diagonal: Array | None = None
        self._ksp = PETSc.KSP().create(problem.comm)
        self._ksp.setType("cg")
        self._ksp.getPC().setType("mat")  # which multiplies by the second operator
        self._ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        self._ksp.setTolerances(rtol=tolerance, atol=0.0, divtol=1e30, max_it=max_iterations)

    def started(self, state: State) -> State:
        """On its pins, and with a threshold for any flat field, where the rule would give zero."""
        prior = self._problem.prior
        g = prior.deviations(state.x)
        kept, varies = self._free * g, []
        for rows in (prior.unknowns.slices[name] for name in prior.fields):
            varies.append(self._dot(g[rows], g[rows]) > _FLAT**2 * self._dot(*[state.x[rows]] * 2))
            kept[rows] *= varies[-1]  # a field that is all but flat would take long to grow
        state = self._problem.move(state, state.x - g + kept)
        if all(varies):
            return state
        linear = Linearisation(self._problem, state, state.prior)
        image = multiply(linear.matrix, gradient := self._descent(linear))
        length = self._dot(gradient, gradient) / (self._dot(image, image) or 1.0)
        return replace(state, prior=state.prior.expecting(length * gradient))

    def balanced_weight(self, state: State) -> float:
        """The β at which both terms curve equally along the misfit's gradient: a large one."""
        lagged = (linear := Linearisation(self._problem, state)).state.prior
        image = multiply(linear.matrix, gradient := self._descent(linear))
        curvatures = self._dot(image, image), self._dot(gradient, lagged.apply(gradient))
        return curvatures[0] / curvatures[1] if min(curvatures) > 0 else 1.0

    def minimise(self, state: State, beta: float, *, accelerate: bool) -> Iterator[State]:
        """Steps, accelerated by parallel tangents, each with its "distance" from the minimiser.

        A step is the preconditioned gradient. Its size, the "optimality", vanishes only where T is
        stationary, but beside edges it is a small and unknown share of the way there. So the
        distance is taken to be the length of the path over which it last fell thirtyfold, and no
        less than that of the last eight steps.
        """
        behind, trail = None, list[tuple[float, float]]()
        while True:
            start, linear = state.x, Linearisation(self._problem, state)
            state = self.take(linear, beta)
            step = state.step or Step()
            if accelerate and behind is not None and step.length and step.details["optimality"]:
                state = self._extrapolated(linear, beta, state, state.x - behind)
            optimality, behind = step.details["optimality"], start
            trail.append((optimality, self._size(state.x - start, state.x)))
            larger = [k for k, (size, _) in enumerate(trail) if size > _FALL * optimality]
            since = min(max(larger, default=-1), len(trail) - 1 - _FEWEST_STEPS)
            path = sum(moved for _, moved in trail[since + 1 :]) if since >= 0 else 1.0
            details = {"objective": self._objective(linear, beta, state), "beta": beta}
            details["distance"] = max(path, optimality) if optimality else 0.0
            penalty = _levelled(state.prior, state.x)[1]
            yield (state := replace(state, step=step).noting(None, details, penalty))

    def take(self, linear: Linearisation, beta: float, *, wolfe: bool = False) -> State:
        """One step, halved until it meets Armijo's condition or, if asked, Wolfe's on the slope."""
        state, prior = linear.state, self._problem.prior
        fields, lagged = _lagged_at(state)
        proposal = linear.unknowns(fields + self._newton_step(linear, beta, fields, lagged))
        direction, objective = proposal - state.x, functools.partial(self._objective, linear, beta)

        def slope(at: State, fields: Array, lagged: LaggedFields) -> float:
            (here, levels), (ahead, levels_ahead) = map(prior.split, (at.x, at.x + direction))
            total = self._dot(at.residual, multiply(self._problem.jacobian(at), direction))
            total += beta * self._dot(lagged.apply(fields), ahead - here)
            return total + (linear.spread @ levels) @ (linear.spread @ (levels_ahead - levels))

        def accepts(trial: State) -> bool:
            if (after := objective(trial)) < before + _ARMIJO * trial.step_length * min(first, 0):
                return True
            if not (wolfe and after < before):
                return False
            return abs(slope(trial, *_lagged_at(trial))) <= -_CURVATURE * first

        before, first = objective(state), slope(state, fields, lagged)
        promise = abs(first) / max(abs(before), 1)
        if is_lost := promise <= _ROUND_OFF:
            state = self._problem.move(state, state.x)
        else:
            state = self._problem.backtrack(state, proposal, accepts, halvings=_HALVINGS)
            is_lost = not state.step_length and promise <= _SOLVERS_ERROR
        details = {"objective_before": before, "objective": objective(state)}
        details["optimality"] = 0.0 if is_lost else self._size(direction, state.x)
        return state.noting(self._ksp.getIterationNumber(), details)

    def _objective(self, linear: Linearisation, beta: float, at: State) -> float:
        scatter = linear.spread @ self._problem.prior.split(at.x)[1]
        squares = at.norm_at(at.misfit) ** 2 + scatter @ scatter
        return squares / 2 + beta * _levelled(at.prior, at.x)[1]

    def _extrapolated(self, linear: Linearisation, beta: float, state: State, way: Array) -> State:
        """Further along a way, by doubling strides, for as long as T falls."""
        objective = functools.partial(self._objective, linear, beta)
        before = objective(state)
        state = self._problem.backtrack(
            state, state.x + way, lambda trial: objective(trial) < before, halvings=2
        )
        return self._extrapolated(linear, beta, state, 2 * way) if state.step_length == 1 else state

    def _size(self, change: Array, x: Array) -> float:
        """The largest change of a parameter, over its distance from the reference and its level."""
        prior, sizes = self._problem.prior, []
        for name, rows in prior.unknowns.slices.items():
            away = prior.deviation(x, name) if name in prior.fields else (x - prior.reference)[rows]
            moved, *scales = (self._dot(v, v) for v in (change[rows], away, _FLAT * x[rows]))
            sizes.append(np.sqrt(moved / max(scales)) if any(scales) else moved > 0)
        return float(max(sizes))

    def _newton_step(
        self, linear: Linearisation, beta: float, fields: Array, lagged: LaggedFields
    ) -> Array:
        problem, free, inverse = self._problem, self._free, self._inverse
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
        descent = self._descent(linear) - hessian(fields)
        self._ksp.setOperators(*(operator(comm, shape, f, f) for f in (hessian, precondition)))
        self._ksp.solve(vector(comm, descent), change := vector(comm, 0 * descent))
        if not np.isfinite(change.norm()):
            raise SolveError("CG gave values that are not finite.")
        return change.array_r.copy()

    def _descent(self, linear: Linearisation) -> Array:
        """Aᵀb, which is the misfit's steepest descent from flat fields."""
        return self._free * multiply(linear.matrix, linear.data.array_r, transpose=True)


def _levelled(lagged: LaggedFields, x: Array) -> tuple[Array, float]:
    """g and R, with each free level that R charges for at its best. `split` only comes near it."""
    prior, g = lagged.prior, lagged.prior.deviations(x)

    def penalty(t: float, way: Array) -> float:
        return sum(f.value(prior.arguments(g + t * way, name)) for name, f in lagged.fields.items())

    for name, column in zip(prior.owners, prior.levels.T, strict=True):
        choice = prior.choices[name]
        if isinstance(choice, Prior) and choice.pinned is None and fixes_constants(choice):
            way = prior.free * column * global_max(prior.comm, abs(g[prior.unknowns.slices[name]]))
            g += way * optimize.minimize_scalar(penalty, (0, 0.01), args=(way,), tol=1e-4).x
    return g, penalty(0.0, g)


def _lagged_at(state: State) -> tuple[Array, LaggedFields]:
    """That g, and M(g) with the state's thresholds."""
    g = _levelled(state.prior, state.x)[0]
    return g, state.prior.lagged_at_fields(g, adapt=False)
