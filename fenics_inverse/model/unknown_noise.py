"""Noise whose level the data must tell."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..algebra.arrays import Array
from .correlated_noise import CorrelatedNoise, JointNoise
from .data.joint import JointData
from .data.layout import DataLayout
from .noise import Noise


@dataclass(frozen=True, eq=False)
class UnknownNoise:
    """Noise of a level that is estimated from the data. With no arguments it is the default.

    Attributes:
        shape: A noise that is right but for one factor, such as `Noise(relative=1, floor=0.01)`.
            By default the data choose between one deviation for all and a relative one with a floor.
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

    shape: Noise | CorrelatedNoise | None = None
    groups: Any = None
    at_least: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.shape, Noise | CorrelatedNoise | None):
            raise TypeError("The shape must be a Noise, such as Noise(relative=1, floor=0.01).")
        if self.at_least and (self.shape is None or self.groups is not None):
            raise ValueError("A least level needs a shape, and takes no groups.")


def group_labels(groups: Any, layout: DataLayout) -> tuple[Array, list[str]]:
    """The number of each owned datum's group, and their names. By default each experiment is one."""
    if not isinstance(layout, JointData):
        names, numbers = np.unique(np.asarray(groups), return_inverse=True)
        return layout.labels(numbers), list(map(str, names))
    labels, every = [], list[str]()
    for name, own in layout.each(groups, "groups", broadcast=groups is None).items():
        part = layout.parts[name]
        numbers, found = np.zeros(part.owned, int), [""]
        if own is not None or isinstance(part, JointData):
            numbers, found = group_labels(own, part)
        labels.append(len(every) + numbers)
        every += [f"{name}: {label}" if label else name for label in found]
    return np.concatenate(labels), every


def one_noise(noise: Any, layout: DataLayout) -> "Noise | CorrelatedNoise | UnknownNoise":
    """A method's `noise` as one object. If any level is unknown, the experiments are groups."""
    noise = UnknownNoise() if noise is None else noise
    if not isinstance(layout, JointData):
        return noise
    if isinstance(noise, UnknownNoise):
        is_complete = noise.groups is not None or noise.at_least
        return noise if is_complete else replace(noise, groups=dict.fromkeys(layout.parts))
    if not isinstance(noise, Mapping):
        return noise
    parts = {n: one_noise(own, layout.parts[n]) for n, own in layout.each(noise, "noise").items()}
    unknown = {name: own for name, own in parts.items() if isinstance(own, UnknownNoise)}
    if not unknown:
        return JointNoise(parts)
    if any(own.at_least for own in unknown.values()):
        raise ValueError(
            "A least level is for the noise of all the experiments together. Write one "
            "UnknownNoise(Noise(absolute={name: level, ...}), at_least=True)."
        )
    shapes = {name: own.shape or Noise(of_rms=1.0) for name, own in unknown.items()}
    groups = {name: own.groups for name, own in unknown.items()}
    return UnknownNoise(JointNoise(parts | shapes), dict.fromkeys(parts) | groups)
