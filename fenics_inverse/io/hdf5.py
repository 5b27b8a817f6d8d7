"""Reading HDF5 files that may be open elsewhere."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import h5py


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[Any]:
    """An HDF5 file, even one that this process or another has open."""
    with ExitStack() as stack:
        # Without a lock, other processes do not matter. But within this one, HDF5 shares an open
        # file, with what is not yet flushed, and only if the settings for locks agree.
        for locking in (False, None, True, "best-effort"):
            try:
                file = h5py.File(path, locking=locking)
                break
            except OSError:
                continue
        else:
            file = h5py.File(stack.enter_context(open(path, "rb")))
        yield stack.enter_context(file)


def numbers(file: Any, name: str) -> Any:
    """A dataset of real numbers. HDF5 can crash on reading a damaged one of another type."""
    item = file.get(name)
    if not isinstance(item, h5py.Dataset) or item.shape is None or item.dtype.kind not in "biuf":
        raise ValueError(f"it has no array of numbers named {name}.")
    return item
