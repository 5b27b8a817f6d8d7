"""Resistivity surveys in the unified data format of BERT and pyGIMLi."""

import logging
import re
from collections.abc import Iterator

import numpy as np

from ...toolkit import Array, PathLike, Table, file_error, parse_numbers, read_lines
from ..tank.shape import MOST_ELECTRODES

log = logging.getLogger("fenics_inverse")

_ALIASES = {"c1": "a", "c2": "b", "p1": "m", "p2": "n"}
_ALIASES |= {"ra": "rhoa", "rho_a": "rhoa", "error": "err"}
_ALIASES |= {"current": "i", "voltage": "u", "resistance": "r"}
_UNITS = {
    "i": {"a": 1.0, "ma": 1e-3},
    "u": {"v": 1.0, "mv": 1e-3},
    "err": {"%": 0.01},
    "r": {"ohm": 1.0, "ω": 1.0},
    "rhoa": {"ohmm": 1.0, "ohm*m": 1.0, "ohm.m": 1.0, "ωm": 1.0},
    **{axis: {"m": 1.0} for axis in "xyz"},
}

type _Rows = dict[int, list[str]]  # the words of each line


def is_unified(path: PathLike) -> bool:
    """Whether the first thing in a text file is a count, and a row of coordinates follows."""
    rows = (words for line in read_lines(path)[:300] if (words := words_of(line)))
    count, first = next(rows, [""]), next(rows, [])
    is_row = 0 < len(first) < 4 and not re.search(r"[^\W\d_eE]", first[0])
    return len(count) == 1 and count[0].isdecimal() and is_row


def read_blocks(path: PathLike) -> tuple[Table, Table, Table | None]:
    """The sensors, the data, and any points of the topography."""
    lines = [line.strip() for line in read_lines(path)]
    rest = (pair for pair in enumerate(lines, 1) if pair[1].strip(",;"))
    blocks = [_block(path, rest, kind) for kind in ("sensors", "data", "points of the topography")]
    words = {line: row for _, rows in blocks for line, row in rows.items()}
    numbers = parse_numbers(path, words, semicolons=all(";" in lines[n - 1] for n in words))
    sensors, data, ground = (
        _table(path, names, {line: numbers[line] for line in rows}) if rows else None
        for names, rows in blocks
    )
    if sensors is None or data is None:
        raise file_error(path, "expected the sensors and then the data, each after their number.")
    if not 2 <= len(sensors.lines) <= MOST_ELECTRODES:
        raise file_error(
            path, f"a survey has 2 to {MOST_ELECTRODES} sensors, not {len(sensors.lines)}."
        )
    return sensors, data, ground


def electrode_numbers(path: PathLike, data: Table, sensors: int) -> Array:
    """Shape (rows, 4), counted from 1. A pole array has 0 for an electrode that is far away."""
    if absent := [name for name in "am" if name not in data.columns]:
        raise file_error(path, f"the data have no column {absent[0]}.", data.lines[0])
    numbers = np.column_stack([data.columns.get(name, 0 * data.lines) for name in "abmn"])
    same = numbers[:, :, None] == numbers[:, None]
    pairs = same & (numbers > 0)[:, None] & ~np.eye(4, dtype=bool)
    is_beyond = (numbers < 0) | (numbers > sensors)
    faults = {
        "an electrode's number is not a whole number.": (numbers != np.round(numbers)).any(axis=1),
        f"electrodes count from 1 to {sensors}, and 0 is one far away.": is_beyond.any(axis=1),
        "an electrode appears twice in one measurement.": pairs.any(axis=(1, 2)),
        "both a and b, or both m and n, are 0.": ~(numbers[:, ::2] + numbers[:, 1::2]).all(axis=1),
    }
    for cause, faulty in faults.items():
        if faulty.any():
            raise file_error(path, cause, data.lines[faulty][0])
    if (numbers[:, ::2] == 0).any() and numbers.max() < sensors:
        line = data.lines[(numbers == 0).any(axis=1)][0]
        raise file_error(path, "the electrodes seem to count from 0. Add 1 to a, b, m and n.", line)
    return numbers.astype(int)


def filled(data: Table, name: str) -> Array | None:
    """A column, unless it is absent or holds only the zeros that programs write for nothing."""
    values = data.columns.get(name)
    return values if values is not None and np.nan_to_num(values).any() else None


def _block(path: PathLike, rest: Iterator[tuple[int, str]], kind: str) -> tuple[list[str], _Rows]:
    """The headings and the rows that follow the next count."""
    start, text = next(((n, text) for n, text in rest if not text.startswith("#")), (0, ""))
    if not start:
        return [], {}
    words = words_of(text)
    if len(words) != 1 or not words[0].isdecimal() or len(words[0]) > 9:
        is_row = len(words) > 1 and kind != "sensors"
        surplus = " Are there more rows above than their number says?" if is_row else ""
        raise file_error(
            path, f"expected the number of {kind}, but found {text[:40]!r}.{surplus}", start
        )
    names: list[str] = []
    rows: _Rows = {}
    while len(rows) < int(words[0]):
        line, text = next(rest, (0, ""))
        if not line:
            raise file_error(
                path, f"it ends after {len(rows)} of {words[0]} {kind}. Is it cut short?"
            )
        if text.startswith("#"):
            names = _heading(text, kind) or names if not rows else names
            continue
        cells = words_of(text)
        if not names and kind == "data":
            raise file_error(path, "a line such as '# a b m n rhoa' must name the columns.", line)
        names = names or list(("x", "xz", "xyz")[min(max(len(cells), 1), 3) - 1])
        if len(cells) != len(names):
            raise file_error(path, f"{len(cells)} values stand under {len(names)} names.", line)
        rows[line] = cells
    return names, rows


def _table(path: PathLike, headings: list[str], rows: dict[int, list[float]]) -> Table:
    columns, lines = {}, np.array(list(rows))
    for heading, values in zip(headings, np.transpose(list(rows.values())), strict=True):
        name, _, unit = heading.partition("/")
        if unit and name in _UNITS and unit not in _UNITS[name]:
            raise file_error(
                path, f"the unit {unit!r} of {name} is not one of {', '.join(_UNITS[name])}."
            )
        if name in columns:
            raise file_error(path, f"more than one column is named {name}.", lines[0])
        columns[name] = values * _UNITS.get(name, {}).get(unit, 1.0)
    return Table(columns, lines)


def _heading(text: str, kind: str) -> list[str]:
    """The names in a comment, with any unit after a slash, if it names the columns."""
    text = text.lower()[:2000]
    text = re.sub(r"\s*[\[(](.*?)[\])]", lambda unit: "/" + unit[1].replace(" ", ""), text)
    parts = [word.partition("/") for word in re.split(r"[\s,;]+", text.strip("# \t,;"))]
    names = [_ALIASES.get(name, name) for name, _, _ in parts]
    is_heading = {"a", "m"} <= set(names) if kind == "data" else set(names) <= set("xyz") - {""}
    headings = [name + slash + unit for name, (_, slash, unit) in zip(names, parts, strict=True)]
    return headings if is_heading else []


def words_of(line: str) -> list[str]:
    """The values before any comment. Blanks or semicolons part them, or else commas do."""
    text = re.sub(r"\s+", " ", line.partition("#")[0]).strip(" ,;")
    by_commas = [word.strip() for word in text.split(",")]
    is_parted = any(" " in word or ";" in word for word in by_commas)
    words = re.split(" ?; ?| ", text) if is_parted else by_commas
    return [word.strip('"') for word in words] if text else []
