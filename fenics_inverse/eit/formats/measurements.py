"""EIT measurements in any of their formats."""

from pathlib import Path

import numpy as np
import scipy.io

from ...toolkit import PathLike, existing_file, file_error, read_arrays, replacing
from ..data import EITData
from .four_point import read_four_point, write_four_point
from .instruments import is_draeger
from .pyeit import PyEITProtocol, read_flat
from .sciospec import read_sciospec

# The names of the currents, the measurements and the voltages, and the currents' unit in A.
_LAYOUTS = {
    ("currents", "measurements", "voltages"): 1.0,
    ("CurrentPattern", "MeasPattern", "Uel"): 1e-3,  # KIT4
    ("Inj", "Mpat", "Uel"): 1e-3,  # KTC2023
    ("Injref", "Mpat", "Uelref"): 1e-3,
}


def read_eit_data(path: PathLike, *, pyeit: PyEITProtocol | None = None) -> EITData:
    r"""Read a four-point table, a .npz or .mat file of patterns, or a KIT4, KTC2023 or Sciospec file.

    With `pyeit`, read a flat vector in that protocol's order. The manual's page on files describes
    each format.

    Example:
        >>> from pathlib import Path
        >>> import fenics_inverse as fi
        >>> _ = Path("tank.csv").write_text("a,b,m,n,current [mA],voltage [mV]\n1,2,3,4,2.0,-98.1\n")
        >>> fi.read_eit_data("tank.csv").voltages
        array([[-0.0981]])
    """
    path = existing_file(path)
    if pyeit is not None:
        return read_flat(path, pyeit)
    suffix = path.suffix.lower()
    if suffix == ".npy":
        raise file_error(
            path, "a flat vector has no patterns. Name its pyEIT protocol, with --pyeit."
        )
    if suffix in (".get", ".raw") or (suffix == ".eit" and is_draeger(path)):
        raise file_error(path, "this is a recording. Read it with read_eit_frames.")
    if suffix == ".eit":
        return read_sciospec(path)
    with path.open("rb") as file:
        binary = file.read(6).startswith((b"MATLAB", b"PK\x03\x04"))
    if suffix in (".xls", ".xlsx", ".ods"):
        raise file_error(path, "this is a spreadsheet. Save it as CSV.")
    if suffix in (".mat", ".npz") or (binary and suffix != ".csv"):
        return _read_patterns(path)
    return read_four_point(path)


def holds_patterns(path: Path) -> bool:
    """Whether a .mat or .npz file has patterns beside its voltages."""
    names = {name.lower() for name in read_arrays(path, set())[1]}
    return any(name.lower() in names for layout in _LAYOUTS for name in layout[:2])


def write_eit_data(data: EITData, path: PathLike) -> None:
    """Write a four-point table (.csv), or general patterns (.npz or .mat).

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> fi.write_eit_data(fi.EITData.pairs(16).with_voltages(np.ones((16, 16))), "tank.npz")
        >>> fi.read_eit_data("tank.npz")
        EITData(16 electrodes, 16 patterns, 16 channels, 256 voltages)
    """
    suffix = Path(path).suffix.lower()
    if suffix == ".csv":
        write_four_point(data, path)
    elif suffix in (".npz", ".mat"):
        with replacing(path) as scratch, scratch.open("wb") as file:
            np.savez(file, **vars(data)) if suffix == ".npz" else scipy.io.savemat(file, vars(data))
    else:
        raise ValueError(f"{path}: the name must end in .csv, .npz or .mat.")


def _read_patterns(path: Path) -> EITData:
    arrays, names = read_arrays(path, {name.lower() for layout in _LAYOUTS for name in layout})
    layout = max(_LAYOUTS, key=lambda layout: sum(name.lower() in arrays for name in layout))
    if absent := [name for name in layout if name.lower() not in arrays]:
        raise file_error(
            path,
            f"it lacks {', '.join(absent)}. It holds {', '.join(names[:20]) or 'nothing'}, and "
            f"needs {', '.join(layout)}.",
        )
    currents, measurements, voltages = (arrays[name.lower()] for name in layout)
    if currents.ndim == measurements.ndim == 2:
        shape = (currents.shape[1], measurements.shape[1])
        is_flat = voltages.size == max(voltages.shape, default=0) == np.prod(shape)
        if layout[1] == "Mpat" and is_flat:
            voltages = voltages.reshape(shape).T
    try:
        return EITData(_LAYOUTS[layout] * currents, measurements, voltages)
    except (ValueError, TypeError) as error:
        raise file_error(path, error) from None
