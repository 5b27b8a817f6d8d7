"""Dense least squares for problems that are small enough for every rank to hold."""

import numpy as np
from petsc4py import PETSc
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from .arrays import Array
from .operators import multiply


def to_dense(matrix: PETSc.Mat) -> Array:
    """The whole matrix on every rank, by as few products as its shape allows."""
    comm, (rows, columns) = matrix.comm.tompi4py(), matrix.size
    by_rows = rows < columns
    start, end = matrix.getOwnershipRange() if by_rows else matrix.getOwnershipRangeColumn()
    whole = np.empty((min(rows, columns), max(rows, columns)))
    for index, line in enumerate(whole):
        part = multiply(matrix, np.arange(start, end) == index, transpose=by_rows)
        line[:] = np.concatenate(comm.allgather(part))
    return whole if by_rows else whole.T


def dense_bytes(rows: int, columns: int) -> int:
    """The memory that `to_dense` and `NormalEquations` need together."""
    return 8 * (rows * columns * (1 + (rows < columns)) + min(rows, columns) ** 2)


class NormalEquations:
    """Solves (JᵀJ + K)x = b, in the space of the data if that is the smaller one.

    There (JᵀJ + K)⁻¹ = K⁻¹ - K⁻¹Jᵀ(I + JK⁻¹Jᵀ)⁻¹JK⁻¹, which needs a regular, sparse K.
    """

    def __init__(self, jacobian: Array, penalty: sparse.sparray) -> None:
        self.in_data_space = jacobian.shape[0] < jacobian.shape[1]
        if self.in_data_space:
            self._penalty = splu(sparse.csc_array(penalty))
            self._spread = self._penalty.solve(jacobian.T)
            square = jacobian @ self._spread
            square[np.diag_indices_from(square)] += 1
        else:
            square, entries = jacobian.T @ jacobian, sparse.coo_array(penalty)
            np.add.at(square, entries.coords, entries.data)
        self._factor = linalg.cho_factor(square.T, overwrite_a=True, check_finite=False)

    def solve(self, load: Array) -> Array:
        if not self.in_data_space:
            return linalg.cho_solve(self._factor, load, check_finite=False)
        weights = linalg.cho_solve(self._factor, load @ self._spread, check_finite=False)
        return self._penalty.solve(load) - self._spread @ weights
