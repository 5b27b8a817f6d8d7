"""Keeping the ranks in step."""

import atexit
import functools
import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from mpi4py import MPI

import numpy as np
from threadpoolctl import ThreadpoolController

from .lifetime import free_dropped, lasting

_PATIENCE = 30  # seconds
_GRACE = 10  # seconds for the other ranks to come and hear of an error
_END = "the end of the program"
_SAME_CALLS = (
    "Every rank must make the same calls. SciPy's optimisers are serial, and do not: use PETSc's "
    "TAO, or create the mesh with comm=MPI.COMM_SELF."
)
_log = logging.getLogger("fenics_inverse")
_meetings: dict[int, "_Meeting"] = {}
_thread_pools = functools.cache(ThreadpoolController)


def on_all[T](comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run a task. If it fails or exits on one rank, all raise that error, so none hangs.

    Others may be waiting for that rank within the task. If they do not come, the job is ended.
    """
    if comm.size == 1:
        return task()
    try:
        result = task()
    except BaseException as error:
        (timer := threading.Timer(_GRACE, _abort, [error])).start()
        comm.allgather(error)
        timer.cancel()
        raise
    if failure := next(filter(None, comm.allgather(None)), None):
        raise failure
    return result


def on_root[T](comm: MPI.Comm, task: Callable[[], T]) -> T | None:
    """Run a task on rank 0 alone. If it fails, every rank raises its error."""
    return on_all(comm, task if comm.rank == 0 else lambda: None)


def from_root[T](comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run a task on rank 0, and give every rank its result or its error.

    Example:
        >>> from mpi4py import MPI
        >>> import fenics_inverse as fi
        >>> fi.toolkit.from_root(MPI.COMM_WORLD, lambda: MPI.COMM_WORLD.rank)
        0
    """
    return comm.bcast(on_root(comm, task))


@contextmanager
def collective_work(comm: MPI.Comm) -> Iterator[None]:
    """Frame a computation in which all ranks take part.

    Under MPI the ranks already fill the cores, so BLAS gets one thread unless the environment
    asks for more.
    """
    chosen = any(name in os.environ for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"))
    with nullcontext() if MPI.COMM_WORLD.size == 1 or chosen else _thread_pools().limit(limits=1):
        yield
    free_dropped(comm)


@functools.cache
def abort_on_uncaught_errors() -> None:
    """From now on, an error that ends one rank's program ends the job, which would wait for it."""
    sys.excepthook = lambda _, error, __, report=sys.excepthook: _abort(error, report)  # type: ignore[misc]


def _abort(error: BaseException, report: Callable[..., Any] = sys.__excepthook__) -> None:
    report(type(error), error, error.__traceback__)
    sys.stderr.flush()
    time.sleep(0.5)  # mpiexec drops what it has not yet passed on
    MPI.COMM_WORLD.Abort(130 if isinstance(error, KeyboardInterrupt) else 1)


def check_in_step(comm: MPI.Comm, call: str) -> None:
    """Raise an error on all ranks unless they have all come to the call of this name.

    Ranks part ways when each steers by its own part of a vector, as under a serial optimiser. They
    would then wait for each other for ever, or add up numbers that do not belong together.
    """
    if comm.size == 1:
        return
    if (key := lasting(MPI.Intracomm(comm)).py2f()) not in _meetings:
        _meetings[key] = _Meeting(comm)
    calls = _meetings[key].attend(call)
    if len(set(calls)) > 1:
        places = ", ".join(f"rank {calls.index(c)} is at {c}" for c in dict.fromkeys(calls))
        raise RuntimeError(f"The ranks have parted ways: {places}. {_SAME_CALLS}")


class _Meeting:
    """Where some ranks tell each other which call they are at, apart from all other messages."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm.Dup()
        # MPI's own memory outlives Python's, as a request that is left open at the end needs.
        self._calls = np.frombuffer(MPI.Alloc_mem(32 * comm.size), "S32")
        atexit.register(self._leave)

    def attend(self, call: str) -> list[str]:
        """Each rank's call. At the end of the program it is empty if the others take long."""
        self._calls[self._comm.rank] = call
        request = self._comm.Iallgather(MPI.IN_PLACE, self._calls.view(np.uint8))
        deadline = time.monotonic() + _PATIENCE
        while not request.Test():
            if time.monotonic() < deadline:
                os.sched_yield()
            elif call == _END:
                return []
            else:  # The others may be busy, or be waiting in a call that is not ours.
                _log.warning(
                    f"Rank {self._comm.rank} is waiting for others at {call}. {_SAME_CALLS}"
                )
                request.Wait()
        return self._calls.astype(str).tolist()

    def _leave(self) -> None:
        while not MPI.Is_finalized() and set(self.attend(_END)) - {_END}:
            pass
