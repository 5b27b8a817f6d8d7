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
        raise ValueError(
            f"A field of a custom or enriched element cannot be saved: {element}. Interpolate it "
            "into a DG space first."
        )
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


def standard_order(description: Description) -> Any:
    """The columns of a Lagrange space's dofmap, in the order that Basix has by default."""
    return description.get("dof_ordering", slice(None))
