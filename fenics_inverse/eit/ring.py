"""What evenly spaced electrodes on a ring would read, for checks that need no tank."""

import numpy as np

from ..toolkit import Array
from .data import EITData, reading_electrodes


def on_a_ring(data: EITData) -> Array:
    """Roughly the voltages of a homogeneous disk of unit conductance, from its Neumann function."""
    count = len(data.currents)
    apart = abs(np.subtract.outer(np.arange(count), np.arange(count)))
    resistances = -np.log(np.sin(np.pi * np.maximum(apart, 0.1) / count)) / np.pi
    return (data.measurements - data.measurements.mean(axis=0)).T @ resistances @ data.currents


def strangeness(data: EITData) -> float:
    """How far the voltages' sizes are from a ring's, as a typical logarithm of their ratio.

    Tanks and chests have up to about 0.4, and values in a wrong order have about 1.
    """
    expected, sizes = abs(on_a_ring(data)), abs(np.nan_to_num(data.voltages))
    clear = ~on_driven_electrodes(data) & (sizes > 0) & (expected > 1e-6 * expected.max())
    if clear.sum() < 8:
        return np.inf
    logs = np.log(sizes[clear] / expected[clear])
    return float(np.mean(np.minimum(abs(logs - np.median(logs)), 2.0)))


def on_driven_electrodes(data: EITData) -> Array:
    """Which voltages are read on an electrode that carries current, shape (channels, patterns)."""
    carrying = abs(data.currents) > 1e-3 * abs(data.currents).max(axis=0)
    carrying |= carrying.mean(axis=0) > 0.5  # a wave drives its nodes too
    return reading_electrodes(data).T.astype(float) @ carrying > 0
