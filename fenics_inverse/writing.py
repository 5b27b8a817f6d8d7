"""Writing all of an output or none of it. Every writer goes through here."""

import fcntl
import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from .algebra.parallel import from_root, on_root
from .options import PathLike

_PARTIAL = ".fenics_inverse-partial-"


def writable_folder(path: PathLike) -> Path:
    """Create a folder, and make sure now that files can be written in it."""
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"0")
    except OSError as error:
        raise OSError(f"The output folder {folder} cannot be written: {error.strerror}.") from error
    return folder


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a scratch name to write to, which becomes `path` only once it is complete.

    Example:
        >>> from pathlib import Path
        >>> import fenics_inverse as fi
        >>> with fi.toolkit.replacing("notes.txt") as scratch:
        ...     _ = scratch.write_text("all or nothing")
        >>> Path("notes.txt").read_text()
        'all or nothing'
    """
    path, target = Path(path), Path(os.path.realpath(path))  # a link stays a link
    if path.is_char_device() or path.is_fifo():
        yield path
        return
    try:
        with tempfile.TemporaryDirectory(prefix=_PARTIAL, dir=target.parent) as folder:
            yield Path(folder, path.name)
            for new in list(Path(folder).iterdir()):  # a writer may add a suffix, or a second file
                old = target if new.name == path.name else path.with_name(new.name)
                with new.open("rb") as written:
                    os.fsync(written.fileno())
                with suppress(OSError):  # there may be no old one, or no permissions on its disk
                    shutil.copymode(old, new)
                new.replace(old)
    except OSError as error:
        if _PARTIAL not in str(error.filename or _PARTIAL) or "cannot be written" in str(error):
            raise  # it is about another file
        final = Path(*(part for part in path.parts if not part.startswith(_PARTIAL)))
        cause = os.strerror(error.errno) if error.errno else error
        named = type(error)(f"{final} cannot be written: {cause}.")
        named.errno = error.errno
        raise named from error


@contextmanager
def replacing_files(
    comm: MPI.Comm, folder: Path, earlier: Callable[[], list[str]]
) -> Iterator[Path]:
    """Give all ranks a scratch folder inside `folder`, whose files then replace the earlier ones.

    Only the files that `earlier` names are replaced or removed. Another writer waits for its turn.
    """
    scratch = folder / from_root(comm, lambda: f"{_PARTIAL}run-{uuid.uuid4().hex[:8]}")
    with ExitStack() as stack:

        def begin() -> None:
            stack.callback(os.close, lock := os.open(writable_folder(folder), os.O_RDONLY))
            with suppress(OSError):  # some network disks have no locks
                fcntl.flock(lock, fcntl.LOCK_EX)
                for left in folder.glob(f"{_PARTIAL}run-*"):  # by a run that was killed
                    shutil.rmtree(left, ignore_errors=True)
            stack.callback(shutil.rmtree, scratch, ignore_errors=True)
            scratch.mkdir()

        on_root(comm, begin)
        yield scratch
        on_root(comm, lambda: _exchange(folder, earlier(), scratch))
    comm.barrier()


def check_free(folder: Path, names: Iterable[str], earlier: Collection[str]) -> None:
    """Refuse to write over a file, a folder or a link that is no earlier output."""
    if taken := [name for name in names if name not in earlier and os.path.lexists(folder / name)]:
        raise FileExistsError(
            f"{folder} already holds {', '.join(taken)}, which this run may not replace. Move what "
            "is in the way, or choose another folder."
        )


def _exchange(folder: Path, old: list[str], scratch: Path) -> None:
    """All old files leave before a new one comes, so that not even a kill mixes them.

    A .json file says what the others are, so it is the last to leave and the first to come.
    """
    new = sorted(os.listdir(scratch), key=lambda name: not name.endswith(".json"))
    check_free(folder, new, old)
    old = sorted(old, key=lambda name: name.endswith(".json"))
    moves = [(folder / name, scratch / f"{name}.old") for name in old]
    moves += [(scratch / name, folder / name) for name in new]
    with ExitStack() as undo:
        for source, target in moves:
            undo.callback(lambda s, t: s.exists() or t.replace(s), source, target)
            source.replace(target)
        undo.pop_all()
