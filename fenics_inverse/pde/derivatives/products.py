"""The derivative of the readings: Jδm = ∂O/∂m δm + ∂O/∂u δu, where ∂F/∂u δu = -∂F/∂m δm.

Everything here is local. A change is a mapping from names to the local values of δm, and
readings are this rank's share, of shape (sources, readings).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...algebra.arrays import Array
from ..prescribed import Change, Contributions
from ..states import States, StateSolver
from .terms import Term


@dataclass(frozen=True)
class Batch:
    """Some sources, and the parts of their ∂F/∂m, each with its parameter's name."""

    sources: list[int]
    terms: Sequence[tuple[str, Term]]


class Products(ABC):
    """J and Jᵀ at one point.

    Args:
        direct: ∂O/∂m for each parameter in the observation, with the sources' rows in turn.
    """

    def __init__(self, batches: Sequence[Batch], direct: Mapping[str, sparse.csr_array]) -> None:
        self._batches, self._direct = batches, direct
        self._count = sum(len(batch.sources) for batch in batches)

    def apply(self, change: Change) -> Array:
        return self._with_direct(self._through_state(change), change)

    def adjoint(self, readings: Array) -> Contributions:
        """Local contributions to Jᵀr, each with its parameter's name."""
        yield from self._back_through_state(readings)
        yield from self.direct_adjoint(readings)

    def direct_adjoint(self, readings: Array) -> Contributions:
        """The part of that from ∂O/∂m."""
        for name, matrix in self._direct.items():
            yield name, matrix.T @ readings.ravel()

    def _with_direct(self, readings: Array, change: Change) -> Array:
        for name, matrix in self._direct.items():
            readings += (matrix @ change[name]).reshape(readings.shape)
        return readings

    @abstractmethod
    def _through_state(self, change: Change) -> Array: ...

    @abstractmethod
    def _back_through_state(self, readings: Array) -> Contributions: ...


class FastProducts(Products):
    """With the detector fields W = A⁻ᵀ(∂O/∂u)ᵀ at hand, a product needs no solve, only a GEMM.

    Args:
        detectors: W for each batch, whose sources share an operator. All have one mixing.
    """

    def __init__(
        self,
        batches: Sequence[Batch],
        direct: Mapping[str, sparse.csr_array],
        detectors: Callable[[Batch], States],
    ) -> None:
        super().__init__(batches, direct)
        self._parts: list[tuple[list[int], str, Term, Array]] = []
        for batch in batches:
            fields, self._mixing = (found := detectors(batch)).basis, found.mixing
            self._parts += [
                (
                    batch.sources,
                    name,
                    term,
                    fields if len(term.rows) == len(fields) else fields[term.rows],
                )
                for name, term in batch.terms
            ]
        self._shape = (self._count, fields.shape[1])

    def _through_state(self, change: Change) -> Array:
        readings = np.zeros(self._shape)
        for sources, name, term, fields in self._parts:
            if change[name].any():
                product = term.apply_against(change[name], fields)
                readings[sources] -= product if term.mixing is None else term.mixing.T @ product
        return readings if self._mixing is None else readings @ self._mixing

    def apply_many(self, changes: Sequence[Change]) -> Array:
        """Shape (changes, sources, readings), by one GEMM for all."""
        readings = np.zeros((len(changes), *self._shape))
        for sources, name, term, fields in self._parts:
            loads = np.hstack([term.apply(change[name]) for change in changes])
            products = (loads.T @ fields).reshape(len(changes), -1, self._shape[1])
            readings[:, sources] -= products if term.mixing is None else term.mixing.T @ products
        readings = readings if self._mixing is None else readings @ self._mixing
        return np.array(list(map(self._with_direct, readings, changes)))

    def adjoint_many(self, readings: Array) -> list[list[tuple[str, Array]]]:
        """The transpose of that."""
        weights = -readings if self._mixing is None else -readings @ self._mixing.T
        found = [
            [(name, m.T @ own.ravel()) for name, m in self._direct.items()] for own in readings
        ]
        for sources, name, term, fields in self._parts:
            mixed = (
                weights[:, sources] if term.mixing is None else term.mixing @ weights[:, sources]
            )
            blocks = np.hsplit(fields @ mixed.reshape(-1, self._shape[1]).T, len(readings))
            for own, block in zip(found, blocks, strict=True):
                own.append((name, term.adjoint(block)))
        return found

    def _back_through_state(self, readings: Array) -> Contributions:
        weights = -readings if self._mixing is None else -readings @ self._mixing.T
        for sources, name, term, fields in self._parts:
            mixed = weights[sources] if term.mixing is None else term.mixing @ weights[sources]
            yield name, term.adjoint_of_product(fields, mixed.T)


class GeneralProducts(Products):
    """A product is one block of tangent or adjoint solves. Blocks have the shape (local, sources).

    Args:
        observations: ∂O/∂u for each source.
        solver: Gives the state's solver, with its factors at this point.
        boundary: δm ↦ δg and its transpose, if the Dirichlet values hold an unknown.
    """

    def __init__(
        self,
        batches: Sequence[Batch],
        direct: Mapping[str, sparse.csr_array],
        observations: Sequence[sparse.csr_array],
        solver: Callable[[], StateSolver],
        boundary: tuple[Callable[[Change], Array], Callable[[Array], Contributions]] | None,
    ) -> None:
        super().__init__(batches, direct)
        self._observations, self._solver, self._boundary = observations, solver, boundary

    def states(self, change: Change) -> Array:
        """δu."""
        loads = np.zeros((self._observations[0].shape[1], self._count))
        for batch in self._batches:
            for name, term in batch.terms:
                block = term.apply(change[name])
                own = self._entries(term, batch)
                loads[own] -= block if term.mixing is None else block @ term.mixing
        return self._solver().solve_tangent(loads, self._boundary and self._boundary[0](change))

    def read(self, states: Array, change: Change) -> Array:
        """Jδm, where δu is at hand."""
        return self._with_direct(self._observed(states), change)

    def loads(self, readings: Array) -> Array:
        """(∂O/∂u)ᵀr."""
        pairs = zip(self._observations, readings, strict=True)
        return np.column_stack([matrix.T @ own for matrix, own in pairs])

    def multipliers(self, loads: Array) -> tuple[Array, Array | None]:
        """The adjoint states λ = -A⁻ᵀ loads, and the pull on the Dirichlet values if they move."""
        adjoints, pull = self._solver().solve_adjoint(loads, reactions=self._boundary is not None)
        return -adjoints, pull

    def states_adjoint(self, loads: Array) -> Contributions:
        """The transpose of `states`."""
        adjoints, pull = self.multipliers(loads)
        for batch in self._batches:
            for name, term in batch.terms:
                block = adjoints[self._entries(term, batch)]
                yield name, term.adjoint(block if term.mixing is None else block @ term.mixing.T)
        if self._boundary is not None and pull is not None:
            yield from self._boundary[1](pull)

    def _entries(self, term: Term, batch: Batch) -> Any:
        """Where a term acts in a block. Whole rows are much the faster to pick."""
        return term.rows if len(self._batches) == 1 else np.ix_(term.rows, batch.sources)

    def _observed(self, states: Array) -> Array:
        return np.array(
            [matrix @ u for matrix, u in zip(self._observations, states.T, strict=True)]
        )

    def _through_state(self, change: Change) -> Array:
        return self._observed(self.states(change))

    def _back_through_state(self, readings: Array) -> Contributions:
        return self.states_adjoint(self.loads(readings))
