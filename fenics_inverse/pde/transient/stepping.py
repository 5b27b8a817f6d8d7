"""Solving the stages of a step."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from ...algebra.arrays import Array, global_any, largest_by_label
from ...assembly.local import LocalVector
from ...solvers.solver import Options, SolveError
from ..nonlinear.newton import Newton
from ..stages.clock import Clock
from ..stages.steps import Stage, Step, combine
from ..stages.trajectory import Advance
from ..system import Constraints
from .equation import StageEquation
from .forcing import Forcing
from .operators import Operators
from .schemes import Scheme

type StageSolve = Callable[[Stage, Array], Array]

_MOST_CUTS = 6  # halvings of one step
_MADE_FOR_ITS_STEPS = (
    "The step cannot be cut, because the form is made for its length. Write rates as Dt(u), and not "
    "with previous(u)."
)


class Stepper:
    """Advances a group of sources. Blocks have the shape (local, sources).

    Attributes:
        forcing: That of a linear equation.
    """

    def __init__(
        self,
        equation: StageEquation,
        scheme: Scheme,
        clock: Clock,
        constraints: Constraints,
        operators: Operators,
        options: Options,
    ) -> None:
        self._equation, self._scheme, self._clock = equation, scheme, clock
        self._boundary, self._systems = constraints.boundary, constraints.systems
        self._operators, self._point_loads = operators, equation.point_loads
        moving = [equation.time, *equation.time.histories.values()]
        self._boundary_varies = not set(self._boundary.inputs).isdisjoint(moving)
        self.forcing = Forcing(equation, clock) if equation.is_linear else None
        if self.forcing is None:
            self._residual = LocalVector(equation.residual, equation.stack)
            self._newtons = {s: Newton(s, options) for s in dict.fromkeys(self._systems)}

    def advancer(self, group: list[int], steps: list[Step]) -> Advance[Array]:
        """It holds for as long as no input changes. A step that is cut is replaced in the list."""
        self._clock.set(self._clock.start)
        if not self._scheme.ends_on_a_stage:
            self._require_rates(group)
        solve = self._stage_solver(group)

        def advance(number: int, levels: Array, end: Array | None) -> tuple[Array, Array]:
            if (step := steps[number]).initial:
                self._clock.set(self._clock.start)
                levels = np.array([level.values(group) for level in step.initial])
                return levels, levels
            if end is not None:  # Where the step's end is known, its last stage follows from that.
                blocks = _solved(solve, step, levels, step.stages[:-1])
                blocks[-1] = (end[0] - combine(step.result[0, :-1], blocks)) / step.result[0, -1]
                return blocks, end
            taken, blocks = self._taken(solve, step, levels, _MOST_CUTS)
            if taken is not step:
                steps[number] = replace(taken, observed=step.observed)
            return blocks, combine(taken.result, blocks)

        return advance

    def is_rate_independent(self, group: list[int], visits: Iterable[tuple[Step, Array]]) -> bool:
        """Whether some load steps, each with its z, move the state, and none does so when repeated."""
        solve, has_moved = self._stage_solver(group), False
        for step, blocks in visits:
            if step.stages and self._moves_again(solve, step, blocks):
                return False
            has_moved |= global_any(self._equation.comm, blocks[-1] != blocks[0])
        return has_moved

    def _taken(self, solve: StageSolve, step: Step, levels: Array, cuts: int) -> tuple[Step, Array]:
        """The step and its z, or else its two halves as one step."""
        try:
            return step, _solved(solve, step, levels, step.stages)
        except SolveError as error:
            # Readings in a step's middle would move with the cut.
            if self.forcing is not None or not cuts or step.reading.time != step.span[1]:
                raise
            failure = error
        start, end = step.span
        middle, length = (start + end) / 2, (end - start) / 2
        halves = self._scheme.step(start, middle, length), self._scheme.step(middle, end, length)
        self._clock.add([middle, *(stage.time for half in halves for stage in half.stages)])
        first, earlier = self._taken(solve, halves[0], levels, cuts - 1)
        if self._moves_again(solve, first, earlier):
            raise SolveError(f"{failure} {_MADE_FOR_ITS_STEPS}") from None
        second, later = self._taken(solve, halves[1], combine(first.result, earlier), cuts - 1)
        return first.followed_by(second), np.concatenate([earlier, later[len(levels) :]])

    def _moves_again(self, solve: StageSolve, step: Step, blocks: Array) -> bool:
        """Whether a load step moves the state when it is repeated, as one that holds a length does."""
        if self._scheme.order or not self._scheme.remembers:
            return False
        again = self._scheme.step(step.reading.time, step.reading.time, 0.0)
        moved = _solved(solve, again, blocks[-1:], again.stages)[-1] - blocks[-1]
        comm, fields = self._equation.comm, self._equation.labels()
        sizes = (largest_by_label(comm, abs(v).max(axis=1), *fields) for v in (moved, blocks[-1]))
        return bool((next(sizes) > 1e-6 * next(sizes)).any())

    def _stage_solver(self, group: list[int]) -> StageSolve:
        return self._linear(group, self.forcing) if self.forcing else self._nonlinear(group)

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

            guess = blocks[0 if stage.place == self._scheme.levels else stage.place - 1, :, 0]
            try:
                newton = self._newtons[self._systems[source]]
                return newton.solve(residual, values, guess, None, source)[:, None]
            except SolveError as error:
                raise SolveError(
                    f"Newton's method failed for source {source} at t = {stage.time:g}. {error}"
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


def _solved(solve: StageSolve, step: Step, levels: Array, stages: list[Stage]) -> Array:
    """A step's z, as far as some of its stages."""
    blocks = step.blocks_from(levels)
    for stage in stages:
        blocks[stage.place] = solve(stage, blocks)
    return blocks
