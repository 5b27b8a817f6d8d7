"""A model on the body x = X + d(X), pulled back onto the mesh, which stays where it is.

With F = I + ∇d and J = det F, a gradient becomes ∇u F⁻¹, a volume J dX, and by Nanson's formula a
normal times its area J F⁻ᵀN dS.
"""

import functools
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.algorithms.apply_geometry_lowering import apply_geometry_lowering
from ufl.algorithms.map_integrands import map_integrand_dags

from ...algebra.lifetime import kept_with
from ...assembly import symbolic
from ...assembly.quadrature import with_finer_quadrature, with_rules
from ...assembly.sources.in_place import caution
from ...assembly.symbolic import Symbolic
from ...assembly.symbols import without_views
from ...geometry.domain import Domain, domain_of
from ...geometry.spaces import function_space, parts_of
from ..dirichlet import Dirichlet
from ..point_sources import dirac
from ..shapes.body import as_displacement
from .arguments import Arguments, Restating

_FROM_EDGES: tuple[type, ...] = (
    ufl.CellDiameter,
    ufl.Circumradius,
    ufl.MinCellEdgeLength,
    ufl.MaxCellEdgeLength,
)
_FROM_EDGES += ufl.MinFacetEdgeLength, ufl.MaxFacetEdgeLength
_EDGES = ufl.classes.CellEdgeVectors, ufl.classes.FacetEdgeVectors, ufl.classes.CellVertices


def on_moved_body(arguments: Arguments) -> Arguments:
    """A model's residual, observation and given values, pulled back by any displacement."""
    if (displacement := arguments["displacement"]) is None:
        return arguments
    spaces = space if isinstance(space := arguments["space"], tuple) else (space,)
    domain = domain_of(function_space(spaces[0]))
    moved = Moved(as_displacement(displacement, domain), domain)
    if not all(function_space(own).ufl_element().pullback.is_identity for own in spaces):
        moved.takes_values = False
    if (null := arguments["null_space"]) is not None and null.ground is None:
        caution(
            domain.comm,
            "The null space is grounded by a mean over the mesh as it was given, and not over the "
            "moved body. Give the NullSpace a `ground` on a part that stays.",
        )
    return moved(
        arguments | {"sources": None}
    )  # Any UFL in those reaches a form, and is changed there.


class Moved(Restating):
    """Points, and functions that are not UFL's, move with the material.

    Attributes:
        takes_values: Whether the state's unknowns are values, which no displacement changes.
    """

    takes_values = True

    def __init__(self, displacement: Symbolic, domain: Domain) -> None:
        self._displacement, self._domain = displacement, domain
        self._dim = displacement.ufl_shape[0]
        self._F = ufl.Identity(self._dim) + ufl.grad(displacement)
        self._J, self._inverse = ufl.det(self._F), ufl.inv(self._F)
        self._area = self._J * _length(self._inverse.T * ufl.FacetNormal(domain.mesh))

    def symbolic(self, term: Symbolic) -> Symbolic:
        term = expand_derivatives(without_views(term, []))
        if not isinstance(term, ufl.Form):
            return map_integrand_dags(self._pulled_back, term)
        if term.empty():
            return term
        # The rule is chosen first, as UFL would take these smooth quotients for high degrees.
        degree = estimate_total_polynomial_degree(self._F)
        integrals = []
        for given, fixed in zip(term.integrals(), with_rules(term), strict=True):
            extra = 0 if "quadrature_degree" in given.metadata() else degree
            integrals += with_finer_quadrature(ufl.Form([fixed]), extra).integrals()
        return ufl.Form([self._integral(integral) for integral in integrals])

    def value(self, given: Any) -> Any:
        if isinstance(given, Dirichlet) and not self.takes_values and given.value != 0:
            raise ValueError(
                "With a displacement, a state that has an element such as RT or N1curl takes only "
                "Dirichlet values of 0. Impose others in the residual."
            )
        return super().value(given)

    def _integral(self, integral: ufl.Integral) -> ufl.Integral:
        kind, integrand = integral.integral_type(), integral.integrand()
        scales = {"cell": self._J, "exterior_facet": self._area, "interior_facet": self._area("+")}
        integrand = _on_one_side(integrand) if kind == "interior_facet" else integrand
        integrand = map_integrand_dags(self._pulled_back, integrand)
        return integral.reconstruct(integrand=scales.get(kind, 1) * integrand)

    def _pulled_back(self, node: Symbolic, *operands: Symbolic) -> Symbolic:
        match node:
            case ufl.classes.Grad():
                return ufl.dot(ufl.grad(*operands), self._inverse)
            case ufl.SpatialCoordinate():
                return node + self._displacement
            case ufl.FacetNormal():
                return self._inverse.T * node / _length(self._inverse.T * node)
            case fem.Function() if dirac in kept_with(node):
                return self._spot(node) / self._J
            case fem.Function():
                return self._mapped(node, node.function_space)
            case ufl.classes.GeometricQuantity():
                return self._size(node)
        return symbolic.rebuilt(node, operands)

    def _spot(self, source: fem.Function) -> fem.Function:
        return source

    def _size(self, node: Symbolic) -> Symbolic:
        """That of a moved cell or facet, which is exact where those are straight."""
        if isinstance(node, _FROM_EDGES):
            lowered = apply_geometry_lowering(node, (*_EDGES, ufl.CellVolume))
            return map_integrand_dags(self._pulled_back, lowered)
        if isinstance(node, _EDGES):
            return ufl.dot(node, self._F.T)
        return {ufl.CellVolume: self._J, ufl.FacetArea: self._area}.get(type(node), 1) * node

    def _mapped(self, field: Symbolic, space: fem.FunctionSpace) -> Symbolic:
        """Piola's maps keep the normal or the tangential part of a vector continuous."""
        if (element := space.ufl_element()).pullback.is_identity:
            return field
        if element.is_mixed:
            entries = []
            for part, _, rows in parts_of(space):
                own = np.array([field[row] for row in range(rows.start, rows.stop)], dtype=object)
                mapped = self._mapped(
                    ufl.as_tensor(own.reshape(part.ufl_shape).tolist()), part.function_space
                )
                entries += [
                    mapped[place] if place else mapped for place in np.ndindex(part.ufl_shape)
                ]
            return ufl.as_vector(entries)
        maps = {"contravariantPiola": self._F / self._J, "covariantPiola": self._inverse.T}
        if element.map_type.name not in maps:
            raise ValueError(f"A function in {element} cannot be moved.")
        return ufl.dot(field, maps[element.map_type.name].T)


def _on_one_side(integrand: Symbolic) -> Symbolic:
    """The position is the same on both sides of a facet, but the terms of d need a side."""

    @functools.cache
    def restricted(node: Symbolic) -> Symbolic:
        if isinstance(node, ufl.SpatialCoordinate):
            return node("+")
        if isinstance(node, ufl.classes.Restricted) or not node.ufl_operands:
            return node
        return symbolic.rebuilt(node, list(map(restricted, node.ufl_operands)))

    return restricted(integrand)


def _length(vector: Symbolic) -> Symbolic:
    return ufl.sqrt(ufl.dot(vector, vector))
