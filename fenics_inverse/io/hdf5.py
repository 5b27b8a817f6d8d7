"""Reading HDF5 files that may be open elsewhere, or damaged."""

import os
import struct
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


def text_of(dataset: Any, path: str | os.PathLike[str]) -> bytes:
    """The one string in a dataset.

    One of variable length lies in a heap that has no checksum, and HDF5 loops for ever if that is
    damaged. So it is read from the file here.
    """
    if not dataset.dtype.hasobject or (offset := dataset.id.get_offset()) is None:
        return bytes(dataset[()])
    with open(path, "rb") as file:
        file.seek(offset)
        length, heap, wanted = struct.unpack("<IQI", file.read(16))
        file.seek(heap + 16)
        for _ in range(2**16):
            index, size = struct.unpack("<H6xQ", file.read(16))
            if index == wanted and size == length <= os.path.getsize(path):
                return file.read(size)
            file.seek(size + -size % 8, os.SEEK_CUR)
    raise ValueError("its text is not where it should be")
