"""Bringing measured data onto a model's patterns."""

import numpy as np

from ..toolkit import Array
from .data import EITData

_PARALLEL = 0.9995  # the cosine between two measurements of one pattern


def ungrounded(data: EITData, *, by_differences: bool) -> EITData:
    """Data that do not depend on where the instrument's ground was.

    Channels that read single electrodes lose their mean. A missing value would spoil that mean,
    so incomplete data are better turned into differences between neighbours.
    """
    response = data.measurements.sum(axis=0)
    grounded = np.flatnonzero(abs(response) > 1e-6 * abs(data.measurements).sum(axis=0))
    if not len(grounded):
        return data
    if len(grounded) == 1:
        raise ValueError(
            f"Measurement channel {grounded[0] + 1} does not sum to zero, so it depends on the "
            "instrument's ground, which no other channel shows."
        )
    combination, response = np.eye(len(response)), response[grounded]
    if by_differences:
        combination[grounded, np.roll(grounded, -1)] = -response / np.roll(response, -1)
    else:
        mean = np.outer(response, response) / (response @ response)
        combination[np.ix_(grounded, grounded)] -= mean
    voltages = combination @ np.nan_to_num(data.voltages)
    voltages[(combination != 0) @ np.isnan(data.voltages)] = np.nan
    return EITData(data.currents, data.measurements @ combination.T, voltages)


def matched(data: EITData, patterns: EITData, role: str) -> EITData:
    """The voltages of `data` in the order, signs and amplitudes of `patterns`."""
    if len(data.currents) != len(patterns.currents):
        raise ValueError(
            f"The {role} are for {len(data.currents)} electrodes, and the model for "
            f"{len(patterns.currents)}."
        )
    columns, current_ratios = _match(data.currents, patterns.currents, role, "current pattern")
    rows, gain_ratios = _match(data.measurements, patterns.measurements, role, "channel")
    voltages = data.voltages[np.ix_(rows, columns)] / np.outer(gain_ratios, current_ratios)
    return patterns.with_voltages(voltages)


def _match(given: Array, wanted: Array, role: str, kind: str) -> tuple[Array, Array]:
    """For each wanted column, the given one that is parallel to it, and their ratio."""
    cosines, ratios = _alignment(wanted, given)
    parallel = abs(cosines) > _PARALLEL
    if len(absent := np.flatnonzero(~parallel.any(axis=1))):
        raise ValueError(
            f"The {role} were measured with other patterns: they lack {kind} {absent[0] + 1} "
            f"({len(absent)} of {len(cosines)} are absent)."
        )
    preference = parallel * (4 + 2 * np.eye(*cosines.shape) + (cosines > 0))
    best = preference.argmax(axis=1)
    return best, ratios[np.arange(len(best)), best]


def _alignment(first: Array, second: Array) -> tuple[Array, Array]:
    """For each pair of their columns, the cosine, and the multiple of the first in the second."""
    products, lengths = first.T @ second, np.linalg.norm(first, axis=0)[:, None]
    return products / (lengths * np.linalg.norm(second, axis=0)), products / lengths**2


def padded(data: EITData, count: int) -> EITData:
    """With idle electrodes at the end, if the data look like those of a ring that lacks its last ones.

    A table cannot show those. But its pairs are then as regular on the larger ring as on its own.
    """
    own, both = len(data.currents), np.hstack([data.currents, data.measurements])
    if not 0.75 * count <= own < count or (np.count_nonzero(both, axis=0) != 2).any():
        return data
    apart = abs(both.argmax(axis=0) - both.argmin(axis=0))
    kinds = [len(np.unique(np.minimum(apart, n - apart))) for n in (count, own)]
    if kinds[0] > kinds[1]:
        return data
    rows = ((0, count - own), (0, 0))
    return EITData(np.pad(data.currents, rows), np.pad(data.measurements, rows), data.voltages)


def unused_electrodes(data: EITData) -> list[int]:
    """Counted from 1."""
    used = data.currents.any(axis=1) | data.measurements.any(axis=1)
    return (np.flatnonzero(~used) + 1).tolist()


def reciprocals(data: EITData) -> tuple[Array, Array, Array]:
    """The flat places of pairs that reciprocity ties, and the second's ratio to the first."""
    cosines, ratios = _alignment(data.measurements, data.currents)
    channels, patterns = np.nonzero(abs(cosines) > _PARALLEL)
    firsts = [np.unique(ends, return_index=True)[1] for ends in (channels, patterns)]
    once = np.intersect1d(firsts[0], firsts[1])
    channels, patterns = channels[once], patterns[once]
    amplitudes = ratios[channels, patterns]
    i, j = np.triu_indices(len(channels), 1)
    first, second = (
        np.ravel_multi_index((channels[a], patterns[b]), cosines.shape) for a, b in ((i, j), (j, i))
    )
    both = np.isfinite(data.voltages.flat[first] + data.voltages.flat[second])
    return first[both], second[both], (amplitudes[i] / amplitudes[j])[both]


def copies(data: EITData) -> Array:
    """Which voltages an instrument has copied from their reciprocals. They would show no noise."""
    first, second, ratios = reciprocals(data)
    copied = np.zeros(data.voltages.shape, dtype=bool)
    is_copy = data.voltages.flat[second] == ratios * data.voltages.flat[first]
    if len(first) > 20 and is_copy.mean() > 0.9:
        copied.flat[second] = True
    return copied


def with_reciprocals_merged(data: EITData, deviations: Array) -> tuple[EITData, Array]:
    """Each pair as one datum, if nearly all come in pairs.

    A pair shares the model's error. Counted twice, its agreement would pass for a low noise.
    """
    first, second, ratios = reciprocals(data)
    if 2 * len(first) < 0.8 * np.isfinite(data.voltages).sum():
        return data, deviations
    voltages, deviations = data.voltages.copy(), deviations.copy()
    weights = np.array([1 / deviations.flat[first], ratios / deviations.flat[second]]) ** 2
    both = np.array([voltages.flat[first], voltages.flat[second] / ratios])
    voltages.flat[first], voltages.flat[second] = np.average(both, axis=0, weights=weights), np.nan
    deviations.flat[first] = weights.sum(axis=0) ** -0.5
    return data.with_voltages(voltages), deviations


def without_copies(data: EITData) -> EITData:
    """The data with each of their `copies` marked as missing."""
    return data.with_voltages(np.where(copies(data), np.nan, data.voltages))
