"""From an observation as the user states it to the readings of one equation's state."""

from collections.abc import Callable
from typing import Any

import ufl

from ...assembly.calling import call
from ...assembly.family import Family
from ...assembly.sampling import sample_dofs, sample_points
from ..equation import Equation, checked_form
from .observations import FieldValues, Functionals, Observation, PointValues
from .readings import FunctionalReadings, Readings, SampledReadings


def readings_of(observation: Observation, equation: Equation) -> Readings:
    match observation:
        case Functionals():
            return _integrals(observation, equation)
        case PointValues():
            return _at_points(observation, equation)
        case FieldValues():
            return _everywhere(observation, equation)
    raise TypeError("observe must be Functionals(...), PointValues(...) or FieldValues(...).")


def _integrals(observation: Functionals, equation: Equation) -> Readings:
    detectors = Family(observation.detectors, equation.domain, equation.degree, "detector")
    arguments = (equation.state, *detectors.arguments)
    forms = call(observation.functional, arguments, "functional", "(u)", "(u, detector)")
    several = isinstance(forms, list | tuple)
    checked = [checked_form(form, "functional") for form in (forms if several else [forms])]
    return FunctionalReadings(equation, checked, (len(checked),) if several else (), detectors)


def _at_points(observation: PointValues, equation: Equation) -> Readings:
    expression = _expression_of(observation.expression, equation)
    degree = ufl.algorithms.estimate_total_polynomial_degree(expression)
    return SampledReadings(
        equation, expression, sample_points(equation.domain, observation.points, degree)
    )


def _everywhere(observation: FieldValues, equation: Equation) -> Readings:
    expression, domain = _expression_of(observation.expression, equation), equation.domain
    space = observation.space
    if space is None:
        smooth = _is_continuous(expression)
        family, degree = ("P", equation.degree) if smooth else ("DG", equation.degree - 1)
        space = domain.space(family, degree, expression.ufl_shape)
    if space.mesh is not domain.mesh or tuple(space.value_shape) != expression.ufl_shape:
        raise ValueError(
            "The space of the data must be on the model's mesh, and have the shape of the "
            f"observed expression, {expression.ufl_shape}."
        )
    if space.ufl_element() in ufl.H1 and not _is_continuous(expression):
        raise ValueError("The observed expression jumps between cells. Give it a DG space.")
    return SampledReadings(equation, expression, sample_dofs(space), space)


def _expression_of(function: Callable[[Any], Any] | None, equation: Equation) -> Any:
    if function is None:
        return equation.states[0]
    expression = call(function, (equation.state,), "observed expression", "(u)")
    if not isinstance(expression, ufl.core.expr.Expr):
        raise TypeError(
            "The observed expression must be a UFL expression with no measure. For an integral, "
            "use Functionals."
        )
    for term in ufl.algorithms.extract_coefficients(expression):
        if term.function_space.mesh is not equation.domain.mesh:
            raise ValueError(
                f"The observed expression holds {term}, which does not live on the model's "
                "whole mesh. Observe a function on a part of the domain with Functionals."
            )
    return ufl.algorithms.expand_derivatives(expression)


def _is_continuous(expression: Any) -> bool:
    functions = ufl.algorithms.extract_coefficients(expression)
    fields = [function for function in functions if getattr(function, "is_field", True)]
    differentiated = ufl.algorithms.analysis.has_type(expression, ufl.classes.Grad)
    return not differentiated and all(function.ufl_element() in ufl.H1 for function in fields)
