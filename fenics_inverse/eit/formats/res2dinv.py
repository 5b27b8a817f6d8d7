"""Resistivity surveys in the format of Res2DInv, which most instruments can write."""

import logging
import re
from collections import deque
from collections.abc import Callable, Container

import numpy as np

from ...toolkit import Array, PathLike, Table, file_error, parse_numbers
from .places import numbered, on_a_half_space
from .unified import Blocks, words_of

log = logging.getLogger("fenics_inverse")

# By the array's code, the places of A, B, M and N in units of a. Only 3, 6 and 7 have a column n.
_ARRAYS: dict[int, Callable[[Array], tuple]] = {
    1: lambda n: (0, 3, 1, 2),  # Wenner
    2: lambda n: (0, np.nan, 1, np.nan),  # pole-pole
    3: lambda n: (1, 0, n + 1, n + 2),  # dipole-dipole
    4: lambda n: (1, 0, 2, 3),  # Wenner β
    5: lambda n: (0, 2, 1, 3),  # Wenner γ
    6: lambda n: (0, np.nan, n, n + np.sign(n)),  # pole-dipole, reversed where n < 0
    7: lambda n: (0, 2 * n + 1, n, n + 1),  # Wenner-Schlumberger
}
_GENERAL = 11
_STEEPEST = 1.2  # the slope beyond which electrodes are in boreholes, and not on the ground
_OFF_THE_LINE = "has electrodes beside the line, and 3D surveys are not supported"
_BOREHOLES = "is for boreholes, and is not read. Write those in the unified format"
_REFUSED = {
    8: f"equatorial dipole-dipole array {_OFF_THE_LINE}",
    10: f"offset pole-dipole array {_OFF_THE_LINE}",
    12: f"array 12 {_BOREHOLES}",
    13: f"array 13 {_BOREHOLES}",
}
_NUMERIC = re.compile(r"[-+−]?\.?\d")
_REMARK = r"[\s,;]*(?:[^\s\d,;.+-].*)?"
_ALONE = re.compile(rf"(\+?[\d.,]*\d\.?(?:[eE][-+]?\d+)?){_REMARK}")
_ZEROS = re.compile(rf"0[0\s.,;]*{_REMARK}")
_COMMENT = re.compile(r"(;|# ).*[^\W\d_]{2}")


def head_of(lines: list[str]) -> list[str]:
    """The numbers that stand alone in the first lines below the title, until any other line."""
    found = [_ALONE.fullmatch(text[:200]) for _, text in _below_the_title(lines[:200])]
    return [match[1] for match in found[: [*found, None].index(None)] if match]


def read_res2dinv(path: PathLike, lines: list[str]) -> Blocks:
    """The conventional arrays and the general one, with their topography."""
    file = _File(path, lines)
    file.take("the least spacing")
    code = file.whole("the array's code", {*_ARRAYS, _GENERAL, *_REFUSED})
    if code in _REFUSED:
        raise file_error(path, f"Res2DInv's {_REFUSED[code]}.", file.line)
    are_resistances = False
    if is_general := code == _GENERAL:
        file.whole("the array's sub-type")
        file.announces("")
        are_resistances = bool(file.whole("0 for apparent resistivities or 1", (0, 1)))
    is_factor_level = file.announces("type of geom") and not file.whole("0 or 1", (0, 1))
    remotes, is_factor_exact = _remote_electrodes(file)
    count = file.whole("the number of data", range(1, 10**8))
    x_flag = file.whole("the flag for x", (0, 1, 2) if is_general else (0, 1))
    if has_ip := bool(file.whole("the flag for induced polarisation")):
        for part in ("name", "unit", "times"):
            file.take(f"the polarisation's {part}")
    if has_errors := file.announces("error"):
        file.announces("type")
        file.whole("0, for errors in the data's own unit", (0,))

    rows = file.rows(count, "data")
    places, values = _general(path, rows) if is_general else _conventional(path, rows, code, x_flag)
    data = _data(path, values, np.array(list(rows)), has_ip, has_errors)
    remote = np.isnan(places[..., 0]) & np.isfinite(remotes[:, 0])
    with_remotes = np.where(remote[..., None], remotes, places)
    xz = np.unique(places[np.isfinite(places[..., 0])], axis=0)[:, ::2]
    is_buried = bool(np.any(abs(np.diff(xz[:, 1])) > _STEEPEST * np.diff(xz[:, 0])))
    if are_resistances:
        data.columns["r"] = data.columns.pop("rhoa")
    elif not is_buried:  # the factor is that of the places as written, before any topography
        used = with_remotes if is_factor_exact else places
        used = used * (1, 1, 0) if is_factor_level or x_flag == 2 else used
        data.columns["r"] = data.columns.pop("rhoa") * on_a_half_space(used)
    sensors, data = numbered(path, with_remotes, data, remote if remote.any() else None)
    # A cable lies along the ground, but only the general array says how its x was measured.
    ground = _topography(file, sensors, is_buried, x_flag == 2 if is_general else None)
    file.end()
    return sensors, data, ground


