"""Whole passes over the time steps: the readings, and their derivative both ways."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...algebra.arrays import Array
from ...assembly import symbolic
from .clock import Direction, Gradient
from .recorder import Recorder
from .slopes import Slope, slopes_of
from .stepping import Stepper
from .sweeps import AdjointSweep, TangentSweep
from .trajectory import Trajectory, Visit


class Passes:
    """For one group of sources at a time, at the parameters' present values.

    Args:
        budget: How many time levels a trajectory may store.

    Attributes:
        needs_states: Whether the derivative depends on the states. If not, none are stored.
    """

    def __init__(self, stepper: Stepper, recorder: Recorder, budget: int) -> None:
        self.stepper, self.recorder, self._budget = stepper, recorder, budget
        equation, variables = stepper.equation, stepper.clock.variables.values()
        self.needs_states = (
            recorder.needs_states
            or not equation.is_linear
            or symbolic.depends_on(equation.operator_forms, variables)
        )

    @functools.cached_property
    def slopes(self) -> list[Slope]:
        return slopes_of(self.stepper.equation, self.stepper.clock, self.stepper.forcing)

    def trajectory(self, first: Array, advance: Any, *, share: float = 1.0) -> Trajectory:
        """One that may use a share of the budget."""
        steps = self.stepper.steps
        cost = 1 + steps[0].result.shape[1] / len(steps[0].result)
        return Trajectory(first, advance, len(steps), max(int(share * self._budget), 1), cost)

    def run(self, group: list[int]) -> tuple[Array, Trajectory]:
        """The record of the readings, and the states behind it."""
        stepper, record = self.stepper, self.recorder.blank(group)
        states = self.trajectory(
            stepper.first(group), stepper.advancer(group), share=self.needs_states
        )
        self.recorder.add_values(record, 0, states.first[0])
        for number, _, levels in states.forwards():
            self.recorder.add_values(record, number + 1, levels[0])
        return record, states

    def tangent(self, group: list[int], states: Trajectory, direction: Direction) -> Array:
        sweep, recorder = TangentSweep(self.stepper, self.slopes, group, direction), self.recorder
        record, moved = recorder.blank(group), sweep.first()
        recorder.add_changes(record, 0, states.first[0], moved[0], direction.local)
        for number, blocks, levels in self._visits(states, backwards=False):
            moved = sweep.advance(number, blocks, moved)[1]
            recorder.add_changes(record, number + 1, levels[0], moved[0], direction.local)
        return record

    def adjoint(
        self, group: list[int], states: Trajectory, record: Array, gradient: Gradient
    ) -> None:
        sweep, recorder = AdjointSweep(self.stepper, self.slopes, group, gradient), self.recorder
        for number, blocks, levels in self._visits(states, backwards=True):
            gradient.add(recorder.transposed(record, number + 1, levels[0], sweep.loads[0]))
            sweep.retreat(number, blocks)
        gradient.add(recorder.transposed(record, 0, states.first[0], sweep.loads[0]))
        sweep.finish()

    def _visits(self, states: Trajectory, *, backwards: bool) -> Iterator[Visit]:
        if self.needs_states:
            return states.backwards() if backwards else states.forwards()
        numbers, unread = range(len(self.stepper.steps)), np.zeros((1, 0))
        return (
            (number, unread, unread) for number in (reversed(numbers) if backwards else numbers)
        )
