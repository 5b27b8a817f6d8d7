"""Frames from Sciospec's instruments."""

import logging

import numpy as np

from ...toolkit import PathLike, file_error, parse_numbers, read_lines
from ..data import EITData
from ..tank.shape import MOST_ELECTRODES

log = logging.getLogger("fenics_inverse")

_FREQUENCIES, _CURRENT, _MODE = 8, 9, 14  # lines of the header


def read_sciospec(path: PathLike) -> EITData:
    """The in-phase voltages at the first frequency, without those of the driven electrodes."""
    lines = read_lines(path)
    while lines and not lines[-1].strip():
        lines.pop()

    def numbers(line: int, text: str | None = None) -> list[float]:
        if line > len(lines):
            raise file_error(path, "the file is cut short.", len(lines))
        values = parse_numbers(path, {line: (text or lines[line - 1]).split()})[line]
        if not values or not np.isfinite(values).all():
            raise file_error(path, f"expected numbers, but found {lines[line - 1][:40]!r}.", line)
        return values

    header, frequencies = int(numbers(1)[0]), int(numbers(_FREQUENCIES)[0])
    if header <= _MODE or frequencies < 1:
        raise file_error(path, "this is not the header of a Sciospec frame of version 2.", 1)
    if numbers(_MODE)[0] != 1:
        raise file_error(path, "only single-ended frames, of measure mode 1, can be read.", _MODE)
    lists = [
        (n, text.partition(":")[2])
        for n, text in enumerate(lines[:header], 1)
        if text.lower().lstrip().startswith("measurementchannels")
    ]
    if not lists:
        raise file_error(path, "the header does not list the MeasurementChannels.")
    connected, *stored = ([int(c) for c in numbers(n, text.replace(",", " "))] for n, text in lists)
    if len(connected) > MOST_ELECTRODES or len(set(connected)) < len(connected):
        raise file_error(path, f"expected up to {MOST_ELECTRODES} different channels.", lists[0][0])
    currents, voltages, width = [], [], None
    for line in range(header + 1, len(lines) + 1, frequencies + 1):
        pair, row = numbers(line), numbers(line + 1)
        numbers(line + frequencies)
        if len(pair) != 2 or not set(pair) <= set(connected) or pair[0] == pair[1]:
            raise file_error(
                path, "expected two connected channels, the source and the sink.", line
            )
        fits_stored = stored and len(row) == 2 * len(stored[0])
        channels = stored[0] if fits_stored else range(1, len(row) // 2 + 1)
        width = width or len(row)
        if len(row) != width or len(row) % 2 or not set(connected) <= set(channels):
            raise file_error(
                path, f"{len(row)} values do not fit the channels. Is the file cut short?", line + 1
            )
        currents.append([float(c == pair[0]) - (c == pair[1]) for c in connected])
        voltages.append([row[2 * channels.index(c)] for c in connected])
    if not currents:
        raise file_error(path, "the file has no injections after its header.")
    drive, read = np.array(currents).T, np.array(voltages).T
    if frequencies > 1:
        log.warning("%s has %d frequencies. The first is used.", path, frequencies)
    driven = abs(read[drive != 0])
    cause = "are clipped" if np.ptp(driven) < 0.1 * driven.max() else "may be clipped"
    text = "%s: %d voltages on driven electrodes %s, at about %.3g V, and are dropped."
    log.warning(text, path, len(driven), cause, np.median(driven))
    try:
        undriven = np.where(drive != 0, np.nan, read)
        return EITData(numbers(_CURRENT)[0] * drive, np.eye(len(connected)), undriven)
    except ValueError as error:
        raise file_error(path, error) from None
