"""The tangent, the adjoint and the Hessian of a sequence of steps, which are exact for those steps.

With the Lagrangian L = Σ w·O + λ·F + μ·g over the steps, the adjoint finds the multipliers that
make ∂L/∂u vanish, and Jᵀw is then ∂L/∂m. The Hessian is ZᵀL''Z for Z = (du/dm, 1): a tangent,
and then an adjoint that L'' loads. Each sweep is for one group of sources.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...algebra.arrays import Array
from ..stages.clock import Direction, Gradient
from ..stages.steps import Stage, combine
from ..stages.trajectory import Trajectory, Visit
from .partials import Curvatures, GivenValues, Partials

type Observer = Callable[[list[int], Stage, Array, Array], None]  # of a group's z and λ
type Pair = tuple[Array, Array]  # blocks or levels, and their changes
type LoadedVisit = tuple[Visit[Array], Array | None]  # with any more loads on the step's z


def tangent(partials: Partials, directions: Sequence[Direction]) -> Array:
    """J δm for each direction, as the change of the record. All go through each stage as one block."""
    sweep = TangentSweep(partials, directions)
    levels = partials.stages.no_levels(partials.group * len(directions))
    for number, blocks, _ in partials.states().forwards():
        changes, levels = sweep.advance(number, blocks, levels)
        sweep.read(number, blocks, changes)
    return sweep.records


def adjoint(
    partials: Partials,
    weights: Array,
    gradient: Gradient,
    visits: Iterable[LoadedVisit] | None = None,
    observers: Iterable[Observer] = (),
) -> None:
    """Add Jᵀw to a gradient, for weights on the record and any loads that come with the visits."""
    if visits is None:
        visits = ((visit, None) for visit in partials.states().backwards())
    sweep = AdjointSweep(partials, weights)
    slopes = [slope.adjoint(gradient) for slope in partials.slopes]
    slopes += [partial(observe, partials.group) for observe in observers]
    for (number, blocks, _), loads in visits:
        found = sweep.retreat(number, blocks, loads)
        if found.of_readings is not None:
            direct = partials.readings(number, blocks).direct_adjoint(found.of_readings)
            gradient.add(direct, partials.stages.steps[number].reading.time)
        for stage, multipliers in found.of_stages:
            for add in slopes:
                add(stage, blocks, multipliers)
        for given, multipliers in found.of_given:
            given.pull(multipliers, gradient)
    gradient.settle()


class TangentSweep:
    """Solves ∂F/∂U δU = -∂F/∂z δz - ∂F/∂m δm in each stage, where δU = δg on the boundary.

    A change has the columns of all the sources for each direction in turn.

    Attributes:
        records: The change of the readings so far, for each direction.
    """

    def __init__(self, partials: Partials, directions: Sequence[Direction]) -> None:
        self._partials, self._directions, width = partials, directions, len(partials.group)
        self._columns = [slice(k * width, (k + 1) * width) for k in range(len(directions))]
        self._slopes = [
            (slope.tangent(direction), columns)
            for direction, columns in zip(directions, self._columns, strict=True)
            for slope in partials.slopes
        ]
        self.records = np.array([partials.stages.blank_record(partials.group) for _ in directions])

    def advance(self, number: int, blocks: Array, levels: Array) -> tuple[Array, Array]:
        """δz and the next δy, from the step's z and δy."""
        partials, step = self._partials, self._partials.stages.steps[number]
        if step.initial:
            levels = np.array([self._changes_of(given) for given in partials.initial(step)])
        changes = step.blocks_from(levels)
        for stage in step.stages:
            operator = partials.operator(stage, blocks)
            loads = operator.of_earlier(stage, changes)
            for add, columns in self._slopes:
                add(stage, blocks, loads[:, columns])
            if boundary := partials.boundary(stage):
                changes[stage.place] = operator.tangent.lifted(-loads, self._changes_of(boundary))
            else:
                changes[stage.place] = operator.tangent.solve(-loads)
        return changes, combine(step.result, changes)

    def read(self, number: int, blocks: Array, changes: Array) -> None:
        """Record a step's ∂O/∂u δu + ∂O/∂m δm, from its z and δz."""
        if (step := (stages := self._partials.stages).steps[number]).observed:
            slopes, seen = self._partials.readings(number, blocks), stages.seen(number, changes)
            for record, direction, own in zip(
                self.records, self._directions, self._columns, strict=True
            ):
                readings = slopes.through_state(seen[:, own])
                if stages.in_readings:
                    readings = slopes.with_direct(readings, direction.at(step.reading.time))
                step.record(record, readings)

    def _changes_of(self, given: GivenValues) -> Array:
        return np.hstack([given.change(direction) for direction in self._directions])


