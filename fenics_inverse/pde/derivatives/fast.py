"""J and Jᵀ of a steady, linear model, with no solve.

With the detector fields W = A⁻ᵀ(∂O/∂u)ᵀ at hand, Jδm = ∂O/∂m δm - Wᵀ A'[δm] U is only a GEMM.
Everything here is local. A change is a mapping from names to the local values of δm, and
readings are this rank's share, of shape (sources, readings).
"""

from collections.abc import Sequence

import numpy as np

from ...algebra.arrays import Array
from ..nodal import Change, Contributions
from ..states import States
from .partials import ReadingSlopes
from .slopes import TermSlope

_IN_CACHE = 2**15  # numbers


class DetectedTerm:
    """δm ↦ -(A'[δm] U)ᵀ W for one term, and for some sources that share an operator.

    The products are taken between the bases of U and of W, and then mixed.
    """

    def __init__(
        self, group: list[int], slope: TermSlope, states: States, detectors: States
    ) -> None:
        self.group, self.name, self._term = group, slope.name, slope.term
        fields = States(slope.fields(0.0)) if callable(slope.fields) else states
        self._fields = np.ascontiguousarray(fields.basis)
        self._mixings = fields.mixing, detectors.mixing
        self._detectors = detectors.basis[slope.term.rows_in(detectors.basis)]
        self._shape = self._fields.shape[1], self._detectors.shape[1]
        # For one change, the block between the sparse product and the GEMM is never held whole.
        length = max(_IN_CACHE // self._fields.shape[1], 256)
        self._parts = [slice(at, at + length) for at in range(0, len(self._detectors), length)]

    def apply(self, change: Array) -> Array:
        entries, product = self._term.entries(change), np.zeros(self._shape)
        for part in self._parts:
            product += self._term.times(entries, self._fields, part).T @ self._detectors[part]
        return self._mixed(product)

    def adjoint(self, readings: Array) -> Array:
        entries, weights = np.empty(self._term.size), self._unmixed(readings).T.copy()
        for part in self._parts:
            self._term.sample(entries, self._detectors[part] @ weights, self._fields, part)
        return self._term.transposed(entries)

    def apply_many(self, changes: Sequence[Array]) -> Array:
        """Shape (changes, sources, readings), by one GEMM for all."""
        term = self._term
        loads = np.hstack([term.times(term.entries(change), self._fields) for change in changes])
        return self._mixed((loads.T @ self._detectors).reshape(len(changes), *self._shape))

    def adjoint_many(self, readings: Array) -> list[Array]:
        """The transpose of that."""
        term, entries = self._term, np.empty(self._term.size)
        weights = self._unmixed(readings).reshape(-1, self._shape[1])
        blocks = np.hsplit(self._detectors @ weights.T, len(readings))
        return [term.transposed(term.sample(entries, block, self._fields)) for block in blocks]

    def _mixed(self, products: Array) -> Array:
        left, right = self._mixings
        products = -products if left is None else -left.T @ products
        return products if right is None else products @ right

    def _unmixed(self, readings: Array) -> Array:
        left, right = self._mixings
        readings = -readings if left is None else -left @ readings
        return readings if right is None else readings @ right.T


class FastProducts:
    """The sum of the terms, and of ∂O/∂m, at one point."""

    def __init__(
        self, terms: Sequence[DetectedTerm], direct: ReadingSlopes, shape: tuple[int, int]
    ) -> None:
        self._terms, self._direct, self._shape = terms, direct, shape

    def apply(self, change: Change) -> Array:
        readings = np.zeros(self._shape)
        for term in self._terms:
            if change[term.name].any():
                readings[term.group] += term.apply(change[term.name])
        return self._direct.with_direct(readings, change)

    def adjoint(self, readings: Array) -> Contributions:
        """Local contributions to Jᵀr, each with its parameter's name."""
        yield from ((term.name, term.adjoint(readings[term.group])) for term in self._terms)
        yield from self._direct.direct_adjoint(readings)

    def apply_many(self, changes: Sequence[Change]) -> Array:
        readings = np.zeros((len(changes), *self._shape))
        for term in self._terms:
            readings[:, term.group] += term.apply_many([change[term.name] for change in changes])
        return np.array(list(map(self._direct.with_direct, readings, changes)))

    def adjoint_many(self, readings: Array) -> list[list[tuple[str, Array]]]:
        found = [list(self._direct.direct_adjoint(own)) for own in readings]
        for term in self._terms:
            for own, pulled in zip(found, term.adjoint_many(readings[:, term.group]), strict=True):
                own.append((term.name, pulled))
        return found
