"""A survey from its file."""

import logging
from collections.abc import Callable

import numpy as np

from ...toolkit import Array, PathLike, Table, file_error
from ..formats.unified import electrode_numbers, filled, read_blocks
from .data import Survey, combined, spacings
from .ground import Ground

log = logging.getLogger("fenics_inverse")

_HIGHEST_GROUND = 9000.0  # m


def read_survey(path: PathLike) -> Survey:
    r"""Read the unified format, with the column `r`, or `u` and `i`, or `rhoa`, and perhaps `err`.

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
    in_plane = _plane_of(path, sensors)
    numbers, errors = electrode_numbers(path, data, len(sensors.lines)), _errors(path, data)
    places, topography = in_plane(sensors), None if ground is None else in_plane(ground)
    try:
        layout = Survey(places, numbers, errors=errors, topography=topography)
        body = None if filled(data, "rhoa") is None else Ground.of(layout, None)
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
        return apparent * (_on_level_ground(layout, body) if factors is None else 1 / factors)


def _on_level_ground(layout: Survey, body: Ground) -> Array:
    """The resistances for 1 Ω m that instruments assume. Buried sensors have mirror images."""
    places, images = layout.sensors, layout.sensors.copy()
    if not body.is_closed:
        images[:, 1] = 2 * body.height(places[:, 0]) - places[:, 1]
    inverses = [1 / np.linalg.norm(places[:, None] - others, axis=2) for others in (places, images)]
    potentials = np.nan_to_num(inverses[0] + inverses[1], posinf=0) / (4 * np.pi)
    return combined(potentials, layout.electrodes)


def _plane_of(path: PathLike, sensors: Table) -> Callable[[Table], Array]:
    """From a file's coordinates to the distance along the line, and the elevation."""

    def coordinates(points: Table) -> Array:
        xyz = np.column_stack([points.columns.get(axis, 0 * points.lines) for axis in "xyz"])
        if not (finite := (abs(xyz) < 1e12).all(axis=1)).all():
            raise file_error(path, "a coordinate is missing or huge.", points.lines[~finite][0])
        return xyz.astype(float)

    x, y, z = (xyz := coordinates(sensors)).T
    if not np.ptp(y):
        return lambda points: coordinates(points)[:, [0, 2 if z.any() or not y.any() else 1]]
    centred = xyz[:, :2] - xyz[:, :2].mean(axis=0)
    along, across = np.linalg.svd(centred, full_matrices=False)[2]
    allowance = 0.5 * np.median(spacings(xyz)) + 0.01 * np.ptp(centred @ along)
    is_straight = np.ptp(centred @ across) < allowance
    is_map = z.any() or abs(y).max() > _HIGHEST_GROUND or ("z" in sensors.columns and not np.ptp(x))
    if is_straight and is_map:
        log.info("%s: x and y are taken as a map, and the line is measured from sensor 1.", path)
        along *= np.sign((xyz[-1, :2] - xyz[0, :2]) @ along) or 1

        def on_the_line(points: Table) -> Array:
            own = coordinates(points)
            return np.column_stack([np.round((own[:, :2] - xyz[0, :2]) @ along, 6), own[:, 2]])

        return on_the_line
    if np.ptp(z) or abs(y).max() > _HIGHEST_GROUND:
        raise file_error(path, "the sensors do not lie in one upright plane.", sensors.lines[0])
    return lambda points: coordinates(points)[:, :2]
