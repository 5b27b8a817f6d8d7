"""Data beside their noise."""

import math

import numpy as np

from ..algebra.arrays import Array, global_any, global_sum
from .data import Data, DataLayout
from .noise import Noise, deviations


class Measurements:
    """The owned data d, and the weights W that divide each by its standard deviation.

    Attributes:
        values: d, with NaN for those that are not used.
        deviations: Their standard deviations, with NaN likewise.
        count: How many are used, on all ranks together.
    """

    def __init__(self, layout: DataLayout, data: Data, noise: Noise, mask: Data) -> None:
        if not isinstance(noise, Noise):
            raise TypeError(f"noise must be a Noise, such as Noise(relative=0.01), not {noise!r}.")
        self.comm = comm = layout.comm
        self.values = values = layout.flatten(data)
        if mask is not None:
            values[layout.flatten(mask, "mask's values", broadcast=True) == 0] = np.nan
        self.used = used = ~np.isnan(values)
        self.count = comm.allreduce(int(used.sum()))
        if global_any(comm, np.isinf(values)):
            raise ValueError("Some data are infinite. Mark missing data with NaN.")
        if not self.count:
            raise ValueError("No data are left: all are NaN or masked.")
        self.deviations = np.where(used, deviations(noise, values, layout), np.nan)
        if exact := comm.allreduce(int(np.sum(~(self.deviations[used] > 0)))):
            raise ValueError(
                f"The noise level is zero for {exact} of the {self.count} data, which would count "
                "as exact. Give the noise a floor, as in Noise(relative=0.01, floor=1e-3)."
            )

    @property
    def weights(self) -> Array:
        """The diagonal of W, which is zero for missing data."""
        return np.where(self.used, 1 / self.deviations, 0.0)

    def residual(self, predicted: Array) -> Array:
        """W(F - d)."""
        return self.weights * (predicted - np.where(self.used, self.values, 0.0))

    def level(self, residual: Array) -> float:
        """The root mean square of a residual. At the noise level it is 1."""
        return math.sqrt(global_sum(self.comm, residual @ residual) / self.count)

    def scale_noise(self, factor: float) -> None:
        self.deviations = factor * self.deviations
