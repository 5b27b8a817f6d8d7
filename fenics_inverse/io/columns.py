"""Text files whose numbers are parted by blanks, under any headings."""

import numpy as np

from ..algebra.arrays import Array
from .files import MOST_MESH_BYTES, PathLike, file_error, read_lines
from .numerals import is_number, parse_numbers, plain


def read_columns(path: PathLike) -> tuple[list[list[str]], Array]:
    r"""The words of each heading in a file of numbers that blanks part, and then its rows.

    Example:
        >>> from pathlib import Path
        >>> import fenics_inverse as fi
        >>> _ = Path("probe.txt").write_text("num x\n1 2.5\n2 4\n")
        >>> headings, rows = fi.toolkit.read_columns("probe.txt")
        >>> headings, rows.shape
        ([['num', 'x']], (2, 2))
    """
    lines = enumerate(read_lines(path, MOST_MESH_BYTES), 1)
    rows = {number: words for number, line in lines if (words := plain(line).split())}
    headings = []
    while rows and not is_number(next(iter(rows.values()))[0]):
        headings.append(rows.pop(next(iter(rows))))
    if not rows:
        raise file_error(path, "it has no numbers.")
    width = len(next(iter(rows.values())))
    for number, words in rows.items():
        if len(words) != width:
            raise file_error(
                path, f"this line has {len(words)} values, and the first has {width}.", number
            )
    return headings, np.array(list(parse_numbers(path, rows).values()))
