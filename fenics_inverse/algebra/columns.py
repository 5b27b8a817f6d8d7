"""Columns that are combinations of others. Their rows are spread over the ranks."""

from mpi4py import MPI

import numpy as np
from scipy import linalg

from .arrays import Array, global_any, global_sum

# A combination that cancels more than this would lose digits.
_MOST_CANCELLATION = 1e4


def independent_columns(comm: MPI.Comm, block: Array) -> tuple[Array, Array | None]:
    """Write a block of shape (rows, k) as `basis @ mixing`, with as few columns as are exact.

    Loads that combine a few others then cost only that many solves.

    Returns:
        Some of the columns and the mixing (rank, k), or the block and None if it has full rank.
    """
    if block.shape[1] == 1 or global_any(comm, ~np.isfinite(block)):
        return block, None
    rows = _balanced(comm, block[block.any(axis=1)])[0]
    # One rank decides, so that round-off cannot give the ranks different bases.
    triangle, order = comm.bcast(
        linalg.qr(global_sum(comm, rows.T @ rows), mode="r", pivoting=True)
    )
    pivots = abs(np.diag(triangle))
    chosen = np.sort(order[pivots > 1e-13 * pivots[0]])
    if len(chosen) in (0, block.shape[1]):
        return block, None
    mixing = coordinates_in(comm, basis := np.ascontiguousarray(block[:, chosen]), block)
    return (block, None) if mixing is None else (basis, mixing)


def coordinates_in(comm: MPI.Comm, basis: Array, block: Array) -> Array | None:
    """The C with `block = basis @ C`, if there is one that holds in every entry's own scale."""
    touched, count = basis.any(axis=1), basis.shape[1]
    if global_any(comm, block[~touched]):
        return None
    both, sizes = _balanced(comm, np.hstack([basis[touched], block[touched]]))
    basis, block = both[:, :count], both[:, count:]
    inverse = comm.bcast(np.linalg.pinv(global_sum(comm, basis.T @ basis)))
    coordinates = inverse @ global_sum(comm, basis.T @ block)
    coordinates += inverse @ global_sum(comm, basis.T @ (block - basis @ coordinates))
    coordinates = comm.bcast(np.where(abs(coordinates) > 1e-12, coordinates, 0.0))
    lost = abs(basis @ coordinates - block) > 1e-12 * (abs(basis) @ abs(coordinates))
    if global_any(comm, lost) or abs(coordinates).sum(axis=0).max() > _MOST_CANCELLATION:
        return None
    return coordinates * sizes[count:] / sizes[:count, None]


def _balanced(comm: MPI.Comm, block: Array) -> tuple[Array, Array]:
    """A block with each column and each row at a size of one, and the columns' sizes."""
    sizes = abs(block).max(axis=0, initial=0.0)
    comm.Allreduce(MPI.IN_PLACE, sizes, MPI.MAX)
    sizes[sizes == 0] = 1
    block = block / sizes
    return block / abs(block).max(axis=1, keepdims=True, initial=1e-300), sizes