class _File:
    """The lines below the title, taken in turn."""

    def __init__(self, path: PathLike, lines: list[str]) -> None:
        self.path, self.line = path, 1
        self._rest = deque(_below_the_title(lines))
        self._semicolons = any(re.search(r"\d;", text) for _, text in list(self._rest)[9:19])
        self._has_points = any("." in text and _NUMERIC.match(text) for _, text in self._rest)

    def __bool__(self) -> bool:
        return bool(self._rest)

    def take(self, what: str) -> str:
        if not self._rest:
            raise file_error(self.path, f"it ends before {what}. Is it cut short?")
        self.line, text = self._rest.popleft()
        return text

    def announces(self, start: str) -> bool:
        """Take the next line if it is words that start so."""
        text = self._rest[0][1] if self._rest else "0"
        is_next = not _NUMERIC.match(text) and text.lower().startswith(start)
        return is_next and bool(self.take(start))

    def whole(self, what: str, allowed: Container[int] = range(10**8)) -> int:
        """A number that stands alone. A row of zeros, which ends a file, is 0."""
        text = self.take(what)
        if _ZEROS.fullmatch(text[:200]) and 0 in allowed:
            return 0
        match = _ALONE.fullmatch(text[:200])
        if match and re.fullmatch(r"\d{1,8}(\.0*)?", match[1]) and int(float(match[1])) in allowed:
            return int(float(match[1]))
        cause = f"expected {what}, as in Res2DInv's format, but found {text[:50]!r}."
        if not match and _NUMERIC.match(text):
            cause += " Are there more rows above than their number says?"
        raise file_error(self.path, cause, self.line)

    def rows(self, count: int, kind: str) -> dict[int, list[float]]:
        rows: dict[int, list[str]] = {}
        while len(rows) < count:
            text = self.take(f"row {len(rows) + 1} of {count} {kind}")
            # Commas part values here, also beside blanks, unless they must be decimal marks.
            is_mixed = self._has_points and not re.search(r"[\t;]", text)
            rows[self.line] = words_of(re.sub(r"\s+,?\s*|,\s*", ";", text) if is_mixed else text)
        return parse_numbers(self.path, rows, semicolons=self._semicolons)

    def end(self) -> None:
        """Only zeros may follow, and the line's place on a map, which is not needed."""
        while self._rest and not self.announces("global"):
            if not _ZEROS.fullmatch((text := self.take("the end"))[:200]):
                cause = f"expected the closing zeros, but found {text[:50]!r}. "
                cause += "Res2DInv's fixed regions, water layers and time series are not read."
                raise file_error(self.path, cause, self.line)


def _below_the_title(lines: list[str]) -> list[tuple[int, str]]:
    """The lines that are neither empty nor comments, from the first number below line 1."""
    bare = (text.replace('"', " ").strip(" \t\xa0,;") for text in lines[1:])
    rest = [(n, s) for n, s in enumerate(bare, 2) if s and not _COMMENT.match(lines[n - 1])]
    return rest[next((k for k, (_, s) in enumerate(rest) if _ALONE.fullmatch(s[:200])), 0) :]


def _remote_electrodes(file: _File) -> tuple[Array, bool]:
    """Any places of B and N, shape (4, 3), and whether the geometric factors take them in."""
    places = np.full((4, 3), np.nan)
    if not file.announces("remote"):
        return places, False
    for electrode, name in ((1, "c2"), (3, "p2")):
        if file.announces(name):
            (row,) = file.rows(1, "remote electrode").values()
            if len(row) != 3 or not np.all(np.abs(row) < 1e12):
                raise file_error(file.path, f"expected x, y and z of {name.upper()}.", file.line)
            places[electrode] = row
    return places, not file.announces("approx") and file.announces("exact")


def _conventional(
    path: PathLike, rows: dict[int, list[float]], code: int, x_flag: int
) -> tuple[Array, list[list[float]]]:
    """The places and the values of rows `x a ρ` or `x a n ρ`."""
    width = 3 if code in (3, 6, 7) else 2
    for line, row in rows.items():
        sizes = [*row[1:2], *(np.abs(row[2:width]) if code == 6 else row[2:width])]
        if len(row) <= width or not all(0 < size < 1e9 for size in sizes) or not abs(row[0]) < 1e12:
            cause = f"expected x, a{', n' * (width - 2)} and a value. Is the number of data right?"
            raise file_error(path, cause, line)
    x, a, n = np.array([[*row[:2], row[width - 1]] for row in rows.values()]).T
    offsets = a * np.array(np.broadcast_arrays(n, *_ARRAYS[code](n))[1:])
    left, right = np.nanmin(offsets, axis=0), np.nanmax(offsets, axis=0)
    choices = [x + offsets - ((left + right) / 2 if x_flag else left)]
    if code == 6 and x_flag:  # some programs put the middle between A and M
        choices.append(x + offsets - offsets[2] / 2)

    def irregularity(places: Array) -> tuple[int, float]:
        quarters = np.unique(np.round(4 * places[np.isfinite(places)] / a.min()))
        return len(quarters), np.mean(quarters % 4 != 0)

    places = min(choices, key=irregularity).T[..., None] * (1, 0, 0)
    return places, [row[width:] for row in rows.values()]


