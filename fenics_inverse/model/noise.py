"""Independent Gaussian noise."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np

from ..algebra.arrays import Array, global_any, global_max, global_sum
from .data.joint import JointData
from .data.layout import Data, DataLayout
from .data.recognising import layout_of


@dataclass(frozen=True, kw_only=True, eq=False)
class Noise:
    """The standard deviation of each datum d: the root of the sum of these parts' squares.

    The real and the imaginary part of a complex datum each have half of its variance.

    Attributes:
        absolute: In the units of the data: a number, or one value per datum.
        relative: A fraction of |d|, without its noise. A fit takes that from its prediction.
        floor: A fraction of the largest |d|, which keeps small data from counting as exact.
        of_rms: A fraction of the data's root mean square. The noise's norm is then that
            fraction of the data's.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> noisy = fi.Noise(absolute=0.3, relative=0.04).add_to(np.full(10_000, 10.0))
        >>> print(f"{noisy.std():.1f}")
        0.5
    """

    absolute: Any = 0.0
    relative: float = 0.0
    floor: float = 0.0
    of_rms: float = 0.0

    def __post_init__(self) -> None:
        for name in ("relative", "floor", "of_rms"):
            if not 0 <= getattr(self, name) < np.inf:
                raise ValueError(
                    f"{name} must be a fraction, such as 0.01, not {getattr(self, name)}."
                )

    def add_to(self, data: Data, *, seed: int = 0) -> Data:
        """A noisy copy of clean data. A seed gives the same noise on any number of ranks.

        The experiments of joint data get independent noise. Separate calls need separate seeds.
        """
        layout = layout_of(data, MPI.COMM_SELF)
        clean = layout.flatten(data)
        return layout.restore(clean + deviations(self, clean, layout) * layout.draws(seed))


def deviations(noise: Noise, data: Array, layout: DataLayout) -> Array:
    """The standard deviation of each owned datum. NaN marks a missing one."""
    if isinstance(layout, JointData):
        given = noise.absolute
        if isinstance(given, Mapping) and set(given) > set(layout.parts):
            given = {name: given[name] for name in layout.parts}
        each = layout.each(given, "absolute noise levels", broadcast=True)
        parts = [
            deviations(replace(noise, absolute=each[name]), data[layout.slices[name]], part)
            for name, part in layout.parts.items()
        ]
        return np.concatenate(parts)
    absolute, sizes = layout.deviations(noise.absolute), layout.magnitudes(data)
    if global_any(layout.comm, absolute < 0):
        raise ValueError("The absolute noise level must not be negative.")
    present = sizes[~np.isnan(data)]
    largest = max(global_max(layout.comm, present), 0.0)
    squares, count = global_sum(layout.comm, np.array([present @ present, len(present)]))
    uniform = np.hypot(noise.floor * largest, noise.of_rms * np.sqrt(squares / max(count, 1)))
    return np.hypot(np.hypot(absolute, noise.relative * sizes), uniform)
