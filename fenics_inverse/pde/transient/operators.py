"""The matrices of each stage, factorised no more often than they change."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...algebra.arrays import Array
from ...assembly.cached import Cached
from ...assembly.local import LocalMatrix
from ...solvers.solver import Options
from ..system import NATIVE_UP_TO, Constraints, System, Tangent
from .clock import Clock
from .equation import StageEquation
from .schemes import Stage, combine

# So many unknowns' factors are kept in all, within these numbers of matrices. On several ranks
# each holds a few of MPI's communicators, so a third as many are kept.
_KEPT_UNKNOWNS, _FEWEST_KEPT, _MOST_KEPT = 2_000_000, 2, 48
# Time stepping is all solves, so PETSc's own factors win up to a larger size.
_NATIVE_UP_TO = 50_000


@dataclass(eq=False)
class StageOperator:
    """`tangent` is ∂F/∂U, and `rates` are the local ∂F/∂u̇ and ∂F/∂ü."""

    tangent: Tangent
    rates: Sequence[sparse.csr_array] = ()
    transposes: Sequence[sparse.csc_array] = ()

    def of_known(self, stage: Stage, blocks: Array) -> Array:
        """What the earlier blocks of z give to the linearised F."""
        known = combine(stage.arguments[1:, :-1], blocks)
        loads = self.rates[0] @ known[0]
        for matrix, block in zip(self.rates[1:], known[1:], strict=True):
            loads += matrix @ block
        return loads

    def to_known(self, stage: Stage, multipliers: Array) -> Array:
        """The transpose of that."""
        return combine(
            stage.arguments[1:, :-1].T, np.array([m @ multipliers for m in self.transposes])
        )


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
        self._options = {name: value for name, value in options.items() if "snes_" not in name}
        self.groups = constraints.groups(equation.operator_labels)
        self.vary = equation.varies_in_time(equation.operator_forms)
        self._rates = [
            LocalMatrix(table, equation.stack, equation.stack) for table in equation.slopes[1:]
        ]
        size = max(constraints.numbering.size, 1)
        self._native_up_to = _NATIVE_UP_TO if max(map(len, self.groups)) <= 8 else NATIVE_UP_TO
        room = np.clip(
            _KEPT_UNKNOWNS // size,
            _FEWEST_KEPT,
            _MOST_KEPT // (1 if equation.comm.size == 1 else 3),
        )
        self._room = max(int(room) // len(set(self._systems)), 1)
        self._pool: dict[System, list[StageOperator]] = {system: [] for system in self._systems}
        self._held: dict[Any, StageOperator] = {}
        own = equation.inputs(equation.operator_forms) if equation.is_linear else inputs
        self.refresh = Cached(equation.comm, own, self._held.clear)

    @property
    def solvers(self) -> list[Any]:
        return [operator.tangent.solver for pool in self._pool.values() for operator in pool]

    def at(self, group: list[int], stage: Stage, blocks: Array | None) -> StageOperator:
        """Call `refresh` first if any input may have changed. A nonlinear F needs the stage's z."""
        key = group[0], stage if self.vary else stage.factors
        if key not in self._held:
            operator = self._vacant(self._systems[group[0]])
            self.prepare(group[0], stage)
            if blocks is not None and not self._equation.is_linear:
                self._equation.select_arguments(group[0], combine(stage.arguments, blocks)[..., 0])
            operator.tangent.update()
            operator.rates = self.rates()
            operator.transposes = [matrix.T for matrix in operator.rates]
            self._held[key] = operator
        return self._held[key]

    def prepare(self, source: int, stage: Stage) -> None:
        """Make the forms stand for a source and a stage."""
        self._clock.set(stage.time)
        self._equation.sources.select(source)
        self._equation.factors.value[: len(stage.factors)] = stage.factors

    def rates(self) -> list[sparse.csr_array]:
        return [matrix.assemble() for matrix in self._rates]

    def _vacant(self, system: System) -> StageOperator:
        """When all are taken, the newest goes: passes back and forth then still meet the others."""
        pool, taken = self._pool[system], {operator: key for key, operator in self._held.items()}
        if free := [operator for operator in pool if operator not in taken]:
            return free[0]
        if len(pool) < self._room:
            pool.append(
                StageOperator(Tangent(system, self._options, self._native_up_to, is_reused=True))
            )
        else:
            del self._held[taken[pool[-1]]]
        return pool[-1]
