"""Stages, and the steps that they make up, as small matrices.

A step starts from some levels y, such as (u) or (u, u̇), and solves for one state U per stage. All
else in it is a combination of its blocks z = (y, U₁, U₂, ...), each of shape (local, sources).
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from ...algebra.arrays import Array
from ..prescribed import Prescribed
from ..system import Tangent


@dataclass(frozen=True, eq=False)
class Stage:
    """F(U, U̇, Ü, the previous state, time) = 0, with those of the arguments that F takes.

    Attributes:
        arguments: A row for each, as a combination of z up to this U. The first is U itself.
        boundary_times: U's Dirichlet values are the mean of those at these times.
    """

    time: float
    arguments: Array
    boundary_times: tuple[float, ...]

    @property
    def place(self) -> int:
        """Where U is in z."""
        return self.arguments.shape[1] - 1

    @property
    def factors(self) -> tuple[float, ...]:
        """The derivative of each argument with respect to U."""
        return tuple(self.arguments[:, -1])


@dataclass(frozen=True, eq=False)
class Step:
    """Some stages, at whose end the state may be observed.

    Attributes:
        result: The next levels, as combinations of z. The first is the state.
        span: The times of its start and its end.
        reading: The time and the arguments that its readings get.
        initial: The levels y of a first step, which no earlier one gives.
        observed: Each observation time that its readings count towards, with their share there.
    """

    stages: list[Stage]
    result: Array
    span: tuple[float, float]
    reading: Stage
    initial: Sequence[Prescribed] = ()
    observed: Sequence[tuple[int, float]] = ()

    def blocks_from(self, levels: Array) -> Array:
        """z, with room for the stages' states."""
        blocks = np.empty((self.result.shape[1], *levels.shape[1:]))
        blocks[: len(levels)] = levels
        return blocks

    def followed_by(self, later: "Step") -> "Step":
        """One step of both, whose z has this one's blocks and then the later one's stages."""
        blocks = linalg.block_diag(self.result, np.eye(len(later.stages)))
        levels, own = self.result.shape

        def restated(stage: Stage) -> Stage:
            width = stage.place + 1
            return replace(
                stage, arguments=stage.arguments @ blocks[:width, : own + width - levels]
            )

        stages = [*self.stages, *map(restated, later.stages)]
        return Step(
            stages, later.result @ blocks, (self.span[0], later.span[1]), restated(later.reading)
        )

    def record(self, record: Array, readings: Array) -> None:
        """Add its readings to a record, which has the shape (sources, observation times, readings)."""
        for time, share in self.observed:
            record[:, time] += share * readings

    def weights(self, record: Array) -> Array:
        """The transpose of that."""
        return functools.reduce(np.add, (share * record[:, time] for time, share in self.observed))


# No levels come before it, and F takes U alone.
_ONLY = Stage(0.0, np.ones((1, 1)), (0.0,))
STEADY = Step([_ONLY], np.ones((1, 1)), (0.0, 0.0), _ONLY, observed=[(0, 1.0)])


class StageOperator:
    """The derivatives of a stage's F with respect to the states.

    Args:
        tangent: That with respect to U, through all of F's arguments.
        rates: The local one with respect to each further argument, such as ∂F/∂u̇.
    """

    def __init__(self, tangent: Tangent, rates: Sequence[sparse.csr_array] = ()) -> None:
        self.tangent, self._rates, self._transposes = tangent, rates, [rate.T for rate in rates]

    def of_earlier(self, stage: Stage, blocks: Array) -> Array:
        """What the blocks of z before U give to the linearised F."""
        loads = np.zeros(blocks.shape[1:])
        for matrix, shares in zip(self._rates, stage.arguments[1:, :-1], strict=True):
            loads += matrix @ combine(shares, blocks)
        return loads

    def to_earlier(self, stage: Stage, multipliers: Array, loads: Array) -> None:
        """Add the transpose of that to the loads on z."""
        for matrix, shares in zip(self._transposes, stage.arguments[1:, :-1], strict=True):
            loads[: stage.place] += np.multiply.outer(shares, matrix @ multipliers)


def combine(shares: Array, blocks: Array) -> Array:
    """A combination of the first blocks of z, or one for each row of a matrix."""
    used = blocks[: shares.shape[-1]]
    combined = np.dot(shares, used.reshape(len(used), used[0].size))
    return combined.reshape(*shares.shape[:-1], *used.shape[1:])
