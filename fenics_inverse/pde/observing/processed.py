"""A model whose data are a function of several of another model's."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from ...algebra.arrays import Array, global_any
from ...algebra.operators import Action
from ...model.base import Enrichment, Model
from ...model.data.layout import ShortData
from ...model.parameter import Parameter
from ...solvers.solver import SolveError
from .transform import Transform


class Processed(Model):
    """g(y), for groups y of a model's data and of some more unknowns, such as gains. UFL derives g.

    Args:
        model: One whose data are an array.
        function: g, from a UFL vector to a UFL expression.
        index: A row for each y. It counts through the model's flattened data, in which a complex number
            has two entries, and then through the entries of the new parameters. The data have its
            shape, with that of g in place of its last axis.
        parameters: Numbers or short vectors, which follow the model's own.

    Attributes:
        model: The same.

    Example:
        >>> import fenics_inverse as fi
        >>> model, _ = fi.toy_problem()
        >>> ratios = fi.toolkit.Processed(model, lambda y: y[0] / y[1], [[20, 25], [25, 25]])
        >>> print(ratios.predict({"f": 1.0})[1])
        1.0
    """

    def __init__(
        self,
        model: Model,
        function: Callable[[Any], Any],
        index: ArrayLike,
        parameters: Sequence[Parameter] = (),
    ) -> None:
        if not model.layout.is_short or any(parameter.is_field for parameter in parameters):
            raise ValueError(
                "Only an array of data, and parameters that are not fields, can be processed."
            )
        self.model, comm, index = model, model.layout.comm, np.asarray(index)
        self._index = index.reshape(-1, index.shape[-1])[: None if comm.rank == 0 else 0]
        self._function = Transform(comm, function, len(self._index), index.shape[-1:])
        layout = ShortData(comm, (*index.shape[:-1], *self._function.shape))
        layout.periods = np.tile(self._function.periods, len(self._index))
        super().__init__([*model.parameters.values(), *parameters], layout)

    def of(self, data: Any, values: Any = None) -> tuple[Array, Array]:
        """g for any data of the model's, and its slopes in y along one more axis, on every rank."""
        m = self.unknowns.physical(self.pack(values))
        y = self._groups(self.model.layout.flatten(data), m)
        both = self._function.value(y), self._function.slopes(y)
        found, slopes = self.layout.comm.bcast(both)
        return found.reshape(self.layout.shape), slopes.reshape(*self.layout.shape, -1)

    def forward(self, m: Array) -> Array:
        data = self._function.value(self._at(m))
        if global_any(self.layout.comm, ~np.isfinite(data)):
            raise SolveError("The processed data are not finite.")
        return data

    def linearise(self, m: Array) -> tuple[Action, Action]:
        slopes, (forth, back) = self._function.slopes(self._at(m)), self._derivative(m)
        return (
            lambda change: np.einsum("roi,ri->ro", slopes, forth(change)).ravel(),
            lambda data: back(np.einsum("roi,ro->ri", slopes, data.reshape(slopes.shape[:2]))),
        )

    def curvature(self, m: Array, weights: Array) -> Action:
        y, (forth, back), own = self._at(m), self._derivative(m), self.model.unknowns.owned
        weights = weights.reshape((slopes := self._function.slopes(y)).shape[:2])
        bends = np.einsum("roij,ro->rij", self._function.curvatures(y), weights)
        pulled = self._spread(np.einsum("roi,ro->ri", slopes, weights))[0]
        inner = self.model.curvature(m[:own], pulled)

        def apply(change: Array) -> Array:
            bent = back(np.einsum("rij,rj->ri", bends, forth(change)))
            bent[:own] += inner(change[:own])
            return bent

        return apply

    def displacement_at(self, m: Array) -> fem.Function | None:
        return self.model.displacement_at(m[: self.model.unknowns.owned])

    def twin(self, how: Enrichment) -> Model:
        twin = copy.copy(self)
        twin.model = self.model.twin(how)
        return twin

    def seconds_per_solve(self, *, enriched: bool) -> float:
        return self.model.seconds_per_solve(enriched=enriched)

    def _at(self, m: Array) -> Array:
        return self._groups(self.model.forward(m[: self.model.unknowns.owned]), m)

    def _groups(self, data: Array, m: Array) -> Array:
        return np.concatenate([np.ravel(data), m[self.model.unknowns.owned :]])[self._index]

    def _spread(self, groups: Array) -> list[Array]:
        """The transpose of that, as the part of the data and that of the new parameters."""
        count, added = self.model.layout.owned, self.unknowns.owned - self.model.unknowns.owned
        return np.split(
            np.bincount(self._index.ravel(), groups.ravel(), count + added) * 1.0, [count]
        )

    def _derivative(self, m: Array) -> tuple[Action, Action]:
        """That of y, and its transpose."""
        own = self.model.unknowns.owned
        apply, adjoint = self.model.linearise(m[:own])

        def back(groups: Array) -> Array:
            data, added = self._spread(groups)
            return np.concatenate([adjoint(data), added])

        return lambda change: self._groups(apply(change[:own]), change), back
