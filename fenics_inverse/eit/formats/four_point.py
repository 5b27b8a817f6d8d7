"""The four-point table: columns a, b, m, n, current and voltage."""

import logging

import numpy as np

from ... import FileError
from ...toolkit import Array, PathLike, Table, file_error, read_lines, read_table, replacing
from ..data import EITData
from ..tank.shape import MOST_ELECTRODES
from .surveys import is_survey, read_blocks, refuse_other_surveys
from .unified import electrode_numbers, filled, is_unified

log = logging.getLogger("fenics_inverse")

_UNITS = {"a": "", "b": "", "m": "", "n": "", "current": "A", "voltage": "V"}
MOST_VOLTAGES = 10**7


def read_four_point(path: PathLike) -> EITData:
    """Each pair (a, b) becomes a pattern and each (m, n) a channel. Repeats are averaged."""
    table, sensors = _survey(path) if is_survey(path) else (_table(path), 0)
    electrodes = _electrode_numbers(path, table)
    current, voltage = table.columns["current"], table.columns["voltage"]
    present = np.isfinite(current) & np.isfinite(voltage)
    if len(idle := table.lines[present & (current == 0)]):
        raise file_error(path, "the current is zero.", idle[0])
    if not present.any():
        raise file_error(path, "no row has both a current and a voltage.")
    if missing := int(np.sum(~present)):
        text = "%d of %d measurements are empty, and count as missing (the first is on line %d)."
        log.warning(text, missing, len(present), table.lines[~present][0])
    count, current, voltage = max(electrodes.max() + 1, sensors), current[present], voltage[present]
    drives, pattern = np.unique(electrodes[present, :2], axis=0, return_inverse=True)
    reads, channel = np.unique(electrodes[present, 2:], axis=0, return_inverse=True)
    shape = (len(reads), len(drives))
    if shape[0] * shape[1] > MOST_VOLTAGES:
        raise file_error(
            path, f"{shape[0]} channels by {shape[1]} patterns exceed {MOST_VOLTAGES}."
        )
    amplitudes = np.zeros(len(drives))
    np.maximum.at(amplitudes, pattern, abs(current))
    totals, repeats = np.zeros(shape), np.zeros(shape)
    np.add.at(totals, (channel, pattern), voltage * (amplitudes[pattern] / current))
    np.add.at(repeats, (channel, pattern), 1)
    if repeated := int(np.sum(repeats > 1)):
        log.warning("%d measurements occur more than once, and are averaged.", repeated)
    voltages = totals / np.where(repeats, repeats, np.nan)
    try:
        return EITData(_dipoles(drives, count) * amplitudes, _dipoles(reads, count), voltages)
    except ValueError as error:
        raise file_error(path, error) from None


def write_four_point(data: EITData, path: PathLike) -> None:
    drives, reads = _pairs(data.currents), _pairs(data.measurements)
    rows = [",".join(_UNITS)]
    for pattern, (a, b) in enumerate(drives):
        for channel, (m, n) in enumerate(reads):
            voltage = data.voltages[channel, pattern] / data.measurements[m, channel]
            if np.isfinite(voltage):
                current = data.currents[a, pattern]
                rows.append(f"{a + 1},{b + 1},{m + 1},{n + 1},{current},{voltage}")
    with replacing(path) as scratch:
        scratch.write_text("\n".join(rows) + "\n")


def _table(path: PathLike) -> Table:
    try:
        return read_table(path, _UNITS)
    except FileError:
        refuse_other_surveys(path)
        raise


def _survey(path: PathLike) -> tuple[Table, int]:
    """A survey's rows, and how many sensors it has. Resistances are voltages at 1 A."""
    unfit = "this survey does not fit a tank. Use read_survey, or the command `ert`."
    if not is_unified(read_lines(path)):  # other formats do not number their electrodes
        raise file_error(path, unfit)
    sensors, data, _ = read_blocks(path)
    numbers, data = electrode_numbers(path, data, len(sensors.lines))
    current, voltage = filled(data, "i"), filled(data, "u")
    if current is None or voltage is None:
        current, voltage = np.ones(len(numbers)), filled(data, "r")
    if voltage is None or not numbers.all():
        raise file_error(path, unfit)
    columns = dict(zip("abmn", numbers.T, strict=True)) | {"current": current, "voltage": voltage}
    return Table(columns, data.lines), len(sensors.lines)


def _electrode_numbers(path: PathLike, table: Table) -> Array:
    """Shape (rows, 4), counted from 0."""
    numbers = np.column_stack([table.columns[name] for name in "abmn"])
    is_zero, is_beyond = numbers == 0, (numbers < 0) | (numbers > MOST_ELECTRODES)
    faults = {
        "an electrode number is empty, or not a whole number.": numbers != np.round(numbers),
        "there is an electrode 0, but electrodes count from 1. Add 1 to a, b, m and n.": is_zero,
        f"electrode numbers run from 1 to at most {MOST_ELECTRODES}.": is_beyond,
        "a and b, or m and n, are the same electrode.": numbers[:, ::2] == numbers[:, 1::2],
    }
    for cause, faulty in faults.items():
        if faulty.any():
            raise file_error(path, cause, table.lines[faulty.any(axis=1)][0])
    return numbers.astype(int) - 1


def _dipoles(pairs: Array, count: int) -> Array:
    one = np.eye(count)
    return one[:, pairs[:, 0]] - one[:, pairs[:, 1]]


def _pairs(patterns: Array) -> Array:
    if (np.count_nonzero(patterns, axis=0) != 2).any() or patterns.sum(axis=0).any():
        raise ValueError("Only patterns between two electrodes fit a table. Write a .npz file.")
    return np.column_stack([patterns.argmax(axis=0), patterns.argmin(axis=0)])
