"""The part of a linear equation that does not hold the state."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_type

from ...algebra.arrays import Array
from ...assembly import symbolic
from ...assembly.cached import Cached
from ...assembly.local import LocalVector
from ...assembly.symbolic import Symbolic
from ...assembly.symbols import Symbol
from ..derivatives.slopes import InStage, Slope, SlopeFactory, matrix_slope
from ..observing.transform import Transform
from ..stages.clock import Clock, Direction, Gradient
from ..stages.steps import Stage
from .equation import StageEquation


class Forcing:
    """F at u = 0, as Σ fⱼ(t) bⱼ where it has that form. Each b is then assembled only once.

    Attributes:
        rest: The forms that remain, to be assembled in every stage.
    """

    def __init__(self, equation: StageEquation, clock: Clock) -> None:
        self._equation, self._clock = equation, clock
        offsets = [symbolic.at_zero(form, equation.evolving) for form in equation.residual]
        self._factors: list[Symbolic] = []
        # The forms of each b, with the history that is its factor if that is one.
        self._terms: list[tuple[list[Symbolic], fem.Function | None]] = []
        self.rest = [None] * len(offsets) if self._separate(offsets) else offsets
        self._vectors = [LocalVector(forms, equation.stack) for forms, _ in self._terms]
        self._rest = LocalVector(self.rest, equation.stack) if any(self.rest) else None
        self._assembled = Cached(equation.comm, equation.inputs(offsets), self._assemble)

    def over_time(self, group: list[int]) -> Callable[[float], Array]:
        """Its local contributions for some sources, at the parameters' present values."""
        factors, blocks = (part[..., group] for part in self._assembled())

        def at(moment: float) -> Array:
            if self._rest is None:
                return np.einsum("js,jls->ls", factors[self._clock.rows[moment]], blocks)
            self._clock.set(moment)
            return self._columns(self._rest, group)

        return at

    def slopes(self, name: str, unknown: fem.Function) -> Iterator[SlopeFactory[Slope]]:
        """The derivatives of the terms that hold an unknown: in their f, or in their b."""
        for place, (forms, history) in enumerate(self._terms):
            if history is unknown:
                yield functools.partial(self._history_slope, name, place)
            elif symbolic.depends_on(forms, [unknown]):
                factors = functools.partial(self._factors_of, place)
                yield matrix_slope(self._equation, name, unknown, forms, factors)

    def _history_slope(self, name: str, place: int, group: list[int], _: object) -> Slope:
        return HistorySlope(name, self._assembled()[1][place][:, group], self._clock)

    def _factors_of(self, place: int, group: list[int]) -> Callable[[float], Array]:
        factors = self._assembled()[0][:, place, group]
        return lambda moment: factors[self._clock.rows[moment]]

    def _separate(self, offsets: list[Symbolic]) -> bool:
        """Find the terms, and say whether that was possible."""
        equation, found = self._equation, dict[Symbolic, None]()
        time, domain = equation.time, equation.domain
        for integral in (i for form in offsets if form for i in form.integrals()):
            if integral.integral_type() == "interior_facet" and equation.varies_in_time([integral]):
                return False
            _find_factors(integral.integrand(), time, found, set())
        histories = [s for s in time.histories.values() if symbolic.depends_on(offsets, [s])]
        symbols = {factor: Symbol(domain.space("DG", 0)) for factor in found}
        forms = [form and ufl.replace(form, symbols) for form in offsets]
        moving = [*symbols.values(), *histories]
        if any(s.ufl_shape for s in histories) or not symbolic.is_affine(forms, moving):
            return False
        one = fem.Function(domain.space("DG", 0))
        one.x.array[:] = 1
        self._factors = list(found)
        self._terms = [([symbolic.at_zero(form, moving) for form in forms], None)]
        for symbol in moving:
            slopes = [f and symbolic.simplify(ufl.derivative(f, symbol, one)) for f in forms]
            self._terms.append((slopes, symbol if symbol in histories else None))
        return True

    @functools.cached_property
    def _functions_of_time(self) -> Transform:
        def function(moment: Any) -> Any:
            return ufl.replace(ufl.as_vector(self._factors), {self._equation.time: moment})

        return Transform(self._equation.comm, function, len(self._clock.moments), ())

    def _assemble(self) -> tuple[Array, Array]:
        """The f, of shape (moments, terms, sources), and the b, of shape (terms, local, sources)."""
        sources, moments = self._equation.sources, self._clock.times
        factors = np.ones((len(moments), len(self._terms), sources.size))
        for source in range(sources.size if self._factors else 0):
            sources.select(source)
            values = self._functions_of_time.value(moments).reshape(len(moments), -1)
            factors[:, 1 : 1 + len(self._factors), source] = values
        for place, (_, history) in enumerate(self._terms):
            if history is not None:
                factors[:, place] = self._clock.table(history)
        blocks = [self._columns(vector, range(sources.size)) for vector in self._vectors]
        return factors, np.reshape(blocks, (len(blocks), self._equation.stack.size, sources.size))

    def _columns(self, vector: LocalVector, sources: Sequence[int]) -> Array:
        columns = []
        for source in sources:
            self._equation.sources.select(source)
            columns.append(vector.assemble())
        return np.column_stack(columns)


@dataclass(frozen=True, eq=False)
class HistorySlope:
    """δq(t) b, for the term whose factor is a history q."""

    name: str
    loads: Array
    clock: Clock

    def tangent(self, direction: Direction) -> InStage:
        def add(stage: Stage, _: Array, loads: Array) -> None:
            loads += direction.tables[self.name][self.clock.rows[stage.time]] * self.loads

        return add

    def adjoint(self, gradient: Gradient) -> InStage:
        def add(stage: Stage, _: Array, multipliers: Array) -> None:
            row = self.clock.rows[stage.time]
            gradient.tables[self.name][row] += np.vdot(self.loads, multipliers)

        return add


def _find_factors(
    node: Symbolic, time: Any, found: dict[Symbolic, None], seen: set[Symbolic]
) -> None:
    """Note the largest scalar parts of an expression that hold the time, and nothing of space."""
    if node in seen or not symbolic.depends_on([node], [time]):
        return
    seen.add(node)
    of_space = extract_type(node, (ufl.classes.FormArgument, ufl.classes.GeometricQuantity))
    is_condition = isinstance(node, ufl.classes.Condition)
    if not is_condition and not node.ufl_shape + node.ufl_free_indices and not of_space:
        found[node] = None
        return
    for operand in node.ufl_operands:
        _find_factors(operand, time, found, seen)
