"""Noise whose level the data must tell."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..algebra.arrays import Array
from .correlated_noise import CorrelatedNoise
from .data.joint import JointData
from .data.layout import DataLayout
from .noise import Noise


@dataclass(frozen=True, eq=False)
class UnknownNoise:
    """Noise of a level that is estimated from the data. With no arguments it is the default.

    Attributes:
        shape: A noise that is right but for one factor, such as `Noise(relative=1, floor=0.01)`.
            A joint model may have a mapping of them. By default the data choose between one
            deviation for all and a relative one with a floor.
        groups: A label for each datum, of a shape that broadcasts to the data's. Each label gets
            a level of its own. For field data, give a label for each source.
        at_least: Whether the shape's own level is a lower limit, as an instrument's noise is
            beside the model's error. It then stands unless the data show more.

    Example:
        >>> import fenics_inverse as fi
        >>> model, data = fi.toy_problem()
        >>> result = fi.reconstruct(model, data, noise=fi.UnknownNoise(fi.Noise(absolute=1.0)))
        >>> print(f"{result.noise_level:.3f}")
        0.002
    """

    shape: Any = None
    groups: Any = None
    at_least: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.shape, Noise | CorrelatedNoise | Mapping | None):
            raise TypeError("The shape must be a Noise, such as Noise(relative=1, floor=0.01).")
        if self.at_least and (self.shape is None or self.groups is not None):
            raise ValueError("A least level needs a shape, and takes no groups.")


def group_labels(groups: Any, layout: DataLayout) -> tuple[Array, list[str]]:
    """The number of each owned datum's group, and their names. By default each experiment is one."""
    if not isinstance(layout, JointData):
        if groups is None:
            return np.zeros(layout.owned, int), []
        names, numbers = np.unique(np.asarray(groups), return_inverse=True)
        return layout.labels(numbers), list(map(str, names))
    labels, every = [], list[str]()
    for name, own in layout.each(groups, "groups", broadcast=groups is None).items():
        numbers, found = group_labels(own, layout.parts[name])
        labels.append(len(every) + numbers)
        every += [f"{name}: {label}" for label in found] or [name]
    return np.concatenate(labels), every


def one_noise(noise: Any, layout: DataLayout) -> Any:
    """A method's `noise`, as one `UnknownNoise` if any experiment's level is unknown."""
    if not (isinstance(noise, Mapping) and isinstance(layout, JointData)):
        return UnknownNoise() if noise is None else noise
    parts = {n: one_noise(own, layout.parts[n]) for n, own in layout.each(noise, "noise").items()}
    if not (unknown := {n: own for n, own in parts.items() if isinstance(own, UnknownNoise)}):
        return parts
    if any(own.at_least for own in unknown.values()):
        raise ValueError(
            "A least level is for the noise of all the experiments together. Write one "
            "UnknownNoise(Noise(absolute={name: level, ...}), at_least=True)."
        )
    shapes = {name: own.shape or Noise(of_rms=1.0) for name, own in unknown.items()}
    groups = {name: own.groups for name, own in unknown.items()}
    return UnknownNoise(parts | shapes, dict.fromkeys(parts) | groups)
