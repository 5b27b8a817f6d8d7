"""Named arrays from NumPy and MATLAB files."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.io

from ..algebra.arrays import Array
from .files import MOST_MEASUREMENT_BYTES, FileError, file_error
from .hdf5 import h5py


def read_arrays(path: Path, wanted: set[str]) -> tuple[dict[str, Array], list[str]]:
    """The arrays whose lower-case names are wanted, and the names of all in the file."""
    try:
        arrays, names = _reader(path)(path, wanted)
    except FileError:
        raise
    except Exception as error:  # these libraries answer damaged files with many kinds of error
        raise file_error(
            path, f"the file is damaged, cut short or of another kind ({error})."
        ) from error
    for name, array in arrays.items():
        if array.dtype.kind not in "biufc":
            raise file_error(path, f"{name} is not an array of numbers.")
    if len({name.lower() for name in arrays}) < len(arrays):
        raise file_error(
            path, f"some of {', '.join(arrays)} differ only in the case of their names."
        )
    return {name.lower(): array for name, array in arrays.items()}, names


def read_npy(path: Path) -> Array:
    """The array in a .npy file."""
    try:
        return np.array(np.load(path, mmap_mode="r", allow_pickle=False))
    except (ValueError, EOFError) as error:
        raise file_error(
            path, f"the file is damaged, cut short or of another kind ({error})."
        ) from error


def _reader(path: Path) -> Callable[[Path, set[str]], tuple[dict[str, Array], list[str]]]:
    with path.open("rb") as file:
        start = file.read(520)
    return (
        _npz
        if start.startswith(b"PK")
        else _hdf5
        if b"\x89HDF" in (start[:4], start[512:516])
        else _mat
    )


def _hdf5(path: Path, wanted: set[str]) -> tuple[dict[str, Array], list[str]]:
    """MATLAB's format 7.3, which stores arrays transposed."""
    with h5py.File(path, locking=False) as file:
        chosen = {name: file[name] for name in file if name.lower() in wanted}
        if odd := [name for name, item in chosen.items() if not isinstance(item, h5py.Dataset)]:
            raise file_error(path, f"{odd[0]} is sparse or a structure. Save full({odd[0]}).")
        _check_size(path, sum(8.0 * item.size for item in chosen.values()))
        arrays = {name: np.transpose(item[()]) for name, item in chosen.items()}
        names = [name for name in file if not name.startswith("#")]
    return {n: a["real"] + 1j * a["imag"] if a.dtype.names else a for n, a in arrays.items()}, names


def _npz(path: Path, wanted: set[str]) -> tuple[dict[str, Array], list[str]]:
    with np.load(path, allow_pickle=False) as file:
        _check_size(path, sum(entry.file_size for entry in file.zip.infolist()))
        for entry in file.zip.namelist():  # NumPy would allocate whatever a header claims
            with file.zip.open(entry) as stream:
                short = np.lib.format.read_magic(stream) == (1, 0)
                header = (
                    np.lib.format.read_array_header_1_0
                    if short
                    else np.lib.format.read_array_header_2_0
                )
                shape, _, dtype = header(stream)
                _check_size(path, max(dtype.itemsize, 8) * np.prod(shape, dtype=float))
        return {name: file[name] for name in file.files if name.lower() in wanted}, file.files


def _mat(path: Path, wanted: set[str]) -> tuple[dict[str, Array], list[str]]:
    listing = scipy.io.whosmat(path, appendmat=False)
    chosen = {name: shape for name, shape, _ in listing if name.lower() in wanted}
    if odd := [
        name for name, _, kind in listing if name in chosen and kind in ("cell", "struct", "object")
    ]:
        raise file_error(path, f"{odd[0]} is not an array of numbers.")
    _check_size(path, sum(8 * np.prod(shape, dtype=float) for shape in chosen.values()))
    file = scipy.io.loadmat(path, appendmat=False, variable_names=list(chosen))
    arrays = {n: file[n].toarray() if hasattr(file[n], "toarray") else file[n] for n in chosen}
    return arrays, [name for name, _, _ in listing]


def _check_size(path: Path, size: float) -> None:
    if size > MOST_MEASUREMENT_BYTES:
        raise file_error(
            path,
            f"its arrays would take {size / 2**20:.3g} MiB, and the limit is "
            f"{MOST_MEASUREMENT_BYTES // 2**20} MiB.",
        )
