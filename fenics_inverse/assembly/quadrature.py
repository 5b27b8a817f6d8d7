"""The degree of an integrand, and the rule that integrates it."""

from typing import Any

import basix
import ufl
from ufl import classes
from ufl.algorithms import estimate_total_polynomial_degree
from ufl.algorithms.apply_integral_scaling import compute_integrand_scaling_factor
from ufl.checks import is_cellwise_constant
from ufl.corealg.traversal import unique_post_traversal

from .symbolic import Symbolic

# What takes polynomials to a polynomial.
_ALGEBRA = (
    classes.Sum,
    classes.Product,
    classes.Indexed,
    classes.IndexSum,
    classes.ComponentTensor,
    classes.ListTensor,
    classes.Restricted,
    classes.Variable,
    classes.Conj,
    classes.Real,
)


def fix_quadrature(form: ufl.Form) -> ufl.Form:
    """Give each integral a quadrature degree, so that its derivatives use the same rule.

    Left alone, UFL picks a degree for each derived form, and the Jacobian is then not quite the
    derivative of the discrete model. A polynomial gets the lowest rule that is exact. Anything
    else gets the one that DOLFINx would take, which is the highest among the terms over its
    cells, but at most 8 degrees above the square of the highest element.
    """
    return ufl.Form(with_rules(form))


def with_rules(form: ufl.Form) -> list[ufl.Integral]:
    """The integrals of that, in the order of the form's own."""
    integrals = form.integrals()
    estimates = [estimate_total_polynomial_degree(i.integrand()) for i in integrals]
    ceiling = 8 + 2 * max(e.embedded_superdegree for e in ufl.algorithms.extract_elements(form))
    fixed = []
    for integral, degree in zip(integrals, estimates, strict=True):
        volume = compute_integrand_scaling_factor(integral)[1]
        if not (_is_affine(integral.ufl_domain()) and is_polynomial(integral.integrand())):
            beside = [e for i, e in zip(integrals, estimates, strict=True) if _meet(i, integral)]
            degree = min(max(beside), ceiling)
        metadata = {"quadrature_degree": int(degree + volume), **integral.metadata()}
        fixed.append(integral.reconstruct(metadata=metadata | _own_rule(integral, metadata)))
    return fixed


def with_finer_quadrature(form: ufl.Form, extra: int) -> ufl.Form:
    """Raise each degree that is stated for a default rule."""

    def raised(integral: ufl.Integral) -> ufl.Integral:
        metadata = dict(integral.metadata())
        if "quadrature_degree" in metadata and metadata.get("quadrature_rule") in (None, "default"):
            metadata["quadrature_degree"] += extra
        return integral.reconstruct(metadata=metadata)

    return ufl.Form([raised(integral) for integral in form.integrals()])


def _own_rule(integral: ufl.Integral, metadata: dict[str, Any]) -> dict[str, Any]:
    """The rule of a quadrature or a macro element, which FFCx gives to only some derived forms."""
    coefficients = ufl.algorithms.extract_coefficients(integral)
    elements = ufl.algorithms.extract_sub_elements([c.ufl_element() for c in coefficients])
    for element in (e for e in elements if not e.sub_elements and not e.is_real):
        if element.is_quadrature:
            points, weights = element.custom_quadrature()
        elif element.polyset_type.name != "standard" and "quadrature_rule" not in metadata:
            cells = basix.cell.subentity_types(
                basix.CellType[integral.ufl_domain().ufl_cell().cellname]
            )
            cell = cells[-1 if integral.integral_type() == "cell" else -2][0]
            if cell == basix.CellType.point:
                break
            degree = metadata["quadrature_degree"]
            points, weights = basix.make_quadrature(cell, degree, polyset_type=element.polyset_type)
        else:
            continue
        return {
            "quadrature_rule": "custom",
            "quadrature_points": points,
            "quadrature_weights": weights,
        }
    return {}


def is_polynomial(expression: Symbolic) -> bool:
    """Whether an expression is a polynomial of the reference coordinates in each cell."""
    domains = ufl.domain.extract_domains(expression)
    affine = all(map(_is_affine, domains))
    varies: dict[Symbolic, bool] = {}
    for node in unique_post_traversal(expression):
        operands = node.ufl_operands
        varies[node] = any(varies[o] for o in operands) if operands else _varies(node)
        if varies[node] and not _keeps_polynomials(node, varies, affine):
            return False
    return True


def _keeps_polynomials(node: Symbolic, varies: dict[Symbolic, bool], affine: bool) -> bool:
    operands = node.ufl_operands
    if isinstance(node, classes.FormArgument):
        element = node.ufl_element()
        parts = element.sub_elements if element.is_mixed else [element]
        mapped = any(not part.is_mixed and part.map_type.name != "identity" for part in parts)
        nested = any(part.is_mixed for part in parts)
        polynomial = all(not p.is_quadrature and p.polyset_type.name == "standard" for p in parts)
        return polynomial and (affine or not (mapped or nested))
    if isinstance(node, classes.Grad):
        return affine
    if isinstance(node, classes.Division):
        return not varies[operands[1]]
    if isinstance(node, classes.Conditional):
        return not varies[operands[0]]
    if isinstance(node, classes.Power):
        return isinstance(operands[1], classes.IntValue) and int(operands[1]) >= 0
    return isinstance(node, (classes.SpatialCoordinate, *_ALGEBRA))


def _varies(terminal: Symbolic) -> bool:
    plain = isinstance(terminal, classes.MultiIndex | classes.Label)
    return not plain and not is_cellwise_constant(terminal)


def _is_affine(mesh: Any) -> bool:
    return mesh.is_piecewise_linear_simplex_domain()


def _meet(first: ufl.Integral, second: ufl.Integral) -> bool:
    """Whether DOLFINx would integrate two terms together."""
    same_kind = first.integral_type() == second.integral_type()
    same_rule = first.metadata() == second.metadata()
    return same_kind and same_rule and first.subdomain_id() == second.subdomain_id()
