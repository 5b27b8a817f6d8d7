"""The matrices of each stage, factorised no more often than they change."""

import functools
from collections.abc import Sequence
from typing import Any

from scipy import sparse

from ...algebra.arrays import Array
from ...assembly.cached import Cached
from ...assembly.local import LocalMatrix
from ...solvers.solver import Options
from ..stages.clock import Clock
from ..stages.steps import Stage, StageOperator, combine
from ..system import NATIVE_UP_TO, Constraints, System, Tangent
from .equation import StageEquation

# So many unknowns' factors are kept in all, and the smallest solver counts for a thousand.
_KEPT_UNKNOWNS, _SMALLEST, _FEWEST_KEPT = 2_000_000, 1000, 2
# Each of MUMPS's holds a few of MPI's communicators, and on several ranks three times as many.
_MOST_OF_MUMPS = 48
# Time stepping is all solves, so PETSc's own factors win up to a larger size.
_NATIVE_UP_TO = 50_000


class Operators:
    """A pool of factorised operators. A constant one needs one place for each length of step.

    Args:
        inputs: All that the solution depends on.

    Attributes:
        groups: The sources that share theirs.
        vary: Whether they change with the time or the state.
    """

    def __init__(
        self,
        equation: StageEquation,
        constraints: Constraints,
        clock: Clock,
        options: Options,
        inputs: Sequence[Any],
    ) -> None:
        self._equation, self._systems, self._clock = equation, constraints.systems, clock
        self._options = options
        self.groups = constraints.groups(equation.operator_labels)
        self.vary = equation.varies_in_time(equation.operator_forms)
        self._rates = [LocalMatrix(t, equation.stack, equation.stack) for t in equation.slopes[1:]]
        size = max(constraints.systems[0].numbering.size, _SMALLEST)
        self._native_up_to = _NATIVE_UP_TO if max(map(len, self.groups)) <= 8 else NATIVE_UP_TO
        room = max(_KEPT_UNKNOWNS // size, _FEWEST_KEPT)
        most = _MOST_OF_MUMPS if equation.comm.size == 1 else _MOST_OF_MUMPS // 3
        self._rooms = [max(own // len(set(self._systems)), 1) for own in (room, min(room, most))]
        self._pool: dict[System, list[Tangent]] = {system: [] for system in self._systems}
        self._held: dict[System, dict[Any, StageOperator]] = {
            system: {} for system in self._systems
        }
        own = equation.inputs(equation.operator_forms) if equation.is_linear else inputs
        self.refresh = Cached(equation.comm, own, functools.partial(_clear, self._held))

    @property
    def tangents(self) -> list[Tangent]:
        return [tangent for pool in self._pool.values() for tangent in pool]

    def at(self, group: list[int], stage: Stage, blocks: Array | None) -> StageOperator:
        """Call `refresh` first if any input may have changed. A nonlinear F needs the stage's z."""
        key = group[0], stage if self.vary else stage.factors
        if key not in (held := self._held[self._systems[group[0]]]):
            tangent = self._vacant(self._systems[group[0]])
            self.prepare(group[0], stage)
            if blocks is not None and not self._equation.is_linear:
                self._equation.select(group[0], *combine(stage.arguments, blocks)[..., 0])
            tangent.update()
            held[key] = StageOperator(tangent, self.rates())
        return held[key]

    def prepare(self, source: int, stage: Stage) -> None:
        """Make the forms stand for a source and a stage."""
        self._clock.set(stage.time)
        self._equation.sources.select(source)
        self._equation.factors.value[: len(stage.factors)] = stage.factors

    def rates(self) -> list[sparse.csr_array]:
        return [matrix.assemble() for matrix in self._rates]

    def _vacant(self, system: System) -> Tangent:
        """When all are taken, the newest goes: passes back and forth then still meet the others."""
        pool, held = self._pool[system], self._held[system]
        if len(held) == len(pool):
            room = self._rooms[any(tangent.solver.strategy.is_mumps for tangent in pool)]
            if len(pool) < room:
                pool.append(Tangent(system, self._options, self._native_up_to, is_reused=True))
            else:
                held.popitem()
        return pool[len(held)]


def _clear(held: dict[System, dict[Any, StageOperator]]) -> None:
    for own in held.values():
        own.clear()
