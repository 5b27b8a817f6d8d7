"""What a reference frame says of the instrument."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..toolkit import Array
from .data import EITData
from .mistakes import compared
from .noise import typical_noise
from .ring import on_driven_electrodes

_GAIN_SCATTER = 0.03  # of the currents about the stated ones
_NEAR = 0.8  # voltages above this quantile see mostly the water at their own electrodes
_MOST_DRIFT = 20.0


@dataclass(frozen=True, eq=False)
class Reference:
    """Its voltages are taken to be gain · F + offset, with F those of a homogeneous model.

    Arrays broadcast to the shape of the voltages.

    Attributes:
        data: What was measured.
        fit: That model's parameters.
        modelled: F.
        gains: One for each pattern, or for each reading. They have signs.
        offsets: The rest: the mesh's error, misplaced electrodes, crosstalk and the like.
    """

    data: EITData
    fit: dict[str, Any]
    modelled: Array
    gains: Array
    offsets: Array

    @staticmethod
    def by_pattern(
        data: EITData, signs: Array, fit: dict[str, Any], modelled: Array
    ) -> "Reference":
        """For a homogeneous tank, on an instrument whose currents are not quite the stated ones."""
        misses = signs * data.voltages - modelled
        weights = np.where(np.isfinite(misses), 1 / typical_noise(data) ** 2, 0.0)
        misses = np.nan_to_num(misses)
        scatter = np.sum(weights * misses**2) / np.count_nonzero(weights)
        squares = np.sum(weights * modelled**2, axis=0) + scatter / _GAIN_SCATTER**2
        excess = np.sum(weights * modelled * misses, axis=0) / np.maximum(squares, 1e-300)
        gains = signs * (1 + excess)
        return Reference(data, fit, modelled, gains, data.voltages - gains * modelled)

    @staticmethod
    def by_reading(data: EITData, fit: dict[str, Any], modelled: Array) -> "Reference":
        """For any other. A reading that is nearly zero in either shows no gain, and is lost."""
        clear = [abs(v) > 0.02 * np.nanmedian(abs(v)) for v in (modelled, data.voltages)]
        voltages = np.where(np.all(clear, axis=0), data.voltages, np.nan)
        gains = voltages / np.where(clear[0], modelled, 1)
        return Reference(data, fit, modelled, gains, np.zeros(gains.shape))

    def drift(self, voltages: Array) -> float:
        """The water's resistivity in a frame, over that in the reference."""
        ours = self.data.voltages
        sizes = np.where(np.isfinite(voltages / self.gains) & (ours != 0), abs(self.modelled), 0.0)
        if not (sizes := sizes * np.isfinite(ours)).any():
            raise ValueError("The data and the reference have no measurement in common.")
        near = sizes >= np.quantile(sizes[sizes > 0], _NEAR)
        return float(np.median(voltages[near] / ours[near]))

    def corrected(self, voltages: Array) -> Array:
        """As an ideal instrument would have read them. The offsets drift with the water, as F does."""
        if (drift := self.drift(voltages)) <= 0:
            raise ValueError("The data and the reference have opposite signs.")
        if not 1 / _MOST_DRIFT < drift < _MOST_DRIFT:
            raise ValueError(f"The data are {drift:.3g} times the reference. Are both in one unit?")
        return (voltages - drift * self.offsets) / self.gains

    def change(self, corrected: Array) -> Array:
        """What the objects have changed, from the corrected voltages."""
        return corrected - self.drift(corrected * self.gains + self.offsets) * self.modelled


def signs_of(data: EITData, unit: Array) -> tuple[Array, str | None]:
    """The factors of ±1 that give a reference the signs of a homogeneous tank's, and a notice."""
    used, (measured, expected) = np.isfinite(data.voltages), compared(data, unit)
    if (data.voltages[used] >= 0).all() and 0.05 < np.mean(expected < 0) < 1:
        signs = np.where(abs(unit) > 0.1 * np.median(abs(unit[used])), np.sign(unit), np.nan)
        return signs, "The voltages look like magnitudes, so their signs are a homogeneous tank's."
    if np.mean(measured * expected > 0) < 0.5:
        notice = "The voltages have the opposite sign to the model's, and are turned."
        return -np.ones(unit.shape), notice
    return np.ones(unit.shape), None


def gain_scatter(data: EITData, modelled: Array) -> float:
    """The likeliest γ, if each miss has the variance γ²F² + o². Driven electrodes have other errors."""
    used = np.isfinite(data.voltages)
    idle = used & ~on_driven_electrodes(data)
    chosen = idle if idle.sum() > 20 else used
    measured, expected = data.voltages[chosen], modelled[chosen]
    clear = abs(expected) > 0.3 * np.median(abs(expected))
    measured = measured / (np.median(measured[clear] / expected[clear]) or 1.0)
    gains, floors = np.geomspace(0.01, 3, 26), np.geomspace(1e-3, 3, 22) * np.median(abs(expected))
    variances = np.square(gains[:, None, None] * expected) + np.square(floors[:, None])
    # Student's t, so that one wild reading does not decide.
    deviances = np.log(variances) + 5 * np.log1p((measured - expected) ** 2 / (4 * variances))
    return float(gains[deviances.sum(axis=2).min(axis=1).argmin()])
