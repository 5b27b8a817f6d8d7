"""The tangent, the adjoint and the Hessian of a sequence of steps, which are exact for those steps.

With the Lagrangian L = Σ w·O + λ·F + μ·g over the steps, the adjoint finds the multipliers that
make ∂L/∂u vanish, and Jᵀw is then ∂L/∂m. The Hessian is ZᵀL''Z for Z = (du/dm, 1): a tangent,
and then an adjoint that L'' loads. Each sweep is for one group of sources.
"""

from collections.abc import Callable, Iterable, Iterator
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


def tangent(partials: Partials, direction: Direction) -> Array:
    """J δm, as the change of the record."""
    sweep, changes = TangentSweep(partials, direction), partials.stages.no_levels(partials.group)
    for number, blocks, levels in partials.states().forwards():
        changes = sweep.advance(number, blocks, changes)[1]
        sweep.read(number, levels, changes)
    return sweep.record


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
    for (number, blocks, levels), loads in visits:
        found = sweep.retreat(number, blocks, levels, loads)
        if found.of_readings is not None:
            gradient.add(partials.readings(number, levels).direct_adjoint(found.of_readings))
        for stage, multipliers in found.of_stages:
            for add in slopes:
                add(stage, blocks, multipliers)
        for given, multipliers in found.of_given:
            given.pull(multipliers, gradient)
    gradient.settle()


class TangentSweep:
    """Solves ∂F/∂U δU = -∂F/∂z δz - ∂F/∂m δm in each stage, where δU = δg on the boundary.

    Attributes:
        record: The change of the readings so far.
    """

    def __init__(self, partials: Partials, direction: Direction) -> None:
        self._partials, self._direction = partials, direction
        self._slopes = [slope.tangent(direction) for slope in partials.slopes]
        self.record = partials.stages.blank_record(partials.group)

    def advance(self, number: int, blocks: Array, levels: Array) -> tuple[Array, Array]:
        """δz and the next δy, from the step's z and δy."""
        partials, step = self._partials, self._partials.stages.steps[number]
        if step.initial:
            levels = np.array([given.change(self._direction) for given in partials.initial(step)])
        changes = step.blocks_from(levels)
        for stage in step.stages:
            operator = partials.operator(stage, blocks)
            loads = operator.of_earlier(stage, changes)
            for add in self._slopes:
                add(stage, blocks, loads)
            if boundary := partials.boundary(stage):
                fixed = boundary.change(self._direction)
                changes[stage.place] = operator.tangent.lifted(-loads, fixed)
            else:
                changes[stage.place] = operator.tangent.solve(-loads)
        return changes, combine(step.result, changes)

    def read(self, number: int, levels: Array, changes: Array) -> None:
        """Record ∂O/∂u δu + ∂O/∂m δm at a step's end."""
        if (step := self._partials.stages.steps[number]).observed:
            slopes = self._partials.readings(number, levels)
            readings = slopes.with_direct(slopes.through_state(changes[0]), self._direction.local)
            step.record(self.record, readings)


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

    def retreat(
        self, number: int, blocks: Array, levels: Array, extra: Array | None = None
    ) -> Multipliers:
        """Undo one step, given its z and its last levels, and any more loads on its z."""
        partials, step, found = self._partials, self._partials.stages.steps[number], Multipliers()
        if step.observed:
            found.of_readings = step.weights(self._weights)
            self._loads[0] += partials.readings(number, levels).loads(found.of_readings)
        loads = combine(step.result.T, self._loads)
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
        sweep, nothing = TangentSweep(self._partials, direction), states.first

        def advance(number: int, pair: Pair, _: Pair | None) -> tuple[Pair, Pair]:
            blocks, levels = states.step(number, pair[0])
            changes, moved = sweep.advance(number, blocks, pair[1])
            return (blocks, changes), (levels, moved)

        pairs = stages.trajectory((nothing, nothing), advance, share=0.5)
        for number, _, pair in pairs.forwards():
            sweep.read(number, *pair)
        return sweep.record, pairs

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
        group, start = partials.group, partials.stages.clock.start
        sweep = AdjointSweep(partials, self._weights)
        for number, (blocks, changes), (levels, moved) in pairs.backwards():
            found = self._kept.get(number) or sweep.retreat(number, blocks, levels)
            if pairs.keeps_all:
                kept[number] = found
            loads = np.zeros_like(changes)
            if found.of_readings is not None and not of_readings.is_zero:
                pair = levels[:1], moved[:1]
                bent = of_readings(group, start, pair, found.of_readings, direction, gradient)
                loads += combine(partials.stages.steps[number].result[:1].T, bent)
            for stage, multipliers in found.of_stages:
                pair = combine(stage.arguments, blocks), combine(stage.arguments, changes)
                bent = of_residual(group, stage.time, pair, multipliers.T, direction, gradient)
                loads[: stage.place + 1] += combine(stage.arguments.T, bent)
            for given, multipliers in found.of_given:
                given.bend(multipliers, direction, gradient)
            yield (number, blocks, levels), loads
        self._kept = kept
