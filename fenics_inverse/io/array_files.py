"""Named arrays from NumPy and MATLAB files."""

from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np

from ..algebra.arrays import Array
from .files import blaming, check_unpacked, file_error
from .hdf5 import reading
from .mat_file import NUMERIC_CLASSES, read_mat

_DAMAGED = "the file is damaged, cut short or of another kind"


def read_arrays(path: Path, wanted: set[str]) -> tuple[dict[str, Array], list[str]]:
    """The arrays whose lower-case names are wanted, and the names of all in the file.

    Example:
        >>> from pathlib import Path
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> np.savez("run.npz", Voltages=[1.0, 2.0], other=[0])
        >>> fi.toolkit.read_arrays(Path("run.npz"), {"voltages"})
        ({'voltages': array([1., 2.])}, ['Voltages', 'other'])
    """
    with blaming(path, _DAMAGED):
        arrays, names = _reader(path)(path, wanted)
    for name, array in arrays.items():
        if array.dtype.kind not in "biufc":
            raise file_error(path, f"{name} is not an array of numbers.")
    if len({name.lower() for name in arrays}) < len(arrays):
        raise file_error(
            path, f"some of {', '.join(arrays)} differ only in the case of their names."
        )
    return {name.lower(): array for name, array in arrays.items()}, names


def read_npy(path: Path) -> Array:
    """The array in a .npy file.

    Example:
        >>> from pathlib import Path
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> np.save("values.npy", [1.0, 2.0])
        >>> fi.toolkit.read_npy(Path("values.npy"))
        array([1., 2.])
    """
    with blaming(path, _DAMAGED):
        array = np.lib.format.open_memmap(path, mode="r")
    if array.dtype.kind not in "biufc":
        raise file_error(path, "it is not an array of numbers.")
    return np.array(array)


def _reader(path: Path) -> Callable[[Path, set[str]], tuple[dict[str, Array], list[str]]]:
    with path.open("rb") as file:
        start = file.read(520)
    if start.startswith(b"PK"):
        return _npz
    return _hdf5 if b"\x89HDF" in (start[:4], start[512:516]) else read_mat


def _hdf5(path: Path, wanted: set[str]) -> tuple[dict[str, Array], list[str]]:
    """MATLAB's format 7.3, which stores arrays transposed."""
    with reading(path) as file:
        chosen = {name: file[name] for name in file if name.lower() in wanted}
        if odd := [name for name, item in chosen.items() if not isinstance(item, h5py.Dataset)]:
            raise file_error(path, f"{odd[0]} is sparse or a structure. Save full({odd[0]}).")
        for name, item in chosen.items():
            # Text and objects are stored as integers too, and so is the shape of an empty array.
            kind = item.attrs.get("MATLAB_class", "double")
            kind = kind.decode() if isinstance(kind, bytes) else kind
            if kind not in NUMERIC_CLASSES or item.dtype.hasobject:
                raise file_error(path, f"{name} is not an array of numbers.")
            if item.attrs.get("MATLAB_empty", 0):
                raise file_error(path, f"{name} is empty.")
        check_unpacked(path, sum(max(8, i.dtype.itemsize) * i.size for i in chosen.values()))
        arrays = {name: np.transpose(item[()]) for name, item in chosen.items()}
        names = [name for name in file if not name.startswith("#")]
    return {n: a["real"] + 1j * a["imag"] if a.dtype.names else a for n, a in arrays.items()}, names


def _npz(path: Path, wanted: set[str]) -> tuple[dict[str, Array], list[str]]:
    with path.open("rb") as raw, np.load(raw, allow_pickle=False) as file:
        chosen = {
            name: entry
            for entry in file.zip.infolist()
            if (name := entry.filename.removesuffix(".npy")).lower() in wanted
        }
        check_unpacked(path, sum(entry.file_size for entry in chosen.values()))
        for name, entry in chosen.items():  # NumPy would allocate whatever a header claims
            with file.zip.open(entry) as stream:
                short = np.lib.format.read_magic(stream) == (1, 0)
                header = (
                    np.lib.format.read_array_header_1_0
                    if short
                    else np.lib.format.read_array_header_2_0
                )
                shape, _, dtype = header(stream)
            if dtype.hasobject:
                raise file_error(path, f"{name} is not an array of numbers, but needs pickle.")
            check_unpacked(path, max(dtype.itemsize, 8) * np.prod(shape, dtype=float))
        return {name: file[name] for name in chosen}, file.files
