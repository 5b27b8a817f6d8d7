"""Ctrl-C. During a run it waits for the next prediction, solve, product or compilation.

Each of those then raises on all ranks, until the outermost run has ended, so no nested run can
swallow it. A second Ctrl-C does not wait. A program's own handler is left in place.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from mpi4py import MPI

from .startup import exit_interrupted


class _PressedAgain(KeyboardInterrupt, Exception):
    """FFCx removes its lock from the cache of forms only after an `Exception`."""


class _State(threading.local):
    presses = ranks = 0  # the ranks are those of the outermost run


_state = _State()


def check_interruption(comm: MPI.Comm) -> None:
    """Stop here if Ctrl-C has come to any rank. Work that only some of the ranks do goes on."""
    if comm.size == _state.ranks and comm.allreduce(_state.presses):
        _state.presses = _state.presses or 1
        raise KeyboardInterrupt


@contextmanager
def until_interrupted(comm: MPI.Comm) -> Iterator[list[Any]]:
    """A block that Ctrl-C ends on all ranks, with a list for the results that are done.

    The last of those then has the `stop_reason` "interrupted". With none, it is a KeyboardInterrupt.

    Example:
        >>> import fenics_inverse as fi
        >>> model, data = fi.toy_problem()
        >>> with fi.toolkit.until_interrupted(model.unknowns.comm) as done:
        ...     done.append(fi.reconstruct(model, data))
    """
    done, outer = list[Any](), _state.ranks
    with uninterrupted():
        _state.ranks = outer or comm.size
        try:
            yield done
            check_interruption(comm)
        except BaseException:  # Ctrl-C may come as PETSc's error, or that of a compiler it killed
            if _state.presses != 1 or not done:
                raise
            done[-1] = replace(done[-1], stop_reason="interrupted")
            _state.presses = 1 if outer else 0
        finally:
            _state.ranks = outer


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off a first Ctrl-C to the end of a block, or to the next check of a run around it."""
    before = signal.getsignal(signal.SIGINT)
    is_ours = before in (signal.default_int_handler, exit_interrupted)
    if not is_ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, _note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        if vars(_state).pop("presses", 0):
            raise KeyboardInterrupt from None


def _note(*_: object) -> None:
    _state.presses += 1
    if _state.presses > 1:
        raise _PressedAgain
