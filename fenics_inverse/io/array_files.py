"""Named arrays from NumPy and MATLAB files."""

import math
import warnings
from pathlib import Path

import h5py
import numpy as np
from scipy import sparse
from scipy.io import matlab

from ..algebra.arrays import Array
from .files import FileError, blaming, check_unpacked, file_error
from .hdf5 import reading
from .libraries import isolated, load_mat

_DAMAGED = "the file is damaged, cut short or of another kind"
_HEADER, _COMPRESSED = 128, 15  # a MATLAB file's first bytes, and the type that may follow them
# MATLAB's classes of numbers, and NumPy's names for them.
_CLASSES = {"double": "float64", "single": "float32", "sparse": "float64", "logical": "bool"}
_CLASSES |= {f"{sign}int{n}": f"{sign}int{n}" for sign in ("", "u") for n in (8, 16, 32, 64)}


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
    with blaming(path, _DAMAGED), path.open("rb") as file:
        is_zip = file.read(2) == b"PK"
        read = _npz if is_zip else _hdf5 if h5py.is_hdf5(path) else _mat
        arrays, names = read(path, wanted)
    for name, array in arrays.items():
        if array.dtype.kind not in "biufc":
            raise _not_numbers(path, name)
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


def _not_numbers(path: Path, name: str) -> FileError:
    return file_error(path, f"{name} is not an array of numbers.")


def _mat(path: Path, wanted: set[str]) -> tuple[dict[str, Array], list[str]]:
    """MATLAB's formats 4 to 7."""
    with path.open("rb") as file:
        if matlab.matfile_version(file)[0]:  # whosmat fails on a whole file that has an object
            parts = dict(matlab.varmats_from_mat(file))
        else:
            parts = {name: str(path) for name, _, _ in matlab.whosmat(file)}
    dtypes, size = {}, 0
    for name in (name for name in parts if name.lower() in wanted):
        try:
            shape, kind = next(rest for own, *rest in matlab.whosmat(parts[name]) if own == name)
            dtypes[name] = _CLASSES[kind]
        except (TypeError, KeyError):
            raise _not_numbers(path, name) from None
        check_unpacked(path, size := size + 8 * math.prod(max(int(n), 1) for n in shape))
    raw = [parts[name].getvalue() for name in dtypes if not isinstance(parts[name], str)]
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of spmatrix
        if all(_COMPRESSED in part[_HEADER:][:4] for part in raw):
            found = {n: matlab.loadmat(parts[n], variable_names=n)[n] for n in dtypes}
        else:  # with no checksum, a damaged byte can crash SciPy
            found = isolated(load_mat, raw[0] + b"".join(part[_HEADER:] for part in raw[1:]))
    arrays = {}
    for name, dtype in dtypes.items():
        if sparse.issparse(array := found[name]):
            (array := array.tocsc()).check_format()
            array = array.toarray()
        arrays[name] = array.astype(np.result_type(array, dtype))  # MATLAB packs whole numbers
    return arrays, [name for name in parts if name]


def _hdf5(path: Path, wanted: set[str]) -> tuple[dict[str, Array], list[str]]:
    """MATLAB's format 7.3, which stores arrays transposed."""
    with reading(path) as file:
        chosen = {name: file[name] for name in file if name.lower() in wanted}
        for name, item in chosen.items():
            if not isinstance(item, h5py.Dataset):
                raise file_error(path, f"{name} is sparse or a structure. Save full({name}).")
            # Text and objects are stored as integers too, and so is the shape of an empty array.
            kind = item.attrs.get("MATLAB_class", "double")
            kind = kind.decode() if isinstance(kind, bytes) else kind
            if kind not in _CLASSES or item.dtype.hasobject:
                raise _not_numbers(path, name)
            if item.attrs.get("MATLAB_empty", 0):
                raise file_error(path, f"{name} is empty.")
        check_unpacked(path, sum(max(8, i.dtype.itemsize) * i.size for i in chosen.values()))
        arrays = {name: np.transpose(item[()]) for name, item in chosen.items()}
        names = [name for name in file if not name.startswith("#")]
    return {n: a["real"] + 1j * a["imag"] if a.dtype.names else a for n, a in arrays.items()}, names


def _npz(path: Path, wanted: set[str]) -> tuple[dict[str, Array], list[str]]:
    with path.open("rb") as raw, np.load(raw, allow_pickle=False) as file:
        sizes = {item.filename.removesuffix(".npy"): item.file_size for item in file.zip.infolist()}
        chosen = [name for name in sizes if name.lower() in wanted]
        check_unpacked(path, sum(sizes[name] for name in chosen))
        return {name: np.asarray(file[name]) for name in chosen}, file.files
