"""Array types, and blocks of columns whose rows are spread over the ranks."""

from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[Any]

TINY = float(np.finfo(float).tiny)
ROUND_OFF = 1e-12  # relative, after some thousands of operations


def global_sum(comm: MPI.Comm, local: Array | float) -> Array:
    """The sum of an array over the ranks, on every rank."""
    total = np.array(local, dtype=float, order="C")
    comm.Allreduce(MPI.IN_PLACE, total)
    return total


def global_max(comm: MPI.Comm, local: Array) -> float:
    """The largest entry on any rank."""
    return comm.allreduce(float(np.asarray(local, dtype=float).max(initial=-np.inf)), MPI.MAX)


def global_any(comm: MPI.Comm, local: Array | bool) -> bool:
    """Whether any entry on any rank is true."""
    found = bool(np.asarray(local).any())
    return found if comm.size == 1 else comm.allreduce(found, MPI.LOR)


def global_median(comm: MPI.Comm, local: Array) -> float:
    """The median of all ranks' entries, found by bisection so that nothing is gathered."""
    ordered, count = np.sort(local), comm.allreduce(len(local))

    def select(rank: int) -> float:
        low, high = -global_max(comm, -ordered), global_max(comm, ordered)
        while low < high:
            middle = min((low + high) / 2, np.nextafter(high, low))
            split = int(np.searchsorted(ordered, middle, "right"))
            if comm.allreduce(split) > rank:
                high = global_max(comm, ordered[:split][-1:])
            else:
                low = -global_max(comm, -ordered[split:][:1])
        return low

    return (select((count - 1) // 2) + select(count // 2)) / 2


def global_dot(comm: MPI.Comm, a: Array, b: Array) -> float:
    """The inner product of two vectors of owned entries."""
    return float(global_sum(comm, a @ b))


def largest_by_label(comm: MPI.Comm, values: Array, labels: Array, count: int) -> Array:
    """The largest magnitude under each of `count` labels, on any rank."""
    largest = np.zeros(count)
    np.maximum.at(largest, labels, abs(values))
    comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
    return largest
