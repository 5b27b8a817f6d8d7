"""Residuals that are alike in neighbouring data, as an error in the physics leaves them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import fft
from scipy.spatial import KDTree

from ...algebra.arrays import TINY, Array, global_sum
from ...model.data.joint import JointData
from ...model.data.layout import DataLayout
from ..constants import CLEARLY, PATTERNED

_LAGS_KEPT = 40


def patterns(layout: DataLayout, residual: Array) -> list[dict[str, Any]]:
    """One for each axis of the data along which the residual is clearly correlated.

    Each has the names of its "experiment" and its "axis", the first "correlations" ρₖ, and the
    "redundancy" τ = 1 + 2Σρₖ, summed while they are positive: so many data are worth one.
    """
    return [
        {"experiment": name, **pattern}
        for name, (part, rows) in _experiments(layout).items()
        for pattern in _along_each_axis(part, residual[rows])
    ]


def redundancies(layout: DataLayout, found: list[dict[str, Any]]) -> Array:
    """For each owned datum, how many are worth one that is independent."""
    factors = np.ones(layout.owned)
    for name, (part, rows) in _experiments(layout).items():
        product = math.prod(
            pattern["redundancy"] for pattern in found if pattern["experiment"] == name
        )
        factors[rows] = min(product, max(part.comm.allreduce(part.owned) / 2, 1))
    return factors


def _experiments(layout: DataLayout) -> dict[str, tuple[DataLayout, slice]]:
    if isinstance(layout, JointData):
        return {name: (part, layout.slices[name]) for name, part in layout.parts.items()}
    return {"": (layout, slice(None))}


def _along_each_axis(layout: DataLayout, residual: Array) -> Iterator[dict[str, Any]]:
    """Sensors are taken in the order of a k-d tree, in which neighbours in space follow each other."""
    comm, shape = layout.comm, (*layout.shape, layout.streams)
    array = residual.reshape(shape) if layout.owned else np.zeros(shape)
    count = comm.allreduce(int(np.count_nonzero(array)))
    for axis in range(len(layout.shape)):
        if (length := max(comm.allgather(shape[axis]))) < 4:
            continue
        name, points = layout.axes.get(axis, (f"axis {axis}", None))
        lines = np.moveaxis(array, axis, -1)
        if points is not None and len(points):
            lines = lines[..., KDTree(points, leafsize=1).indices]
        power = np.sum(abs(fft.rfft(lines, 2 * length).reshape(-1, length + 1)) ** 2, axis=0)
        sums = global_sum(comm, fft.irfft(power)[:length])
        correlations = sums[1:] / (sums[0] + TINY)
        redundancy = 1 + 2 * correlations[np.logical_and.accumulate(correlations > 0)].sum()
        if correlations[0] * math.sqrt(count) > CLEARLY and redundancy > PATTERNED:
            kept = correlations[:_LAGS_KEPT].round(3).tolist()
            yield {"axis": name, "redundancy": float(redundancy), "correlations": kept}
