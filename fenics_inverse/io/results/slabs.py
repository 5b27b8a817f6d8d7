"""An HDF5 file whose arrays are spread over the ranks. No rank ever holds a whole one."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from mpi4py import MPI

import h5py
import numpy as np

from ...algebra.arrays import Array
from ...algebra.parallel import on_root
from ...writing import PathLike, replacing

_ROWS_AT_ONCE = 1_000_000


class SlabWriter:
    """Rank 0 writes each rank's rows in turn."""

    def __init__(self, comm: MPI.Comm, file: Any) -> None:
        self.comm, self.file = comm, file

    def rows(self, name: str, mine: Array) -> None:
        comm, ends = self.comm, np.cumsum([0, *self.comm.allgather(len(mine))])
        shape = (int(ends[-1]), *mine.shape[1:])
        dataset = on_root(comm, lambda: self.file.create_dataset(name, shape, mine.dtype))
        for rank in range(comm.size):
            slabs = comm.gather(mine if comm.rank == rank else None)

            def write(rank: int = rank, slabs: Any = slabs, dataset: Any = dataset) -> None:
                dataset[ends[rank] : ends[rank + 1]] = slabs[rank]

            on_root(comm, write)

    def whole(self, name: str, value: Array | np.bytes_) -> None:
        """Something small that every rank knows."""
        on_root(self.comm, lambda: self.file.create_dataset(name, data=value))


@contextmanager
def writing(comm: MPI.Comm, path: PathLike) -> Iterator[SlabWriter]:
    """The file replaces an earlier one only once it is complete."""
    with ExitStack() as stack:

        def create() -> Any:
            # Through a Python file, a full disk is a plain OSError.
            stream = stack.enter_context(stack.enter_context(replacing(path)).open("w+b"))
            # From HDF5 1.8's layout on, a file's structure has checksums.
            return stack.enter_context(h5py.File(stream, "w", libver=("v108", "v108")))

        yield SlabWriter(comm, on_root(comm, create))
        on_root(comm, stack.close)


def take(dataset: Any, rows: Array) -> Array:
    """Some rows of an array in a file, read a stretch at a time."""
    taken = np.empty((*rows.shape, *dataset.shape[1:]), dataset.dtype)
    if rows.size and not 0 <= rows.min() <= rows.max() < len(dataset):
        raise ValueError(f"an index into {dataset.name} is out of range")
    for start in range(0, len(dataset), _ROWS_AT_ONCE):
        if (inside := (rows >= start) & (rows < start + _ROWS_AT_ONCE)).any():
            taken[inside] = dataset[start : start + _ROWS_AT_ONCE][rows[inside] - start]
    return taken
