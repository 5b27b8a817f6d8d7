"""What a result keeps of its uncertainty, in a form that can be drawn and saved."""

from typing import Any

from ..algebra.arrays import Array
from ..model.unknowns import Unknowns

KEPT_SAMPLES = 3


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


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise ValueError(f"The level is a probability, such as 0.95, not {level}.")
