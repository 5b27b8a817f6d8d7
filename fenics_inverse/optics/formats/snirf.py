"""The Shared Near Infrared Spectroscopy Format, versions 1.0 to 1.2."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...toolkit import Array, PathLike, file_error, read_hdf5
from ..histograms import Histograms

_PREFIXES = {
    "": 1,
    "d": 1e-1,
    "c": 1e-2,
    "m": 1e-3,
    "u": 1e-6,
    "µ": 1e-6,
    "μ": 1e-6,
    "n": 1e-9,
    "p": 1e-12,
}
_PREFIXES |= {"k": 1e3, "M": 1e6, "G": 1e9}
_COLUMNS = "sourceIndex", "detectorIndex", "wavelengthIndex", "dataType", "dataTypeIndex"
_CONTINUOUS, _AMPLITUDE, _PHASE, _GATED = 1, 101, 102, 201


@dataclass(frozen=True, eq=False)
class Snirf:
    """What `read_snirf` gives.

    Attributes:
        sources: Their places in mm: shape (n, 3), or (n, 2) if the file has only those.
        detectors: Likewise.
        wavelengths: In nm.
        frequencies: Those of any modulation, in MHz.
        delays: Those of any time gates, in ps.
        times: Those of the frames, in s.
        values: Shape (frames, channels), as they were stored, but with phases in radians.
        channels: A row for each: its source, detector and wavelength, counted from 0, the format's
            number for its type of data, and which frequency or gate it has, from 0.
    """

    sources: Array
    detectors: Array
    wavelengths: Array
    frequencies: Array
    delays: Array
    times: Array
    values: Array
    channels: Array

    def readings(self, frames: Any = slice(None)) -> Array:
        """The mean of some frames for `DOT`, shape (wavelengths, frequencies, sources, detectors).

        They are complex if the light is modulated, where the file's phases are taken to be lags.
        """
        if _AMPLITUDE not in self.channels[:, 3]:
            return self._of_type(_CONTINUOUS, frames, 1).mean(axis=0)
        amplitudes, lags = (
            self._of_type(k, frames, len(self.frequencies)) for k in (_AMPLITUDE, _PHASE)
        )
        return (amplitudes * np.exp(-1j * lags)).mean(axis=0)

    def histograms(self, frames: Any = slice(None), **options: Any) -> Histograms:
        """The sum of some frames' time gates, for `DOT`. The options are those of `Histograms`."""
        counts = self._of_type(_GATED, frames, len(self.delays)).sum(axis=0)
        return Histograms(counts.transpose(2, 3, 0, 1), self.delays, **options)

    def _of_type(self, kind: int, frames: Any, count: int) -> Array:
        if not len(columns := np.flatnonzero(self.channels[:, 3] == kind)):
            kinds = np.unique(self.channels[:, 3]).tolist()
            raise ValueError(
                f"The file has no data of SNIRF's type {kind}, only of the types {kinds}."
            )
        source, detector, wave, _, index = self.channels[columns].T
        index = index * (kind != _CONTINUOUS)
        if not 0 <= index.min() <= index.max() < count:
            raise ValueError(
                "A channel names a frequency or a time gate that the file's probe lacks."
            )
        if len(np.unique([source, detector, wave, index], axis=1).T) < len(columns):
            raise ValueError("Two channels have the same source, detector, wavelength and type.")
        values = np.atleast_2d(self.values[frames])[:, columns]
        shape = len(self.wavelengths), count, len(self.sources), len(self.detectors)
        (table := np.full((len(values), *shape), np.nan))[:, wave, index, source, detector] = values
        return table


