"""What a result keeps of its uncertainty, in a form that can be drawn and saved."""

from typing import Any

import numpy as np

from ..algebra.arrays import Array
from ..geometry.spaces import new_function
from ..geometry.transfer import interpolate
from ..inversion.result import Result
from ..model.unknowns import Unknowns
from .marginals import Marginals

KEPT_SAMPLES = 3


class Summarised(Result):
    """A result whose `uncertainty` alone gives its parameters' intervals, so also once it is loaded."""

    def interval(self, quantity: Any, level: float = 0.95) -> tuple[Any, Any]:
        """As `Posterior.interval`, for a parameter's name."""
        if not isinstance(quantity, str):
            raise ValueError("A functional's interval needs the model. Ask for it before saving.")
        tails, like, kept = tails_of(level), self[quantity], self.uncertainty
        if quantity in kept.get("draws", {}):
            return tuple(np.quantile(kept["draws"][quantity], tails, axis=(0, 1)))
        if "marginals" not in kept:
            if str(level) not in (levels := kept.get("intervals", {})):
                raise ValueError(
                    f"This result was saved with the levels {[*map(float, levels)]} only."
                )
            return tuple(end[quantity] for end in levels[str(level)])
        parts = [part[quantity] for part in kept["marginals"]]
        if isinstance(like, np.ndarray):
            return tuple(
                np.reshape(Marginals(*map(np.ravel, parts)).at_tails(tails), (2, *like.shape))
            )
        low, high = (new_function(like.function_space, quantity) for _ in tails)
        low.x.array[:], high.x.array[:] = Marginals(*(p.x.array for p in parts)).at_tails(tails)
        return low, high


def summary(
    kind: str, unknowns: Unknowns, deviations: Array, samples: Array, **more: Any
) -> dict[str, Any]:
    """From the owned physical deviations, and some draws of x as columns."""
    return {
        "kind": kind,
        "deviations": unknowns.unpack(deviations, physical=False),
        "samples": [unknowns.unpack(x) for x in samples.T],
        **more,
    }


def beside(result: Result, values: dict[str, Any]) -> dict[str, Any]:
    """Values in the spaces of a result's own, of which an application may keep only a part."""
    spaces = {name: field.function_space for name, field in result.fields.items()}
    return values | {n: interpolate(values[n], space, name=n) for n, space in spaces.items()}


def tails_of(level: float) -> Array:
    """The probabilities below the two ends of a central interval."""
    if not 0 < level < 1:
        raise ValueError(f"The level is a probability, such as 0.95, not {level}.")
    return np.array([1 - level, 1 + level]) / 2
