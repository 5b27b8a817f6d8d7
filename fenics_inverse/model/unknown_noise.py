"""Noise whose level the data must tell."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algebra.arrays import Array
from .correlated_noise import CorrelatedNoise
from .data import DataLayout, ShortData
from .noise import Noise


@dataclass(frozen=True, eq=False)
class UnknownNoise:
    """Noise of a level that is estimated from the data. With no arguments it is the default.

    Attributes:
        shape: A noise that is right but for one factor, such as `Noise(relative=1, floor=0.01)`.
            By default the data choose between one deviation for all and a relative one with a floor.
        groups: A label for each datum, of a shape that broadcasts to the data's. Each label gets
            a level of its own. For field data, give a label for each source.
    """

    shape: Noise | CorrelatedNoise | None = None
    groups: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.shape, Noise | CorrelatedNoise | None):
            raise TypeError("The shape must be a Noise, such as Noise(relative=1, floor=0.01).")


def group_labels(groups: Any, layout: DataLayout) -> tuple[Array, list[str]]:
    """The number of each owned datum's group, and the groups' names."""
    names, numbers = np.unique(np.asarray(groups), return_inverse=True)
    if not isinstance(layout, ShortData):
        if numbers.size != layout.shape[0]:
            raise ValueError(
                f"Field data need a group for each of their {layout.shape[0]} sources."
            )
        numbers = np.broadcast_to(numbers.reshape(-1, 1), layout.shape)
    return layout.flatten(numbers, "groups", broadcast=True).astype(int), list(map(str, names))
