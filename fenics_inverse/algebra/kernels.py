"""The two sparse-by-dense products inside J and Jᵀ, compiled by Numba."""

import numba
import numpy as np

from .arrays import Array


def sparse_times_block(starts: Array, columns: Array, values: Array, block: Array) -> Array:
    """The product of a CSR matrix and a block of shape (columns, k)."""
    # NumPy, unlike Numba, asks for huge pages, which large results fill much faster.
    product = np.empty((len(starts) - 1, block.shape[1]))
    _fill_product(starts, columns, values, block, product)
    return product


def sampled_product(starts: Array, columns: Array, left: Array, right: Array) -> Array:
    """The entries of `left @ right.T` on a CSR pattern."""
    values = np.empty(len(columns))
    _fill_samples(starts, columns, left, right, values)
    return values


@numba.njit(cache=True, fastmath=True, nogil=True)
def _fill_product(
    starts: Array, columns: Array, values: Array, block: Array, product: Array
) -> None:
    for row in range(len(starts) - 1):
        target = product[row]
        target[:] = 0
        for entry in range(starts[row], starts[row + 1]):
            value, source = values[entry], block[columns[entry]]
            if value != 0:  # a local change leaves most entries zero
                for k in range(len(target)):
                    target[k] += value * source[k]


@numba.njit(cache=True, fastmath=True, nogil=True)
def _fill_samples(starts: Array, columns: Array, left: Array, right: Array, values: Array) -> None:
    for row in range(len(starts) - 1):
        first = left[row]
        for entry in range(starts[row], starts[row + 1]):
            second, total = right[columns[entry]], 0.0
            for k in range(len(first)):
                total += first[k] * second[k]
            values[entry] = total
