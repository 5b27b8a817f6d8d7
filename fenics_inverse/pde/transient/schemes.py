"""Diagonally implicit Runge–Kutta steps, as small matrices.

The levels are y = (u), or y = (u, u̇) for a second-order equation.
"""

import itertools
import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...algebra.arrays import Array
from ...geometry.values import as_numbers
from ...options import check_count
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


def steps_through(times: Array, scheme: str, order: int) -> list[Step]:
    if scheme not in SCHEMES:
        raise ValueError(f"scheme must be one of {', '.join(map(repr, SCHEMES))}, not {scheme!r}.")
    lengths = np.diff(times)
    if not (lengths > 0).all():
        raise ValueError("The times must increase.")
    # Steps that differ by round-off must be equal, to share a factorisation.
    ranked, round_off = np.argsort(lengths), 1e-14 * abs(times).max()
    for shorter, longer in itertools.pairwise(ranked):
        if lengths[longer] - lengths[shorter] <= min(round_off, 1e-6 * lengths[shorter]):
            lengths[longer] = lengths[shorter]
    matrix, weights = map(np.array, SCHEMES[scheme])
    spans = zip(times, times[1:], lengths, strict=False)
    return [_step(matrix, weights, order, *span) for span in spans]


def _step(
    matrix: Array, weights: Array, order: int, start: float, end: float, length: float
) -> Step:
    """Each level k has Vᵏ = yₖ + hAVᵏ⁺¹ at the stages, and ends at yₖ + h bᵀVᵏ⁺¹."""
    units = np.eye(order + len(weights))
    values, inverse = [units[order:]], np.tril(np.linalg.inv(matrix))
    np.fill_diagonal(inverse, 1 / np.diag(matrix))
    for level in range(order):
        values.append(inverse @ (values[-1] - units[level]) / length)
    ends_on_a_stage = np.array_equal(matrix[-1], weights)
    stages = []
    for i, share in enumerate(matrix.sum(axis=1)):
        time = end if ends_on_a_stage and i == len(weights) - 1 else start + share * length
        arguments = np.array([value[i, : order + i + 1] for value in values])
        stages.append(Stage(time, arguments, (time,) if ends_on_a_stage else (start, end)))
    result = [
        values[k][-1] if ends_on_a_stage else units[k] + length * weights @ values[k + 1]
        for k in range(order)
    ]
    return Step(stages, np.array(result))


def with_first_reading(times: Array, wanted: Array) -> Array:
    """The first step also ends at its first reading, as the start may not satisfy the equation."""
    shares = (wanted - times[0]) / (times[1] - times[0] or 1.0)
    inside = wanted[(shares > 1e-9) & (shares < 1 - 1e-9)]
    return np.insert(times, 1, inside.min()) if len(inside) else times


def observed_at(wanted: Array, steps: list[Step], times: Array) -> list[Step]:
    """Steps that end at the times, read at others. Linear interpolation keeps the second order."""
    slack = 1e-9 * np.diff(times).min()
    if wanted.min() < times[0] - slack or wanted.max() > times[-1] + slack:
        raise ValueError(f"The observation times must lie from {times[0]:g} to {times[-1]:g}.")
    places = np.interp(wanted, times, np.arange(len(times)))
    places = np.where(abs(places - places.round()) < 1e-9, places.round(), places)
    shares: list[list[tuple[int, float]]] = [[] for _ in steps]
    for row, place in enumerate(places):
        for number in {math.floor(place), math.ceil(place)}:
            shares[number].append((row, 1 - abs(place - number)))
    return [replace(step, observed=own) for step, own in zip(steps, shares, strict=True)]
