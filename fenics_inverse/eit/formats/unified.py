"""Resistivity surveys in the unified data format of BERT and pyGIMLi."""

import logging
import re
from collections.abc import Iterator

import numpy as np

from ...toolkit import Array, PathLike, Table, file_error, parse_numbers

log = logging.getLogger("fenics_inverse")

_OTHER_NAMES = {
    "a": "c1",
    "b": "c2",
    "m": "p1",
    "n": "p2",
    "rhoa": "rho_a ra rs rhos",
    "r": "rho imp z u/i resistance",
    "u": "v voltage",
    "i": "current",
    "err": "error std",
}
_OF_DATA = {other: name for name, others in _OTHER_NAMES.items() for other in others.split()}
_OF_DATA |= {name: name for name in [*_OTHER_NAMES, "k", "valid", "ip"]}
_OF_POINTS = {"x": "x", "y": "y"} | dict.fromkeys(["z", "h", "height", "elevation"], "z")
_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "km": 1e3, "ft": 0.3048}
_OHMS = {"ohm": 1.0, "ω": 1.0}
_UNITS = {
    "i": {"a": 1.0, "ma": 1e-3, "ua": 1e-6, "µa": 1e-6},
    "u": {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6},
    "err": {"1": 1.0, "%": 0.01, **_OHMS},
    "r": _OHMS,
    "rhoa": {ohm + times + "m": 1.0 for ohm in _OHMS for times in ("", "*", ".", "-")},
    **{axis + electrode: _LENGTHS for axis in "xyz" for electrode in ("", *"abmn")},
}
_OTHER_UNITS = {*_LENGTHS, "feet", "ma", "mv", "%"} - {"m"}

type _Rows = dict[int, list[str]]  # the words of each line
type Blocks = tuple[Table, Table, Table | None]  # the sensors, the data, and any topography


def is_unified(lines: list[str]) -> bool:
    """Whether the first thing in a text is a count, and a row of coordinates follows."""
    rows = (words for line in lines[:300] if (words := words_of(line)))
    count, first = next(rows, [""]), next(rows, [])
    # A lone number could be the spacing below a title of Res2DInv's, which has no headings.
    is_row = len(first) > 1 or (first and any(line.lstrip().startswith("#") for line in lines))
    is_row = is_row and len(first) < 7 and not re.search(r"[^\W\d_eE]", first[0])
    return len(count) == 1 and count[0].isdecimal() and bool(is_row)


def read_unified(path: PathLike, lines: list[str]) -> Blocks:
    """Each of the blocks is a count, a comment that names the columns, and the rows."""
    lines = [line.strip().replace('"#', "#") for line in lines]
    rest = (pair for pair in enumerate(lines, 1) if pair[1].strip(",;"))
    blocks = [_block(path, rest, kind) for kind in ("sensors", "data", "points of the topography")]
    words = {line: row for _, rows in blocks for line, row in rows.items()}
    numbers = parse_numbers(path, words, semicolons=all(";" in lines[n - 1] for n in words))
    sensors, data, ground = (
        in_si_units(path, names, {line: numbers[line] for line in rows}) if rows else None
        for names, rows in blocks
    )
    if sensors is None or data is None:
        raise file_error(path, "expected the sensors and then the data, each after their number.")
    return sensors, data, ground


def electrode_numbers(path: PathLike, data: Table, sensors: int) -> tuple[Array, Table]:
    """Shape (rows, 4), counted from 1, with 0 for a pole far away, and the data of those rows.

    A row whose `valid` is 0 has no values, and is dropped if its electrodes make no sense either.
    """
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
    invalid = data.columns.get("valid", data.lines) == 0
    for cause, faulty in faults.items():
        if (faulty & ~invalid).any():
            raise file_error(path, cause, data.lines[faulty & ~invalid][0])
    if invalid.all():
        raise file_error(path, "all rows are marked as not valid.")
    if invalid.any():
        log.warning("%s: %d values are marked as not valid, and are left out.", path, invalid.sum())
    has_no_start = (numbers[:, ::2] == 0).any(axis=1)
    if (has_no_start & ~invalid).any() and numbers[~invalid].max() < sensors:
        line = data.lines[(numbers == 0).any(axis=1) & ~invalid][0]
        raise file_error(path, "the electrodes seem to count from 0. Add 1 to a, b, m and n.", line)
    kept = ~(invalid & np.any([has_no_start, *faults.values()], axis=0))
    columns = {name: np.where(invalid, np.nan, v)[kept] for name, v in data.columns.items()}
    return numbers[kept].astype(int), Table(columns | {"valid": ~invalid[kept]}, data.lines[kept])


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
        if kind == "sensors":
            surplus = " The unified format, Res2DInv's and Syscal's text export can be read."
        raise file_error(
            path, f"expected the number of {kind}, but found {text[:40]!r}.{surplus}", start
        )
    comments: list[str] = []
    names: list[str] = []
    rows: _Rows = {}
    while len(rows) < int(words[0]):
        line, text = next(rest, (0, ""))
        if not line:
            raise file_error(
                path, f"it ends after {len(rows)} of {words[0]} {kind}. Is it cut short?"
            )
        if text.startswith("#"):
            comments.append(text)
            continue
        cells = words_of(text)
        names = names or _names(path, line, comments, len(cells), kind == "data")
        if len(cells) != len(names):
            raise file_error(path, f"{len(cells)} values stand under {len(names)} names.", line)
        rows[line] = cells
    return names, rows


