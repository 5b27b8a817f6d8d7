"""Values that are given for some of a state's unknowns: on the boundary, or at the start."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..algebra.arrays import Array, global_any
from ..algebra.numbering import Numbering
from ..assembly import symbolic
from ..assembly.calling import refuse_complex
from ..assembly.merging import with_constants
from ..assembly.symbols import StandIn, without_views
from ..geometry.spaces import local_size, new_function
from ..geometry.transfer import Value, assign, bind_expression
from ..geometry.values import as_expression, holds_ufl
from ..model.parameter import Parameter, parameter_behind
from .nodal import Change, Contributions, NodalValues, Variables


@dataclass(frozen=True, eq=False)
class Place:
    """Some local rows of the state, and where they are in a space that holds their values."""

    space: fem.FunctionSpace
    rows: Array
    places: Array
    measure: Callable[[], ufl.Measure] | None = None


@dataclass(frozen=True, eq=False)
class Part:
    """The present local values of a place's space, and what they depend on.

    Attributes:
        nodal: Gives their derivatives, if they hold a parameter.
    """

    place: Place
    values: Callable[[], Array]
    inputs: list[Any]
    nodal: NodalValues | None = None


def bind(place: Place, value: Value) -> Part:
    function = new_function(place.space)
    if not holds_ufl(value):
        assign(function, value)
        return Part(place, lambda: function.x.array, [])
    inputs = symbolic.inputs([value := without_views(as_expression(value), [])])
    refuse_complex(value, "given value")
    if holds_parameters(value):
        assert place.measure is not None
        nodal = NodalValues(place.space, value, place.measure())
        return Part(place, nodal.values, inputs, nodal)
    for term in inputs:
        refuse_hidden(term, place.space)
    if isinstance(value, fem.Function):
        update = lambda: assign(function, value)  # noqa: E731
    else:
        update = bind_expression(function, with_constants(place.space.mesh, value))

    def evaluate() -> Array:
        update()
        return function.x.array

    evaluate()
    return Part(place, evaluate, inputs)


def holds_parameters(value: Value) -> bool:
    inputs = symbolic.inputs([without_views(as_expression(value), [])]) if holds_ufl(value) else []
    return any(isinstance(term, Parameter | StandIn) for term in inputs)


def refuse_hidden(term: Any, space: fem.FunctionSpace) -> None:
    if hasattr(term, "x") and (name := parameter_behind(term.x.array, space.mesh.comm)):
        raise ValueError(
            f"A given value shares its memory with the parameter {name!r}, which hides it from "
            f"the derivatives. Use the parameter itself, as in Dirichlet({name}, where)."
        )


class Prescribed:
    """The values g(m) for each source. Where two parts overlap, the later one holds.

    Blocks have the shape (local, sources), for the sources that are asked for.

    Attributes:
        inputs: The functions and constants that the values depend on.
        forms: Those behind the values that hold parameters.
        parts: Each source's.
    """

    def __init__(self, lists: Sequence[Sequence[Part]], numbering: Numbering, role: str) -> None:
        self._numbering, self._size, self._role = numbering, len(numbering.index), role
        self.parts = lists
        shared = {id(parts): self._shares(parts) for parts in {id(p): p for p in lists}.values()}
        self._lists = [shared[id(parts)] for parts in lists]
        every = [part for pairs in shared.values() for part, _ in pairs]
        self.inputs = [term for part in every for term in part.inputs]
        self.forms = [part.nodal.form for part in every if part.nodal]

    def overridden_by(self, other: "Prescribed") -> "Prescribed":
        """These values, except where others are given."""
        lists = [[*own, *later] for own, later in zip(self.parts, other.parts, strict=True)]
        return Prescribed(lists, self._numbering, self._role)

    def masks(self) -> list[Array]:
        """Which local unknowns are given, for each source. Equal masks are one object."""
        masks: dict[int, Array] = {}
        for key, pairs in {id(pairs): pairs for pairs in self._lists}.items():
            mask = sum((self._count(part) for part, _ in pairs), np.zeros(self._size)) > 0
            twins = (m for m in masks.values() if not global_any(self._numbering.comm, m != mask))
            masks[key] = next(twins, mask)
        return [masks[id(pairs)] for pairs in self._lists]

    def values(self, sources: Sequence[int] | None = None) -> Array:
        """Zero away from the given unknowns."""
        values = self._composed(sources, lambda part: part.values())
        if global_any(self._numbering.comm, ~np.isfinite(values)):
            raise ValueError(f"{self._role} has values that are not finite.")
        return values

    def change(self, variables: Variables, change: Change, sources: Sequence[int]) -> Array:
        """δg."""

        def moved(part: Part) -> Array:
            if part.nodal is None:
                return np.zeros(local_size(part.place.space))
            return part.nodal.derivative(variables)[0](change)

        return self._composed(sources, moved)

    def pull(self, variables: Variables, loads: Array, sources: Sequence[int]) -> Contributions:
        """The transpose of that."""
        for nodal, weights in self._decomposed(sources, loads):
            yield from nodal.derivative(variables)[1](weights)

    def curvature(
        self, variables: Variables, loads: Array, change: Change, sources: Sequence[int]
    ) -> Contributions:
        """The Hessian of loads · g, times a change."""
        for nodal, weights in self._decomposed(sources, loads):
            yield from nodal.curvature(variables, weights, change)

    def _chosen(self, sources: Sequence[int] | None) -> list[list[tuple[Part, Array]]]:
        return self._lists if sources is None else [self._lists[source] for source in sources]

    def _composed(self, sources: Sequence[int] | None, values: Callable[[Part], Array]) -> Array:
        lists = self._chosen(sources)
        block = np.zeros((self._size, len(lists)))
        for column, pairs in enumerate(lists):
            if column and pairs is lists[column - 1]:
                block[:, column] = block[:, column - 1]
                continue
            for part, share in pairs:
                given = values(part)[part.place.places]
                block[part.place.rows[share > 0], column] += (share * given)[share > 0]
        return self._numbering.total(block)

    def _decomposed(
        self, sources: Sequence[int], loads: Array
    ) -> Iterator[tuple[NodalValues, Array]]:
        """The transpose of `_composed`, for the parts that hold parameters."""
        weights: dict[Part, Array] = {}
        for pairs, load in zip(self._chosen(sources), self._numbering.total(loads).T, strict=True):
            for part, share in (pair for pair in pairs if pair[0].nodal):
                own = weights.setdefault(part, np.zeros(local_size(part.place.space)))
                own[part.place.places] += share * load[part.place.rows]
        return ((part.nodal, own) for part, own in weights.items() if part.nodal)

    def _shares(self, parts: Sequence[Part]) -> list[tuple[Part, Array]]:
        """What each of a part's rows counts for. Several ranks may see one unknown."""
        pairs, taken = [], np.zeros(self._size, dtype=bool)
        for part in reversed(parts):
            count = self._count(part)
            pairs.append((part, ~taken[part.place.rows] / count[part.place.rows]))
            taken |= count > 0
        return pairs

    def _count(self, part: Part) -> Array:
        """A rank may see an unknown, but none of the facets that fix it."""
        marked = np.zeros(self._size)
        marked[part.place.rows] = 1
        return self._numbering.total(marked)
