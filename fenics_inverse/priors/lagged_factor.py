"""An edge-preserving prior, frozen at an image, as a Gaussian field."""

import numpy as np
from scipy import sparse

from ..algebra.arrays import Array
from ..algebra.numbering import Numbering
from .lagged import LaggedField


class LaggedFactor:
    """S = M⁻¹L, where L has a column for each pair of nodes that M couples, so that LLᵀ ≈ M.

    That is exact unless obtuse cells couple some pairs with the wrong sign. Those are left out.
    """

    def __init__(self, field: LaggedField, rows: slice) -> None:
        self._field, self.rows = field, rows
        starts, columns, values = field.matrix.getValuesCSR()
        first, owned = field.matrix.getOwnershipRange()[0], len(starts) - 1
        nodes = first + np.repeat(np.arange(owned), np.diff(starts))
        pairs = (columns > nodes) & (values < 0)
        own = np.bincount(nodes - first, values, owned).clip(0) * field.bound.free
        own *= field.bound.fixes_constants  # otherwise the level is an unknown of its own
        count, roots = int(pairs.sum()), np.sqrt(-values[pairs])
        seen, places = np.unique(
            np.concatenate([nodes[pairs], columns[pairs], first + np.arange(owned)]),
            return_inverse=True,
        )
        self.size, self._numbering = count + owned, Numbering(field.bound.domain.comm, owned, seen)
        self._matrix = sparse.csr_array(
            (
                np.concatenate([roots, -roots, np.sqrt(own)]),
                (places, np.concatenate([np.arange(count), np.arange(self.size)])),
            ),
            shape=(len(seen), self.size),
        )

    def apply(self, block: Array) -> Array:
        return self._field.solve(self._numbering.collect(self._matrix @ block))

    def transposed(self, block: Array) -> Array:
        return self._matrix.T @ self._numbering.expand(self._field.solve(block))
