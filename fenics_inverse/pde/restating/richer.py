"""A model whose state has one degree more, on the same cells."""

from collections.abc import Iterator, Sequence
from numbers import Integral
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import locate_entities_boundary
from ufl.algorithms.analysis import extract_sub_elements, extract_type

from ...algebra.arrays import global_any
from ...algebra.lifetime import kept_with
from ...assembly import symbolic
from ...assembly.quadrature import with_finer_quadrature
from ...assembly.sources.resolution import for_next_degree
from ...assembly.symbolic import Symbolic
from ...assembly.symbols import without_views
from ...geometry.domain import Domain, domain_of
from ...geometry.spaces import Regions, Space, holds_point_values, new_function, subspace
from ...geometry.transfer import sample
from ...model.base import NoTwinError
from ..dirichlet import Dirichlet, blocks_holding
from ..equation import Equation
from .arguments import Arguments, Function, Restating

_FAMILIES = "P", "RT", "BDM", "N1E", "N2E", "DPC", "serendipity"  # that have every degree
_SIZES = (
    ufl.CellDiameter,
    ufl.CellVolume,
    ufl.Circumradius,
    ufl.FacetArea,
    ufl.MinCellEdgeLength,
    ufl.MaxCellEdgeLength,
    ufl.classes.CellEdgeVectors,
)


def can_raise(equation: Equation) -> bool:
    """Not if the form is made for its degree, as penalties, stabilisations and special rules are."""
    spaces = [space for space in equation.spaces if not isinstance(space, Regions)]
    elements = extract_sub_elements([space.ufl_element() for space in spaces])
    leaves = [e for e in elements if not e.sub_elements and not e.is_real]
    has_degrees = all(not e.is_quadrature and e.element_family.name in _FAMILIES for e in leaves)
    return has_degrees and not any(
        term.integral_type() == "interior_facet"
        or term.metadata().get("quadrature_rule", "default") != "default"
        or extract_type(term.integrand(), _SIZES)
        for form in equation.residual
        for term in form.integrals()
    )


class InOtherSpaces(Restating):
    """The user's functions get the symbols that they were written for, which are then renamed."""

    def __init__(self, equation: Equation) -> None:
        self.equation, self.renaming = equation, dict[Any, Any]()

    def space(self, space: Space) -> Space:
        return space

    def __call__(self, arguments: Arguments) -> Arguments:
        spaces = list(map(self.space, self.equation.given_spaces))
        return super().__call__(arguments) | {"space": self.equation.as_given(spaces)}

    def called(self, function: Function, symbols: int, arguments: Sequence[Any]) -> Any:
        equation = self.equation
        own = [equation.state, equation.as_given(equation.tests)][:symbols]
        own += equation.clock if symbols != 1 else ()
        result = function(*own, *arguments[len(own) :])
        self.renaming = dict(_pairs(tuple(own), tuple(arguments[: len(own)])))
        return self.value(result)

    def symbolic(self, term: Symbolic) -> Symbolic:
        return symbolic.renamed(without_views(term, []), self.renaming)

    def value(self, given: Any) -> Any:
        is_script = isinstance(given, fem.DirichletBC)
        return super().value(_by_position(given, self.equation) if is_script else given)


class Raised(InOtherSpaces):
    """Each part of a mixed element gains one degree, so a stable pair stays stable."""

    def __init__(self, equation: Equation) -> None:
        super().__init__(equation)
        self._listed: set[Any] = set()

    def listed(self, source: Any) -> Any:
        if (raised := for_next_degree(source)) is not source:
            self._listed.add(raised)
        return raised

    def space(self, space: Space) -> Space:
        if isinstance(space, Regions):
            return space
        raised = fem.functionspace(space.mesh, _raised(space.ufl_element()))
        kept_with(raised)[Domain] = domain_of(space)  # whose tags the forms mean
        return raised

    def symbolic(self, term: Symbolic) -> Symbolic:
        own = [
            f for f in symbolic.inputs([term]) if f not in self.renaming and f not in self._listed
        ]
        self.renaming |= {f: for_next_degree(f) for f in own}
        if not isinstance(term, ufl.Form):
            return super().symbolic(term)
        return with_finer_quadrature(super().symbolic(_gathered(term)), 2)


def _raised(element: Any) -> Any:
    if element.is_real:
        return element
    if element.is_mixed:
        return basix.ufl.mixed_element(list(map(_raised, element.sub_elements)))
    if parts := element.sub_elements:
        shape, symmetry = element.reference_value_shape, element.is_symmetric or None
        shape = element.pullback.physical_value_shape(element, None) if symmetry else shape
        return basix.ufl.blocked_element(_raised(parts[0]), shape, symmetry)
    family, degree = element.element_family, element.degree + 1
    return basix.ufl.element(family, element.cell_type, degree, discontinuous=element.discontinuous)


def _gathered(form: ufl.Form) -> ufl.Form:
    """UFL repeats an integral for each of its tags, and so would all work on it."""
    groups: dict[Any, list[ufl.Integral]] = {}
    for term in form.integrals():
        kind = term.integral_type(), id(term.subdomain_data()), str(term.metadata())
        key = (term.integrand(), *kind) if isinstance(term.subdomain_id(), Integral) else id(term)
        groups.setdefault(key, []).append(term)
    terms = []
    for first, *others in groups.values():
        tags = tuple(term.subdomain_id() for term in (first, *others))
        is_repeated = len(set(tags)) == len(tags) > 1
        terms += [first.reconstruct(subdomain_id=tags)] if is_repeated else [first, *others]
    return ufl.Form(terms)


def _pairs(old: Any, new: Any) -> Iterator[tuple[Any, Any]]:
    """Each symbol with its new one, and so their rates, previous values and histories."""
    if isinstance(old, tuple):
        yield from (pair for both in zip(old, new, strict=True) for pair in _pairs(*both))
    elif old is not None:
        yield old, new
        for name in ("rate", "previous"):
            yield from _pairs(getattr(old, name, None), getattr(new, name, None))
        yield from ((own, new.history_of(q)) for q, own in getattr(old, "histories", {}).items())


def _by_position(condition: Any, equation: Equation) -> Dirichlet:
    """A DOLFINx condition knows only its unknowns. It holds on the facets that those fill."""
    refusal = NoTwinError(
        "A DirichletBC is not on whole facets of a Lagrange space. Use Dirichlet."
    )
    block = blocks_holding(condition, equation.stack.spaces)[0]
    whole = equation.stack.spaces[block]
    path = list(condition.function_space.component())
    space, rows = subspace(whole, path[0]) if path else (whole, slice(None))
    if len(path) > 1 or not holds_point_values(space) or equation.is_complex:
        raise refusal
    values, value = np.full(len(new_function(whole).x.array), np.nan), new_function(space)
    condition.set(values)
    nodes = np.flatnonzero(np.isfinite(values[rows][:: space.dofmap.bs]))
    value.x.array[:], domain = np.nan_to_num(values[rows]), domain_of(space)
    (is_fixed := new_function(space)).x.array[:] = np.isfinite(values[rows])

    def where(x: Any) -> Any:
        return np.isclose(sample(is_fixed, np.ascontiguousarray(x.T))[0][:, 0], 1)

    facets = locate_entities_boundary(domain.mesh, domain.dim - 1, where)
    filled = fem.locate_dofs_topological(space, domain.dim - 1, facets)
    if global_any(domain.comm, not np.array_equal(np.sort(filled), nodes)):
        raise refusal
    return Dirichlet(value, where, component=path[0] if path else None, block=block)
