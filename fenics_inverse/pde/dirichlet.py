"""Dirichlet conditions."""

import functools
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from ..algebra.arrays import Array
from ..algebra.numbering import Numbering
from ..assembly import symbolic
from ..assembly.cached import array_of
from ..assembly.calling import call, check_signature
from ..assembly.sources.in_place import Calls, copy_of
from ..assembly.symbols import ConstantSymbol, Symbol
from ..geometry.domain import Domain, Where, domain_of, entities_with, find_facets, tag_numbers
from ..geometry.spaces import Regions, local_size, subspace
from ..geometry.transfer import Value
from ..geometry.values import as_expression, holds_ufl
from ..options import require
from .equation import Equation
from .prescribed import Part, Place, Prescribed, bind, refuse_hidden


@dataclass(frozen=True)
class Dirichlet:
    """The condition u = value on a part of the boundary. Where two overlap, the later one holds.

    Attributes:
        value: Anything that `interpolate` takes. It may hold parameters, also those that live
            on this part of the boundary alone.
        where: Facet tags, or a function that marks positions. None is the whole boundary. For a
            block of `Regions`, the tags of those to hold.
        component: Which component of a vector state, or which part of a mixed one. None is all.
        block: Which of the state's spaces, if it has several.

    Example:
        >>> from ufl import dx
        >>> import fenics_inverse as fi
        >>> V = fi.box([0], [1], [10]).space("P", 1)
        >>> ends = [fi.Dirichlet(0.0, "left"), fi.Dirichlet(2.0, "right")]
        >>> model = fi.ForwardModel(
        ...     lambda u, v: u.dx(0) * v.dx(0) * dx, V, dirichlet=ends, observe=fi.PointValues([0.25])
        ... )
        >>> model.predict()
        array([[0.5]])
    """

    value: Value
    where: Where = None
    _: KW_ONLY
    component: int | None = None
    block: int = 0


type Conditions = Sequence[Dirichlet | fem.DirichletBC]