def _general(path: PathLike, rows: dict[int, list[float]]) -> tuple[Array, list[list[float]]]:
    """The places and the values of rows that count their electrodes, and give x and z of each."""
    places, values = np.full((len(rows), 4, 3), np.nan), []
    for own, (line, row) in zip(places, rows.items(), strict=True):
        electrodes = {2.0: [0, 2], 3.0: [0, 2, 3], 4.0: [0, 1, 2, 3]}.get(row[0] if row else 0, [])
        end = 1 + 2 * len(electrodes)
        if not electrodes or len(row) <= end or not np.all(np.abs(row[:end]) < 1e12):
            cause = "expected 2, 3 or 4, x and z of as many electrodes, and a value."
            raise file_error(path, cause + " Is the number of data right?", line)
        own[electrodes] = np.insert(np.reshape(row[1:end], (-1, 2)), 1, 0, axis=1)
        values.append(row[end:])
    return places, values


def _data(
    path: PathLike, values: list[list[float]], lines: Array, has_ip: bool, has_errors: bool
) -> Table:
    least = 1 + has_ip + has_errors
    width = max(len(values[0]), least) if has_ip else least  # a decay has a value for each window
    for line, row in zip(lines, values, strict=True):
        if len(row) != width:
            cause = f"{len(row)} values follow the places, where the header announces {width}."
            raise file_error(path, cause, line)
    table = np.array(values)
    columns = {"rhoa": table[:, 0]}
    if has_ip:
        columns["ip"] = table[:, 1]
    if has_ip and has_errors:
        text = "%s: the errors are not used, since programs put them before or after the IP values."
        log.warning(text, path)
    elif has_errors:
        columns["err"] = table[:, 1] / abs(np.where(table[:, 0], table[:, 0], np.nan))
    return Table(columns, lines)


def _topography(
    file: _File, sensors: Table, is_buried: bool, is_taped: bool | None
) -> Table | None:
    """The ground's surface. The sensors are moved onto it, and their x becomes horizontal.

    `is_taped` is whether the sensors' x is measured along the ground, or None if that is not said.
    """
    x, z, path = sensors.columns["x"], sensors.columns["z"], file.path
    file.announces("topo")
    flag = file.whole("the flag for topography", (0, 1, 2)) if file else 0
    if flag:
        rows = file.rows(file.whole("the number of points", range(2, 10**6)), "points")
        for line, row in rows.items():
            if len(row) != 2 or not np.all(np.abs(row) < 1e12):
                raise file_error(path, "expected x and z. Is the number of points right?", line)
        points, lines = np.array(list(rows.values())), np.array(list(rows))
        first = file.whole("the first electrode's point", range(len(rows) + 1)) if file else 1
        origin = points[max(first, 1) - 1, 0]
    elif is_buried or not z.any():
        return None
    else:
        points, lines, origin = np.column_stack([x, z]), sensors.lines, x[0]
    points, kept = np.unique(points, axis=0, return_index=True)
    (given, heights), lines = points.T, lines[kept]

    steps, rises = np.diff(given), np.diff(heights)
    is_along = flag == 2 or (not flag and is_taped)
    if (steep := (steps == 0) | (bool(is_along) & (abs(rises) >= steps))).any():
        cause = "the ground is upright, or rises by more than the distance along it."
        raise file_error(path, cause, lines[1:][steep][0])
    other = np.cumsum([0.0, *np.sqrt(steps**2 + (-1 if is_along else 1) * rises**2)])
    other += origin - np.interp(origin, given, other)
    along, level = (given, other) if is_along else (other, given)
    if is_taped is None:  # a list with a point at the last electrode measures as the data do
        is_taped = not np.isclose(given, x[-1], rtol=0, atol=1e-3).any()
    if is_along or is_taped:
        log.info("%s: the electrodes' x is taken as the distance along the ground.", path)
        x += np.interp(x, along, level - along)
    gap, surface = np.ptp(x) / len(x), np.interp(x, level, heights)
    if x[0] < level[0] - gap or x[-1] > level[-1] + gap or origin > x[0] + gap:
        cause = "the topography does not cover the electrodes, or counts x from another origin."
        raise file_error(path, cause, lines[0])
    if z.any() and abs(z - surface).max() > 0.1 * gap:
        cause = (
            "the electrodes' z is not on the topography. Those under it need the unified format."
        )
        raise file_error(path, cause, lines[0])
    z[:] = surface
    return Table({"x": level, "z": heights}, lines)
