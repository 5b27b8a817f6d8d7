"""MATLAB and NumPy matrices with a frame in each row or in each column."""

import logging
from pathlib import Path

import numpy as np

from ... import FileError
from ...toolkit import Array, file_error, read_arrays, read_npy
from ..recording import Recording
from .pyeit import PyEITProtocol, frame_places
from .rings import LENGTHS, in_some_order

log = logging.getLogger("fenics_inverse")


def read_matrix(path: Path, variable: str | None, protocol: PyEITProtocol | None) -> Recording:
    if path.suffix.lower() == ".npy":
        if variable is not None:
            raise file_error(path, "a .npy file holds one array, which has no name.")
        matrix = read_npy(path)
    else:
        matrix = _variable(path, variable, protocol)
    matrix = np.atleast_2d(matrix.squeeze())
    if matrix.ndim != 2 or not matrix.size or not (axes := _value_axes(matrix.shape, protocol)):
        wanted = "no axis has as many values as --pyeit gives"
        wanted = wanted if protocol else "a frame has 104, 208 or 256 values"
        raise file_error(path, f"the shape is {matrix.shape}, but {wanted}.")
    matrix = _in_phase(path, matrix) if np.iscomplexobj(matrix) else matrix.astype(float)
    if len(axes) == 2:  # neighbouring frames are far more alike than neighbouring values
        steps = [np.nanmedian(abs(np.diff(matrix, axis=axis))) for axis in axes]
        axes = [int(steps[1] > steps[0])]
    return in_some_order(path, matrix if axes[0] else matrix.T, protocol)


def frame_variables(path: Path, protocol: PyEITProtocol | None = None) -> dict[str, Array]:
    """The variables that could be frames."""
    found = {}
    for name in read_arrays(path, set())[1][:200]:
        try:
            array = read_arrays(path, {name.lower()})[0][name.lower()]
        except FileError as error:
            if error.__cause__:  # a library found the file damaged
                raise
            continue  # such as a description in words
        shape = np.atleast_2d(array.squeeze()).shape
        if len(shape) == 2 and _value_axes(shape, protocol):
            found[name] = array
    return found


def _variable(path: Path, variable: str | None, protocol: PyEITProtocol | None) -> Array:
    arrays, names = read_arrays(path, {variable.lower()} if variable else set())
    if variable is not None:
        if variable.lower() not in arrays:
            raise file_error(
                path, f"it has no variable {variable!r}, only {', '.join(names[:20])}."
            )
        return arrays[variable.lower()]
    if len(found := frame_variables(path, protocol)) == 1:
        return found.popitem()[1]
    if not found:
        raise file_error(
            path,
            f"none of its variables ({', '.join(names[:20])}) has 104, 208 or 256 values a frame.",
        )
    listing = ", ".join(f"{name} ({' × '.join(map(str, a.shape))})" for name, a in found.items())
    raise file_error(
        path, f"it holds frames in {listing}. Name one with --variable, or `variable`."
    )


def _value_axes(shape: tuple[int, ...], protocol: PyEITProtocol | None) -> list[int]:
    def fits(length: int) -> bool:
        try:
            return length in LENGTHS if protocol is None else bool(frame_places(protocol, length))
        except ValueError:
            return False

    return [axis for axis in (0, 1) if fits(shape[axis])]


def _in_phase(path: Path, matrix: Array) -> Array:
    """The real part, unless the instrument has turned all phases far from it."""
    known = matrix[np.isfinite(matrix) & (matrix != 0)]
    phase = np.angle(np.sum(np.exp(2j * np.angle(known)))) / 2
    if abs(phase) < np.radians(10):
        log.info("%s: of the complex values, the real part is used.", path.name)
        return matrix.real.astype(float)
    log.info("%s: of the complex values, the part at %.0f° is used.", path.name, np.degrees(phase))
    return (matrix * np.exp(-1j * phase)).real.astype(float)
