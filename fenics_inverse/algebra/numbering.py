"""The link between the degrees of freedom that a rank sees and the unknowns of a system."""

import functools

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from .arrays import Array


class Numbering:
    """Sends each local degree of freedom to one global unknown, or to none.

    This one map covers ghosts (several ranks see one unknown), regions (many degrees of freedom
    are one unknown) and constraints (a degree of freedom is no unknown). As a matrix P of zeros
    and ones, `expand` applies P and `collect` applies Pᵀ.

    Args:
        comm: The ranks that share the unknowns.
        owned: How many unknowns this rank owns. Rank 0 owns the first ones.
        index: The global unknown of each local degree of freedom, or -1.
    """

    def __init__(self, comm: MPI.Comm, owned: int, index: Array) -> None:
        self.comm, self.owned, self.index = comm, owned, index
        starts = np.cumsum([0, *comm.allgather(owned)])
        self.start, self.size = int(starts[comm.rank]), int(starts[-1])
        leaves = np.flatnonzero(index >= 0)
        owners = np.searchsorted(starts, index[leaves], side="right") - 1
        remote = np.column_stack([owners, index[leaves] - starts[owners]])
        self._forest = PETSc.SF().create(comm)
        self._forest.setGraph(owned, leaves.astype(PETSc.IntType), remote.astype(PETSc.IntType))

    def expand(self, owned: Array) -> Array:
        """Local values, shape (local,) or (local, k), from the owned rows of the unknowns."""
        owned = np.ascontiguousarray(owned, dtype=float)
        local = np.zeros((len(self.index), *owned.shape[1:]))
        row = _row_type(owned.shape[1:])
        self._forest.bcastBegin(row, owned, local, MPI.REPLACE)
        self._forest.bcastEnd(row, owned, local, MPI.REPLACE)
        return local

    def collect(self, local: Array) -> Array:
        """The owned rows of the sum of all ranks' local contributions."""
        local = np.ascontiguousarray(local, dtype=float)
        owned = np.zeros((self.owned, *local.shape[1:]))
        row = _row_type(local.shape[1:])
        self._forest.reduceBegin(row, local, owned, MPI.SUM)
        self._forest.reduceEnd(row, local, owned, MPI.SUM)
        return owned

    def total(self, contributions: Array) -> Array:
        """Local values, each the sum of all ranks' contributions to its unknown."""
        return self.expand(self.collect(contributions))

    def average(self, local: Array) -> Array:
        """The owned unknowns that `expand` would turn into these local values."""
        return (self.collect(local).T / self._multiplicity).T

    def share(self, owned: Array) -> Array:
        """The transpose of `average`."""
        return self.expand((owned.T / self._multiplicity).T)

    def without(self, dropped: Array) -> "Numbering":
        """The numbering that remains when the unknowns marked by a local mask are removed."""
        kept = self.collect(dropped) == 0
        count = int(kept.sum())
        renumbered = np.where(kept, _start(self.comm, count) + np.cumsum(kept), 0)
        return Numbering(self.comm, count, self.expand(renumbered).astype(np.int64) - 1)

    @functools.cached_property
    def _multiplicity(self) -> Array:
        return self.collect(np.ones(len(self.index)))


def concatenate(comm: MPI.Comm, parts: list[Numbering]) -> Numbering:
    """Number several sets of unknowns as one. Each rank holds its share of each part in turn."""
    owned = sum(part.owned for part in parts)
    start = _start(comm, owned)
    indices = [np.zeros(0, dtype=np.int64)]
    for part in parts:
        indices.append(part.expand(start + 1 + np.arange(part.owned)).astype(np.int64) - 1)
        start += part.owned
    return Numbering(comm, owned, np.concatenate(indices))


def _start(comm: MPI.Comm, owned: int) -> int:
    return sum(comm.allgather(owned)[: comm.rank])


@functools.cache
def _row_type(shape: tuple[int, ...]) -> MPI.Datatype:
    width = int(np.prod(shape))
    return MPI.DOUBLE if width == 1 else MPI.DOUBLE.Create_contiguous(width).Commit()
