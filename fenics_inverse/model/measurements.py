"""Data beside their noise."""

import math
from collections.abc import Callable

import numpy as np

from ..algebra.arrays import Array, global_any, global_sum
from .correlated_noise import CorrelatedNoise, described
from .data.layout import Data, DataLayout
from .noise import Noise


class Measurements:
    """The owned data d, and the map W that makes their noise white, with a deviation of one.

    Attributes:
        values: d, with NaN for those that are not used.
        deviations: Their standard deviations, with NaN likewise.
        count: How many are used, on all ranks together, without the outliers.
        trust: A factor on each residual, which is tiny for an outlier.
        outliers: Which data are gross outliers.
        version: Counts the changes of W.
    """

    def __init__(
        self, layout: DataLayout, data: Data, noise: Noise | CorrelatedNoise, mask: Data
    ) -> None:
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
        sizes, mean, self._correlation = described(noise, values, layout)
        self.deviations, self._aim = (
            np.where(used, sizes, np.nan),
            np.where(used, values - mean, 0.0),
        )
        self.trust, self.outliers, self.version = np.ones(len(used)), np.zeros_like(used), 0
        if exact := comm.allreduce(int(np.sum(~(self.deviations[used] > 0)))):
            raise ValueError(
                f"The noise level is zero for {exact} of the {self.count} data, which would count "
                "as exact. Give the noise a floor, as in Noise(relative=0.01, floor=1e-3)."
            )

    def whitening(self) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """W and Wᵀ as they are now. Both are zero on missing data."""
        weights, trust = np.where(self.used, 1 / self.deviations, 0.0), self.trust
        if not len((correlation := self._correlation).factors):
            weights = trust * weights
            return weights.__mul__, weights.__mul__
        return (
            lambda data: trust * correlation.whiten(weights * data),
            lambda residual: weights * correlation.whiten(trust * residual),
        )

    def residual(self, predicted: Array) -> Array:
        """W(F - d)."""
        return self.whitening()[0](predicted - self._aim)

    def level(self, residual: Array) -> float:
        """The root mean square of a residual. At the noise level it is 1."""
        return math.sqrt(global_sum(self.comm, residual @ residual) / self.count)

    def signal(self) -> float:
        """‖Wd‖."""
        return math.sqrt(self.count) * self.level(self.whitening()[0](self._aim))

    def reweigh(self, deviations: Array, trust: Array, outliers: Array) -> None:
        self.deviations, self.trust, self.outliers = deviations, trust, outliers
        self.count = self.comm.allreduce(int(np.sum(self.used & ~outliers)))
        self.version += 1

    def scale_noise(self, factor: Array | float) -> None:
        self.reweigh(factor * self.deviations, self.trust, self.outliers)
