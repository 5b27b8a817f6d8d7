"""∂F/∂m in every stage of a pass. What does not change in time is done once per pass."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from dolfinx import fem

from ...algebra.arrays import Array
from ...algebra.kernels import sampled_product, sparse_times_block
from ...assembly import symbolic
from ...assembly.cached import Cached
from ...assembly.directions import Directions
from ...assembly.local import LocalVector
from ...assembly.symbolic import Symbolic
from ...assembly.tensor import Tensor, has_tensor
from ..derivatives.terms import assembled_terms
from ..nodal import Variables
from ..states import States
from .clock import Clock, Direction, Gradient
from .equation import StageEquation
from .forcing import Forcing
from .schemes import Stage, combine

# Takes a stage, its step's z if the states are needed, and a block of loads to add to or to read.
type InStage = Callable[[Stage, Array, Array], None]


@dataclass(frozen=True)
class Accumulator:
    add: InStage
    finish: Callable[[], None] = lambda: None


class Slope(Protocol):
    """A part of ∂F/∂m, for a group of sources."""

    def tangent(self, group: list[int], direction: Direction) -> InStage: ...

    def adjoint(self, group: list[int], gradient: Gradient) -> Accumulator: ...


def slopes_of(equation: StageEquation, clock: Clock, forcing: Forcing | None) -> list[Slope]:
    variables = {
        n: v for n, v in clock.variables.items() if symbolic.depends_on(equation.residual, [v])
    }
    slopes: list[Slope] = []
    others = variables
    if forcing is not None:
        steady = not equation.varies_in_time(equation.operator_forms)
        others = {
            name: variable
            for name, variable in variables.items()
            if symbolic.depends_on(forcing.rest, [variable])
            or (
                symbolic.depends_on(equation.operator_forms, [variable])
                and not (steady and all(has_tensor(table, variable) for table in equation.slopes))
            )
        }
        for name in (name for name in variables if name not in others):
            slopes += [
                _OperatorSlope(equation, level, name, variables[name])
                for level, table in enumerate(equation.slopes)
                if symbolic.depends_on([form for row in table for form in row], [variables[name]])
            ]
            for place, (forms, history) in enumerate(forcing.terms):
                if history is variables[name]:
                    slopes.append(_HistorySlope(forcing, clock, place, name))
                elif symbolic.depends_on(forms, [variables[name]]):
                    slopes.append(_LoadSlope(equation, forcing, clock, place, name))
    return [*slopes, _AssembledSlope(equation, clock, others)] if others else slopes


class _OperatorSlope:
    """A'(m)[δm] times one level, through the map T from δm to the entries of A'."""

    def __init__(
        self, equation: StageEquation, level: int, name: str, variable: fem.Function
    ) -> None:
        tensor = Tensor(equation.slopes[level], equation.stack, equation.stack, variable)
        self._entries = Cached(equation.comm, tensor.inputs, tensor.assemble)
        self._sources, self._pattern, self._level, self._name = (
            equation.sources,
            tensor.pattern,
            level,
            name,
        )

    def tangent(self, group: list[int], direction: Direction) -> InStage:
        self._sources.select(group[0])
        entries, pattern = self._entries() @ direction.local[self._name], self._pattern

        def add(stage: Stage, blocks: Array, loads: Array) -> None:
            fields = self._fields(stage, blocks)
            loads[pattern.rows] += sparse_times_block(pattern.holding(entries), fields)

        return add

    def adjoint(self, group: list[int], gradient: Gradient) -> Accumulator:
        pattern, total = self._pattern, np.zeros(len(self._pattern.columns))

        def add(stage: Stage, blocks: Array, multipliers: Array) -> None:
            left = (
                multipliers if len(pattern.rows) == len(multipliers) else multipliers[pattern.rows]
            )
            total[:] += sampled_product(
                pattern.holding(np.empty_like(total)), left, self._fields(stage, blocks)
            )

        def finish() -> None:
            self._sources.select(group[0])
            gradient.add([(self._name, self._entries().T @ total)])

        return Accumulator(add, finish)

    def _fields(self, stage: Stage, blocks: Array) -> Array:
        return (
            combine(stage.arguments[[self._level]], blocks)[0]
            if self._level
            else blocks[stage.place]
        )


class _LoadSlope:
    """f(t) b'(m)[δm], for one term of the forcing."""

    def __init__(
        self, equation: StageEquation, forcing: Forcing, clock: Clock, place: int, name: str
    ) -> None:
        self._forcing, self._clock, self._place, self._name = forcing, clock, place, name
        self._size = equation.stack.size
        self._builders = assembled_terms(equation, clock.variables[name], forcing.terms[place][0])

    def tangent(self, group: list[int], direction: Direction) -> InStage:
        factors, block = (
            self._forcing.factors()[:, self._place, group],
            np.zeros((self._size, len(group))),
        )
        for build in self._builders:
            term = build(States(0 * block), group)
            block[term.rows] = term.apply(direction.local[self._name])

        def add(stage: Stage, _: Array, loads: Array) -> None:
            loads += factors[self._clock.rows[stage.time]] * block

        return add

    def adjoint(self, group: list[int], gradient: Gradient) -> Accumulator:
        factors, total = (
            self._forcing.factors()[:, self._place, group],
            np.zeros((self._size, len(group))),
        )

        def add(stage: Stage, _: Array, multipliers: Array) -> None:
            total[:] += factors[self._clock.rows[stage.time]] * multipliers

        def finish() -> None:
            terms = (build(States(0 * total), group) for build in self._builders)
            gradient.add((self._name, term.adjoint(total[term.rows])) for term in terms)

        return Accumulator(add, finish)


