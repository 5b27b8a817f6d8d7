"""The matrices of each stage, factorised no more often than they change."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ...algebra.arrays import Array
from ...assembly.cached import Cached
from ...assembly.local import LocalMatrix
from ...solvers.solver import Options
from ..stages.clock import Clock
from ..stages.steps import Stage, StageOperator, combine
from ..system import NATIVE_UP_TO, Constraints, System, Tangent
from .equation import StageEquation

# So many unknowns' factors are kept in all, within these numbers of matrices. On several ranks
# each holds a few of MPI's communicators, so a third as many are kept.
_KEPT_UNKNOWNS, _FEWEST_KEPT, _MOST_KEPT = 2_000_000, 2, 48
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
        size = max(constraints.numbering.size, 1)
        self._native_up_to = _NATIVE_UP_TO if max(map(len, self.groups)) <= 8 else NATIVE_UP_TO
        most = _MOST_KEPT if equation.comm.size == 1 else _MOST_KEPT // 3
        room = np.clip(_KEPT_UNKNOWNS // size, _FEWEST_KEPT, most)
        self._room = max(int(room) // len(set(self._systems)), 1)
        self._pool: dict[System, list[Tangent]] = {system: [] for system in self._systems}
        self._held: dict[Any, StageOperator] = {}
        own = equation.inputs(equation.operator_forms) if equation.is_linear else inputs
        self.refresh = Cached(equation.comm, own, self._held.clear)

    @property
    def tangents(self) -> list[Tangent]:
        return [tangent for pool in self._pool.values() for tangent in pool]

    def at(self, group: list[int], stage: Stage, blocks: Array | None) -> StageOperator:
        """Call `refresh` first if any input may have changed. A nonlinear F needs the stage's z."""
        key = group[0], stage if self.vary else stage.factors
        if key not in self._held:
            tangent = self._vacant(self._systems[group[0]])
            self.prepare(group[0], stage)
            if blocks is not None and not self._equation.is_linear:
                self._equation.select(group[0], *combine(stage.arguments, blocks)[..., 0])
            tangent.update()
            self._held[key] = StageOperator(tangent, self.rates())
        return self._held[key]

    def prepare(self, source: int, stage: Stage) -> None:
        """Make the forms stand for a source and a stage."""
        self._clock.set(stage.time)
        self._equation.sources.select(source)
        self._equation.factors.value[: len(stage.factors)] = stage.factors

    def rates(self) -> list[sparse.csr_array]:
        return [matrix.assemble() for matrix in self._rates]

    def _vacant(self, system: System) -> Tangent:
        """When all are taken, the newest goes: passes back and forth then still meet the others."""
        pool, taken = self._pool[system], {held.tangent: key for key, held in self._held.items()}
        if free := [tangent for tangent in pool if tangent not in taken]:
            return free[0]
        if len(pool) < self._room:
            pool.append(Tangent(system, self._options, self._native_up_to, is_reused=True))
        else:
            del self._held[taken[pool[-1]]]
        return pool[-1]
