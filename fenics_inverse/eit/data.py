"""Currents and voltages."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..toolkit import Array
from .tank.shape import MOST_ELECTRODES

# Currents that were measured, or rounded for a file, do not cancel exactly.
_IMBALANCE = 1e-2


@dataclass(frozen=True, eq=False, init=False)
class EITData:
    """Current patterns, measurement patterns, and the voltages that were read.

    Attributes:
        currents: In A into each electrode, shape (electrodes, patterns).
        measurements: Shape (electrodes, channels). A channel reads this combination of the
            electrodes' potentials.
        voltages: In V, shape (channels, patterns), with NaN where there is none.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> patterns = fi.EITData.pairs(16, skip=2, current=0.002)
        >>> patterns.currents[:5, 0]
        array([ 0.002,  0.   ,  0.   , -0.002,  0.   ])
        >>> patterns.with_voltages(np.ones((16, 16))).without_electrodes([3])
        EITData(16 electrodes, 16 patterns, 16 channels, 196 voltages)
    """

    currents: Array
    measurements: Array
    voltages: Array

    def __init__(
        self, currents: ArrayLike, measurements: ArrayLike, voltages: ArrayLike | None = None
    ) -> None:
        currents = _matrix(currents, "currents")
        measurements = _matrix(measurements, "measurements")
        shape = (measurements.shape[1], currents.shape[1])
        voltages = np.full(shape, np.nan) if voltages is None else _matrix(voltages, "voltages")
        if len(currents) != len(measurements):
            raise ValueError(
                f"The currents have shape {currents.shape} and the measurements "
                f"{measurements.shape}, but both need one row per electrode."
            )
        if not 2 <= len(currents) <= MOST_ELECTRODES:
            raise ValueError(f"Data need 2 to {MOST_ELECTRODES} electrodes, not {len(currents)}.")
        if voltages.shape != shape:
            hint = " Transpose them." if voltages.shape == shape[::-1] else ""
            raise ValueError(
                f"The voltages have shape {voltages.shape}, but {shape[0]} channels and "
                f"{shape[1]} current patterns need {shape}.{hint}"
            )
        named = {"Current pattern": currents, "Measurement channel": measurements}
        for name, patterns in named.items():
            is_sound = np.isfinite(patterns).all(axis=0) & patterns.any(axis=0)
            if len(bad := np.flatnonzero(~is_sound)):
                raise ValueError(f"{name} {bad[0] + 1} is zero, or has values that are not finite.")
        if np.isinf(voltages).any():
            raise ValueError("Some voltages are infinite. Mark missing ones with NaN.")
        net = currents.sum(axis=0)
        if len(bad := np.flatnonzero(abs(net) > _IMBALANCE * abs(currents).sum(axis=0) / 2)):
            raise ValueError(
                f"The currents of pattern {bad[0] + 1} do not sum to zero, but to {net[bad[0]]:.3g} "
                "A. What enters the tank must leave it."
            )
        vars(self).update(currents=currents, measurements=measurements, voltages=voltages)

    def __repr__(self) -> str:
        return (
            f"EITData({len(self.currents)} electrodes, {self.currents.shape[1]} patterns, "
            f"{self.measurements.shape[1]} channels, {np.isfinite(self.voltages).sum()} voltages)"
        )

    @classmethod
    def pairs(cls, electrodes: int, *, skip: int = 0, current: float = 1e-3) -> "EITData":
        """Patterns that drive each electrode against the next but `skip`, and read neighbours."""
        one = np.eye(electrodes)
        return cls(current * (one - np.roll(one, skip + 1, axis=0)), one - np.roll(one, 1, axis=0))

    @classmethod
    def trigonometric(cls, electrodes: int, *, current: float = 1e-3) -> "EITData":
        """Patterns that drive cosines and sines around a ring, and read every electrode."""
        angles = 2 * np.pi * np.arange(electrodes) / electrodes
        waves = [np.cos(k * angles) for k in range(1, electrodes // 2 + 1)]
        waves += [np.sin(k * angles) for k in range(1, (electrodes + 1) // 2)]
        return cls(current * np.array(waves).T, np.eye(electrodes))

    def without_electrodes(self, numbers: Sequence[int]) -> "EITData":
        """Without the voltages that some electrodes, counted from 1, read or drive.

        Patterns that drive most electrodes at once, as waves do, are kept.
        """
        if strangers := [number for number in numbers if not 1 <= number <= len(self.currents)]:
            raise ValueError(
                f"There is no electrode {strangers[0]}: they are 1 to {len(self.currents)}."
            )
        rows, voltages = np.array(numbers, dtype=int) - 1, self.voltages.copy()
        voltages[reading_electrodes(self)[rows].any(axis=0)] = np.nan
        voltages[:, driving_electrodes(self)[rows].any(axis=0)] = np.nan
        return self.with_voltages(voltages)

    def with_voltages(self, voltages: ArrayLike) -> "EITData":
        """The same patterns with other voltages."""
        return EITData(self.currents, self.measurements, voltages)


def reading_electrodes(data: EITData) -> Array:
    """Which electrodes each channel reads, shape (electrodes, channels)."""
    return abs(data.measurements) > 0.25 * abs(data.measurements).max(axis=0)


def driving_electrodes(data: EITData) -> Array:
    """Which electrodes each pattern drives, unless it drives most, shape (electrodes, patterns)."""
    return (data.currents != 0) & (np.mean(data.currents != 0, axis=0) <= 0.5)


def balanced_currents(data: EITData) -> Array:
    """The currents, with any small excess taken from the electrodes that carry them."""
    share = abs(data.currents) / abs(data.currents).sum(axis=0)
    return data.currents - share * data.currents.sum(axis=0)


def _matrix(values: ArrayLike, name: str) -> Array:
    if np.iscomplexobj(values):
        raise TypeError(f"The {name} are complex. Give their real, in-phase part.")
    array = np.array(values, dtype=float)
    if array.ndim != 2 or not array.size:
        raise ValueError(f"The {name} must be a matrix, but they have shape {array.shape}.")
    return array
