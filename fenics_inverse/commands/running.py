"""Running a command, and turning its errors and notices into messages."""

import importlib
import logging
import os
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from ..inversion.result import ConvergenceWarning, DataWarning, DiscretisationWarning
from ..solvers.solver import SolveError

log = logging.getLogger("fenics_inverse")


def run(command: str, options: dict[str, Any]) -> int:
    """Run a command. A mistake in its input ends as a message and a status of 1."""
    comm = MPI.COMM_WORLD
    with _messages(quiet=options.pop("quiet", False)):
        try:
            getattr(importlib.import_module(f"{__package__}.{command}"), command)(**options)
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr, flush=True)
            return 130
        except Exception as error:
            if isinstance(error, ValueError | OSError | ImportError | MemoryError | SolveError):
                print(f"error: {error}", file=sys.stderr, flush=True)
            else:
                traceback.print_exc()
            if comm.size > 1:  # the other ranks may be waiting for this one
                comm.Abort(1)
            return 1
    return 0


@contextmanager
def _messages(*, quiet: bool) -> Iterator[None]:
    """Progress goes to standard output and warnings to standard error, from rank 0."""
    progress, notices = logging.StreamHandler(sys.stdout), logging.StreamHandler(sys.stderr)
    said: set[str] = set()

    def is_news(record: logging.LogRecord) -> bool:
        """A file that holds both the data and the reference is read twice."""
        text, before = record.getMessage(), len(said)
        said.add(text)
        return len(said) > before or ".formats." not in record.pathname.replace(os.sep, ".")

    progress.addFilter(lambda record: record.levelno < logging.WARNING and is_news(record))
    notices.setLevel(logging.WARNING)
    notices.setFormatter(logging.Formatter("warning: %(message)s"))
    level, handlers = log.level, log.handlers
    log.handlers = [progress, notices]
    log.setLevel(
        logging.ERROR if MPI.COMM_WORLD.rank else logging.WARNING if quiet else logging.INFO
    )
    try:
        with warnings.catch_warnings():
            for kind in (ConvergenceWarning, DataWarning, DiscretisationWarning):
                warnings.simplefilter("always", kind)
            warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
            yield
    finally:
        log.handlers = handlers
        log.setLevel(level)
