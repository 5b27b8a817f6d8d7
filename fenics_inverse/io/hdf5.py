"""Reading HDF5 files that may be open elsewhere."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import h5py
import numpy as np

from .files import MOST_MESH_BYTES, PathLike, blaming, check_expansion, existing_file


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


def read_hdf5(path: PathLike, limit: int = MOST_MESH_BYTES) -> dict[str, Any]:
    """Every array of numbers or of text in an HDF5 file, by its path there. Text is decoded.

    Example:
        >>> import h5py
        >>> import fenics_inverse as fi
        >>> with h5py.File("probe.h5", "w") as file:
        ...     file["probe/unit"] = "mm"
        >>> print(fi.toolkit.read_hdf5("probe.h5")["probe/unit"])
        mm
    """
    arrays: dict[str, Any] = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None and not item.external:
            arrays[name] = item

    source = existing_file(path, limit)
    with blaming(source, "this is not an HDF5 file, or it is damaged"), reading(source) as file:
        file.visititems(note)
        check_expansion(sum(item.nbytes for item in arrays.values()), source)
        return {
            name: np.asarray(item.asstr(errors="replace")[()] if is_text else item[()])
            for name, item in arrays.items()
            if (is_text := h5py.check_string_dtype(item.dtype)) or item.dtype.kind in "biuf"
        }
