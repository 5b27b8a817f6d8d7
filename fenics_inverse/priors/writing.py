"""Every penalty as a UFL form: the user's own, or the integral of an r(t)."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from itertools import permutations
from typing import Any

import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_type
from ufl.classes import Grad, Sum
from ufl.corealg.traversal import unique_pre_traversal

from ..assembly.sources.in_place import UNSUITED
from ..geometry.domain import domain_of
from ..geometry.ordering import is_cellwise, is_nodal
from ..model.parameter import Parameter
from .prior import Prior


def on_slopes(r: Callable[[Any], Any], f: fem.Function) -> tuple[ufl.Form, Any]:
    """∫ r(|∇f|) within the cells and, unless the space is continuous, across their facets.

    There the slope is the jump over the distance between the two cells' midpoints. Each facet
    stands for the volume between those, so that distance is returned too.
    """
    mesh, element, form, distance = f.function_space.mesh, f.ufl_element(), 0, 1
    if any(part.is_quadrature for part in (element, *element.sub_elements)):
        raise ValueError(
            "A field in a quadrature space has no gradient for a prior to act on. Seek it in P1 or "
            "DG0, by Reparametrised(model, {name: space}), or write a form in its values."
        )
    degree = 2 * element.embedded_superdegree
    if not is_cellwise(f.function_space):
        within = max(degree - 2, 1) if mesh.ufl_cell().is_simplex else degree
        form += r(_length(ufl.grad(f))) * ufl.dx(mesh, degree=within)
    if not all(part in ufl.H1 for part in element.sub_elements or [element]):
        midpoint = fem.Function(domain_of(mesh).space("DG", 0, (mesh.geometry.dim,)))
        midpoint.interpolate(lambda x: x[: mesh.geometry.dim])
        distance = _length(ufl.jump(midpoint))
        form += r(_length(ufl.jump(f) / distance)) * distance * ufl.dS(mesh, degree=max(degree, 1))
    return form, distance


def on_values(r: Callable[[Any], Any], f: fem.Function, factor: float = 1.0) -> ufl.Form:
    """∫ r(factor·|f|/L), with L the domain's extent."""
    domain = domain_of(f.function_space)
    measure = domain.dx(degree=2 * f.ufl_element().embedded_superdegree)
    if is_nodal(f.function_space):  # so that M is diagonal
        measure = domain.dx()(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    return r(_length(fem.Constant(domain.mesh, factor / domain.extent) * f)) * measure


def coupled_names(prior: Prior, name: str, fields: Mapping[str, Parameter]) -> tuple[str, ...]:
    """The fields that the prior of this one is written in, in the order of its arguments."""
    if isinstance(prior.penalty, ufl.Form):
        return tuple(parameter.name for parameter in _parameters(prior.penalty))
    arguments = _arguments(prior.penalty)
    names = tuple(argument for argument in arguments if argument in fields)
    if len(names) > 1 and list(names) == arguments[: len(names)]:
        return names
    is_ambiguous = len(fields) > 1 and arguments[1:] not in ([], ["T"], ["threshold"])
    if is_ambiguous and is_form(prior, [fields[name]]):
        raise TypeError(
            f"The penalty's arguments are {arguments}. Name those of a joint penalty after the "
            f"fields, {list(fields)}, and call its threshold T."
        )
    return (name,)


def is_form(prior: Prior, fields: Sequence[fem.Function]) -> bool:
    """Whether the penalty is a form in the fields, rather than an r(t)."""
    if len(fields) > 1 or isinstance(prior.penalty, ufl.Form):
        return True
    t = ufl.SpatialCoordinate(fields[0].function_space.mesh)[0]
    try:
        value = ufl.as_ufl(called(prior, t, t))
    except UNSUITED:  # It needs a vector or a Function. Any other fault shows when it gets one.
        return True
    return isinstance(value, ufl.Form) or ufl.grad(t) in extract_type(value, Grad)


def called(prior: Prior, threshold: Any, *arguments: Any) -> Any:
    """The penalty of some fields or of t, with the threshold if it takes one."""
    takes_threshold = len(_arguments(prior.penalty)) > len(arguments)
    return prior.penalty(*arguments, *[threshold][:takes_threshold])


def own_form(prior: Prior, fields: Sequence[fem.Function], threshold: Any) -> tuple[ufl.Form, Any]:
    """The user's form, with one quadrature rule for all that is derived from it, and each f0."""
    if isinstance(form := prior.penalty, ufl.Form):
        if bounded := [parameter.name for parameter in _parameters(form) if parameter.positive]:
            raise ValueError(
                f"A penalty acts on the logarithm of {bounded[0]!r}, not on its values. "
                f"So write it as a function of that: lambda {bounded[0]}: ..."
            )
        form = ufl.replace(form, dict(zip(_parameters(form), fields, strict=True)))
    elif not isinstance(form := called(prior, threshold, *fields), ufl.Form):
        raise TypeError("A penalty in the field must return a form. Is its measure, dx, missing?")
    if form.empty() or form.arguments() or _parameters(form):
        raise ValueError(
            "The penalty must be a number that depends on the fields that are its arguments, and "
            "on no other Parameter, test function or trial function."
        )
    if prior.shift or prior.sparsity:
        raise ValueError("Write shift and sparsity into the penalty's form itself.")
    centres, integrals = {}, []
    for field in fields:
        form, centres[field] = _centred(form, field, {*fields, threshold})
    for integral in ufl.algorithms.expand_derivatives(form).integrals():
        degree = ufl.algorithms.estimate_total_polynomial_degree(integral)
        metadata = {"quadrature_degree": degree} | integral.metadata()
        integrals.append(integral.reconstruct(metadata=metadata))
    return ufl.Form(integrals), centres


def _centred(form: ufl.Form, field: fem.Function, unknown: set[Any]) -> tuple[ufl.Form, Any]:
    """A form that holds f - f0, written in that difference, and f0. Nothing in f0 is unknown."""
    for node in (n for i in form.integrals() for n in unique_pre_traversal(i.integrand())):
        for own, known in permutations(node.ufl_operands if isinstance(node, Sum) else (), 2):
            if own in (field, -field) and unknown.isdisjoint(unique_pre_traversal(known)):
                centre = -known if own == field else known
                return ufl.replace(form, {node: own, field: field + centre}), centre
    return form, None


def _length(vector: Any) -> Any:
    return ufl.sqrt(ufl.inner(vector, vector))


def _arguments(penalty: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(penalty).parameters.values()
    return [p.name for p in parameters if p.default is p.empty and p.kind != p.VAR_KEYWORD]


def _parameters(form: ufl.Form) -> list[Parameter]:
    return [c for c in form.coefficients() if isinstance(c, Parameter)]
