"""Ctrl-C during a reconstruction."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from ..algebra.arrays import global_any


class Interrupted(Exception):
    """Raised on all ranks at once, at a point where they can stop in step."""


class Interruption:
    """The first Ctrl-C asks the loop to stop. A second one is Python's own."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm, self._asked = comm, False

    @contextmanager
    def listening(self) -> Iterator[None]:
        ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if not ours or threading.current_thread() is not threading.main_thread():
            yield
            return
        signal.signal(signal.SIGINT, self._note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def check(self, *_: object) -> None:
        if global_any(self._comm, self._asked):
            raise Interrupted

    def _note(self, *_: object) -> None:
        self._asked = True
        signal.signal(signal.SIGINT, signal.default_int_handler)
