"""From an observation as the user states it to the readings of one equation's state."""

from collections.abc import Callable
from typing import Any

import ufl
from dolfinx import fem

from ...assembly import symbolic
from ...assembly.calling import call, check_signature, checked_form, refuse_complex, require_form
from ...assembly.sampling import sample_dofs, sample_points
from ...assembly.selector import SourceSelector
from ...assembly.splitting import paired
from ...assembly.symbols import without_views
from ...geometry.spaces import function_space, parts_of
from ...geometry.values import as_expression, holds_ufl
from ..equation import Equation
from ..tracing import traced
from .observations import FieldValues, Functionals, Observation, PointValues, Reactions
from .reactions import ReactionReadings
from .readings import FunctionalReadings, Readings, SampledReadings


def readings_of(observation: Observation, equation: Equation) -> Readings:
    match observation:
        case Functionals():
            return _integrals(observation, equation)
        case PointValues():
            return _at_points(observation, equation)
        case FieldValues():
            return _everywhere(observation, equation)
        case Reactions():
            return ReactionReadings(observation, equation)
    raise TypeError(
        "observe must be Functionals(...), PointValues(...), FieldValues(...) or Reactions(...)."
    )


def _integrals(observation: Functionals, equation: Equation) -> Readings:
    detectors = SourceSelector(
        observation.detectors, equation.domain, equation.degree, "detector", equation.is_complex
    )
    equation.selectors.append(detectors)
    count = 1 + (detectors.listed is not None)
    check_signature(observation.functional, count, "functional", "(u)", "(u, detector)")
    several, imaginary = [], []
    nought = fem.Constant(equation.domain.mesh, 0.0)

    def build(*detector: Any) -> list[ufl.Form]:
        forms = call(observation.functional, (equation.state, *detector), "functional")
        several.append(isinstance(forms, list | tuple))
        forms = forms if several[-1] else [forms]
        split = [equation.parts(require_form(form, "functional")) for form in forms]
        imaginary.append(any(any(parts[1:]) for parts in split))
        return [part or nought * symbolic.total(parts) for parts in split for part in parts]

    forms = [
        checked_form(without_views(form, equation.states), "functional")
        for form in traced(build, detectors, "functional")
    ]
    shape = (len(forms) // (1 + equation.is_complex),) * several[-1] + (2,) * any(imaginary)
    kept = forms[::2] if equation.is_complex and not any(imaginary) else forms
    return FunctionalReadings(equation, kept, shape, detectors, is_complex=any(imaginary))


def _at_points(observation: PointValues, equation: Equation) -> Readings:
    expression, is_complex = _expression_of(observation.expression, equation)
    samplings = sample_points(equation.domain, observation.points, expression)
    return SampledReadings(equation, expression, samplings, is_complex=is_complex)


def _everywhere(observation: FieldValues, equation: Equation) -> Readings:
    expression, is_complex = _expression_of(observation.expression, equation)
    domain, shape = equation.domain, expression.ufl_shape[: -1 if is_complex else None]
    space, smooth = observation.space, _is_continuous(expression)
    if space is None and smooth:
        space = domain.space("P", equation.degree, shape)
    elif space is None:
        space = domain.space("DG", _highest_degree(expression), shape)
    if space.mesh is not domain.mesh or tuple(function_space(space).value_shape) != shape:
        raise ValueError(
            "The space of the data must be on the model's mesh, and have the shape of the "
            f"observed expression, {shape}."
        )
    if space.ufl_element() in ufl.H1 and not smooth:
        raise ValueError("The observed expression jumps between cells. Give it a DG space.")
    return SampledReadings(equation, expression, [sample_dofs(space)], space, is_complex=is_complex)


def _expression_of(function: Callable[[Any], Any] | None, equation: Equation) -> tuple[Any, bool]:
    """The real expression, and whether its last axis holds the parts of a complex one."""
    role = "observed expression"

    def build() -> list[Any]:
        value = equation.symbols[0]
        if function is not None:
            value = call(function, (equation.state,), role, "(u)")
        if not holds_ufl(value):
            raise TypeError(
                "The observed expression must be a UFL expression with no measure. For an "
                "integral, use Functionals."
            )
        return [as_expression(value)]

    (expression,) = traced(build, SourceSelector(None, equation.domain, 0, role), role)
    real, *imaginary = equation.parts(without_views(expression, equation.states))
    is_complex = any(part is not None for part in imaginary)
    expression = paired(real, *imaginary) if is_complex else real
    refuse_complex(expression, role)
    if ufl.algorithms.analysis.extract_type(expression, ufl.classes.GeometricFacetQuantity):
        raise ValueError(
            "The observed expression holds a facet's normal or size, which a point does not have. "
            "Give the direction as a vector, or integrate over the boundary with Functionals."
        )
    for term in ufl.algorithms.extract_coefficients(expression):
        if term.function_space.mesh is not equation.domain.mesh:
            raise ValueError(
                f"The observed expression holds {term}, which does not live on the model's "
                "whole mesh. Observe a function on a part of the domain with Functionals."
            )
    return ufl.algorithms.expand_derivatives(expression), is_complex


def _fields_in(expression: Any) -> list[Any]:
    """Each field in an expression, or the part of a mixed one that is used, or its gradient."""
    if isinstance(expression, ufl.classes.Grad | ufl.Coefficient | ufl.classes.GeometricQuantity):
        return [expression] if getattr(expression, "is_field", True) else []
    if isinstance(expression, ufl.classes.Indexed):
        whole, (index, *_) = expression.ufl_operands
        mixed = isinstance(whole, ufl.Coefficient) and whole.ufl_element().is_mixed
        if mixed and isinstance(index, ufl.classes.FixedIndex):
            parts = parts_of(whole.function_space)
            return [next(part for part, _, rows in parts if int(index) < rows.stop)]
    return [field for operand in expression.ufl_operands for field in _fields_in(operand)]


def _is_continuous(expression: Any) -> bool:
    def is_smooth(element: Any) -> bool:
        return all(map(is_smooth, element.sub_elements)) if element.is_mixed else element in ufl.H1

    return all(
        isinstance(field, ufl.SpatialCoordinate)
        or (isinstance(field, ufl.Coefficient) and is_smooth(field.ufl_element()))
        for field in _fields_in(expression)
    )


def _highest_degree(expression: Any) -> int:
    """The degree of a DG space that holds each field in an expression."""
    fields = [f for f in _fields_in(expression) if not isinstance(f, ufl.classes.GeometricQuantity)]
    return max(map(ufl.algorithms.estimate_total_polynomial_degree, fields), default=0)
