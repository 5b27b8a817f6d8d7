"""Named arrays from NumPy and MATLAB files."""

import zipfile
from pathlib import Path

import numpy as np
import scipy.io

from ..algebra.arrays import Array
from .files import MOST_MEASUREMENT_BYTES, FileError, complaint


def read_arrays(path: Path, wanted: set[str]) -> tuple[dict[str, Array], list[str]]:
    """The arrays whose lower-case names are wanted, and the names of all in the file."""
    try:
        arrays, names = (_npz if zipfile.is_zipfile(path) else _mat)(path, wanted)
    except FileError:
        raise
    except Exception as error:  # these libraries answer damaged files with many kinds of error
        raise complaint(
            path, f"the file is damaged, cut short or of another kind ({error})."
        ) from error
    for name, array in arrays.items():
        if array.dtype.kind not in "biufc":
            raise complaint(path, f"{name} is not an array of numbers.")
    if len({name.lower() for name in arrays}) < len(arrays):
        raise complaint(
            path, f"some of {', '.join(arrays)} differ only in the case of their names."
        )
    return {name.lower(): array for name, array in arrays.items()}, names


def _npz(path: Path, wanted: set[str]) -> tuple[dict[str, Array], list[str]]:
    with np.load(path, allow_pickle=False) as file:
        _check_size(path, sum(entry.file_size for entry in file.zip.infolist()))
        return {name: file[name] for name in file.files if name.lower() in wanted}, file.files


def _mat(path: Path, wanted: set[str]) -> tuple[dict[str, Array], list[str]]:
    listing = scipy.io.whosmat(path, appendmat=False)
    chosen = {name: shape for name, shape, _ in listing if name.lower() in wanted}
    _check_size(path, sum(8 * np.prod(shape, dtype=float) for shape in chosen.values()))
    file = scipy.io.loadmat(path, appendmat=False, variable_names=list(chosen))
    arrays = {n: file[n].toarray() if hasattr(file[n], "toarray") else file[n] for n in chosen}
    return arrays, [name for name, _, _ in listing]


def _check_size(path: Path, size: float) -> None:
    if size > MOST_MEASUREMENT_BYTES:
        raise complaint(
            path,
            f"its arrays would take {size / 2**20:.3g} MiB, and the limit is "
            f"{MOST_MEASUREMENT_BYTES // 2**20} MiB.",
        )
