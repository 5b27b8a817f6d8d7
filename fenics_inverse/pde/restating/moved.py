"""A model on the body x = X + d(X), pulled back onto the mesh, which stays where it is.

With F = I + ∇d and J = det F, a gradient becomes ∇u F⁻¹, a volume J dX, and by Nanson's formula a
normal times its area J F⁻ᵀN dS.
"""

import functools
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.algorithms.map_integrands import map_integrand_dags

from ...algebra.lifetime import kept_with
from ...assembly import symbolic
from ...assembly.quadrature import fix_quadrature, with_finer_quadrature
from ...assembly.symbolic import Symbolic
from ...assembly.symbols import without_views
from ...geometry.domain import domain_of
from ...geometry.points import as_points
from ...geometry.spaces import parts_of
from ...geometry.transfer import sample, values_at
from ..point_sources import dirac
from .arguments import Function, Restating

_SEARCHES = 4  # for the X of a point. Each gains a factor |∇d|.


class Moved(Restating):
    """Sensors and point sources stay at their x, and functions of the mesh move with it."""

    def __init__(self, displacement: fem.Function) -> None:
        self._displacement, self._domain = displacement, domain_of(displacement.function_space)
        self._dim = displacement.ufl_shape[0]
        self._F = ufl.Identity(self._dim) + ufl.grad(displacement)
        self._J, self._inverse = ufl.det(self._F), ufl.inv(self._F)

    def symbolic(self, term: Symbolic) -> Symbolic:
        term = expand_derivatives(without_views(term, []))
        if not isinstance(term, ufl.Form):
            return map_integrand_dags(self._pulled_back, term)
        if term.empty():
            return term
        # The rule is chosen first, as UFL would take these smooth quotients for high degrees.
        degree = estimate_total_polynomial_degree(self._F)
        integrals = with_finer_quadrature(fix_quadrature(term), degree).integrals()
        return ufl.Form([self._integral(integral) for integral in integrals])

    def of_position(self, function: Function) -> Function:
        @functools.wraps(function)
        def moved(x: Any) -> Any:
            if isinstance(x, np.ndarray) and x.ndim == 2:  # or else a form has called it
                moves = np.nan_to_num(sample(self._displacement, np.ascontiguousarray(x.T))[0])
                x = x + np.pad(moves.T, ((0, 3 - self._dim), (0, 0)))
            return function(x)

        return moved

    def points(self, points: ArrayLike) -> ArrayLike:
        places = x = as_points(points, self._domain)[:, : self._dim]
        for _ in range(_SEARCHES):
            places = x - values_at(self._displacement, places, outside=0.0)
        return places

    def _integral(self, integral: ufl.Integral) -> ufl.Integral:
        kind, normal = integral.integral_type(), ufl.FacetNormal(self._domain.mesh)
        area = self._J * _length(self._inverse.T * normal)
        scales = {"cell": self._J, "exterior_facet": area, "interior_facet": area("+")}
        integrand = map_integrand_dags(self._pulled_back, integral.integrand())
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
                return dirac(node.function_space, self.points(kept_with(node)[dirac])) / self._J
            case fem.Function():
                return self._mapped(node, node.function_space)
        return symbolic.rebuilt(node, operands)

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


def _length(vector: Symbolic) -> Symbolic:
    return ufl.sqrt(ufl.dot(vector, vector))
