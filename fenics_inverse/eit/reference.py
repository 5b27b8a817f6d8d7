"""What a homogeneous tank says of the instrument."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..toolkit import Array
from .data import EITData
from .noise import typical_noise

_GAIN_SCATTER = 0.03  # of the currents about the stated ones
_NEAR = 0.8  # voltages above this quantile see mostly the water at their own electrodes


@dataclass(frozen=True, eq=False)
class Reference:
    """Its voltages are taken to be gain · F + offset, with F those of the best homogeneous model.

    Arrays have the shape of the voltages.

    Attributes:
        data: What was measured.
        fit: That model's conductivity and contacts.
        gains: One for each pattern, whose current is not quite the stated one.
        offsets: The rest: the mesh's error, misplaced electrodes, crosstalk and the like.
    """

    data: EITData
    fit: dict[str, Any]
    gains: Array
    offsets: Array

    @staticmethod
    def of(data: EITData, fit: dict[str, Any], modelled: Array) -> "Reference":
        misses = data.voltages - modelled
        weights = np.where(np.isfinite(misses), 1 / typical_noise(data) ** 2, 0.0)
        misses = np.nan_to_num(misses)
        scatter = np.sum(weights * misses**2) / np.count_nonzero(weights)
        squares = np.sum(weights * modelled**2, axis=0) + scatter / _GAIN_SCATTER**2
        gains = 1 + np.sum(weights * modelled * misses, axis=0) / np.maximum(squares, 1e-300)
        return Reference(data, fit, gains, data.voltages - gains * modelled)

    def drift(self, frame: EITData) -> float:
        """The water's resistivity in a frame, over that in the reference."""
        ours, theirs = self.data.voltages, frame.voltages
        sizes = np.where(np.isfinite(ours + theirs), abs(ours), 0.0)
        if not sizes.any():
            raise ValueError("The data and the reference have no measurement in common.")
        near = sizes >= np.quantile(sizes[sizes > 0], _NEAR)
        return float(np.median(theirs[near] / ours[near]))

    def corrected(self, frame: EITData) -> EITData:
        """As an ideal instrument would have read it. The offsets drift with the water, as F does."""
        return frame.with_voltages((frame.voltages - self.drift(frame) * self.offsets) / self.gains)

    def change(self, frame: EITData) -> Array:
        """What the objects have changed."""
        return frame.voltages - self.drift(frame) * self.data.voltages
