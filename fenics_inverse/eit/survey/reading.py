"""A survey from its file."""

import logging
import re

import numpy as np

from ...toolkit import Array, PathLike, Table, file_error
from ..formats.surveys import read_blocks
from ..formats.unified import electrode_numbers, filled
from .data import Surface, Survey
from .ground import Ground
from .plane import in_plane

log = logging.getLogger("fenics_inverse")

_POLARISATION = re.compile(r"(ip|ma|m(?=\d))\d*|phase|phi|chargeability")


def read_survey(path: PathLike, *, surface: Surface = None) -> Survey:
    r"""Read pyGIMLi's unified format, Res2DInv's .dat, or the text that Prosys exports for a Syscal.

    The manual's page on files describes each. Induced polarisation is not used.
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
    numbers, data = electrode_numbers(path, data, len(sensors.lines))
    coordinates = _coordinates(path, sensors), _coordinates(path, ground)
    try:
        places, points, offsets = in_plane(*coordinates, surface)
        topography = None if ground is None else points
        layout = Survey(places, numbers, np.nan, None, topography, offsets, surface)
        body = None if filled(data, "rhoa") is None else Ground.of(layout)
    except ValueError as error:
        raise file_error(path, error) from None
    resistances = _resistances(path, data, layout, body)
    if (lost := data.columns["valid"] & np.isnan(resistances)).any():
        text = "%s: %d values are zero or missing, and are left out. The first is on line %d."
        log.warning(text, path, lost.sum(), data.lines[lost][0])
    errors = _errors(path, data, resistances)
    return Survey(places, numbers, resistances, errors, topography, offsets, surface)


def _errors(path: PathLike, data: Table, resistances: Array) -> Array | None:
    absolute = filled(data, "err/ohm")
    errors = filled(data, "err") if absolute is None else absolute / abs(resistances)
    if errors is None:
        return None
    if not (known := errors > 0).any() or np.median(errors[known]) >= 1:
        raise file_error(
            path, "err must be a fraction, such as 0.03. For percentages, name it err/%."
        )
    if unknown := np.sum(~known & np.isfinite(resistances)):
        log.warning("%s: %d errors are not positive, and are taken as typical.", path, unknown)
    return np.where(known, errors, np.median(errors[known]))


@np.errstate(all="ignore")
def _resistances(path: PathLike, data: Table, layout: Survey, body: Ground | None) -> Array:
    """From the first of r, u/i and rhoa that is there, with NaN for zero. The others check it."""
    r, u, i, apparent, factors = (filled(data, name) for name in ("r", "u", "i", "rhoa", "k"))
    found = {} if r is None else {"r": r}
    if u is not None and i is not None:
        found["u/i"] = u / i
    is_factor_guessed = apparent is not None and factors is None
    if apparent is not None and body is not None:
        if is_factor_guessed and body.is_closed and not found:
            log.warning("%s: with no column k, rhoa is taken to be that of level ground.", path)
        level = body.level_resistances(layout) if factors is None else 1 / factors
        found["rhoa"] = apparent * level
    has_ip = any(filled(data, n) is not None for n in data.columns if _POLARISATION.fullmatch(n))
    if not found:
        ip = " Induced polarisation is not supported." if has_ip else ""
        raise file_error(path, f"the data need a column r, or u and i, or rhoa.{ip}", data.lines[0])
    if has_ip:
        log.warning("%s: the induced polarisation is not used, but only the resistivity.", path)
    # Off level ground, a program may have computed rhoa with the true shape's factors.
    is_rough = is_factor_guessed and np.ptp(layout.sensors[:, 1]) > 0
    _compare(path, found, data.lines, 3 if is_rough else 1.1)
    values = next(iter(found.values()))
    if is_factor_guessed and not (values < 0).any():  # an instrument may keep only the sizes
        values = np.where(found["rhoa"] < 0, -values, values)
    return np.where(np.isfinite(values) & (values != 0), values, np.nan)


def _compare(path: PathLike, found: dict[str, Array], lines: Array, allowed: float) -> None:
    """Refuse resistances that differ as if by a unit, and warn of those beyond a ratio."""
    (name, values), *others = found.items()
    for other, theirs in others:
        gaps = abs(np.log(abs(values / theirs)))
        if not (known := np.isfinite(gaps)).any():
            continue
        if (typical := np.exp(np.median(gaps[known]))) > 30:
            cause = f"{name} and {other} disagree {typical:.0f}-fold. Put each column's unit in "
            raise file_error(path, cause + "its heading, as in i/mA, or delete the wrong column.")
        if (apart := known & (gaps > np.log(allowed))).any():
            text = "%s: %s and %s disagree in %d rows, first on line %d, and %s is used. Are the "
            text += "units and the electrodes' places right?"
            log.warning(text, path, name, other, apart.sum(), lines[apart][0], name)


def _coordinates(path: PathLike, points: Table | None) -> Array:
    """Rows (x, y, z), with NaN for a z that is absent."""
    if points is None:
        return np.zeros((0, 3))
    xyz = np.column_stack([points.columns.get(axis, 0.0 * points.lines) for axis in "xyz"])
    if not (finite := (abs(xyz) < 1e12).all(axis=1)).all():
        raise file_error(path, "a coordinate is missing or huge.", points.lines[~finite][0])
    return xyz * [1, 1, 1 if "z" in points.columns else np.nan]
