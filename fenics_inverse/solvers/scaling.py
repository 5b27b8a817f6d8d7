"""A matrix in the scale of each of its rows and columns, whatever their units."""

import functools

import numpy as np
from petsc4py import PETSc

from ..algebra.arrays import Array, global_any, global_sum
from ..algebra.operators import diagonal, multiply, vector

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
        entries = diagonal(self._sizes)
        with np.errstate(all="ignore"):
            # Sweeps alone are slow to balance a saddle point, so the diagonal comes first.
            roots = np.where(entries > 0, entries**-0.5, 0.0)
            columns = roots
            if global_any(self._comm, entries == 0):
                columns = np.where(entries > 0, roots, self._inverse_sums(roots, True))
            for _ in range(_SWEEPS):
                rows = self._inverse_sums(columns, False)
                columns = self._inverse_sums(rows, True)
        self.rows, self.columns = power_of_two(rows), power_of_two(columns)

    def sizes(self, x: Array, transpose: bool = False) -> Array:
        """|A||x|: the size of the terms in each entry of Ax."""
        return multiply(self._sizes, abs(x), transpose=transpose)

    def make_symmetric(self) -> None:
        self.rows = self.columns = power_of_two(np.sqrt(self.rows) * np.sqrt(self.columns))

    def asymmetry(self) -> float:
        """By how much a row of A differs from its column, as a mean share of its terms.

        It is zero if each row matches to round-off.
        """
        x = np.sqrt(self.rows) * np.sqrt(self.columns) * generic_vector(self._matrix)
        with np.errstate(all="ignore"):
            gap = multiply(self._matrix, x) - multiply(self._matrix, x, transpose=True)
            shares = np.nan_to_num(abs(gap) / self.sizes(x), posinf=1.0)
        return float(global_sum(self._comm, shares @ (shares > 1e-13))) / self._matrix.size[0]

    def apply(self, scaled: PETSc.Mat) -> None:
        """Fill a matrix of A's pattern with RAC."""
        self._matrix.copy(scaled, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        factors = [vector(self._comm, factor) for factor in (self.rows, self.columns)]
        scaled.diagonalScale(*factors)
        for factor in factors:
            factor.destroy()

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
