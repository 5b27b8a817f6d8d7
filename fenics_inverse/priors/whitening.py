"""A Gaussian prior as a map from white noise: x = centre + Sz, with z ~ N(0, I).

Blocks hold each rank's owned rows, and have a column per vector.
"""

from collections.abc import Callable, Mapping
from typing import Any, Protocol

from mpi4py import MPI

import numpy as np

from ..algebra.arrays import Array, global_sum

_BLOCK = 128
# The variance of so many unknowns is found exactly, by a solve each. Beyond, it is sampled.
MOST_EXACT, _SAMPLES = 20_000, 2048


class Factor(Protocol):
    """A part of S, which gives some rows of x from `size` owned entries of z."""

    size: int
    rows: slice

    def apply(self, block: Array) -> Array: ...

    def transposed(self, block: Array) -> Array: ...


class ShortFactor:
    """A few columns, whose entries of z belong to rank 0."""

    def __init__(self, comm: MPI.Comm, rows: slice, columns: Array) -> None:
        self._comm, self.rows, self._columns = comm, rows, columns
        self.size = columns.shape[1] * (comm.rank == 0)

    def apply(self, block: Array) -> Array:
        return self._columns @ (self._comm.bcast(block) if self._comm.size > 1 else block)

    def transposed(self, block: Array) -> Array:
        return global_sum(self._comm, self._columns.T @ block)[: self.size]


class Whitening:
    """S is the sum of some factors, each times its scale.

    Attributes:
        size: How many entries of z this rank owns.
        scales: For each factor a number, or a column with one for each of its entries of z.
    """

    def __init__(self, comm: MPI.Comm, centre: Array, factors: Mapping[str, Factor]) -> None:
        self.comm, self.centre, self.factors = comm, centre, dict(factors)
        self.scales: dict[str, Any] = dict.fromkeys(factors, 1.0)
        ends = np.cumsum([0, *(factor.size for factor in factors.values())])
        self.slices = {name: slice(ends[i], ends[i + 1]) for i, name in enumerate(factors)}
        self.size = int(ends[-1])

    def apply(self, block: Array) -> Array:
        """S times a vector or a block."""
        columns = block if block.ndim == 2 else block[:, None]
        result = np.zeros((len(self.centre), columns.shape[1]))
        for name, factor in self.factors.items():
            result[factor.rows] += factor.apply(self.scales[name] * columns[self.slices[name]])
        return result if block.ndim == 2 else result[:, 0]

    def transposed(self, block: Array) -> Array:
        columns = block if block.ndim == 2 else block[:, None]
        parts = [self.scales[n] * f.transposed(columns[f.rows]) for n, f in self.factors.items()]
        return np.vstack(parts) if block.ndim == 2 else np.vstack(parts)[:, 0]

    def noise(self, count: int, *seed: int) -> Array:
        """Draws of z."""
        return np.random.default_rng([*seed, self.comm.rank]).standard_normal((count, self.size)).T

    def variance(self, root: Callable[[Array], Array] = np.asarray) -> Array:
        """The diagonal of SR²Sᵀ, where `root` multiplies a block by the symmetric R."""
        sizes = self.comm.allgather(owned := len(self.centre))
        variance, start = np.zeros(owned), sum(sizes[: self.comm.rank])
        if sum(sizes) > MOST_EXACT:
            for seed in range(_SAMPLES // _BLOCK):
                draws = root(self.noise(_BLOCK, seed))
                variance += np.sum(self.apply(draws) ** 2, axis=1) / _SAMPLES
            return variance
        for first in range(0, sum(sizes), _BLOCK):
            units = np.equal.outer(start + np.arange(owned), first + np.arange(_BLOCK))
            rows = root(self.transposed(1.0 * units))
            variance += units @ global_sum(self.comm, np.sum(rows**2, axis=0))
        return variance