class _HistorySlope:
    """δq(t) b, for the term of the forcing whose factor is a history q."""

    def __init__(self, forcing: Forcing, clock: Clock, place: int, name: str) -> None:
        self._forcing, self._clock, self._place, self._name = forcing, clock, place, name

    def tangent(self, group: list[int], direction: Direction) -> InStage:
        block, changes = self._forcing.blocks()[self._place][:, group], direction.tables[self._name]

        def add(stage: Stage, _: Array, loads: Array) -> None:
            loads += changes[self._clock.rows[stage.time]] * block

        return add

    def adjoint(self, group: list[int], gradient: Gradient) -> Accumulator:
        block, table = self._forcing.blocks()[self._place][:, group], gradient.tables[self._name]

        def add(stage: Stage, _: Array, multipliers: Array) -> None:
            table[self._clock.rows[stage.time]] += np.vdot(block, multipliers)

        return Accumulator(add)


class _AssembledSlope:
    """By an assembly per stage and source, which suits every form."""

    def __init__(self, equation: StageEquation, clock: Clock, variables: Variables) -> None:
        self._equation, self._clock, self._names = equation, clock, list(variables)
        self._directions = directions = Directions(list(variables.values()))
        self._multipliers = [fem.Function(space) for space in equation.stack.spaces]
        slopes: Sequence[Symbolic] = [directions.along(form) for form in equation.residual]
        self._needs_states = symbolic.depends_on(slopes, equation.evolving)
        self._forward = LocalVector(slopes, equation.stack)
        weighted = symbolic.weighted(equation.residual, self._multipliers)
        rows = [symbolic.derivative(weighted, variable, 0) for variable in variables.values()]
        self._backward = LocalVector(rows, directions.stack)

    def tangent(self, group: list[int], direction: Direction) -> InStage:
        def add(stage: Stage, blocks: Array, loads: Array) -> None:
            change = direction.at(stage.time)
            self._directions.set([change[name] for name in self._names])
            for column in self._columns(group, stage, blocks):
                loads[:, column] += self._forward.assemble()

        return add

    def adjoint(self, group: list[int], gradient: Gradient) -> Accumulator:
        def add(stage: Stage, blocks: Array, multipliers: Array) -> None:
            for column in self._columns(group, stage, blocks):
                self._equation.stack.fill(self._multipliers, [multipliers[:, column]])
                parts = self._directions.stack.split(self._backward.assemble())
                gradient.add(zip(self._names, parts, strict=True), stage.time)

        return Accumulator(add)

    def _columns(self, group: list[int], stage: Stage, blocks: Array) -> Iterator[int]:
        """Make the forms stand for each source in turn."""
        self._clock.set(stage.time)
        arguments = combine(stage.arguments, blocks) if self._needs_states else None
        for column, source in enumerate(group):
            self._equation.sources.select(source)
            if arguments is not None:
                self._equation.select_arguments(source, arguments[..., column])
            yield column