def in_si_units(path: PathLike, headings: list[str], rows: dict[int, list[float]]) -> Table:
    """The columns under headings such as i/ma. An error in Ω is named err/ohm."""
    columns, lines = {}, np.array(list(rows))
    for heading, values in zip(headings, np.transpose(list(rows.values())), strict=True):
        name, _, unit = heading.partition("/")
        if unit and name in _UNITS and unit not in _UNITS[name]:
            raise file_error(
                path, f"the unit {unit!r} of {name} is not one of {', '.join(_UNITS[name])}."
            )
        if name in columns:
            raise file_error(path, f"more than one column is named {name}.", lines[0])
        is_absolute = name == "err" and unit in _OHMS
        columns["err/ohm" if is_absolute else name] = values * _UNITS.get(name, {}).get(unit, 1.0)
    return Table(columns, lines)


def name_and_unit(heading: str) -> tuple[str, str]:
    """Of a heading such as i/ma, i(ma) or i[ma]."""
    name, unit = re.split(r"(?<!^u)/|/(?!i\b)|[\[(]|$", heading, maxsplit=1)
    return name, unit.strip("()[]")


def _names(path: PathLike, line: int, comments: list[str], width: int, is_data: bool) -> list[str]:
    """The columns' names with their units, from the comment that names most of them."""
    known, words = _OF_DATA if is_data else _OF_POINTS, []
    for text in ":".join(comments)[-10_000:].lower().split(":"):  # a label may stand before them
        text = re.sub(r"\s*[\[(].*?[\])]", lambda unit: unit[0].replace(" ", ""), text[:2000])
        words.append([name_and_unit(word) for word in re.findall(r'[^\s,;"#]+', text)])
    best = max(words[::-1], key=lambda row: len({n for n, _ in row} & set(known)), default=[])
    written = [name for name, _ in best]
    names = [n if known.get(n) in written else known.get(n, n) for n in written]
    if is_data and not comments and width in (5, 6):
        log.warning("%s: the columns have no names, and are taken as a b m n rhoa [err].", path)
        return ["a", "b", "m", "n", "rhoa", "err"][:width]
    if is_data and not {"a", "m"} <= set(names):
        raise file_error(path, "a line such as '# a b m n rhoa' must name the columns.", line)
    axes = set(names) & set("xyz")
    if not is_data and (not axes or (len(axes) == 1 and len(names) > width > 1)):  # mere prose
        return list(("x", "xz", "xyz")[min(max(width, 1), 3) - 1])
    # Words may follow the names, but none that could name a column or change its unit.
    surplus = set(written[width:]) & {*known, *_OTHER_UNITS}
    if surplus or (not is_data and len(axes) < min(width, 2)):
        cause = f"{width} values stand under the heading {' '.join(written)[:60]!r}. Name each "
        example = "a b m n u/mV i/mA" if is_data else "x/cm z/cm"
        raise file_error(path, cause + f"column by one word, as in '# {example}'.", line)
    return [f"{name}/{unit}" for name, (_, unit) in zip(names[:width], best, strict=False)]


def words_of(line: str) -> list[str]:
    """The values before any comment. Blanks or semicolons part them, or else commas do."""
    text = re.sub(r"\s+", " ", line.partition("#")[0]).strip(" ,;")
    by_commas = [word.strip() for word in text.split(",")]
    is_parted = any(" " in word or ";" in word for word in by_commas)
    words = re.split(" ?; ?| ", text) if is_parted else by_commas
    return [word.strip('"') for word in words] if text else []
