"""A matrix in the scale of each of its rows and columns, whatever their units."""

import functools

import numpy as np
from petsc4py import PETSc

from .arrays import Array, global_any
from .operators import multiply

_SWEEPS = 3


class Scaling:
    """Powers of two R and C for which each row and column of |RAC| sums to about one.

    Attributes:
        rows: The diagonal of R.
        columns: That of C.
    """

    def __init__(self, matrix: PETSc.Mat) -> None:
        self._matrix, self._comm = matrix, matrix.comm.tompi4py()
        starts, columns, values = matrix.getValuesCSR()
        self._sizes = PETSc.Mat().createAIJ(
            matrix.sizes, csr=(starts, columns, abs(values)), comm=self._comm
        )
        diagonal = (vec := self._sizes.getDiagonal()).array_r.copy()
        vec.destroy()
        with np.errstate(all="ignore"):
            # Sweeps alone are slow to balance a saddle point, so the diagonal comes first.
            roots = np.where(diagonal > 0, diagonal**-0.5, 0.0)
            columns = roots
            if global_any(self._comm, diagonal == 0):
                columns = np.where(diagonal > 0, roots, self._inverse_sums(roots, True))
            for _ in range(_SWEEPS):
                rows = self._inverse_sums(columns, False)
                columns = self._inverse_sums(rows, True)
        self.rows, self.columns = power_of_two(rows), power_of_two(columns)

    def sizes(self, x: Array, transpose: bool = False) -> Array:
        """|A||x|: the size of the terms in each entry of Ax."""
        return multiply(self._sizes, abs(x), transpose=transpose)

    def make_symmetric(self) -> None:
        self.rows = self.columns = power_of_two(np.sqrt(self.rows) * np.sqrt(self.columns))

    def is_symmetric(self) -> bool:
        """Whether each row of A matches its column, to round-off in their own terms."""
        x = np.sqrt(self.rows) * np.sqrt(self.columns) * generic_vector(self._matrix)
        with np.errstate(all="ignore"):
            gap = multiply(self._matrix, x) - multiply(self._matrix, x, transpose=True)
            return not global_any(self._comm, abs(gap) > 1e-13 * self.sizes(x))

    def destroy(self) -> None:
        self._sizes.destroy()

    def _inverse_sums(self, weights: Array, transpose: bool) -> Array:
        inverse = 1 / self.sizes(weights, transpose)
        return np.where(np.isfinite(inverse) & (inverse > 0), inverse, 1.0)


def generic_vector(matrix: PETSc.Mat) -> Array:
    """The same on each call. Do not change it."""
    return _uniform(matrix.comm.rank, matrix.local_size[0])


@functools.lru_cache(maxsize=4)
def _uniform(seed: int, size: int) -> Array:
    return np.random.default_rng(seed).uniform(0.5, 1.5, size)


def power_of_two(values: Array) -> Array:
    """Factors near the given ones that cause no round-off."""
    return np.ldexp(0.5, np.frexp(values)[1])
