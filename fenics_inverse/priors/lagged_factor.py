"""An edge-preserving prior, frozen at an image, as a Gaussian field."""

import warnings

import numpy as np
from scipy import sparse

from ..algebra.arrays import Array, global_dot
from ..algebra.numbering import Numbering
from ..geometry.spaces import holds_point_values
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
        if field.bound.regulariser.is_form or not holds_point_values(field.bound.space):
            self._check()

    def apply(self, block: Array) -> Array:
        return self._field.solve(self._numbering.collect(self._matrix @ block))

    def transposed(self, block: Array) -> Array:
        return self._matrix.T @ self._numbering.expand(self._field.solve(block))

    def _check(self) -> None:
        """Compare LLᵀ with M on a draw. Under a form, many pairs may have the wrong sign."""
        comm = self._field.bound.domain.comm
        draw = self.apply(np.random.default_rng(comm.rank).normal(size=(self.size, 1)))
        roots, draw = (self._matrix.T @ self._numbering.expand(draw))[:, 0], draw[:, 0]
        ratio = global_dot(comm, roots, roots) / global_dot(comm, draw, self._field.apply(draw))
        if not 0.5 < ratio < 2:
            warnings.warn(
                "This penalty's matrix has only a rough square root, so the variances may be wrong "
                f"by a factor of {ratio:.2g}. A Matern prior has an exact one.",
                stacklevel=2,
            )
