"""The two sparse-by-dense products inside J and Jᵀ, compiled by Numba."""

import numba
import numpy as np

from .arrays import Array


@numba.njit(cache=True, fastmath=True, nogil=True)
def sparse_times_block(starts: Array, columns: Array, values: Array, block: Array) -> Array:
    """The product of a CSR matrix and a block of shape (columns, k)."""
    product = np.zeros((len(starts) - 1, block.shape[1]))
    for row in range(len(starts) - 1):
        target = product[row]
        for entry in range(starts[row], starts[row + 1]):
            value, source = values[entry], block[columns[entry]]
            for k in range(len(target)):
                target[k] += value * source[k]
    return product


@numba.njit(cache=True, fastmath=True, nogil=True)
def sampled_product(starts: Array, columns: Array, left: Array, right: Array) -> Array:
    """The entries of `left @ right.T` on a CSR pattern."""
    values = np.empty(len(columns))
    for row in range(len(starts) - 1):
        first = left[row]
        for entry in range(starts[row], starts[row + 1]):
            second, total = right[columns[entry]], 0.0
            for k in range(len(first)):
                total += first[k] * second[k]
            values[entry] = total
    return values
