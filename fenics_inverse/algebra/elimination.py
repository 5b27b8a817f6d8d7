"""Removing a few unknowns from a least-squares problem."""

from mpi4py import MPI

import numpy as np

from .arrays import Array, global_sum


class Elimination:
    """Solves min ‖r - Bz‖² + ‖Rz‖² over a short vector z, for any r.

    The minimum is ‖Qr‖² for a symmetric Q. Without R, Q is the projection
    I - B(BᵀB)⁻¹Bᵀ. Directions of z that neither B nor R can see stay at zero.

    Args:
        comm: The ranks that share the rows of B.
        columns: B, shape (owned rows, p).
        penalty: R, shape (q, p), on every rank.
    """

    def __init__(self, comm: MPI.Comm, columns: Array, penalty: Array) -> None:
        self._comm = comm
        stacked = np.vstack([*comm.allgather(np.linalg.qr(columns, mode="r")), penalty])
        norms = np.linalg.norm(stacked, axis=0)
        norms[norms == 0] = 1
        _, values, right = np.linalg.svd(stacked / norms, full_matrices=False)
        seen = values > 1e-10 * values.max(initial=0)
        whitening = (right[seen] / norms).T / values[seen]
        # Rotate so that the columns are orthogonal in B's rows and in R's rows separately.
        _, held, rotation = np.linalg.svd(penalty @ whitening)
        held = np.pad(held, (0, whitening.shape[1] - len(held)))
        self._whitening = whitening @ rotation.T
        self._basis = columns @ self._whitening
        self._shrink = 1 / (1 + held)

    def project(self, residual: Array) -> Array:
        """Qr."""
        return residual - self._basis @ (self._shrink * self._coordinates(residual))

    @property
    def leverages(self) -> Array:
        """The share of each owned entry of r that the best z explains of itself."""
        return np.einsum("ij,ij->i", self._basis, self._basis)

    def solve(self, residual: Array) -> Array:
        """The best z."""
        return self._whitening @ self._coordinates(residual)

    def _coordinates(self, residual: Array) -> Array:
        return global_sum(self._comm, residual @ self._basis)
