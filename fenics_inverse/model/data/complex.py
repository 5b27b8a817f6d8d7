"""Complex data, whose two parts stand side by side in the real vector."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from dolfinx import fem

from ...algebra.arrays import Array
from ...geometry.transfer import complex_function, real_parts
from ...geometry.values import is_complex
from .layout import Data, DataLayout


class ComplexData(DataLayout):
    """The noise of a complex datum is shared equally by its parts.

    Args:
        part: The layout of the real parts alone.
    """

    def __init__(self, part: DataLayout) -> None:
        self.comm, self.shape, self.owned = part.comm, part.shape, 2 * part.owned
        self.is_short, self.streams, self._part = part.is_short, 2, part

    def flatten(self, data: Data, what: str = "data", *, broadcast: bool = False) -> Array:
        """With `broadcast`, a real number stands for both parts, as in a mask."""
        if broadcast and not is_complex(data):
            return np.repeat(self._part.flatten(data, what, broadcast=True), 2)
        if not is_complex(data):
            raise TypeError(f"The {what} are real, but the model predicts complex ones.")
        parts = [
            self._part.flatten(part_of(data, take), what, broadcast=broadcast)
            for take in (np.real, np.imag)
        ]
        pairs = np.column_stack(parts)
        pairs[np.isnan(pairs).any(axis=1)] = np.nan
        return pairs.ravel()

    def restore(self, owned: Array) -> Data:
        return joined(self._part.restore(owned[::2].copy()), self._part.restore(owned[1::2].copy()))

    def places(self, marked: Array) -> list[Any]:
        return self._part.places(marked.reshape(-1, 2).any(axis=1))

    def drawn_from(self, seeds: Iterator[int]) -> Array:
        return np.column_stack([self._part.drawn_from(seeds) for _ in range(2)]).ravel()

    def labels(self, numbers: Array) -> Array:
        return np.repeat(self._part.labels(numbers), 2)

    def magnitudes(self, owned: Array) -> Array:
        return np.repeat(np.hypot(owned[::2], owned[1::2]) / np.sqrt(2), 2)

    def deviations(self, absolute: Data) -> Array:
        """A complex number gives each part its own."""
        return super().deviations(absolute) / (1 if is_complex(absolute) else np.sqrt(2))

    @property
    def shares(self) -> Array:
        return np.full(self.owned, 0.5)


def part_of(data: Data, take: Callable[[Any], Any]) -> Data:
    if isinstance(data, fem.Function):
        return real_parts(data)[take is np.imag]
    if isinstance(data, list | tuple):
        return [part_of(entry, take) for entry in data]
    return take(data)


def joined(real: Data, imaginary: Data) -> Data:
    if isinstance(real, list):
        return list(map(joined, real, imaginary))
    if isinstance(real, np.ndarray):
        return real + 1j * imaginary
    return complex_function(real, imaginary)