def read_snirf(path: PathLike, *, run: int = 1, block: int = 1) -> Snirf:
    """Read a SNIRF file's probe, and one block of its data.

    Args:
        path: The file.
        run: Which of its groups /nirs1, /nirs2 and so on.
        block: Which of that group's data1, data2 and so on.

    Example:
        >>> import fenics_inverse as fi
        >>> fi.read_snirf("Simple_Probe.snirf").wavelengths  # doctest: +SKIP
        array([690., 830.])
    """
    file = _Run(path, run)
    length, data = file.unit("LengthUnit", "m") * 1e3, f"data{block}"
    kind = "3D" if file.has("probe/sourcePos3D") and file.has("probe/detectorPos3D") else "2D"
    sources, detectors = (
        file.table(f"probe/{name}Pos{kind}", int(kind[0])) * length
        for name in ("source", "detector")
    )
    wavelengths, channels = file.numbers("probe/wavelengths").ravel(), _channels(file, data)
    counts = [len(sources), len(detectors), len(wavelengths)]
    is_raw = channels[:, 3:4] != 99999  # processed data, such as concentrations, have no wavelength
    if ((channels[:, :3] < 0) | (channels[:, :3] >= counts)).any(where=is_raw):
        raise file_error(
            path, "a channel names a source, a detector or a wavelength that the probe lacks."
        )
    values = file.table(f"{data}/dataTimeSeries", len(channels), finite=False)
    if file.has(f"{data}/dataOffset"):
        values = values + file.table(f"{data}/dataOffset", len(channels))
    for column in np.flatnonzero(channels[:, 3] == _PHASE).tolist():
        unit = file.text(f"{data}/measurementList{column + 1}/dataUnit") or file.text(
            f"{data}/measurementLists/dataUnit", column
        )
        if not unit and np.nanmax(abs(values[:, column]), initial=0) > 2 * np.pi:
            raise file_error(
                path, "its phases exceed 2π, but no dataUnit says that they are in degrees."
            )
        values[:, column] *= np.pi / 180 if unit.lower().startswith(("deg", "°")) else 1
    times = file.numbers(f"{data}/time").ravel() * (seconds := file.unit("TimeUnit", "s"))
    if len(times) == 2 != len(values):  # the start and the spacing
        times = times[0] + times[1] * np.arange(len(values))
    if len(times) != len(values):
        raise file_error(path, f"it has {len(times)} times for {len(values)} frames.")
    frequencies, delays = (
        file.numbers(name).ravel() if file.has(name) else np.zeros(0)
        for name in ("probe/frequencies", "probe/timeDelays")
    )
    frequencies = (
        frequencies * file.unit("FrequencyUnit", "Hz") / 1e6 if frequencies.any() else frequencies
    )
    return Snirf(
        sources,
        detectors,
        wavelengths,
        frequencies,
        delays * seconds * 1e12,
        times,
        values,
        channels,
    )


def _channels(file: "_Run", data: str) -> Array:
    if file.has(f"{data}/measurementLists/sourceIndex"):
        columns = [file.numbers(f"{data}/measurementLists/{name}") for name in _COLUMNS]
        columns = [own.reshape(len(own), -1)[:, 0] for own in map(np.atleast_1d, columns)]
    else:
        matches = (re.match(rf"{data}/measurementList(\d+)/", name) for name in file.arrays)
        numbers = range(1, 1 + max(len({match[1] for match in matches if match}), 1))
        columns = [
            np.array([file.numbers(f"{data}/measurementList{n}/{name}").flat[0] for n in numbers])
            for name in _COLUMNS
        ]
    if len(set(map(len, columns))) > 1 or (np.array(columns) % 1 != 0).any():
        raise file_error(
            file.path, "its channels' indices must be whole numbers, as many of each kind."
        )
    return np.transpose(columns).astype(np.int64) - [1, 1, 1, 0, 1]


class _Run:
    """One /nirs group, whose missing or malformed entries are refused by name."""

    def __init__(self, path: PathLike, run: int) -> None:
        self.path, groups = path, [f"nirs{run}/", *["nirs/"] * (run == 1)]
        every = read_hdf5(path).items()
        self.arrays = {
            name.partition("/")[2]: own for name, own in every if name.startswith(tuple(groups))
        }
        if not self.arrays:
            raise file_error(
                path, f"it has no group /{groups[-1]}, so it is not a SNIRF file with that run."
            )

    def has(self, name: str) -> bool:
        return name in self.arrays and self.arrays[name].size > 0

    def text(self, name: str, place: int = 0) -> str:
        own = self.arrays.get(name, np.zeros(0)).ravel()
        return str(own[place]).strip() if place < len(own) else ""

    def numbers(self, name: str, *, finite: bool = True) -> Array:
        if not self.has(name) or self.arrays[name].dtype.kind not in "biuf":
            raise file_error(self.path, f"it has no numbers in {name}.")
        if finite and not np.isfinite(self.arrays[name]).all():
            raise file_error(self.path, f"{name} has values that are not finite.")
        return self.arrays[name].astype(float)

    def table(self, name: str, columns: int, *, finite: bool = True) -> Array:
        """One row or one column may have been stored as a list."""
        values = self.numbers(name, finite=finite)
        if values.ndim < 2 and columns in (1, values.size):
            values = values.reshape(-1, columns)
        if values.shape[1:] != (columns,):
            raise file_error(
                self.path, f"{name} must have {columns} columns, but its shape is {values.shape}."
            )
        return values

    def unit(self, name: str, base: str) -> float:
        """In that base unit."""
        text = self.text(f"metaDataTags/{name}")
        if not text.endswith(base) or text.removesuffix(base) not in _PREFIXES:
            raise file_error(
                self.path,
                f"its {name} is {text[:20]!r}, and not an SI unit such as {base} or m{base}.",
            )
        return _PREFIXES[text.removesuffix(base)]
