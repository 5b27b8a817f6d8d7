"""Array types, and blocks of columns whose rows are spread over the ranks."""

from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[Any]


def global_sum(comm: MPI.Comm, local: Array | float) -> Array:
    """The sum of an array over the ranks, on every rank."""
    total = np.array(local, dtype=float, order="C")
    comm.Allreduce(MPI.IN_PLACE, total)
    return total


def global_max(comm: MPI.Comm, local: Array) -> float:
    """The largest entry on any rank."""
    return comm.allreduce(float(np.max(local, initial=-np.inf)), MPI.MAX)


def global_any(comm: MPI.Comm, local: Array | bool) -> bool:
    """Whether any entry on any rank is true."""
    return comm.allreduce(bool(np.any(local)), MPI.LOR)


def global_median(comm: MPI.Comm, local: Array) -> float:
    """The median of all ranks' entries, found by bisection so that nothing is gathered."""
    ordered, count = np.sort(local), comm.allreduce(len(local))

    def select(rank: int) -> float:
        low, high = -global_max(comm, -ordered), global_max(comm, ordered)
        while low < high:
            split = int(
                np.searchsorted(ordered, min((low + high) / 2, np.nextafter(high, low)), "right")
            )
            if comm.allreduce(split) > rank:
                high = global_max(comm, ordered[:split][-1:])
            else:
                low = -global_max(comm, -ordered[split:][:1])
        return low

    return (select((count - 1) // 2) + select(count // 2)) / 2


def independent_columns(comm: MPI.Comm, block: Array) -> tuple[Array, Array | None]:
    """Write a block of shape (rows, k) as `basis @ mixing`, with as few columns as are exact.

    Loads that combine a few others then cost only that many solves.

    Returns:
        The basis (rows, rank) and the mixing (rank, k), or the block and None if it has full rank.
    """
    rows = block[block.any(axis=1)]
    gram = global_sum(comm, rows.T @ rows)
    norms = np.sqrt(np.diag(gram))
    if not norms.any() or not np.isfinite(norms).all():
        return block, None
    norms[norms == 0] = 1
    # One rank decides, so that round-off cannot give the ranks different bases.
    values, vectors = comm.bcast(np.linalg.eigh(gram / np.outer(norms, norms)))
    kept = vectors[:, values > 1e-13 * values[-1]]
    if kept.shape[1] == len(norms):
        return block, None
    combination, mixing = kept / norms[:, None], kept.T * norms
    lost = global_sum(comm, ((rows @ combination @ mixing - rows) ** 2).sum(axis=0))
    if (np.sqrt(lost) > 1e-12 * norms).any():
        return block, None
    return block @ combination, mixing


def coordinates_in(comm: MPI.Comm, basis: Array, block: Array) -> Array | None:
    """The C with `block = basis @ C` to round-off, if there is one."""
    touched = basis.any(axis=1)
    if global_any(comm, block[~touched]):
        return None
    basis, block = basis[touched], block[touched]
    gram, products = global_sum(comm, basis.T @ basis), global_sum(comm, basis.T @ block)
    coordinates = comm.bcast(np.linalg.lstsq(gram, products)[0])
    lost, size = global_sum(
        comm, np.array([(basis @ coordinates - block) ** 2, block**2]).sum(axis=1)
    )
    return coordinates if (lost <= 1e-24 * size).all() else None


def global_dot(comm: MPI.Comm, a: Array, b: Array) -> float:
    """The inner product of two vectors of owned entries."""
    return float(global_sum(comm, a @ b))
