"""What the kernels act on."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array

WIDEST = 16  # columns in a strip


class Rows(NamedTuple):
    """Row i has the entries from `starts[i]` up to `ends[i]`, so it may be a part of a CSR row."""

    starts: Array
    ends: Array
    columns: Array
    values: Array


def aligned_zeros(rows: int, columns: int) -> Array:
    """A block that starts on a line of the cache, so that no row takes a line more than it must."""
    room = np.zeros(rows * columns + 8)
    return room[-room.ctypes.data % 64 // 8 :][: rows * columns].reshape(rows, columns)
