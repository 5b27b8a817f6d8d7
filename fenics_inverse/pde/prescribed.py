"""Values that are given for some of a state's unknowns: on the boundary, or at the start."""

from collections.abc import Callable, Iterator, Mapping, Sequence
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
from .nodal import NodalValues, Variables

type Change = Mapping[str, Array]
type Contributions = Iterator[tuple[str, Array]]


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
    """

    def __init__(self, lists: Sequence[Sequence[Part]], numbering: Numbering, role: str) -> None:
        self._numbering, self._size, self._role = numbering, len(numbering.index), role
        shared = {id(parts): self._shares(parts) for parts in {id(p): p for p in lists}.values()}
        self._lists = [shared[id(parts)] for parts in lists]
        every = [part for pairs in shared.values() for part, _ in pairs]
        self.inputs = [term for part in every for term in part.inputs]
        self.forms = [part.nodal.form for part in every if part.nodal]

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

    def derivative(
        self, variables: Variables, sources: Sequence[int] | None = None
    ) -> tuple[Callable[[Change], Array], Callable[[Array], Contributions]]:
        """δm ↦ δg and its transpose, as they are now."""
        parts = dict.fromkeys(part for pairs in self._chosen(sources) for part, _ in pairs)
        slopes = {part: part.nodal.slopes(variables) for part in parts if part.nodal}

        def apply(change: Change) -> Array:
            def moved(part: Part) -> Array:
                zero = np.zeros(local_size(part.place.space))
                if not slopes.get(part) or part.nodal is None:
                    return zero
                return part.nodal.scaled(
                    sum((m @ change[n] for n, m in slopes[part].items()), zero)
                )

            return self._composed(sources, moved)

        def adjoint(loads: Array) -> Contributions:
            for part, nodal, weights in self._decomposed(sources, loads):
                scaled = nodal.scaled(weights)
                yield from ((name, matrix.T @ scaled) for name, matrix in slopes[part].items())

        return apply, adjoint

    def curvature(
        self,
        variables: Variables,
        loads: Array,
        change: Change,
        sources: Sequence[int] | None = None,
    ) -> Contributions:
        """The Hessian of loads · g, times a change."""
        for _, nodal, weights in self._decomposed(sources, loads):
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
        self, sources: Sequence[int] | None, loads: Array
    ) -> Iterator[tuple[Part, NodalValues, Array]]:
        """The transpose of `_composed`, for the parts that hold parameters."""
        weights: dict[Part, Array] = {}
        for pairs, load in zip(self._chosen(sources), self._numbering.total(loads).T, strict=True):
            for part, share in (pair for pair in pairs if pair[0].nodal):
                own = weights.setdefault(part, np.zeros(local_size(part.place.space)))
                own[part.place.places] += share * load[part.place.rows]
        return ((part, part.nodal, own) for part, own in weights.items() if part.nodal)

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
