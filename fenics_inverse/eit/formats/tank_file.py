"""The tank file, in TOML."""

import difflib
import logging
import re
import tomllib
import unicodedata
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ...toolkit import PathLike, file_error, parse_numbers, read_lines
from ..tank.shape import KNOWN_TANKS, Electrodes, Tank, wall_of

log = logging.getLogger("fenics_inverse")

_MOST_BYTES = 2**20
_PLAIN = str.maketrans("“”‘’−", "\"\"''-")
_DECIMAL = re.compile(r"=\s*([+-]?\d*[.,]\d+(e[+-]?\d+)?)$")


def _is_number(value: Any) -> bool:
    # TOML's integers have 64 bits, but Python reads longer ones.
    return isinstance(value, float) or (type(value) is int and abs(value) < 2**63)


def _is_list(value: Any, of: Callable[[Any], bool] = _is_number) -> bool:
    return isinstance(value, list) and all(map(of, value))


type _Kind = tuple[Callable[[Any], bool], str]

_NUMBER: _Kind = (_is_number, "a number, with no unit or quotes")
_NUMBERS: _Kind = (_is_list, "a list of numbers")
_TANK: dict[str, _Kind] = {
    "radius": _NUMBER,
    "outline": (lambda v: _is_list(v, lambda p: _is_list(p) and len(p) == 2), "a list of [x, y]"),
    "height": _NUMBER,
    "electrodes": (lambda v: isinstance(v, dict), "a section, headed [electrodes]"),
}
_ELECTRODES: dict[str, _Kind] = {
    "count": (lambda v: _is_number(v) and abs(v) < 2**63 and v % 1 == 0, "a whole number"),
    "width": _NUMBER,
    "first_angle": _NUMBER,
    "clockwise": (lambda v: isinstance(v, bool), "true or false"),
    "angles": _NUMBERS,
    "rings": _NUMBERS,
    "height": _NUMBER,
    "shape": (lambda v: isinstance(v, str), '"rectangle" or "round"'),
    "stagger": _NUMBER,
}


def read_tank(source: PathLike) -> Tank:
    """The tank "kit4", "ktc2023" or "chest", or one from a TOML file.

    Example:
        >>> import fenics_inverse as fi
        >>> fi.read_tank("kit4").radius
        0.14
    """
    if isinstance(source, str) and source.lower() in KNOWN_TANKS:
        return KNOWN_TANKS[source.lower()]
    if not Path(source).exists():
        raise FileNotFoundError(
            f"{source}: there is no such file, and the built-in tanks are {', '.join(KNOWN_TANKS)}."
        )
    lines = _tidy_lines(source)
    try:
        tank = tomllib.loads("\n".join(lines))
    except (ValueError, RecursionError) as error:
        raise file_error(source, f"this is not valid TOML: {error}.") from None
    _check(source, lines, tank, _TANK, _ELECTRODES, "under [electrodes]")
    if "electrodes" not in tank:
        raise file_error(source, "the section [electrodes] is missing.")
    electrodes = tank.pop("electrodes")
    _check(source, lines, electrodes, _ELECTRODES, _TANK, "above [electrodes]")
    if "width" not in electrodes:
        raise file_error(source, "[electrodes] needs a width, in m.")
    if "count" in electrodes:
        electrodes["count"] = int(electrodes["count"])
    try:
        found = Tank(electrodes=Electrodes(**electrodes), **tank)
    except ValueError as error:
        raise file_error(source, error) from None
    except OverflowError:
        raise file_error(source, "a length is too large to compute with.") from None
    if (across := 2 * wall_of(found).radius) > 3:
        text = "%s: the tank is %.3g m across. Its lengths must be in metres, not cm or mm."
        log.warning(text, source, across)
    return found


def _tidy_lines(path: PathLike) -> list[str]:
    """Undo what editors and habits do to each line, where that has only one meaning."""
    lines = [line.partition("#")[0].translate(_PLAIN) for line in read_lines(path, _MOST_BYTES)]
    lines = [unicodedata.normalize("NFKC", line).lower().strip() for line in lines]
    decimals = {n: [m[1]] for n, line in enumerate(lines, 1) if (m := _DECIMAL.search(line))}
    for number, (value,) in parse_numbers(path, decimals).items():
        lines[number - 1] = _DECIMAL.sub(f"= {value}", lines[number - 1])
    return lines


def _check(
    path: PathLike,
    lines: list[str],
    section: Mapping[str, Any],
    known: Mapping[str, _Kind],
    elsewhere: Mapping[str, _Kind],
    there: str,
) -> None:
    for key, value in section.items():
        pattern = re.compile(rf"[\[\s\"']*{re.escape(key)}[\s\"']*[=\]]")
        found = [number for number, text in enumerate(lines, 1) if pattern.match(text)]
        line = found[0 if known is _TANK else -1] if found else None
        if key not in known:
            hint = f"The keys here are {', '.join(known)}."
            if key in elsewhere:
                hint = f"It belongs {there}."
            elif close := difflib.get_close_matches(key, known, n=1):
                hint = f"Did you mean {close[0]!r}?"
            raise file_error(path, f"the key {key!r} is not known. {hint}", line)
        is_valid, kind = known[key]
        if not is_valid(value):
            raise file_error(path, f"{key} must be {kind}, but it is {str(value)[:40]!r}.", line)
