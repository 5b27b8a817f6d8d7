"""Solving the stages of a step."""

import functools
from collections.abc import Callable

import numpy as np

from ...algebra.arrays import Array, global_any
from ...assembly.local import LocalVector
from ...solvers.solver import Options, SolveError
from ..nonlinear.newton import Newton
from ..stages.sequence import Stages
from ..stages.steps import Stage, combine
from ..stages.trajectory import Advance
from ..system import Constraints
from .equation import StageEquation
from .forcing import Forcing
from .operators import Operators

type StageSolve = Callable[[Stage, Array], Array]


class Stepper:
    """Advances a group of sources. Blocks have the shape (local, sources).

    Args:
        point_loads: Local contributions that no form gives, for all sources.

    Attributes:
        forcing: That of a linear equation.
    """

    def __init__(
        self,
        equation: StageEquation,
        stages: Stages,
        constraints: Constraints,
        operators: Operators,
        point_loads: Array | None,
        options: Options,
    ) -> None:
        self._equation, self._steps, self._clock = equation, stages.steps, stages.clock
        self._boundary, self._systems = constraints.boundary, constraints.systems
        self._operators, self._point_loads = operators, point_loads
        moving = [equation.time, *equation.time.histories.values()]
        self._boundary_varies = not set(self._boundary.inputs).isdisjoint(moving)
        self.forcing = Forcing(equation, stages.clock) if equation.is_linear else None
        if self.forcing is None:
            self._residual = LocalVector(equation.residual, equation.stack)
            self._newtons = {s: Newton(s, options) for s in dict.fromkeys(self._systems)}

    def advancer(self, group: list[int]) -> Advance[Array]:
        """It holds for as long as no input changes."""
        self._clock.set(self._clock.start)
        if not self._steps[-1].ends_on_a_stage:
            self._require_rates(group)
        solve = self._linear(group, self.forcing) if self.forcing else self._nonlinear(group)

        def advance(number: int, levels: Array, end: Array | None) -> tuple[Array, Array]:
            if (step := self._steps[number]).initial:
                self._clock.set(self._clock.start)
                levels = np.array([level.values(group) for level in step.initial])
                return levels, levels
            blocks = step.blocks_from(levels)
            # Where the step's end is known, its last stage follows from that.
            for stage in step.stages if end is None else step.stages[:-1]:
                blocks[stage.place] = solve(stage, blocks)
            if end is None:
                return blocks, combine(step.result, blocks)
            blocks[-1] = (end[0] - combine(step.result[0, :-1], blocks)) / step.result[0, -1]
            return blocks, end

        return advance

    def _boundary_values(self, group: list[int]) -> Callable[[Stage], Array]:
        """Those of each stage, made once if they are steady."""

        @functools.lru_cache(maxsize=2)
        def at(moment: float) -> Array:
            self._clock.set(moment)
            return self._boundary.values(group)

        if not self._boundary_varies:
            return lambda _: at(self._clock.start)
        return lambda stage: np.mean([at(moment) for moment in stage.boundary_times], axis=0)

    def _linear(self, group: list[int], forcing: Forcing) -> StageSolve:
        offset, fixed = forcing.over_time(group), self._boundary_values(group)
        points = 0.0 if self._point_loads is None else self._point_loads[:, group]
        lifts = self._systems[group[0]].gauge is not None or self._boundary_varies
        lifts = lifts or global_any(self._equation.comm, self._boundary.values(group))

        def solve(stage: Stage, blocks: Array) -> Array:
            operator = self._operators.at(group, stage, None)
            loads = points - offset(stage.time) - operator.of_earlier(stage, blocks)
            tangent = operator.tangent
            return tangent.lifted(loads, fixed(stage), group) if lifts else tangent.solve(loads)

        return solve

    def _nonlinear(self, group: list[int]) -> StageSolve:
        (source,), fixed = group, self._boundary_values(group)
        points = 0.0 if self._point_loads is None else self._point_loads[:, source]

        def solve(stage: Stage, blocks: Array) -> Array:
            known, values = combine(stage.arguments[:, :-1], blocks)[..., 0], fixed(stage)[:, 0]
            self._operators.prepare(source, stage)

            def residual(state: Array) -> Array:
                self._equation.select(source, *known + np.outer(stage.factors, state))
                return self._residual.assemble() - points

            guess = blocks[0 if stage.place == self._equation.order else stage.place - 1, :, 0]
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
        equation, numbering = self._equation, self._systems[group[0]].numbering
        shape = equation.order + 1, equation.stack.size
        generic = np.random.default_rng(0).uniform(0.5, 1.5, shape)
        equation.select(group[0], *generic)
        weights = sum(abs(matrix).sum(axis=0) for matrix in self._operators.rates())
        if global_any(equation.comm, numbering.collect(np.asarray(weights)) == 0):
            raise ValueError(
                'The "midpoint" scheme needs a time derivative of every unknown, but this '
                "equation has algebraic parts. Use the default scheme."
            )
