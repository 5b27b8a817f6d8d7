"""Calling DOLFINx's compiler, whatever state its cache is in."""

import re
import shutil
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpi4py import MPI

from .interruption import check_interruption, uninterrupted

# A source file without its library is a lock. No compilation holds one for this many seconds.
_ABANDONED_AFTER = 600


@uninterrupted()  # or Ctrl-C would leave a lock
def compiled[T](
    comm: MPI.Comm, compiler: Callable[..., T], /, *arguments: Any, **options: Any
) -> T:
    """The result of `fem.form` or `fem.Expression`.

    A run that is killed while it compiles leaves a lock, which looks like that of a live run. So
    an old lock is removed, and a new one is sidestepped by compiling in a folder of our own.
    """
    check_interruption(comm)
    try:
        return compiler(*arguments, **options, jit_options={"timeout": 2})
    except (TimeoutError, RuntimeError) as error:
        if "JIT compilation" not in str(error):  # which all ranks say together
            raise
        found = re.search(r"timed out.*remove (.*\.c)\)", str(error))
        if (folder := comm.bcast(_way_around(Path(found[1])) if found else None)) is None:
            raise
    try:
        return compiler(*arguments, **options, jit_options={"cache_dir": folder})
    finally:
        if comm.rank == 0 and folder.name.startswith("beside_a_lock"):
            shutil.rmtree(folder, ignore_errors=True)


def _way_around(lock: Path) -> Path:
    """The folder to compile in."""
    if lock.exists() and time.time() - lock.stat().st_mtime > _ABANDONED_AFTER:
        lock.unlink(missing_ok=True)
        return lock.parent
    return lock.parent / f"beside_a_lock_{uuid.uuid4().hex}"
