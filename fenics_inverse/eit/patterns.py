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
        combination[np.ix_(grounded, grounded)] -= np.outer(response, response) / (
            response @ response
        )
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
    products, lengths = wanted.T @ given, np.linalg.norm(wanted, axis=0)
    cosines = products / np.outer(lengths, np.linalg.norm(given, axis=0))
    parallel = abs(cosines) > _PARALLEL
    if len(absent := np.flatnonzero(~parallel.any(axis=1))):
        raise ValueError(
            f"The {role} were measured with other patterns: they lack {kind} {absent[0] + 1} "
            f"({len(absent)} of {len(lengths)} are absent)."
        )
    preference = parallel * (4 + 2 * np.eye(*cosines.shape) + (cosines > 0))
    best = preference.argmax(axis=1)
    return best, products[np.arange(len(best)), best] / lengths**2
