"""The kernels of `plain`, compiled by Numba to use the processor's vector registers."""

from typing import Any

import numba
import numpy as np

from ..arrays import Array
from .lanes import Width, load, spread, store, total
from .rows import WIDEST, Rows

_kernel = numba.njit(cache=True, nogil=True)


def check() -> None:
    """Raise unless this Numba and LLVM compile each operation on lanes, and get it right."""
    x = np.arange(2.0 * WIDEST).reshape(2, WIDEST)
    expected = x[0] * x[1] - 2 + x[0]
    if _use_each_operation(x, _width(x)) != expected.sum() or (x[1] != expected).any():
        raise ArithmeticError("They give wrong values.")


def multiply(rows: Rows, block: Array, out: Array, factor: float, add: bool) -> None:
    _multiply(rows, block, out, factor, add, _width(block))


def sample(rows: Rows, left: Array, right: Array) -> None:
    width = _width(right)
    # The last strip ends with the row, and leaves out what it shares with the one before.
    unshared = np.arange(len(width))[None] >= -right.shape[1] % len(width)
    _sample(rows, left, right, 1.0 * unshared, width)


def sweep(rows: Rows, inverse: Array, loads: Array, x: Array, up: bool) -> None:
    _sweep(rows, inverse, loads, x, up, _width(x))


def combine(out: Array, a: Array, x: Array, b: Array, y: Array) -> None:
    _combine(out, a, x, b, y, _width(x))


def dots(x: Array, y: Array) -> Array:
    return _dots(x, y, _width(x))


def _width(block: Array) -> Width:
    """That of the widest strip that the block holds."""
    return (0,) * next(count for count in (WIDEST, 4, 1) if count <= block.shape[1])


@_kernel
def _use_each_operation(x: Array, width: Width) -> float:
    first = load(x, 0, 0, width)
    store(x, 1, 0, first * load(x, 1, 0, width) - spread(2.0, width) + first)
    return total(load(x, 1, 0, width))


@numba.njit(inline="always")
def _row_times(rows: Rows, row: int, block: Array, first: int, width: Width) -> Any:
    lanes = spread(0.0, width)
    for entry in range(numba.uintp(rows.starts[row]), numba.uintp(rows.ends[row])):
        value = spread(rows.values[entry], width)
        lanes = lanes + value * load(block, rows.columns[entry], first, width)
    return lanes


@_kernel
def _multiply(rows: Rows, block: Array, out: Array, factor: float, add: bool, width: Width) -> None:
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
def _sweep(rows: Rows, inverse: Array, loads: Array, x: Array, up: bool, width: Width) -> None:
    count = len(rows.starts)
    for step in range(count):
        row = count - 1 - step if up else step
        lanes = load(loads, row, 0, width) - _row_times(rows, row, x, 0, width)
        lanes = spread(inverse[numba.uintp(row)], width) * lanes
        store(x, row, 0, lanes + load(x, row, 0, width) if up else lanes)


@_kernel
def _combine(out: Array, a: Array, x: Array, b: Array, y: Array, width: Width) -> None:
    first, second = load(a, 0, 0, width), load(b, 0, 0, width)
    for row in range(len(out)):
        store(out, row, 0, first * load(x, row, 0, width) + second * load(y, row, 0, width))


@_kernel
def _dots(x: Array, y: Array, width: Width) -> Array:
    lanes, out = spread(0.0, width), np.empty((1, len(width)))
    for row in range(len(x)):
        lanes = lanes + load(x, row, 0, width) * load(y, row, 0, width)
    store(out, 0, 0, lanes)
    return out


@_kernel
def add_rows(sums: Rows, starts: Array, chosen: Array, terms: Rows, columns: int) -> None:
    places = np.empty(columns, dtype=np.int32)
    for row in range(len(sums.starts)):
        if starts[row] < starts[row + 1]:
            for entry in range(sums.starts[row], sums.ends[row]):
                places[sums.columns[entry]] = entry
            for term in chosen[starts[row] : starts[row + 1]]:
                for entry in range(terms.starts[term], terms.ends[term]):
                    sums.values[places[terms.columns[entry]]] += terms.values[entry]
