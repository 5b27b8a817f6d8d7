"""The derivative of the readings: Jδm = ∂O/∂m δm - ∂O/∂u (∂F/∂u)⁻¹ ∂F/∂m δm.

Everything here is local. A change is a mapping from names to the local values of δm, and
readings are this rank's share, of shape (sources, readings).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from scipy import sparse

from ...algebra.arrays import Array
from ..states import States
from .terms import Term

type Change = Mapping[str, Array]
type Terms = Sequence[tuple[str, Term]]


class Products(ABC):
    """J and Jᵀ at one point.

    Args:
        terms: The parts of ∂F/∂m, each with its parameter's name.
        direct: ∂O/∂m for each parameter in the observation, with the sources' rows in turn.
    """

    def __init__(self, terms: Terms, direct: Mapping[str, sparse.csr_array]) -> None:
        self._terms, self._direct = terms, direct

    def apply(self, change: Change) -> Array:
        readings = self._through_state(change)
        for name, matrix in self._direct.items():
            readings += (matrix @ change[name]).reshape(readings.shape)
        return readings

    def adjoint(self, readings: Array) -> Iterator[tuple[str, Array]]:
        """Local contributions to Jᵀr, each with its parameter's name."""
        yield from self._back_through_state(readings)
        for name, matrix in self._direct.items():
            yield name, matrix.T @ readings.ravel()

    @abstractmethod
    def _through_state(self, change: Change) -> Array: ...

    @abstractmethod
    def _back_through_state(self, readings: Array) -> Iterator[tuple[str, Array]]: ...


class FastProducts(Products):
    """With the detector fields W = A⁻ᵀ(∂O/∂u)ᵀ at hand, a product needs no solve, only a GEMM."""

    def __init__(
        self,
        terms: Terms,
        direct: Mapping[str, sparse.csr_array],
        detectors: States,
        sources: int,
    ) -> None:
        super().__init__(terms, direct)
        fields = detectors.basis
        self._fields = [fields if len(t.rows) == len(fields) else fields[t.rows] for _, t in terms]
        self._mixing, self._shape = detectors.mixing, (sources, fields.shape[1])

    def _through_state(self, change: Change) -> Array:
        readings = np.zeros(self._shape)
        for (name, term), fields in zip(self._terms, self._fields, strict=True):
            if change[name].any():
                product = term.apply(change[name]).T @ fields
                readings -= product if term.mixing is None else term.mixing.T @ product
        return readings if self._mixing is None else readings @ self._mixing

    def _back_through_state(self, readings: Array) -> Iterator[tuple[str, Array]]:
        weights = -readings if self._mixing is None else -readings @ self._mixing.T
        for (name, term), fields in zip(self._terms, self._fields, strict=True):
            mixed = weights if term.mixing is None else term.mixing @ weights
            yield name, term.adjoint(fields @ mixed.T)


class GeneralProducts(Products):
    """A product is one block of tangent or adjoint solves.

    Args:
        observations: ∂O/∂u for each source.
        solve: Takes a block of loads, and whether to solve the adjoint equation.
    """

    def __init__(
        self,
        terms: Terms,
        direct: Mapping[str, sparse.csr_array],
        observations: Sequence[sparse.csr_array],
        solve: Callable[[Array, bool], Array],
    ) -> None:
        super().__init__(terms, direct)
        self._observations, self._solve = observations, solve

    def _through_state(self, change: Change) -> Array:
        loads = np.zeros((self._observations[0].shape[1], len(self._observations)))
        for name, term in self._terms:
            block = term.apply(change[name])
            loads[term.rows] -= block if term.mixing is None else block @ term.mixing
        states = self._solve(loads, False).T
        return np.array([matrix @ u for matrix, u in zip(self._observations, states, strict=True)])

    def _back_through_state(self, readings: Array) -> Iterator[tuple[str, Array]]:
        loads = [matrix.T @ r for matrix, r in zip(self._observations, readings, strict=True)]
        adjoints = -self._solve(np.column_stack(loads), True)
        for name, term in self._terms:
            block = adjoints[term.rows]
            yield name, term.adjoint(block if term.mixing is None else block @ term.mixing.T)
