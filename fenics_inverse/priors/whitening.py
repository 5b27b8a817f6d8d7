"""A Gaussian prior as a map from white noise: x = centre + Sz, with z ~ N(0, I).

Blocks hold each rank's owned rows, and have a column per vector.
"""

from collections.abc import Mapping
from typing import Protocol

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
    """

    def __init__(self, comm: MPI.Comm, centre: Array, factors: Mapping[str, Factor]) -> None:
        self.comm, self.centre, self.factors = comm, centre, dict(factors)
        self.scales = dict.fromkeys(factors, 1.0)
        ends = np.cumsum([0, *(factor.size for factor in factors.values())])
        self.slices = {name: slice(ends[i], ends[i + 1]) for i, name in enumerate(factors)}
        self.size = int(ends[-1])

    def apply(self, block: Array) -> Array:
        """S times a vector or a block."""
        columns = block if block.ndim == 2 else block[:, None]
        result = np.zeros((len(self.centre), columns.shape[1]))
        for name, factor in self.factors.items():
            result[factor.rows] += self.scales[name] * factor.apply(columns[self.slices[name]])
        return result if block.ndim == 2 else result[:, 0]

    def transposed(self, block: Array) -> Array:
        columns = block if block.ndim == 2 else block[:, None]
        parts = [self.scales[n] * f.transposed(columns[f.rows]) for n, f in self.factors.items()]
        return np.vstack(parts) if block.ndim == 2 else np.vstack(parts)[:, 0]

    def noise(self, count: int, *seed: int) -> Array:
        """Draws of z."""
        return np.random.default_rng([*seed, self.comm.rank]).standard_normal((count, self.size)).T

    def variance(self, vectors: Array | None = None, shrinkage: Array | None = None) -> Array:
        """The diagonal of S(I - V diag(shrinkage) Vᵀ)Sᵀ, for orthonormal columns V."""
        vectors = np.zeros((self.size, 0)) if vectors is None else vectors
        shrinkage = np.zeros(0) if shrinkage is None else shrinkage
        sizes = self.comm.allgather(owned := len(self.centre))
        variance, start = np.zeros(owned), sum(sizes[: self.comm.rank])
        if sum(sizes) > MOST_EXACT:
            for seed in range(_SAMPLES // _BLOCK):
                draws = shrunk(self.comm, self.noise(_BLOCK, seed), vectors, shrinkage)
                variance += np.sum(self.apply(draws) ** 2, axis=1) / _SAMPLES
            return variance
        for first in range(0, sum(sizes), _BLOCK):
            units = np.equal.outer(start + np.arange(owned), first + np.arange(_BLOCK))
            rows = shrunk(self.comm, self.transposed(1.0 * units), vectors, shrinkage)
            variance += units @ global_sum(self.comm, np.sum(rows**2, axis=0))
        return variance


def shrunk(comm: MPI.Comm, block: Array, vectors: Array, shrinkage: Array) -> Array:
    """The root of I - V diag(shrinkage) Vᵀ, times a block."""
    factors = 1 - np.sqrt(1 - shrinkage)
    return block - vectors @ (factors[:, None] * global_sum(comm, vectors.T @ block))
