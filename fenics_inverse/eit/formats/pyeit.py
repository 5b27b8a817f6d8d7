"""Flat vectors of voltages in pyEIT's ordering."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...toolkit import Array, file_error, read_lines, read_npy
from ..data import EITData
from ..tank.shape import MOST_ELECTRODES

_PARSERS = ("std", "no_rotate_meas", "fmmu", "rotate_meas", "meas_current", "no_meas_current")


@dataclass(frozen=True, kw_only=True)
class PyEITProtocol:
    """The arguments of pyEIT's `protocol.create`. The number of electrodes follows from the data.

    pyEIT's own meshes have electrode 1 at 180°, and count clockwise.

    Attributes:
        dist_exc: The distance from the source to the sink.
        step_meas: The distance between the two electrodes of a channel.
        parser_meas: One or several of pyEIT's words, such as "std", "fmmu" and "meas_current".
        current: In A. pyEIT simulates with 1.
    """

    dist_exc: int = 1
    step_meas: int = 1
    parser_meas: str | Sequence[str] = "std"
    current: float = 1.0

    def __post_init__(self) -> None:
        if unknown := set(self._words) - set(_PARSERS):
            raise ValueError(f"parser_meas takes {', '.join(_PARSERS)}, but not {unknown.pop()!r}.")
        if min(self.dist_exc, self.step_meas) < 1 or not self.current > 0:
            raise ValueError("dist_exc, step_meas and the current must be positive.")

    def data(self, voltages: ArrayLike) -> EITData:
        """The data for one frame."""
        flat = np.asarray(voltages)
        if flat.size != max(flat.shape, default=0):
            raise ValueError(f"Expected one frame as a flat vector, but got shape {flat.shape}.")
        counts = range(max(self.dist_exc, self.step_meas, 3) + 1, MOST_ELECTRODES + 1)
        count = next((n for n in counts if n * len(self._channels(n, 0)) == flat.size), None)
        if count is None:
            raise ValueError(f"No number of electrodes gives {flat.size} voltages under {self}.")
        table = np.full((count, count), np.nan, dtype=np.result_type(flat, float))
        for source, row in enumerate(flat.reshape(count, -1)):
            table[self._channels(count, source), source] = row
        each = np.eye(count)
        currents = self.current * (each - np.roll(each, self.dist_exc, axis=0))
        return EITData(currents, np.roll(each, self.step_meas, axis=0) - each, table)

    @property
    def _words(self) -> Sequence[str]:
        return [self.parser_meas] if isinstance(self.parser_meas, str) else self.parser_meas

    def _channels(self, count: int, source: int) -> Array:
        first = source if {"fmmu", "rotate_meas"} & set(self._words) else 0
        channels = (first + np.arange(count)) % count
        ends, driven = (
            np.array([channels, channels + self.step_meas]) % count,
            [source, (source + self.dist_exc) % count],
        )
        return (
            channels
            if "meas_current" in self._words
            else channels[~np.isin(ends, driven).any(axis=0)]
        )


def read_flat(path: Path, protocol: PyEITProtocol) -> EITData:
    """A .npy file, or text with numbers between commas, semicolons or white space."""
    voltages = read_npy(path) if path.suffix.lower() == ".npy" else _numbers(path)
    try:
        return protocol.data(voltages)
    except (ValueError, TypeError) as error:
        raise file_error(path, error) from None


def _numbers(path: Path) -> Array:
    rows = {}
    for number, line in enumerate(read_lines(path), 1):
        if text := line.partition("#")[0].replace("−", "-").strip(" \t,;[]\ufeff\xa0"):
            try:
                rows[number] = [
                    float(word.strip('"')) for word in re.split(r"\s*[,;]\s*|\s+", text)
                ]
            except ValueError:
                raise file_error(
                    path, f"expected only numbers, but found {text[:40]!r}.", number
                ) from None
    if len(rows) > 1 and (wide := next((n for n, row in rows.items() if len(row) > 1), None)):
        raise file_error(path, "expected one row, or one column with decimal points.", wide)
    return np.concatenate([np.zeros(0), *rows.values()])
