"""Diagonally implicit Runge–Kutta steps, as small matrices.

The levels are y = (u), or y = (u, u̇) for a second-order equation. Load steps are those of
backward Euler, with no time derivative.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...algebra.arrays import Array
from ...geometry.values import as_numbers
from ...options import check_count
from ..prescribed import Prescribed
from ..stages.steps import Stage, Step

_MOST_STEPS = 10**6  # each takes 1.5 kB before any solve
_GAMMA = 1 - math.sqrt(0.5)
# Butcher's tableaux: the matrix, and the weights.
SCHEMES = {
    "sdirk2": ([[_GAMMA, 0.0], [1 - _GAMMA, _GAMMA]], [1 - _GAMMA, _GAMMA]),
    "backward_euler": ([[1.0]], [1.0]),
    "midpoint": ([[0.5]], [1.0]),
}


def as_times(times: ArrayLike, what: str, least: int) -> Array:
    array = as_numbers(times, what)
    if array.ndim != 1 or len(array) < least or not np.isfinite(array).all():
        raise ValueError(f"The {what} must be a list of {least} or more finite numbers.")
    check_count(len(array) - 1, _MOST_STEPS, f"steps between {what}", "Is their unit right?")
    return array.copy()


@dataclass(frozen=True)
class Scheme:
    """The steps for an equation.

    Attributes:
        order: That of its highest time derivative.
        remembers: Whether it holds the previous state.
        reads_highest: Whether the readings hold that derivative, which only a stage knows. They are
            then taken in each step's last stage, and otherwise at its end.
    """

    name: str
    order: int
    remembers: bool
    reads_highest: bool = False

    def __post_init__(self) -> None:
        if self.name not in SCHEMES:
            raise ValueError(
                f"scheme must be one of {', '.join(map(repr, SCHEMES))}, not {self.name!r}."
            )
        if self.name == "midpoint" and self.order and self.remembers:
            raise ValueError('The "midpoint" scheme cannot take previous(u). Use the default one.')

    @property
    def levels(self) -> int:
        return max(self.order, 1)

    @property
    def ends_on_a_stage(self) -> bool:
        """If not, it never forgets a start that misses the Dirichlet values."""
        return not self.order or self.name != "midpoint"

    @property
    def centre(self) -> float | None:
        """As for a `Table`."""
        return (1.0 if self.name == "backward_euler" else 0.5) if self.order else None

    def steps(self, times: Array, initial: list[Prescribed], wanted: Array) -> list[Step]:
        """One that gives the initial levels, and one to each later time. They are read when wanted."""
        lengths = np.diff(times)
        if not (lengths > 0).all():
            raise ValueError("The times must increase.")
        # Steps that differ by round-off must be equal, to share a factorisation.
        ranked, round_off = np.argsort(lengths), 1e-14 * abs(times).max()
        for shorter, longer in itertools.pairwise(ranked):
            if lengths[longer] - lengths[shorter] <= min(round_off, 1e-6 * lengths[shorter]):
                lengths[longer] = lengths[shorter]
        slack = 1e-9 * lengths.min()
        if wanted.min() < times[0] - slack or wanted.max() > times[-1] + slack:
            raise ValueError(f"The observation times must lie from {times[0]:g} to {times[-1]:g}.")
        start = np.eye(self.levels)
        first = Step([], start, (times[0], times[0]), self._at_end(times[0], start), initial)
        later = list(map(self.step, times, times[1:], lengths))
        if self.reads_highest:
            return [first, *_observed_at(wanted, later)]
        return _observed_at(wanted, [first, *later])

    def step(self, start: float, end: float, length: float) -> Step:
        """Each level k has Vᵏ = yₖ + hAVᵏ⁺¹ at the stages, and ends at yₖ + h bᵀVᵏ⁺¹."""
        matrix, weights = map(np.array, SCHEMES[self.name if self.order else "backward_euler"])
        units, on_a_stage = np.eye(self.levels + len(weights)), self.ends_on_a_stage
        values, inverse = [units[self.levels :]], np.tril(np.linalg.inv(matrix))
        np.fill_diagonal(inverse, 1 / np.diag(matrix))
        for level in range(self.order):
            values.append(inverse @ (values[-1] - units[level]) / length)
        values += [units[[0] * len(weights)]] * self.remembers
        stages = []
        for i, share in enumerate(matrix.sum(axis=1)):
            time = end if on_a_stage and i == len(weights) - 1 else start + share * length
            arguments = np.array([value[i, : self.levels + i + 1] for value in values])
            stages.append(Stage(time, arguments, (time,) if on_a_stage else (start, end)))
        if on_a_stage:
            return Step(stages, stages[-1].arguments[: self.levels], (start, end), stages[-1])
        result = np.array([units[k] + length * weights @ values[k + 1] for k in range(self.order)])
        reading = stages[-1] if self.reads_highest else self._at_end(end, result)
        return Step(stages, result, (start, end), reading)

    def _at_end(self, time: float, levels: Array) -> Stage:
        """The highest derivative is not known there. The initial state is its own previous one."""
        rows = [levels, *[0 * levels[:1]] * bool(self.order), *[levels[:1]] * self.remembers]
        return Stage(time, np.vstack(rows), ())


def with_first_reading(times: Array, wanted: Array) -> Array:
    """The first step also ends at its first reading, as the start may not satisfy the equation."""
    shares = (wanted - times[0]) / (times[1] - times[0] or 1.0)
    inside = wanted[(shares > 1e-9) & (shares < 1 - 1e-9)]
    return np.insert(times, 1, inside.min()) if len(inside) else times


def _observed_at(wanted: Array, steps: list[Step]) -> list[Step]:
    """The straight line through the two nearest readings keeps the second order."""
    times = np.array([step.reading.time for step in steps])
    shares: list[list[tuple[int, float]]] = [[] for _ in steps]
    for row, time in enumerate(wanted):
        later = min(max(int(np.searchsorted(times, time)), 1), len(steps) - 1)
        share = (time - times[later - 1]) / (times[later] - times[later - 1]) if later else 1.0
        share = round(share) if abs(share - round(share)) < 1e-9 else share
        for number, own in ((later - 1, 1 - share), (later, share)):
            shares[number] += [(row, own)] * bool(own)
    return [replace(step, observed=own) for step, own in zip(steps, shares, strict=True)]
