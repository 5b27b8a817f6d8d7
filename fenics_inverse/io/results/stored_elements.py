"""Finite elements as JSON, and back.

A Lagrange element has the keys of format 1, whose readers pass over "real" and "dof_ordering" and
still get the same function. Any other names its "family".
"""

from typing import Any

import basix
import basix.ufl
import numpy as np

from ...geometry.ordering import lagrange_part, scalar_part

type Description = dict[str, Any]

_HIGHEST_DEGREE = 20
_PLAIN = ("interpolation_nderivs", "discontinuous", "embedded_subdegree")
_ENUMS: dict[str, Any] = {
    "map_type": basix.MapType,
    "sobolev_space": basix.SobolevSpace,
    "polyset_type": basix.PolysetType,
}


def describe_element(element: Any) -> Description:
    if element.is_mixed:
        return {"family": "mixed", "parts": [describe_element(e) for e in element.sub_elements]}
    part = scalar_part(element)
    description: Description = {"shape": [] if part is element else list(element.block_shape)}
    if part is not element and element.is_symmetric:
        description["symmetric"] = True
    if part.is_real:
        return description | {"degree": 0, "discontinuous": True, "variant": "unset", "real": True}
    if part.is_quadrature:
        points, weights = part.custom_quadrature()
        rule = {"points": points.tolist(), "weights": weights.tolist(), "degree": part.degree}
        return description | {"family": "quadrature", **rule}
    if part.element_family == basix.ElementFamily.custom:
        return description | _describe_custom(part.basix_element)
    if lagrange_part(element) is None:
        description |= {"family": part.element_family.name, "dpc_variant": part.dpc_variant.name}
    if ordering := list(part.basix_element.dof_ordering):
        description["dof_ordering"] = ordering
    return description | {
        "degree": part.degree,
        "discontinuous": part.discontinuous,
        "variant": part.lagrange_variant.name,
    }


def build_element(description: Description, cell: basix.CellType) -> Any:
    family = description.get("family", "P")
    if family == "mixed":
        return basix.ufl.mixed_element([build_element(d, cell) for d in description["parts"]])
    shape, degree = tuple(description["shape"]), description["degree"]
    if min(shape, default=1) < 1 or np.prod(shape, dtype=float) > 1e6:
        raise ValueError(f"an element has the shape {shape}")
    if description.get("real"):
        element = basix.ufl.real_element(cell, ())
    elif family == "quadrature":
        points, weights = np.array(description["points"]), np.array(description["weights"])
        if points.shape != (len(weights), basix.geometry(cell).shape[1]):
            raise ValueError("a quadrature rule does not fit its cell")
        element = basix.ufl.quadrature_element(cell, points=points, weights=weights, degree=degree)
    elif not 0 <= degree <= _HIGHEST_DEGREE:
        raise ValueError(f"an element has the degree {degree}")
    elif family == "custom":
        element = _build_custom(description, cell)
    else:
        element = basix.ufl.element(
            basix.ElementFamily[family],
            cell,
            degree,
            basix.LagrangeVariant[description["variant"]],
            basix.DPCVariant[description.get("dpc_variant", "unset")],
            discontinuous=description["discontinuous"],
            dof_ordering=description.get("dof_ordering"),
        )
    if not shape:
        return element
    return basix.ufl.blocked_element(element, shape, description.get("symmetric"))


def _describe_custom(element: Any) -> Description:
    """An enriched element, for one, by its span and its functionals. Basix derives all the rest."""

    def arrays(table: Any) -> Any:  # an empty list would lose its shape
        return [[[array.shape, array.tolist()] for array in row] for row in table]

    names = {key: getattr(element, key).name for key in _ENUMS}
    values = {key: getattr(element, key) for key in _PLAIN}
    tables = {"wcoeffs": element.wcoeffs.tolist(), "x": arrays(element.x), "M": arrays(element.M)}
    sizes = {"degree": element.embedded_superdegree, "value_shape": list(element.value_shape)}
    return {"family": "custom"} | names | values | tables | sizes


def _build_custom(stored: Description, cell: basix.CellType) -> Any:
    x, M = ([[np.reshape(v, shape) for shape, v in row] for row in stored[key]] for key in "xM")
    options = {key: kind[stored[key]] for key, kind in _ENUMS.items()}
    options |= {key: stored[key] for key in _PLAIN} | {"embedded_superdegree": stored["degree"]}
    span = np.array(stored["wcoeffs"])
    return basix.ufl.custom_element(cell, stored["value_shape"], span, x, M, **options)
