"""The tables that Prosys II and III export from IRIS's Syscal."""

import csv
import re
import unicodedata

import numpy as np

from ...toolkit import PathLike, file_error, parse_numbers
from .places import numbered
from .unified import Blocks, filled, in_si_units, name_and_unit

_PLACES = [axis + electrode for axis in "xyz" for electrode in "abmn"]
# Each column's name in the unified format, with the unit that holds if the heading has none.
_COLUMNS = {name: f"{name}/m" for name in _PLACES}
_COLUMNS |= {f"spa.{number}": f"{name}/m" for number, name in enumerate(_PLACES, 1)}
_COLUMNS |= {"vp": "u/mv", "vmn": "u/mv", "in": "i/ma", "iab": "i/ma", "rho": "rhoa/ohmm"}
_COLUMNS |= {"dev.": "err/%", "dev.rho": "err/%", "m": "ip/", "deptha": "depth/"}
_WORDY = ("el-array", "name", "date")
_HEADING = re.compile(r"(?=.*\b(spa\.1|xa)\b)(?=.*\b(spa\.2|xb)\b)", re.IGNORECASE)
_WITHIN_A_NAME = re.compile(r"\s+(?=\()|(?<=global) |(?<=coef\.) |(?<=metal) ")
_NO_ROW = re.compile(r"[\s,;\"]*($|# |(total|sum|mean|average)\b)", re.IGNORECASE)
_NUMBER = re.compile(r"[-+−]?[\d.,]+([eE][-+]?\d+)?")


def is_syscal(lines: list[str]) -> bool:
    return any(_HEADING.match(line[:1000]) for line in lines[:200])


def read_syscal(path: PathLike, lines: list[str]) -> Blocks:
    """The places, voltages, currents, apparent resistivities and stacking errors."""
    start, heading = next((n, s) for n, s in enumerate(lines, 1) if _HEADING.match(s[:1000]))
    delimiter = next((mark for mark in "\t;|," if mark in heading.strip()), None)
    names = _names(unicodedata.normalize("NFKC", heading).lower(), delimiter)
    wanted = {}
    for place, (name, unit) in enumerate(map(name_and_unit, names)):
        # Between blanks, the M of a later heading such as "Cole M" stands alone.
        if name in _COLUMNS and (delimiter or names[place] not in names[:place]):
            ours, _, usual = _COLUMNS[name].partition("/")
            wanted[place] = f"{ours}/{unit or usual}"
    # Between blanks, later headings may have several words. One before the places would shift all.
    rows, width = {}, 0 if delimiter or 0 in wanted else len(names)
    for line, text in enumerate(lines[start:], start + 1):
        if _NO_ROW.match(text) or text == heading:
            continue
        # Between blanks, an array's name or a date takes several words. All those are dropped.
        cells = _cells(text, delimiter) if delimiter else [*filter(_NUMBER.fullmatch, text.split())]
        width = width or max(len(cells), max(wanted, default=0) + 1)
        if len(cells) != width or (delimiter and any(cells[len(names) :])):
            cause = f"{len(cells)} values do not fit the headings. Is the file cut short, "
            raise file_error(path, cause + "or do commas mark decimals and part the values?", line)
        rows[line] = [cells[place] for place in wanted]
    if not rows:
        raise file_error(path, "there are no rows below the headings.")
    labels = [names[place] for place in wanted]
    numbers = parse_numbers(path, rows, names=labels, semicolons=delimiter == ";")
    data = in_si_units(path, list(wanted.values()), numbers)
    if not set(_PLACES[:4]) <= set(data.columns):
        raise file_error(path, "the places of A, B, M and N must all be exported.", start)
    if filled(data, "depth") is not None:
        raise file_error(path, "Syscal's depths under water are not read. Give them as z.", start)
    if (errors := filled(data, "err")) is not None:  # a 0 is a deviation that was rounded away
        errors[errors == 0] = np.nanmin(abs(errors[errors != 0])) / 2
    places = np.column_stack([data.columns.get(name, 0.0 * data.lines) for name in _PLACES])
    if (unknown := ~(abs(places) < 1e12).all(axis=1)).any():
        raise file_error(path, "a coordinate is missing or huge.", data.lines[unknown][0])
    return *numbered(path, places.reshape(-1, 3, 4).mT, data), None


def _names(heading: str, delimiter: str | None) -> list[str]:
    if delimiter:
        return [re.sub(r"\s", "", cell) for cell in _cells(heading, delimiter)]
    # "Dev. M" is two columns in Prosys II, and one in Prosys III, which also has "Dev. Rho".
    heading = re.sub(r"dev\. ", "dev.", heading) if "dev. rho" in heading else heading
    return [name for name in _WITHIN_A_NAME.sub("", heading).split() if name not in _WORDY]


def _cells(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]
