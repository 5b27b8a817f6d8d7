"""Sparse matrices acting on blocks of columns that are stored row by row.

PETSc stores blocks column by column, and reads the matrix again for each. The kernels come as twins:
`vector`, which Numba compiles, and `plain`, which needs no compiler.
"""

import functools
import logging
import os
from types import ModuleType

import numpy as np

from ..arrays import Array
from .rows import WIDEST, Rows, aligned_zeros

__all__ = ["WIDEST", "Rows", "aligned_zeros", "kernels", "sampled_product", "sparse_times_block"]

log = logging.getLogger("fenics_inverse")


@functools.cache
def kernels() -> ModuleType:
    """`vector` if Numba is on and compiles it rightly, and otherwise `plain`."""
    if os.environ.get("NUMBA_DISABLE_JIT", "0") == "0":
        try:
            from . import vector

            vector.check()
            return vector
        except Exception as error:  # Numba and LLVM have no one class of error
            log.warning("Numba cannot compile the fast kernels, so slower ones serve. %s", error)
    from . import plain

    return plain


def sparse_times_block(rows: Rows, block: Array) -> Array:
    """The rows times a block of shape (columns, k)."""
    product = np.empty((len(rows.starts), block.shape[1]))
    kernels().multiply(rows, np.ascontiguousarray(block), product, 1.0, False)
    return product


def sampled_product(rows: Rows, left: Array, right: Array) -> Array:
    """Fill the rows' values with the entries of `left @ right.T`, and return them."""
    kernels().sample(rows, np.ascontiguousarray(left), np.ascontiguousarray(right))
    return rows.values
