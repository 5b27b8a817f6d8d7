"""The tangent and the adjoint of the time steps, which are exact for the scheme."""

from collections.abc import Callable, Sequence

import numpy as np

from ...algebra.arrays import Array
from ...assembly import symbolic
from ..prescribed import Prescribed
from .clock import Direction, Gradient
from .schemes import Stage, combine
from .slopes import Slope
from .stepping import Stepper, mean

type Multipliers = list[tuple[Array, Array | None]]


def boundary_moves(stepper: Stepper) -> bool:
    """Whether the Dirichlet values hold an unknown."""
    return symbolic.depends_on(stepper.boundary.forms, stepper.clock.variables.values())


class TangentSweep:
    """The change of a group's levels, step by step, for one change of the unknowns."""

    def __init__(
        self, stepper: Stepper, slopes: Sequence[Slope], group: list[int], direction: Direction
    ) -> None:
        self._stepper, self._group, self._direction = stepper, group, direction
        self._slopes = [slope.tangent(group, direction) for slope in slopes]
        self._fixed = (
            stepper.over_boundary_times(self._boundary) if boundary_moves(stepper) else None
        )

    def first(self) -> Array:
        stepper, clock, group = self._stepper, self._stepper.clock, self._group
        clock.set(start := clock.moments[0])
        change = self._direction.at(start)
        levels = np.array(
            [level.derivative(clock.variables, group)[0](change) for level in stepper.initial]
        )
        if stepper.holds_boundary:
            levels[0] = np.where(stepper.fixed(group), self._boundary(start), levels[0])
        return levels

    def advance(self, number: int, blocks: Array, levels: Array) -> tuple[Array, Array]:
        """δz and the next δy, from the step's z and δy."""
        step = self._stepper.steps[number]
        changes = np.empty((step.result.shape[1], *levels.shape[1:]))
        changes[: len(levels)] = levels
        for stage in step.stages:
            operator = self._stepper.operators.at(self._group, stage, blocks)
            loads = operator.of_known(stage, changes)
            for add in self._slopes:
                add(stage, blocks, loads)
            if self._fixed is None:
                changes[stage.place] = operator.tangent.solve(-loads)
            else:
                changes[stage.place] = operator.tangent.lifted(-loads, mean(self._fixed(stage)))
        return changes, combine(step.result, changes)

    def _boundary(self, moment: float) -> Array:
        apply = self._stepper.boundary.derivative(self._stepper.clock.variables, self._group)[0]
        return apply(self._direction.at(moment))


class AdjointSweep:
    """The transpose of `TangentSweep`, from the last step to the first.

    Attributes:
        loads: Local contributions on the present levels. Add those of the readings to them.
    """

    def __init__(
        self, stepper: Stepper, slopes: Sequence[Slope], group: list[int], gradient: Gradient
    ) -> None:
        self._stepper, self._group, self._gradient = stepper, group, gradient
        self._slopes = [slope.adjoint(group, gradient) for slope in slopes]
        self.loads = np.zeros((stepper.equation.order, stepper.equation.stack.size, len(group)))
        self._boundary = (
            stepper.over_boundary_times(self._transpose) if boundary_moves(stepper) else None
        )

    def retreat(self, number: int, blocks: Array, extra: Array | None = None) -> Multipliers:
        """Undo one step, with any more loads on its z.

        Returns:
            For each stage, the multipliers of F, and of the Dirichlet values if those move.
        """
        step, found = self._stepper.steps[number], []
        loads = combine(step.result.T, self.loads)
        if extra is not None:
            loads += extra
        for stage in reversed(step.stages):
            found.append(self._stage(stage, blocks, loads))
        self.loads = loads[: len(self.loads)]
        return found[::-1]

    def finish(self) -> None:
        clock, group = self._stepper.clock, self._group
        for slope in self._slopes:
            slope.finish()
        clock.set(start := clock.moments[0])
        for given, loads in self.initial_loads():
            self._gradient.add(given.derivative(clock.variables, group)[1](loads), start)

    def initial_loads(self) -> list[tuple[Prescribed, Array]]:
        """Those on each of the given values behind the first levels."""
        stepper, loads = self._stepper, list(self.loads)
        if not stepper.holds_boundary:
            return list(zip(stepper.initial, loads, strict=True))
        fixed = stepper.fixed(self._group)
        rest = zip(stepper.initial, [loads[0] * ~fixed, *loads[1:]], strict=True)
        return [(stepper.boundary, loads[0] * fixed), *rest]

    def _stage(self, stage: Stage, blocks: Array, loads: Array) -> tuple[Array, Array | None]:
        operator, own, pull = (
            self._stepper.operators.at(self._group, stage, blocks),
            loads[stage.place],
            None,
        )
        adjoints = operator.tangent.solve(own, transpose=True)
        if self._boundary is not None:
            pull, transposes = operator.tangent.reactions(own, adjoints), self._boundary(stage)
            for transpose in transposes:
                transpose(pull / len(transposes))
        multipliers = np.negative(adjoints, out=adjoints)
        loads[: stage.place] += operator.to_known(stage, multipliers)
        for slope in self._slopes:
            slope.add(stage, blocks, multipliers)
        return multipliers, pull

    def _transpose(self, moment: float) -> Callable[[Array], None]:
        adjoint = self._stepper.boundary.derivative(self._stepper.clock.variables, self._group)[1]
        return lambda pull: self._gradient.add(adjoint(pull), moment)
