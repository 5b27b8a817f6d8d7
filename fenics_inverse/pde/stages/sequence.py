"""All that the derivatives need to know of a model, apart from its solution."""

import functools
import sys
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...algebra.arrays import Array
from ...assembly import symbolic
from ..equation import Equation
from ..nodal import Variables
from ..observing.readings import Readings
from ..prescribed import Prescribed
from .clock import Clock
from .steps import Step, combine
from .trajectory import Advance, Trajectory


@dataclass(frozen=True, eq=False)
class Stages:
    """The steps of a model, with the forms F, g and O that stand in each.

    Attributes:
        boundary: The Dirichlet values g.
        record_shape: How many observation times there are, and how many readings at each.
        budget: How many levels a trajectory may store.
    """

    equation: Equation
    boundary: Prescribed
    readings: Readings
    clock: Clock
    steps: Sequence[Step]
    record_shape: tuple[int, ...]
    budget: int = sys.maxsize

    @functools.cached_property
    def boundary_moves(self) -> bool:
        """Whether the Dirichlet values hold an unknown."""
        return symbolic.depends_on(self.boundary.forms, self.clock.variables.values())

    @functools.cached_property
    def operator_moves(self) -> bool:
        """Whether ∂F/∂u holds an unknown."""
        return symbolic.depends_on(self.equation.operator_forms, self.clock.variables.values())

    @functools.cached_property
    def readings_move(self) -> bool:
        """Whether the derivatives of O depend on the state."""
        return bool(self.in_readings) or not self.readings.is_affine

    @functools.cached_property
    def in_residual(self) -> Variables:
        """The unknowns in F."""
        inputs = set(symbolic.inputs(self.equation.residual))
        return {name: v for name, v in self.clock.variables.items() if v in inputs}

    @functools.cached_property
    def in_readings(self) -> Variables:
        """The unknowns in O."""
        inputs = {*self.readings.inputs, *symbolic.inputs(self.readings.forms)}
        return {name: v for name, v in self.clock.variables.items() if v in inputs}

    def seen(self, number: int, blocks: Array) -> Array:
        """The arguments that a step's readings take, one above the other, from its z or from δz."""
        return combine(self.seen_rows(number), blocks).reshape(-1, blocks.shape[-1])

    def seen_rows(self, number: int) -> Array:
        """Those, as combinations of z."""
        return self.steps[number].reading.arguments[: self.readings.levels]

    def blank_record(self, group: list[int]) -> Array:
        return np.zeros((len(group), *self.record_shape))

    def no_levels(self, group: list[int]) -> Array:
        """What the first step starts from."""
        return np.empty((0, self.equation.stack.size, len(group)))

    def trajectory[T](self, first: T, advance: Advance[T], share: float) -> Trajectory[T]:
        """One that may use a share of the budget."""
        levels, blocks = self.steps[-1].result.shape
        budget = max(int(share * self.budget), 1)
        return Trajectory(first, advance, len(self.steps), budget, 1 + blocks / levels)
