"""Sparse matrices acting on blocks of columns that are stored row by row, compiled by Numba.

PETSc stores blocks column by column, and reads the matrix again for each.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from .arrays import Array
from .lanes import WIDEST, Width, load, spread, store, total, width_of

_kernel = numba.njit(cache=True, nogil=True)


class Rows(NamedTuple):
    """Row i has the entries from `starts[i]` up to `ends[i]`, so it may be a part of a CSR row."""

    starts: Array
    ends: Array
    columns: Array
    values: Array


def sparse_times_block(rows: Rows, block: Array) -> Array:
    """The rows times a block of shape (columns, k)."""
    block, product = np.ascontiguousarray(block), np.empty((len(rows.starts), block.shape[1]))
    multiply(rows, block, product, 1.0, False, _fitting(block))
    return product


def sampled_product(rows: Rows, left: Array, right: Array) -> Array:
    """Fill the rows' values with the entries of `left @ right.T`, and return them."""
    width = _fitting(right)
    # The last strip ends with the row, and leaves out what it shares with the one before.
    unshared = np.arange(len(width))[None] >= -right.shape[1] % len(width)
    _sample(rows, np.ascontiguousarray(left), np.ascontiguousarray(right), 1.0 * unshared, width)
    return rows.values


def _fitting(block: Array) -> Width:
    return width_of(next(count for count in (WIDEST, 4, 1) if count <= block.shape[1]))


@numba.njit(inline="always")
def _row_times(rows: Rows, row: int, block: Array, first: int, width: Width) -> Any:
    lanes = spread(0.0, width)
    for entry in range(numba.uintp(rows.starts[row]), numba.uintp(rows.ends[row])):
        value = spread(rows.values[entry], width)
        lanes = lanes + value * load(block, rows.columns[entry], first, width)
    return lanes


@_kernel
def multiply(rows: Rows, block: Array, out: Array, factor: float, add: bool, width: Width) -> None:
    """Set `out` to factor · rows · block, or add that. To add, the block must be one strip wide."""
    last = block.shape[1] - len(width)
    for row in range(len(rows.starts)):
        for strip in range(0, block.shape[1], len(width)):
            first = min(strip, last)
            lanes = spread(factor, width) * _row_times(rows, row, block, first, width)
            store(out, row, first, lanes + load(out, row, first, width) if add else lanes)


@_kernel
def _sample(rows: Rows, left: Array, right: Array, unshared: Array, width: Width) -> None:
    last = right.shape[1] - len(width)
    for row in range(len(rows.starts)):
        end = load(left, row, last, width) * load(unshared, 0, 0, width)
        for entry in range(numba.uintp(rows.starts[row]), numba.uintp(rows.ends[row])):
            column = rows.columns[entry]
            lanes = end * load(right, column, last, width)
            for first in range(0, last, len(width)):
                lanes = lanes + load(left, row, first, width) * load(right, column, first, width)
            rows.values[entry] = total(lanes)


@_kernel
def sweep(rows: Rows, inverse: Array, loads: Array, x: Array, up: bool, width: Width) -> None:
    """Gauss–Seidel: down from zero with the lower triangle, or up from x with the whole rows."""
    count = len(rows.starts)
    for step in range(count):
        row = count - 1 - step if up else step
        lanes = load(loads, row, 0, width) - _row_times(rows, row, x, 0, width)
        lanes = spread(inverse[numba.uintp(row)], width) * lanes
        store(x, row, 0, lanes + load(x, row, 0, width) if up else lanes)


@_kernel
def combine(out: Array, a: Array, x: Array, b: Array, y: Array, width: Width) -> None:
    """out = ax + by, where a and b have one row."""
    first, second = load(a, 0, 0, width), load(b, 0, 0, width)
    for row in range(len(out)):
        store(out, row, 0, first * load(x, row, 0, width) + second * load(y, row, 0, width))


@_kernel
def dots(x: Array, y: Array, width: Width) -> Array:
    """The inner products of the columns, as one row."""
    lanes, out = spread(0.0, width), np.empty((1, len(width)))
    for row in range(len(x)):
        lanes = lanes + load(x, row, 0, width) * load(y, row, 0, width)
    store(out, 0, 0, lanes)
    return out


@_kernel
def add_rows(sums: Rows, starts: Array, chosen: Array, terms: Rows, columns: int) -> None:
    """Add to row i of `sums` the rows `chosen[starts[i] : starts[i + 1]]`, which its pattern holds."""
    places = np.empty(columns, dtype=np.int32)
    for row in range(len(sums.starts)):
        if starts[row] < starts[row + 1]:
            for entry in range(sums.starts[row], sums.ends[row]):
                places[sums.columns[entry]] = entry
            for term in chosen[starts[row] : starts[row + 1]]:
                for entry in range(terms.starts[term], terms.ends[term]):
                    sums.values[places[terms.columns[entry]]] += terms.values[entry]
