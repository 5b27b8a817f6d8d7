"""The kernels in NumPy and SciPy. They say what each does, and serve where Numba cannot.

A strip is a block of 1, 4 or 16 columns. Its rows may run on past those of the matrix, as ghosts.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from ..arrays import Array
from .rows import Rows


def multiply(rows: Rows, block: Array, out: Array, factor: float, add: bool) -> None:
    """Set `out` to factor · rows · block, or add that. To add, the block must be a strip."""
    owned = out[: len(rows.starts)]
    owned[:] = factor * (_matrix(rows, len(block)) @ block) + (owned if add else 0.0)


def sample(rows: Rows, left: Array, right: Array) -> None:
    """Fill the rows' values with the entries of `left @ right.T`."""
    entries = _entries(rows)
    row, column = np.repeat(np.arange(len(rows.starts)), _lengths(rows)), rows.columns[entries]
    rows.values[entries] = sum(a[row] * b[column] for a, b in zip(left.T, right.T, strict=True))


def sweep(rows: Rows, inverse: Array, loads: Array, x: Array, up: bool) -> None:
    """Gauss–Seidel on a strip: down from zero with the lower triangle, or up from x with whole rows.

    `inverse` holds the reciprocals of the diagonal.
    """
    if not (count := len(rows.starts)):
        return
    scaled = sparse.diags_array(inverse) @ _matrix(rows, len(x))
    residual = inverse[:, None] * loads[:count] - (scaled @ x if up else 0.0)
    triangle = (sparse.triu(scaled, 1) if up else sparse.tril(scaled, -1)).tocsr()[:, :count]
    change = spsolve_triangular(triangle + sparse.eye_array(count), residual, lower=not up)
    x[:count] = change + (x[:count] if up else 0.0)


def combine(out: Array, a: Array, x: Array, b: Array, y: Array) -> None:
    """out = ax + by for strips, where a and b have one row."""
    out[:] = a * x[: len(out)] + b * y[: len(out)]


def dots(x: Array, y: Array) -> Array:
    """The inner products of two strips' columns, as one row."""
    return np.einsum("ij,ij->j", x, y[: len(x)])[None]


def add_rows(sums: Rows, starts: Array, chosen: Array, terms: Rows, columns: int) -> None:
    """Add to row i of `sums` the rows `chosen[starts[i] : starts[i + 1]]`, which its pattern holds."""
    picks = Rows(starts[:-1], starts[1:], chosen, np.ones(len(chosen)))
    added = _matrix(picks, len(terms.starts)) @ _matrix(terms, columns)
    if len(entries := _entries(sums)):
        row = np.repeat(np.arange(len(sums.starts)), _lengths(sums))
        sums.values[entries] += added[row, sums.columns[entries]]


def _matrix(rows: Rows, columns: int) -> sparse.csr_array:
    entries, starts = _entries(rows), np.append(0, np.cumsum(_lengths(rows)))
    pattern = rows.columns[entries].astype(np.int32), starts.astype(np.int32)
    return sparse.csr_array((rows.values[entries], *pattern), shape=(len(rows.starts), columns))


def _entries(rows: Rows) -> Array:
    """The places of all the rows' entries, in order."""
    lengths = _lengths(rows)
    return np.arange(lengths.sum()) + np.repeat(rows.ends - np.cumsum(lengths), lengths)


def _lengths(rows: Rows) -> Array:
    return (rows.ends - rows.starts).astype(np.intp)
