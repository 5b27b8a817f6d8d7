"""Flat vectors of voltages in pyEIT's ordering."""

import contextlib
import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...toolkit import Array, file_error, parse_numbers, read_lines, read_npy
from ..data import EITData
from ..ring import on_driven_electrodes, strangeness
from ..tank.shape import MOST_ELECTRODES
from .unified import words_of

_PARSERS = ("std", "no_rotate_meas", "fmmu", "rotate_meas", "meas_current", "no_meas_current")
_NO_VALUE = re.compile(r"[][]|#(?=N/A|[A-Z/0]+[!?])")  # a spreadsheet's #REF! begins no comment
# A quoted cell with a comma among others, or a no-break space between thousands.
_GROUPED = re.compile(r',"[^",]+,[^"]*"|^"[^",]+,[^"]*",|(?<![\d.,])\d{1,3}[\xa0\u202f]\d{3}')


@dataclass(frozen=True, kw_only=True)
class PyEITProtocol:
    """The arguments of pyEIT's `protocol.create`. The number of electrodes follows from the data.

    pyEIT's own meshes have electrode 1 at 180°, and count clockwise.

    Attributes:
        dist_exc: The distance from the source to the sink.
        step_meas: The distance between the two electrodes of a channel.
        parser_meas: One or several of pyEIT's words, such as "std", "fmmu" and "meas_current".
        current: In A. pyEIT simulates with 1.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> fi.PyEITProtocol(dist_exc=1, step_meas=1).data(np.ones(208))
        EITData(16 electrodes, 16 patterns, 16 channels, 208 voltages)
    """

    dist_exc: int = 1
    step_meas: int = 1
    parser_meas: str | Sequence[str] = "std"
    current: float = 1.0

    def __post_init__(self) -> None:
        if unknown := set(_words(self)) - set(_PARSERS):
            raise ValueError(f"parser_meas takes {', '.join(_PARSERS)}, but not {unknown.pop()!r}.")
        if min(self.dist_exc, self.step_meas) < 1 or not self.current > 0:
            raise ValueError("dist_exc, step_meas and the current must be positive.")

    def data(self, voltages: ArrayLike) -> EITData:
        """The data for one frame."""
        flat = np.asarray(voltages)
        if flat.size != max(flat.shape, default=0):
            raise ValueError(f"Expected one frame as a flat vector, but got shape {flat.shape}.")
        patterns, places = frame_places(self, flat.size)
        table = np.full(patterns.voltages.shape, np.nan, dtype=np.result_type(flat, float))
        table[places] = flat.ravel()
        return patterns.with_voltages(table)


def frame_places(protocol: PyEITProtocol, size: int) -> tuple[EITData, tuple[Array, Array]]:
    """The patterns for frames of some size, and the channel and the pattern of each value."""
    least = max(protocol.dist_exc, protocol.step_meas, 3) + 1
    near = range(max(least, math.isqrt(size)), min(math.isqrt(size) + 4, MOST_ELECTRODES) + 1)
    count = next((n for n in near if n * len(_channels(protocol, n, 0)) == size), None)
    if count is None:
        raise ValueError(f"No number of electrodes gives {size} voltages under {protocol}.")
    channels = np.concatenate([_channels(protocol, count, source) for source in range(count)])
    each = np.eye(count)
    currents = protocol.current * (each - np.roll(each, protocol.dist_exc, axis=0))
    patterns = EITData(currents, np.roll(each, protocol.step_meas, axis=0) - each)
    return patterns, (channels, np.repeat(np.arange(count), size // count))


def check_order(path: Path, flat: Array, named: PyEITProtocol) -> None:
    """Refuse an order under which the values look like no ring's, if another one fits."""
    count = len((data := named.data(flat)).currents)
    if (ours := strangeness(data)) < 0.45 or not np.isfinite(ours) or misplaced_zeros(data) < 0.1:
        return
    extra, others = ["meas_current"] * ("meas_current" in _words(named)), []
    for drive, order in itertools.product(range(1, min(count // 2, 32) + 1), ("std", "fmmu")):
        for step in {1, drive, named.step_meas}:
            other = replace(named, dist_exc=drive, step_meas=step, parser_meas=[order, *extra])
            with contextlib.suppress(ValueError):
                if len((trial := other.data(flat)).currents) == count:
                    option = ",".join([f"{drive},{step}", order, *extra])
                    others.append((strangeness(trial), option))
    if others and min(others)[0] < 0.45 * min(ours, 1.0):
        cause = "the values are not in the order that was named or assumed."
        raise file_error(path, f"{cause} They fit --pyeit {min(others)[1]}.")


def misplaced_zeros(data: EITData) -> float:
    """How far the zeros are from marking just the driven electrodes, as a share of their values."""
    stored, driven = np.isfinite(data.voltages), on_driven_electrodes(data)
    misplaced = np.sum(stored & (driven != (data.voltages == 0)))
    return float(misplaced / np.sum(stored & driven)) if (stored & driven).any() else np.inf


def _words(protocol: PyEITProtocol) -> Sequence[str]:
    return [protocol.parser_meas] if isinstance(protocol.parser_meas, str) else protocol.parser_meas


def _channels(protocol: PyEITProtocol, count: int, source: int) -> Array:
    first = source if {"fmmu", "rotate_meas"} & set(_words(protocol)) else 0
    channels = (first + np.arange(count)) % count
    if "meas_current" in _words(protocol):
        return channels
    ends = np.array([channels, channels + protocol.step_meas]) % count
    return channels[~np.isin(ends, [source, (source + protocol.dist_exc) % count]).any(axis=0)]


def read_flat(path: Path, protocol: PyEITProtocol) -> EITData:
    """A .npy file, or text with numbers between commas, semicolons or white space."""
    voltages = read_npy(path) if path.suffix.lower() == ".npy" else _numbers(path)
    try:
        data = protocol.data(voltages)
    except (ValueError, TypeError) as error:
        raise file_error(path, error) from None
    check_order(path, voltages, protocol)
    return data


def _numbers(path: Path) -> Array:
    lines = [_NO_VALUE.sub(" ", line) for line in read_lines(path)]
    for number, line in enumerate(lines, 1):
        if grouped := _GROUPED.search(line):
            cause = f"{grouped[0].strip(',')} would be read as several values. Use plain numbers."
            raise file_error(path, cause, number)
    rows = {number: words for number, line in enumerate(lines, 1) if (words := words_of(line))}
    if len(rows) > 1 and (wide := next((n for n, row in rows.items() if len(row) > 1), None)):
        raise file_error(path, "expected one row, or one column with decimal points.", wide)
    return np.concatenate([np.zeros(0), *parse_numbers(path, rows).values()])
