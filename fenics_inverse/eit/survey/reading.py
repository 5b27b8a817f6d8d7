"""A survey from its file."""

import logging

import numpy as np

from ...toolkit import Array, PathLike, Table, file_error
from ..formats.unified import electrode_numbers, filled, read_blocks
from .data import Surface, Survey
from .ground import Ground
from .plane import in_plane

log = logging.getLogger("fenics_inverse")


def read_survey(path: PathLike, *, surface: Surface = None) -> Survey:
    r"""Read the unified format, with the column `r`, or `u` and `i`, or `rhoa`, and perhaps `err`.

    The `surface` is as for `ERT`. Give it here, as `rhoa` and the coordinates may depend on it.

    Example:
        >>> from pathlib import Path
        >>> import fenics_inverse as fi
        >>> _ = Path("line.ohm").write_text(
        ...     "4\n# x z\n0 0\n2 0\n4 0\n6 0\n1\n# a b m n r\n1 4 2 3 8.55\n"
        ... )
        >>> fi.read_survey("line.ohm").resistances
        array([8.55])
    """
    sensors, data, ground = read_blocks(path)
    numbers, errors = electrode_numbers(path, data, len(sensors.lines)), _errors(path, data)
    coordinates = _coordinates(path, sensors), _coordinates(path, ground)
    try:
        places, points, offsets = in_plane(*coordinates, surface)
        topography = None if ground is None else points
        layout = Survey(places, numbers, np.nan, errors, topography, offsets, surface)
        body = None if filled(data, "rhoa") is None else Ground.of(layout)
    except ValueError as error:
        raise file_error(path, error) from None
    resistances = _resistances(path, data, layout, body)
    if (empty := ~np.isfinite(resistances) | (resistances == 0)).any():
        text = "%s: %d values are zero or missing, and are left out. The first is on line %d."
        log.warning(text, path, empty.sum(), data.lines[empty][0])
    if (invalid := data.columns.get("valid", np.ones(len(numbers))) == 0).any():
        log.warning("%s: %d values are marked as not valid, and are left out.", path, invalid.sum())
    return layout.with_resistances(np.where(empty | invalid, np.nan, resistances))


def _errors(path: PathLike, data: Table) -> Array | None:
    if (errors := filled(data, "err")) is None:
        return None
    if not (known := errors > 0).any() or np.median(errors[known]) >= 1:
        raise file_error(
            path, "err must be a fraction, such as 0.03. For percentages, name it err/%."
        )
    if not known.all():
        text = "%s: %d errors are not positive, and are taken as typical."
        log.warning(text, path, np.sum(~known))
    return np.where(known, errors, np.median(errors[known]))


def _resistances(path: PathLike, data: Table, layout: Survey, body: Ground | None) -> Array:
    r, u, i, apparent, factors = (filled(data, name) for name in ("r", "u", "i", "rhoa", "k"))
    with np.errstate(all="ignore"):
        if r is not None:
            return r
        if u is not None and i is not None:
            return u / i
        if apparent is None or body is None:
            raise file_error(path, "the data need a column r, or u and i, or rhoa.", data.lines[0])
        if factors is None and body.is_closed:
            log.warning("%s: with no column k, rhoa is taken to be that of level ground.", path)
        return apparent * (body.level_resistances(layout) if factors is None else 1 / factors)


def _coordinates(path: PathLike, points: Table | None) -> Array:
    """Rows (x, y, z), with NaN for a z that is absent."""
    if points is None:
        return np.zeros((0, 3))
    xyz = np.column_stack([points.columns.get(axis, 0.0 * points.lines) for axis in "xyz"])
    if not (finite := (abs(xyz) < 1e12).all(axis=1)).all():
        raise file_error(path, "a coordinate is missing or huge.", points.lines[~finite][0])
    return xyz * [1, 1, 1 if "z" in points.columns else np.nan]