@dataclass
class Multipliers:
    """Those of one step: w if it is read, λ for each stage, and μ for given values that move."""

    of_readings: Array | None = None
    of_stages: list[tuple[Stage, Array]] = field(default_factory=list)
    of_given: list[tuple[GivenValues, Array]] = field(default_factory=list)


class AdjointSweep:
    """The transpose of `TangentSweep`, from the last step to the first."""

    def __init__(self, partials: Partials, weights: Array) -> None:
        self._partials, self._weights, stages = partials, weights, partials.stages
        shape = len(stages.steps[-1].result), stages.equation.stack.size, len(partials.group)
        self._loads = np.zeros(shape)  # on the levels that the sweep has come back to

    def retreat(self, number: int, blocks: Array, extra: Array | None = None) -> Multipliers:
        """Undo one step, given its z, and any more loads on that."""
        partials, step, found = self._partials, self._partials.stages.steps[number], Multipliers()
        loads = combine(step.result.T, self._loads)
        if step.observed:
            found.of_readings, rows = step.weights(self._weights), partials.stages.seen_rows(number)
            seen = partials.readings(number, blocks).loads(found.of_readings)
            loads += combine(rows.T, seen.reshape(len(rows), *loads.shape[1:]))
        if extra is not None:
            loads += extra
        for stage in reversed(step.stages):
            operator, own = partials.operator(stage, blocks), loads[stage.place]
            adjoints = operator.tangent.solve(own, transpose=True)
            if boundary := partials.boundary(stage):
                found.of_given.append((boundary, operator.tangent.reactions(own, adjoints)))
            multipliers = np.negative(adjoints, out=adjoints)
            operator.to_earlier(stage, multipliers, loads)
            found.of_stages.append((stage, multipliers))
        self._loads = loads[: len(loads) - len(step.stages)]
        found.of_given += zip(partials.initial(step), self._loads, strict=False)
        return found


class HessianSweep:
    """Products with the Hessian of weights · record."""

    def __init__(self, partials: Partials, curvatures: Curvatures, weights: Array) -> None:
        self._partials, self._curvatures, self._weights = partials, curvatures, weights
        self._kept: dict[int, Multipliers] = {}  # no direction changes them

    def forwards(self, direction: Direction) -> tuple[Array, Trajectory[Pair]]:
        """The change of the record, and the states with their changes."""
        stages, states = self._partials.stages, self._partials.states()
        sweep, nothing = TangentSweep(self._partials, [direction]), states.first

        def advance(number: int, pair: Pair, _: Pair | None) -> tuple[Pair, Pair]:
            blocks, levels = states.step(number, pair[0])
            changes, moved = sweep.advance(number, blocks, pair[1])
            return (blocks, changes), (levels, moved)

        pairs = stages.trajectory((nothing, nothing), advance, share=0.5)
        for number, pair, _ in pairs.forwards():
            sweep.read(number, *pair)
        return sweep.records[0], pairs

    def backwards(
        self, pairs: Trajectory[Pair], moved: Array, direction: Direction, gradient: Gradient
    ) -> None:
        """Add the product to a gradient, where the weights change by `moved`."""
        adjoint(self._partials, moved, gradient, self._loaded(pairs, direction, gradient))

    def _loaded(
        self, pairs: Trajectory[Pair], direction: Direction, gradient: Gradient
    ) -> Iterator[LoadedVisit]:
        """Each step from the last, with L'' Zδm: its loads on z, and the rest in the gradient."""
        partials, kept = self._partials, {}
        of_readings, of_residual = self._curvatures.of_readings, self._curvatures.of_residual
        group, stages = partials.group, partials.stages
        sweep = AdjointSweep(partials, self._weights)
        for number, (blocks, changes), (levels, _) in pairs.backwards():
            found = self._kept.get(number) or sweep.retreat(number, blocks)
            if pairs.keeps_all:
                kept[number] = found
            loads = np.zeros_like(changes)
            if found.of_readings is not None and not of_readings.is_zero:
                rows, time = stages.seen_rows(number), stages.steps[number].reading.time
                pair = combine(rows, blocks), combine(rows, changes)
                bent = of_readings(group, time, pair, found.of_readings, direction, gradient)
                loads += combine(rows.T, bent)
            for stage, multipliers in found.of_stages:
                pair = combine(stage.arguments, blocks), combine(stage.arguments, changes)
                bent = of_residual(group, stage.time, pair, multipliers.T, direction, gradient)
                loads[: stage.place + 1] += combine(stage.arguments.T, bent)
            for given, multipliers in found.of_given:
                given.bend(multipliers, direction, gradient)
            yield (number, blocks, levels), loads
        self._kept = kept
