"""Solving the stages of a step."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from ...algebra.arrays import Array, global_any
from ...assembly.local import LocalVector
from ...solvers.solver import Options, SolveError
from ..nonlinear.newton import Newton
from ..prescribed import Prescribed
from ..system import Constraints
from .clock import Clock
from .equation import StageEquation
from .forcing import Forcing
from .operators import Operators
from .schemes import Stage, Step, combine
from .trajectory import Advance

type StageSolve = Callable[[Stage, Array], Array]


class Stepper:
    """Advances a group of sources. Blocks have the shape (local, sources).

    Args:
        initial: The first values of each level.
        point_loads: Local contributions that no form gives, for all sources.

    Attributes:
        forcing: That of a linear equation.
        holds_boundary: Whether the first state takes the Dirichlet values, as a scheme needs
            that would never forget a difference from them.
    """

    def __init__(
        self,
        equation: StageEquation,
        constraints: Constraints,
        clock: Clock,
        operators: Operators,
        steps: list[Step],
        initial: Sequence[Prescribed],
        point_loads: Array | None,
        options: Options,
    ) -> None:
        self.equation, self.clock, self.operators, self.steps = equation, clock, operators, steps
        self.boundary, self.initial = constraints.boundary, initial
        self._systems, self._point_loads = constraints.systems, point_loads
        self.holds_boundary = len(steps[0].stages[0].boundary_times) > 1
        histories = equation.time.histories.values()
        self.boundary_varies = not set(self.boundary.inputs).isdisjoint([equation.time, *histories])
        self.forcing = Forcing(equation, clock) if equation.is_linear else None
        if self.forcing is None:
            self._residual = LocalVector(equation.residual, equation.stack)
            self._newtons = {s: Newton(s, options) for s in dict.fromkeys(self._systems)}

    def fixed(self, group: list[int]) -> Array:
        """Which local unknowns have Dirichlet values, as a column."""
        return self._systems[group[0]].fixed[:, None]

    def first(self, group: list[int]) -> Array:
        """The levels at the start."""
        self.clock.set(self.clock.moments[0])
        levels = np.array([level.values(group) for level in self.initial])
        if self.holds_boundary:
            self._require_rates(group)
            levels[0] = np.where(self.fixed(group), self.boundary.values(group), levels[0])
        return levels

    def advancer(self, group: list[int]) -> Advance:
        """It holds for as long as no input changes."""
        solve = self._linear(group, self.forcing) if self.forcing else self._nonlinear(group)

        def advance(number: int, levels: Array, end: Array | None) -> tuple[Array, Array]:
            step = self.steps[number]
            blocks = np.empty((step.result.shape[1], *levels.shape[1:]))
            blocks[: len(levels)] = levels
            # Where the step's end is known, its last stage follows from that.
            for stage in step.stages if end is None else step.stages[:-1]:
                blocks[stage.place] = solve(stage, blocks)
            if end is None:
                return blocks, combine(step.result, blocks)
            blocks[-1] = (end[0] - combine(step.result[:1, :-1], blocks)[0]) / step.result[0, -1]
            return blocks, end

        return advance

    def over_boundary_times[T](self, value: Callable[[float], T]) -> Callable[[Stage], list[T]]:
        """Something of the Dirichlet values at a stage's times, made once if they are steady."""

        @functools.lru_cache(maxsize=2)
        def at(moment: float) -> T:
            self.clock.set(moment)
            return value(moment)

        start = self.clock.moments[0]
        return lambda stage: [
            at(t) for t in (stage.boundary_times if self.boundary_varies else [start])
        ]

    def _boundary_values(self, group: list[int]) -> Callable[[Stage], Array]:
        values = self.over_boundary_times(lambda _: self.boundary.values(group))
        return lambda stage: mean(values(stage))

    def _linear(self, group: list[int], forcing: Forcing) -> StageSolve:
        offset, fixed = forcing.over_time(group), self._boundary_values(group)
        points = 0.0 if self._point_loads is None else self._point_loads[:, group]
        has_gauge = self._systems[group[0]].gauge is not None
        lifts = (
            has_gauge
            or self.boundary_varies
            or global_any(self.equation.comm, self.boundary.values(group))
        )

        def solve(stage: Stage, blocks: Array) -> Array:
            operator = self.operators.at(group, stage, None)
            loads = points - offset(stage.time) - operator.of_known(stage, blocks)
            tangent = operator.tangent
            return tangent.lifted(loads, fixed(stage), group) if lifts else tangent.solve(loads)

        return solve

    def _nonlinear(self, group: list[int]) -> StageSolve:
        (source,), fixed = group, self._boundary_values(group)
        points = 0.0 if self._point_loads is None else self._point_loads[:, source]

        def solve(stage: Stage, blocks: Array) -> Array:
            known, values = combine(stage.arguments[:, :-1], blocks)[..., 0], fixed(stage)[:, 0]
            self.operators.prepare(source, stage)

            def residual(state: Array) -> Array:
                self.equation.select_arguments(source, known + np.outer(stage.factors, state))
                return self._residual.assemble() - points

            guess = blocks[0 if stage.place == self.equation.order else stage.place - 1, :, 0]
            try:
                newton = self._newtons[self._systems[source]]
                return newton.solve(residual, values, guess, None, source)[:, None]
            except SolveError as error:
                raise SolveError(
                    f"Newton's method failed for source {source} at t = {stage.time:g}. {error} "
                    "Shorter steps may help."
                ) from error

        return solve

    def _require_rates(self, group: list[int]) -> None:
        """An unknown with no time derivative would swing about its true value for ever."""
        equation, numbering = self.equation, self._systems[group[0]].numbering
        generic = np.random.default_rng(0).uniform(
            0.5, 1.5, (equation.order + 1, equation.stack.size)
        )
        equation.select_arguments(group[0], generic)
        weights = sum(abs(matrix).sum(axis=0) for matrix in self.operators.rates())
        if global_any(equation.comm, numbering.collect(np.asarray(weights)) == 0):
            raise ValueError(
                'The "midpoint" scheme needs a time derivative of every unknown, but this '
                "equation has algebraic parts. Use the default scheme."
            )


def mean(blocks: list[Array]) -> Array:
    return blocks[0] if len(blocks) == 1 else np.mean(blocks, axis=0)
