"""Keeping the ranks in step."""

import functools
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

from petsc4py import PETSc
from threadpoolctl import ThreadpoolController


def on_root[T](comm: MPI.Comm, task: Callable[[], T]) -> T | None:
    """Run a task on rank 0 alone. If it fails, every rank raises its error, so none hangs."""
    result, error = None, None
    if comm.rank == 0:
        try:
            result = task()
        except Exception as caught:
            error = caught
    received = comm.bcast(error) if comm.size > 1 else None
    if failure := error or received:
        raise failure
    return result


def from_root[T](comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run a task on rank 0, and give every rank its result or its error."""
    return comm.bcast(on_root(comm, task))


@contextmanager
def collective_work(comm: MPI.Comm) -> Iterator[None]:
    """Frame a computation in which all ranks take part.

    Under MPI the ranks already fill the cores, so BLAS gets one thread unless the environment
    asks for more. PETSc objects that Python dropped can only be freed by all ranks together.
    """
    chosen = any(name in os.environ for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"))
    if MPI.COMM_WORLD.size == 1 or chosen:
        yield
    else:
        with _thread_pools().limit(limits=1):
            yield
    PETSc.garbage_cleanup(comm)


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
