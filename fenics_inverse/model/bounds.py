"""Maps from all numbers onto the values that a parameter may take."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..algebra.arrays import Array

# Where a value on a bound goes: so far that it comes back as the bound, to round-off.
_ON_ONE_OF_TWO, _ON_THE_ONLY = 40.0, -700.0


@dataclass(frozen=True)
class Bounds:
    """m(x), strictly between `low` and `high`, of which one may be infinite.

    With one bound, x is the logarithm of the distance from it. With two, x is the logit of the
    way from one to the other, which is measured by ratios if both are positive.
    """

    low: float
    high: float

    @staticmethod
    def of(name: str, bounds: Any, positive: bool) -> "Bounds | None":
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
        return Bounds(low, high) if np.isfinite([low, high]).any() else None

    @property
    def is_closed(self) -> bool:
        """Whether there are two."""
        return bool(np.isfinite(self.high - self.low))

    def free(self, m: Array) -> Array:
        """x."""
        with np.errstate(divide="ignore"):
            if not self.is_closed:
                gap = m - self.low if np.isfinite(self.low) else self.high - m
                return np.log(np.maximum(gap, 0)).clip(_ON_THE_ONLY)
            axis: Any = np.log if self.low > 0 else np.asarray
            low, high, m = axis(self.low), axis(self.high), axis(m)
            logits = special.logit(np.clip((m - low) / (high - low), 0, 1))
        return logits.clip(-_ON_ONE_OF_TWO, _ON_ONE_OF_TWO)

    def expansion(self, x: Array) -> tuple[Array, Array, Array]:
        """m, dm/dx and d²m/dx²."""
        if not self.is_closed:
            with np.errstate(over="ignore"):
                gap = np.exp(x) if np.isfinite(self.low) else -np.exp(x)
            return (self.low if np.isfinite(self.low) else self.high) + gap, gap, gap
        way, rest = special.expit(x), special.expit(-x)
        span = np.log(self.high / self.low) if self.low > 0 else self.high - self.low
        m, slope = self.low + span * way, span * way * rest
        curvature = slope * (rest - way)
        if self.low > 0:
            m = self.low * np.exp(span * way)
            slope, curvature = m * slope, m * (curvature + slope**2)
        return m.clip(self.low, self.high), slope, curvature

    def touches(self, x: Array) -> Array:
        """Which entries are on a bound."""
        return abs(x) > 30 if self.is_closed else x <= _ON_THE_ONLY
