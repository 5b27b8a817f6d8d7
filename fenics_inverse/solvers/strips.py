"""A PETSc matrix acting on strips: blocks of a few columns, stored row by row."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..algebra.arrays import Array
from ..algebra.kernels import Rows, kernels
from ..algebra.numbering import Numbering


class StripMatrix:
    """This rank's rows. A strip that it acts on has `room` rows: the owned ones, and then ghosts.

    Attributes:
        height: How many rows this rank owns.
    """

    def __init__(self, matrix: PETSc.Mat) -> None:
        comm, (low, high) = matrix.comm.tompi4py(), matrix.getOwnershipRangeColumn()
        starts, columns, values = matrix.getValuesCSR()
        self.height, self._owned = matrix.local_size
        self._ghosts, self._order = None, slice(None)
        if comm.size > 1:
            foreign = (columns < low) | (columns >= high)
            ghosts, places = np.unique(columns[foreign], return_inverse=True)
            self._ghosts, columns = Numbering(comm, self._owned, ghosts), columns - low
            columns[foreign] = self._owned + places
            numbered = sparse.csr_array(
                (np.arange(len(columns), dtype=starts.dtype), columns, starts),
                shape=(self.height, self._owned + len(ghosts)),
            ).sorted_indices()
            columns, self._order = numbered.indices.astype(starts.dtype), numbered.data
        self.room = self._owned + (0 if self._ghosts is None else len(self._ghosts.index))
        self.rows = Rows(starts[:-1], starts[1:], columns, values[self._order])

    def refill(self, matrix: PETSc.Mat) -> None:
        """Take new values on the same pattern."""
        self.rows.values[:] = matrix.getValuesCSR()[2][self._order]

    def share(self, strip: Array) -> None:
        """Bring a strip's ghosts up to date."""
        if self._ghosts is not None:
            strip[self._owned : self.room] = self._ghosts.expand(strip[: self._owned])

    def multiply(self, strip: Array, out: Array, *, add: bool = False) -> Array:
        """Fill the owned rows of `out` with the product, or add it to them."""
        self.share(strip)
        kernels().multiply(self.rows, strip, out, 1.0, add)
        return out

    def triangles(self) -> tuple[Rows, Rows]:
        """The entries before the diagonal, and those after it with the ghosts'."""
        rows = self.rows
        own = np.repeat(np.arange(self.height, dtype=rows.columns.dtype), rows.ends - rows.starts)
        before, after = (
            np.bincount(own[side], minlength=self.height).astype(rows.starts.dtype)
            for side in (rows.columns < own, rows.columns > own)
        )
        return rows._replace(ends=rows.starts + before), rows._replace(starts=rows.ends - after)
