"""The values that a parameter may take, and the numbers that stand for them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algebra.arrays import Array

_ROUND_OFF = 1e-14  # a step onto a bound may end this far beyond it


@dataclass(frozen=True)
class Bounds:
    """The range of a value m. The solvers see x = m, or x = log m for a positive parameter.

    So a bound changes nothing until it is reached. An x beyond its `ends` is clipped in a field,
    whose prior can draw it back. A short parameter would be stuck there, and is mirrored instead.
    """

    low: float
    high: float
    logarithmic: bool = False
    mirrored: bool = False

    @staticmethod
    def of(name: str, bounds: Any, positive: bool, mirrored: bool) -> "Bounds | None":
        """From a parameter's arguments."""
        try:
            low, high = (None, None) if bounds is None else bounds
            low = float(-np.inf if low is None else low)
            high = float(np.inf if high is None else high)
        except (TypeError, ValueError):
            raise TypeError(
                f"The bounds of {name!r} must be two numbers, such as (0.1, 10) or (0, None)."
            ) from None
        if not (low := max(low, 0.0) if positive else low) < high:
            raise ValueError(f"The bounds of {name!r} leave no room: {low} is not below {high}.")
        return Bounds(low, high, positive, mirrored) if np.isfinite([low, high]).any() else None

    @property
    def ends(self) -> Array:
        """The least and the greatest x."""
        with np.errstate(divide="ignore"):
            return (np.log if self.logarithmic else np.array)([self.low, self.high])

    def expansion(self, x: Array) -> tuple[Array, Array, Array]:
        """m, dm/dx and d²m/dx²."""
        (lower, upper), nearest = self.ends, np.clip(x, *self.ends)
        with np.errstate(over="ignore", invalid="ignore"):
            width, beyond = upper - lower, abs(x - nearest)
            slope = 1.0 * (beyond <= _ROUND_OFF * abs(nearest))
            if self.mirrored:
                beyond %= 2 * width
                x = nearest - np.sign(x - nearest) * np.minimum(beyond, 2 * width - beyond)
                slope = np.where((slope > 0) | (beyond > width), 1.0, -1.0)
            m = np.clip(np.exp(x) if self.logarithmic else x, self.low, self.high)
            m = np.select([x <= lower, x >= upper], [self.low, self.high], m)
            return (m, slope * m, slope**2 * m) if self.logarithmic else (m, slope, 0 * slope)
