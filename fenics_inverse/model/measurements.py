"""Data beside their noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from ..algebra.arrays import Array, global_any, global_sum
from .correlated_noise import CorrelatedNoise, Correlation, described
from .data.layout import Data, DataLayout
from .noise import Noise

_PLAUSIBLE = 5.0  # standard deviations between a datum and a prediction that could have given it


@dataclass(frozen=True, eq=False)
class Measurements:
    """The owned data d, and the map W that makes their noise white, with a deviation of one.

    Attributes:
        values: d, with NaN for those that are not used.
        used: Which are.
        deviations: Their standard deviations, with NaN likewise.
        trust: A factor on each residual, which is tiny for an outlier.
        outliers: Which data are gross outliers.
        count: How many are used, on all ranks together, without the outliers.
        growth: The factor in each deviation that comes of `following` a prediction.
        correction: The model's own error e, which is added to its predictions.
    """

    layout: DataLayout
    values: Array
    used: Array
    deviations: Array
    trust: Array
    outliers: Array
    count: int
    growth: Array
    correction: Array
    _slopes: Array  # the relative noise, over the stated deviation
    _correlation: Correlation
    _aim: Array  # d less the noise's mean

    @classmethod
    def of(
        cls, layout: DataLayout, data: Data, noise: Noise | CorrelatedNoise, mask: Data
    ) -> "Measurements":
        comm, values = layout.comm, layout.flatten(data)
        if mask is not None:
            kept = layout.flatten(mask, "mask's values", broadcast=True)
            if global_any(comm, (kept > 1) | (kept < 0)):
                raise ValueError("A mask holds True or False for each datum, and not indices.")
            values[kept == 0] = np.nan
        count = comm.allreduce(int((used := ~np.isnan(values)).sum()))
        if global_any(comm, np.isinf(values)):
            raise ValueError("Some data are infinite. Mark missing data with NaN.")
        if not count:
            raise ValueError("No data are left: all are NaN or masked.")
        sizes, mean, coupling = described(noise, values, layout)
        deviations, aim = np.where(used, sizes, np.nan), np.where(used, values - mean, 0.0)
        if exact := comm.allreduce(int(np.sum(~(deviations[used] > 0)))):
            raise ValueError(
                f"The noise level is zero for {exact} of the {count} data, which would count "
                "as exact. Give the noise a floor, as in Noise(relative=0.01, floor=1e-3)."
            )
        slopes = layout.spread(noise, lambda own: getattr(own, "relative", 0.0)) / deviations
        ones, none = np.ones(len(used)), np.zeros_like(used)
        weights = ones, none, count, ones, np.zeros(len(used))
        return cls(layout, values, used, deviations, *weights, slopes, coupling, aim)

    @property
    def comm(self) -> MPI.Comm:
        return self.layout.comm

    def following(self, predicted: Array, level: float) -> "Measurements":
        """With relative noise in proportion to a prediction, if the noise is `level` deviations.

        In proportion to the data it favours low readings, and lowers a fit by twice its square. But a
        datum keeps its own size where the prediction is too poor to have given it.
        """
        if not global_any(self.comm, self._slopes > 0):
            return self
        both = predicted + self.correction, self.values
        new, old = (self._slopes * self.layout.magnitudes(values) for values in both)
        growth = np.sqrt(np.maximum(1 - old**2, 0) + new**2)
        deviations = self.deviations / self.growth
        is_plausible = abs(new - old) < _PLAUSIBLE * level * self._slopes * deviations * growth
        growth = np.where(is_plausible, growth, 1.0)
        return replace(self, deviations=growth * deviations, growth=growth)

    def whitening(self) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        """W and Wᵀ. Both are zero on missing data."""
        weights, trust = np.where(self.used, 1 / self.deviations, 0.0), self.trust
        if not len((correlation := self._correlation).factors):
            weights = trust * weights
            return weights.__mul__, weights.__mul__
        return (
            lambda data: trust * correlation.whiten(weights * data),
            lambda residual: weights * correlation.whiten(trust * residual),
        )

    def residual(self, predicted: Array) -> Array:
        """W(F + e - d)."""
        return self.whitening()[0](self.layout.nearest(predicted + self.correction - self._aim))

    def level(self, residual: Array) -> float:
        """The root mean square of a residual. At the noise level it is 1."""
        return math.sqrt(global_sum(self.comm, residual @ residual) / self.count)

    def signal(self) -> float:
        """‖Wd‖."""
        return math.sqrt(self.count) * self.level(self.whitening()[0](self._aim))

    def reweighed(self, deviations: Array, trust: Array, outliers: Array) -> "Measurements":
        count = self.comm.allreduce(int(np.sum(self.used & ~outliers)))
        return replace(self, deviations=deviations, trust=trust, outliers=outliers, count=count)

    def scaled(self, factor: Array | float) -> "Measurements":
        """With so many times the noise."""
        return replace(self, deviations=factor * self.deviations)
