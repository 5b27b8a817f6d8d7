"""Arrays of numbers from MATLAB's formats 4 to 7.

SciPy's compiled reader of formats 5 to 7 trusts the file, and a damaged one can crash it.
"""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.io
from scipy import sparse

from ..algebra.arrays import Array
from .files import MOST_MEASUREMENT_BYTES, check_unpacked, file_error

_INTEGERS = [f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "u")]
NUMERIC_CLASSES = ("double", "single", *_INTEGERS, "logical")
_CLASSES = {5: "double"} | dict(enumerate(NUMERIC_CLASSES[:-1], 6))
_STORED = dict(zip((1, 2, 3, 4, 5, 6, 12, 13, 7, 9), (*_INTEGERS, "f4", "f8"), strict=True))
_SPARSE, _OBJECT, _COMPLEX = 5, 17, 0x800
_MATRIX, _COMPRESSED = 14, 15
_HEAD = 4096  # enough bytes for an array's flags, shape and name


def read_mat(path: Path, wanted: set[str]) -> tuple[dict[str, Array], list[str]]:
    """The wanted arrays, and all names. Other variables are passed over, whatever they hold."""
    content = memoryview(path.read_bytes())
    if 0 in content[:4]:
        return _format_4(path, wanted)
    if not (order := {b"\0\1IM": "<", b"\1\0MI": ">"}.get(bytes(content[124:128]))):
        raise ValueError("it does not begin as a MATLAB file does")
    arrays, names, size = {}, [], 0
    for kind, body in _elements(content[128:], order):
        if kind not in (_MATRIX, _COMPRESSED):
            raise ValueError(f"it has a variable of type {kind}")
        packed = kind == _COMPRESSED
        head = _elements(
            zlib.decompressobj().decompress(body, _HEAD)[8:] if packed else body, order
        )
        flags = int(_numbers(next(head), order)[0])
        shape = [] if flags & 255 == _OBJECT else _numbers(next(head), order).tolist()
        if name := bytes(next(head)[1]).decode(errors="replace"):
            names.append(name)
        if name.lower() not in wanted:
            continue
        if flags & 255 not in _CLASSES:
            raise file_error(path, f"{name} is not an array of numbers.")
        if len(shape) < 2 or min(shape) < 0:
            raise ValueError(f"{name} has the shape {shape}")
        check_unpacked(path, size := size + 8 * math.prod(max(n, 1) for n in shape))
        parts = list(_elements(_inflated(body) if packed else body, order))[3:]
        arrays[name] = _array([_numbers(part, order) for part in parts], flags, shape)
    return arrays, names


def _inflated(body: memoryview) -> bytes:
    stream = zlib.decompressobj()
    whole = stream.decompress(body, MOST_MEASUREMENT_BYTES + _HEAD)
    if not stream.eof:
        raise ValueError("a compressed variable does not end")
    return whole[8:]


def _elements(data: bytes | memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    view, at = memoryview(data), 0
    while at < len(view):
        kind, size = struct.unpack_from(f"{order}II", view, at)
        if kind >> 16:  # up to four bytes fit in the tag itself
            yield kind & 0xFFFF, view[at + 4 : at + 4 + min(kind >> 16, 4)]
            size = 0
        elif at + 8 + size > len(view):
            raise ValueError("a variable runs past its end")
        else:
            yield kind, view[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _numbers(element: tuple[int, memoryview], order: str) -> Array:
    if element[0] not in _STORED:
        raise ValueError(f"it has numbers of type {element[0]}")
    return np.frombuffer(element[1], order + np.dtype(_STORED[element[0]]).str[1:])


def _array(parts: list[Array], flags: int, shape: list[int]) -> Array:
    """MATLAB stores whole numbers in a smaller type than their class."""
    first = 2 * (flags & 255 == _SPARSE)
    values = parts[first].astype(_CLASSES[flags & 255])
    if flags & _COMPLEX:
        values = values + 1j * parts[first + 1].reshape(values.shape)
    if not first:
        return values.reshape(shape, order="F")
    rows, starts = parts[:2]
    columns = np.searchsorted(starts, np.arange(min(starts[shape[1]], len(rows))), "right") - 1
    entries = values[: starts[shape[1]]], (rows[: len(columns)].astype(int), columns)
    return sparse.coo_array(entries, shape=tuple(shape)).toarray()


def _format_4(path: Path, wanted: set[str]) -> tuple[dict[str, Array], list[str]]:
    listing = scipy.io.whosmat(path, appendmat=False)
    chosen = {name: shape for name, shape, _ in listing if name.lower() in wanted}
    check_unpacked(path, sum(8 * np.prod(shape, dtype=float) for shape in chosen.values()))
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of sparse types
        file = scipy.io.loadmat(path, appendmat=False, variable_names=list(chosen))
    arrays = {n: file[n].toarray() if sparse.issparse(file[n]) else file[n] for n in chosen}
    return arrays, [name for name, _, _ in listing]
