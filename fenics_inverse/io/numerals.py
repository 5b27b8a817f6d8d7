"""Numbers as people and spreadsheets write them. Every reader of measurements uses this rule."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence

from .files import PathLike, file_error

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"}
_NUMBER = re.compile(r"[+-]?(?:\d+(?:([.,])\d*)?|([.,])\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def parse_numbers(
    path: PathLike,
    rows: Mapping[int, Sequence[str]],
    *,
    names: Sequence[str] = (),
    semicolons: bool = False,
) -> dict[int, list[float]]:
    """The numbers in the words of each line, with NaN for one that is missing.

    A point or a comma marks decimals. Where it could mark thousands, as in 1,234, the rows must
    not have the other mark, and it must be their usual one or plainly mark decimals elsewhere.

    Args:
        path: The file, for messages.
        rows: The words, by the number of their line.
        names: The columns' names, for messages.
        semicolons: Whether semicolons part the words. The usual mark is then the comma.

    Example:
        >>> import fenics_inverse as fi
        >>> fi.toolkit.parse_numbers("log.txt", {3: ["1,250", "0,5", "n/a"]})
        {3: [1.25, 0.5, nan]}
    """
    numbers: dict[int, list[float]] = {line: [] for line in rows}
    first: dict[tuple[str, bool], tuple[str, int]] = {}  # by mark, and whether it is in doubt
    for line, words in rows.items():
        for column, word in enumerate(map(plain, words)):
            match = _NUMBER.fullmatch(word)
            value = float(word.replace(",", ".")) if match else math.nan
            if math.isinf(value) or not (match or word.lower() in _MISSING):
                which = f"{names[column]} is {word[:40]!r}, which" if names else repr(word[:40])
                raise file_error(path, f"{which} is not a number.", line)
            if match and (mark := match[1] or match[2]):
                first.setdefault((mark, bool(_THOUSANDS.fullmatch(word))), (word, line))
            numbers[line].append(value)
    for mark, other in (",.", ".,"):
        rival = first.get((other, False)) or first.get((other, True))
        is_decimal = mark == ("," if semicolons else ".") or (mark, False) in first
        if (mark, True) in first and (rival or not is_decimal):
            word, line = first[mark, True]
            beside = ", while line {1} has {0!r}".format(*rival) if rival else ""
            raise file_error(
                path,
                f"the {mark!r} in {word!r} could mark decimals or thousands{beside}. Use one decimal "
                "mark and no separators for thousands, and add a 0 to the decimals, as in 1.2340.",
                line,
            )
    return numbers


def plain(text: str) -> str:
    """Without the typographic forms of digits, signs and blanks."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFKC", text).replace("\u200b", "").replace("−", "-")


def is_number(word: str) -> bool:
    return bool(_NUMBER.fullmatch(word))
