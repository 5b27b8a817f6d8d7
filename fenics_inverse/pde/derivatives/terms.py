"""Terms of ∂F/∂m as sparse maps, which are assembled once for many products."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ...algebra.arrays import Array
from ...algebra.kernels import sampled_product, sparse_times_block
from ...assembly.tensor import Pattern

ALL = slice(None)


class Term(ABC):
    """δm ↦ A'[δm] U, for fields U and a matrix A' whose entries are a sparse map T of δm.

    Attributes:
        rows: The local rows in which A' has any entries. Its products have only these.
        size: How many entries it has.
    """

    def __init__(self, rows: Array, to_entries: sparse.sparray) -> None:
        self.rows, self.size = rows, to_entries.shape[0]
        self._to_entries, self._from_entries = to_entries, to_entries.T

    def entries(self, change: Array) -> Array:
        """T δm."""
        return self._to_entries @ change

    def transposed(self, entries: Array) -> Array:
        return self._from_entries @ entries

    def rows_in(self, block: Array) -> Array | slice:
        """The index of `rows`. A slice is much the faster, where they are all."""
        return ALL if len(self.rows) == len(block) else self.rows

    @abstractmethod
    def times(self, entries: Array, fields: Array, part: slice = ALL) -> Array:
        """A part of the rows of A' U."""

    @abstractmethod
    def sample(self, entries: Array, left: Array, fields: Array, part: slice = ALL) -> Array:
        """The transpose of that: fill the part's entries with those of `left` Uᵀ, and return all."""


class TensorTerm(Term):
    """A' is the derivative of a bilinear form."""

    def __init__(self, pattern: Pattern, tensor: sparse.csc_array) -> None:
        super().__init__(pattern.rows, tensor)
        self._pattern = pattern

    def times(self, entries: Array, fields: Array, part: slice = ALL) -> Array:
        return sparse_times_block(self._pattern.holding(entries, part), fields)

    def sample(self, entries: Array, left: Array, fields: Array, part: slice = ALL) -> Array:
        return sampled_product(self._pattern.holding(entries, part), left, fields)


class MatrixTerm(Term):
    """A' = [B₁δm, B₂δm, ...], with a matrix B per source. U is diagonal, and given as a row."""

    def __init__(self, matrices: Sequence[sparse.csr_array]) -> None:
        rows = np.flatnonzero(sum(np.diff(matrix.indptr) for matrix in matrices))
        super().__init__(rows, sparse.vstack([matrix[rows] for matrix in matrices], format="csr"))
        self._shape = len(matrices), len(rows)

    def times(self, entries: Array, fields: Array, part: slice = ALL) -> Array:
        return entries.reshape(self._shape).T[part] * fields

    def sample(self, entries: Array, left: Array, fields: Array, part: slice = ALL) -> Array:
        entries.reshape(self._shape).T[part] = left * fields
        return entries
