"""Tables of numbers, as people and spreadsheets save them."""

import csv
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..algebra.arrays import Array
from .files import PathLike, file_error, read_lines
from .numerals import parse_numbers, plain

_DELIMITERS = (",", ";", "\t", "|", " ")
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9}
_HEADING = re.compile(r"([a-z]+)[\s_/]*(?:in\s+)?[\[(]?\s*(.*?)\s*[\])]?", re.IGNORECASE)
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")  # but not a spreadsheet's error, such as #REF!
_LONGEST_TITLE = 200


@dataclass(frozen=True)
class Table:
    """Columns in SI units, with NaN for empty cells, and the line that each row came from."""

    columns: dict[str, Array]
    lines: Array


def read_table(path: PathLike, units: Mapping[str, str]) -> Table:
    r"""Read the columns that `units` names. Their unit is "" for a count, or such as "V".

    Example:
        >>> from pathlib import Path
        >>> import fenics_inverse as fi
        >>> _ = Path("log.csv").write_text("n;voltage [mV]\n1;2,5\n")
        >>> fi.toolkit.read_table("log.csv", {"n": "", "voltage": "V"}).columns["voltage"]
        array([0.0025])
    """
    lines = [plain(line) for line in read_lines(path)]
    start, delimiter, headings = _find_header(path, lines, units)
    places, factors = _columns(path, start + 1, headings, units)
    rows = {}
    for number, cells in _rows(path, lines[start + 1 :], delimiter, start + 1):
        if not any(cells) or cells == headings or _COMMENT.match(cells[0]):
            continue
        if len(cells) <= max(places) or any(cells[len(headings) :]):
            cause = "Is the file cut short?"
            if len(cells) > len(headings):
                cause = "Decimal commas need semicolons between the values, or quotes."
            raise file_error(
                path, f"{len(cells)} values stand under {len(headings)} headings. {cause}", number
            )
        rows[number] = [cells[place] for place in places]
    if not rows:
        raise file_error(path, "there are no rows below the header.")
    numbers = parse_numbers(path, rows, names=list(units), semicolons=delimiter == ";")
    values = np.array(list(numbers.values())) * factors
    return Table(dict(zip(units, values.T, strict=True)), np.array(list(rows)))


def _rows(
    path: PathLike, lines: list[str], delimiter: str, offset: int
) -> Iterator[tuple[int, list[str]]]:
    stripped = (line.strip() + "\n" if delimiter == " " else line + "\n" for line in lines)
    reader = csv.reader(stripped, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield offset + reader.line_num, [cell.strip().lstrip("'") for cell in cells]
    except csv.Error as error:
        raise file_error(
            path, f"{error}. Is a quote left open?", offset + reader.line_num
        ) from None


def _find_header(
    path: PathLike, lines: list[str], units: Mapping[str, str]
) -> tuple[int, str, list[str]]:
    best: tuple[int, set[str]] = (0, set())
    for index, line in enumerate(lines[:_LONGEST_TITLE]):
        for delimiter in _DELIMITERS:
            text = line[:10_000].lstrip("# ")
            if delimiter == " ":
                text = re.sub(r"\s+(?=[\[(])", "", text)
            cells = next(_rows(path, [text], delimiter, index))[1]
            found = {heading[0] for cell in cells if (heading := _heading(cell, units))}
            if len(found) == len(units):
                return index, delimiter, cells
            if len(found) > len(best[1]):
                best = (index, found)
    wanted = ", ".join(units)
    if len(best[1]) < 2:
        raise file_error(path, f"no line is a header with the columns {wanted}.")
    absent = ", ".join(name for name in units if name not in best[1])
    raise file_error(path, f"the header lacks {absent}. It needs {wanted}.", best[0] + 1)


def _heading(cell: str, units: Mapping[str, str]) -> tuple[str, str] | None:
    """The name and the unit in a heading, if it is one of those wanted."""
    match = _HEADING.fullmatch(cell[:100])
    if not match or (name := match[1].lower()) not in units:
        return None
    # "current source" is another column, but "current [furlong]" has a unit that is not known.
    bracketed = cell.endswith(("]", ")")) and cell[len(name) :].lstrip(" _").startswith(("[", "("))
    is_unit = units[name] and len(match[2]) <= 2 and match[2].upper().endswith(units[name])
    return (name, match[2]) if not match[2] or bracketed or is_unit else None


def _columns(
    path: PathLike, line: int, headings: list[str], units: Mapping[str, str]
) -> tuple[list[int], Array]:
    """Where each wanted column stands, and the factor that turns it into SI units."""
    parsed = [(i, heading) for i, cell in enumerate(headings) if (heading := _heading(cell, units))]
    places, factors = [], []
    for name, base in units.items():
        (place, unit), *others = [(i, unit) for i, (found, unit) in parsed if found == name]
        if others:
            raise file_error(path, f"more than one column is named {name}.", line)
        # Only prefixes below one are known, so "MV" is a header in capitals.
        prefix = unit[:-1].lower() if base else ""
        if base and unit and (unit[-1].upper() != base or prefix not in _PREFIXES):
            known = ", ".join(prefix + base for prefix in _PREFIXES)
            raise file_error(path, f"the unit {unit!r} of {name} is not one of {known}.", line)
        places.append(place)
        factors.append(_PREFIXES[prefix])
    return places, np.array(factors)
