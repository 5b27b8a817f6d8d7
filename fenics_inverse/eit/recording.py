"""Many frames with the same patterns."""

import warnings
from collections.abc import Iterable, Sequence
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from ..toolkit import Array
from .data import EITData
from .patterns import matched


class Recording(Sequence[EITData]):
    """A sequence of `EITData`, one for each frame. A slice of it is a recording too.

    Args:
        frames: They must hold the first one's patterns.
        times: That of each frame in s, if it is known.

    Attributes:
        voltages: Shape (frames, channels, patterns).
        times: The same.
        numbers: Each frame's number in the recording that it was first part of, from 0.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> patterns = fi.EITData.pairs(16)
        >>> frames = fi.Recording(
        ...     [patterns.with_voltages(np.full((16, 16), v)) for v in (1.0, 1.1, 1.2)]
        ... )
        >>> frames[1:].voltages.shape
        (2, 16, 16)
        >>> print(f"{frames.mean().voltages[0, 0]:.1f}")
        1.1
    """

    def __init__(self, frames: Iterable[EITData], times: ArrayLike | None = None) -> None:
        if not (frames := list(frames)) or not all(isinstance(f, EITData) for f in frames):
            raise ValueError("A recording needs at least one frame, and each must be an EITData.")
        self._patterns = frames[0]
        self.voltages = np.array([matched(f, frames[0], "frames").voltages for f in frames])
        self.numbers = np.arange(len(frames))
        self.times = None if times is None else np.array(times, float)
        if self.times is not None and self.times.shape != (len(frames),):
            raise ValueError(f"There are {len(frames)} frames, but {self.times.size} times.")

    def __len__(self) -> int:
        return len(self.voltages)

    @overload
    def __getitem__(self, index: int) -> EITData: ...
    @overload
    def __getitem__(self, index: slice) -> "Recording": ...
    def __getitem__(self, index: int | slice) -> "EITData | Recording":
        if not isinstance(index, slice):
            return self._patterns.with_voltages(self.voltages[index])
        if not len(numbers := self.numbers[index]):
            raise ValueError(f"None of the {len(self)} frames is among those asked for.")
        times = None if self.times is None else self.times[index]
        return recording_of(self._patterns, self.voltages[index], times, numbers)

    def __repr__(self) -> str:
        return f"Recording({len(self)} frames of {self[0]})"

    def mean(self) -> EITData:
        """The mean frame, which serves as a reference. Wild values and exact zeros do not count."""
        if len(self) == 1:
            return self[0]
        values = np.where((self.voltages == 0) & self.voltages.any(axis=0), np.nan, self.voltages)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of empty readings
            used = np.isfinite(values).any(axis=0)
            low, high = np.zeros((2, *used.shape))
            low[used], high[used] = np.nanquantile(values[:, used], [0.05, 0.95], axis=0)
            wild = abs(values - (low + high) / 2) > 3 * (high - low) + 1e-12 * abs(high)
            return self._patterns.with_voltages(np.nanmean(np.where(wild, np.nan, values), axis=0))


def recording_of(
    patterns: EITData, voltages: Array, times: Array | None = None, numbers: Array | None = None
) -> Recording:
    """From all the voltages at once, shape (frames, channels, patterns)."""
    recording = Recording([patterns])
    recording.voltages, recording.times = voltages, times
    recording.numbers = np.arange(len(voltages)) if numbers is None else numbers
    return recording
