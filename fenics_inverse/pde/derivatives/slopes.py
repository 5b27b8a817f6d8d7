"""The parts of ∂F/∂m, in every stage of a sweep. What no stage changes is done once per sweep."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from dolfinx import fem

from ...algebra.arrays import Array
from ...assembly import directions, symbolic
from ...assembly.cached import Cached
from ...assembly.local import LocalMatrix, LocalVector, Stack
from ...assembly.symbolic import Symbolic
from ...assembly.tensor import Tensor
from ..equation import Equation
from ..nodal import Variables
from ..stages.clock import Clock, Direction, Gradient
from ..stages.steps import Stage, combine
from ..states import States
from .terms import MatrixTerm, TensorTerm, Term

# Takes a stage, its step's z, and a block of loads to add to or of multipliers to read.
type InStage = Callable[[Stage, Array, Array], None]
# Gives a slope at the present point, for some sources and, in a steady model, their states.
type SlopeFactory[S] = Callable[[list[int], States | None], S]


class Slope(Protocol):
    """A part of ∂F/∂m for a group of sources."""

    def tangent(self, direction: Direction) -> InStage:
        """What adds ∂F/∂m δm to a stage's loads."""

    def adjoint(self, gradient: Gradient) -> InStage:
        """What adds a stage's λᵀ∂F/∂m to the gradient."""


@dataclass(frozen=True, eq=False)
class TermSlope:
    """A term that is the same in each stage, but for its fields.

    Attributes:
        fields: The number of one of F's arguments, or else a function of the time.
    """

    name: str
    term: Term
    fields: int | Callable[[float], Array]

    def tangent(self, direction: Direction) -> InStage:
        term, entries = self.term, self.term.entries(direction.local[self.name])

        def add(stage: Stage, blocks: Array, loads: Array) -> None:
            loads[term.rows_in(loads)] += term.times(entries, self._fields(stage, blocks))

        return add

    def adjoint(self, gradient: Gradient) -> InStage:
        term, total = self.term, np.zeros(self.term.size)
        gradient.add_later(self.name, lambda: term.transposed(total))

        def add(stage: Stage, blocks: Array, multipliers: Array) -> None:
            own = multipliers[term.rows_in(multipliers)]
            total[:] += term.sample(np.empty(term.size), own, self._fields(stage, blocks))

        return add

    def _fields(self, stage: Stage, blocks: Array) -> Array:
        if callable(self.fields):
            return self.fields(stage.time)
        return combine(stage.arguments[self.fields], blocks) if self.fields else blocks[stage.place]


def tensor_slope(
    equation: Equation,
    name: str,
    unknown: fem.Function,
    forms: Sequence[Sequence[Symbolic]],
    argument: int | None,
) -> SlopeFactory[TermSlope]:
    """That of a table of bilinear forms, which act on one of F's arguments or else on the sources."""
    sources = equation.sources
    columns = Stack([sources.placeholder.function_space]) if argument is None else equation.stack
    tensor = Tensor(forms, equation.stack, columns, unknown)
    term = Cached(
        equation.comm, tensor.inputs, lambda: TensorTerm(tensor.pattern, tensor.assemble())
    )

    def build(group: list[int], _: States | None) -> TermSlope:
        sources.select(group[0])
        if argument is not None:
            return TermSlope(name, term(), argument)
        fields = np.ascontiguousarray(States(np.asarray(sources.block)).of(group).block)
        return TermSlope(name, term(), lambda _: fields)

    return build


def matrix_slope(
    equation: Equation,
    name: str,
    unknown: fem.Function,
    forms: Sequence[Symbolic],
    factors: Callable[[list[int]], Callable[[float], Array]] | None = None,
) -> SlopeFactory[TermSlope]:
    """That of linear forms, by one assembly per source, times any factor f(t) for each of those."""
    slopes = [[symbolic.derivative(form, unknown, 1)] for form in forms]
    matrix = LocalMatrix(slopes, equation.stack, Stack([unknown.function_space]))

    def build(group: list[int], states: States | None) -> TermSlope:
        matrices, ones = [], np.ones((1, len(group)))
        for column, source in enumerate(group):
            equation.select(source, *([] if states is None else [states.block[:, column]]))
            matrices.append(matrix.assemble())
        return TermSlope(name, MatrixTerm(matrices), factors(group) if factors else lambda _: ones)

    return build


class SlopeForms:
    """∂F/∂m δm and λᵀ∂F/∂m for some unknowns, as linear forms that compile on first use."""

    def __init__(self, equation: Equation, clock: Clock, unknowns: Variables) -> None:
        self.equation, self.clock, self.names = equation, clock, list(unknowns)
        self.directions = directions.Directions(list(unknowns.values()))
        self._along = [self.directions.along(form) for form in equation.residual]
        self.needs_states = symbolic.depends_on(self._along, equation.evolving)

    @functools.cached_property
    def forward(self) -> LocalVector:
        return LocalVector(self._along, self.equation.stack)

    @functools.cached_property
    def backward(self) -> directions.Slope:
        equation = self.equation
        return directions.Slope(equation.residual, equation.stack, self.directions.variables)


@dataclass(frozen=True, eq=False)
class AssembledSlope:
    """By an assembly per stage and source, which suits every form."""

    forms: SlopeForms
    group: list[int]

    def tangent(self, direction: Direction) -> InStage:
        def add(stage: Stage, blocks: Array, loads: Array) -> None:
            change = direction.at(stage.time)
            self.forms.directions.set([change[name] for name in self.forms.names])
            for column in self._columns(stage, blocks):
                loads[:, column] += self.forms.forward.assemble()

        return add

    def adjoint(self, gradient: Gradient) -> InStage:
        def add(stage: Stage, blocks: Array, multipliers: Array) -> None:
            for column in self._columns(stage, blocks):
                parts = self.forms.backward(multipliers[:, column])
                gradient.add(zip(self.forms.names, parts, strict=True), stage.time)

        return add

    def _columns(self, stage: Stage, blocks: Array) -> Iterator[int]:
        """Make the forms stand for each source in turn."""
        self.forms.clock.set(stage.time)
        arguments = combine(stage.arguments, blocks) if self.forms.needs_states else blocks[:0]
        for column, source in enumerate(self.group):
            self.forms.equation.select(source, *arguments[..., column])
            yield column