def fixed_values(
    conditions: Conditions | Callable[..., Conditions], equation: Equation, numbering: Numbering
) -> Prescribed:
    """The degrees of freedom that Dirichlet conditions fix for each source, and their values."""
    sources, role = equation.sources, "A Dirichlet condition"
    if not callable(conditions):
        return Prescribed([_Binder(equation)(conditions)] * sources.size, numbering, role)
    listed, clock = sources.listed if equation.shows_source else None, equation.clock
    usage = ("(t)", "(t, source)") if clock else ("()", "(source)")
    check_signature(conditions, len(clock) + (listed is not None), "dirichlet", *usage)
    count = 1 if listed is None else sources.size

    def for_source[T](use: Callable[[Any], T], index: int) -> T:
        def used(*source: Any) -> T:
            return use(call(conditions, (*clock, *source), "dirichlet"))

        return used() if listed is None else listed.call(used, index, plain=True)[0]

    inputs = functools.partial(for_source, _inputs)
    sources.calls.append(calls := Calls(equation.comm, "dirichlet", inputs, range(count), count))
    used = dict.fromkeys(term for index in range(count) for term in inputs(index))
    known = [term for term in used if not isinstance(term, Symbol | ConstantSymbol)]
    bind_all = _Binder(equation, calls.values_set(known))
    lists = [for_source(bind_all, index) for index in range(count)]
    return Prescribed(lists * (sources.size // count), numbering, role)


def _inputs(conditions: Any) -> list[Any]:
    """The functions and constants in the values of some conditions."""
    inputs = []
    for condition in conditions if isinstance(conditions, Sequence) else [conditions]:
        if isinstance(condition, fem.DirichletBC):
            inputs.append(condition.g)
        elif isinstance(condition, Dirichlet) and holds_ufl(condition.value):
            inputs += symbolic.inputs([as_expression(condition.value)])
    return inputs


class _Binder:
    """Turns a list of conditions into parts of one equation's state.

    Args:
        kept: The functions and constants whose present values the parts must keep.
    """

    def __init__(self, equation: Equation, kept: Container[Any] = frozenset()) -> None:
        self._equation, self._kept = equation, kept
        self._places: dict[Any, Place] = {}

    def __call__(self, conditions: Any) -> list[Part]:
        parts: list[Part] = []
        for condition in conditions if isinstance(conditions, Sequence) else [conditions]:
            require(condition, Dirichlet | fem.DirichletBC, "Each condition", "a Dirichlet")
            parts += (self._own if isinstance(condition, Dirichlet) else self._dolfinx)(condition)
        return parts

    def _own(self, condition: Dirichlet) -> Iterator[Part]:
        where = tuple(w) if isinstance(w := condition.where, list | np.ndarray) else w
        if condition.block not in range(count := len(self._equation.symbols)):
            raise ValueError(f"The state has no block {condition.block!r}. They count from 0.")
        given = condition.value
        if copies := {term: copy_of(term) for term in _inputs(condition) if term in self._kept}:
            given = ufl.replace(as_expression(given), copies)
        for number, value in enumerate(self._equation.value_parts(given)):
            key = condition.block + number * count, condition.component, where
            if key not in self._places:
                self._places[key] = self._locate(*key)
            yield bind(self._places[key], value)

    def _locate(self, block: int, component: int | None, where: Where) -> Place:
        equation = self._equation
        space = equation.stack.spaces[block]
        domain, in_whole = domain_of(space), np.arange(local_size(space))
        if component is not None:
            if component not in range(space.num_sub_spaces):
                raise ValueError(f"The state has no component {component!r}. They count from 0.")
            space, in_whole = subspace(space, component)
        elif space.ufl_element().is_mixed:
            raise ValueError("A condition on a mixed state needs `component`, to say which part.")
        if isinstance(regions := equation.spaces[block], Regions):
            dim, entities = domain.dim, entities_with(domain, where, cells=True)  # type: ignore[arg-type]
            measure = lambda: regions.measure(tag_numbers(domain, where, cells=True))  # type: ignore[arg-type] # noqa: E731
        else:
            dim, entities = domain.dim - 1, find_facets(domain, where)
            measure = functools.partial(facet_measure, domain, entities)
        nodes, width = fem.locate_dofs_topological(space, dim, entities), space.dofmap.bs
        rows = in_whole[places := (width * nodes[:, None] + np.arange(width)).ravel()]
        if domain.comm.allreduce(len(rows)) == 0:
            raise ValueError(
                "A Dirichlet condition fixes nothing: its space has no unknowns there. Impose it "
                "in the residual, as a DG method does."
            )
        return Place(space, rows + equation.stack.starts[block], places, measure)

    def _dolfinx(self, condition: Any) -> Iterator[Part]:
        stack, rows = self._equation.stack, condition.dof_indices()[0]
        found = blocks_holding(condition, stack.spaces)
        if not found:
            raise ValueError("A DirichletBC belongs to another function space than the state's.")
        if len(found) > 1 + self._equation.is_complex:
            raise ValueError(
                "A DirichletBC is on a space that several blocks of the state share. Give each "
                "block its own, as V.clone() does, or write Dirichlet(value, where, block=...)."
            )
        given, space = condition.g, stack.spaces[found[0]]
        refuse_hidden(given, space)
        values = np.zeros(local_size(space), array_of(given).dtype)
        if np.iscomplexobj(values) and not self._equation.is_complex:
            raise TypeError("A DirichletBC is complex. Give a ForwardModel dtype=complex.")

        condition.set(values)
        inputs = [] if given in self._kept else [given]

        def evaluate(take: Callable[[Array], Array]) -> Array:
            if inputs:
                condition.set(values)
            return take(values)

        blocks = range(found[0], len(stack.spaces), len(self._equation.symbols))
        for block, take in zip(blocks, (np.real, np.imag), strict=False):
            place = Place(space, rows + stack.starts[block], rows)
            yield Part(place, functools.partial(evaluate, take), inputs)


def facet_measure(domain: Domain, facets: Array) -> ufl.Measure:
    marked = dolfinx.mesh.meshtags(domain.mesh, domain.dim - 1, np.sort(facets), 1)
    return ufl.ds(1, domain=domain.mesh, subdomain_data=marked)


def blocks_holding(condition: Any, spaces: Sequence[fem.FunctionSpace]) -> list[int]:
    """The blocks of a state whose spaces contain that of a DOLFINx condition."""
    # Versions of DOLFINx differ in the type of a condition's space, so compare two of them.
    wholes = (fem.dirichletbc(fem.Function(s), np.zeros(0, dtype=np.int32)) for s in spaces)
    own = condition.function_space
    return [block for block, whole in enumerate(wholes) if whole.function_space.contains(own)]
