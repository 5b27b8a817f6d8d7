"""What is measured of the state."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from ..algebra.arrays import Array
from ..geometry.transfer import Value
from .equation import Equation, call, checked_form
from .family import Family
from .readings import FunctionalReadings, Readings, SampledReadings
from .sampling import sample_dofs, sample_points

type Transform = Callable[[Any], Any]


class Observation(ABC):
    """The data are scale · transform(reading), for each source and each reading."""

    def __init__(self, transform: Transform | None, scale: ArrayLike | None) -> None:
        self.transform, self.scale = transform, scale

    @abstractmethod
    def _bind(self, equation: Equation) -> Readings: ...


class Functionals(Observation):
    """Integrals of the state, such as `lambda u, detector: detector * u * ds`.

    The data have shape (sources, detectors), and a last axis if the functional returns a list.

    Args:
        functional: Takes the state, and a detector if there are any. Returns a UFL form or a
            list of them. It may hold parameters, and need not be linear.
        detectors: Constants, DOLFINx functions, functions of position, or UFL expressions.
        transform: Applied to each detector's reading, a scalar or a vector, in UFL: `ufl.ln`, say.
        scale: Known factors on the data, of a shape that broadcasts to theirs.
    """

    def __init__(
        self,
        functional: Callable[..., Any],
        detectors: Iterable[Value] | None = None,
        *,
        transform: Transform | None = None,
        scale: ArrayLike | None = None,
    ) -> None:
        super().__init__(transform, scale)
        self._functional, self._detectors = functional, detectors

    def _bind(self, equation: Equation) -> Readings:
        detectors = Family(self._detectors, equation.domain, equation.degree, "detector")
        arguments = (equation.state, *detectors.arguments)
        forms = call(self._functional, arguments, "functional", "(u)", "(u, detector)")
        several = isinstance(forms, list | tuple)
        checked = [checked_form(form, "functional") for form in (forms if several else [forms])]
        return FunctionalReadings(equation, checked, (len(checked),) if several else (), detectors)


class PointValues(Observation):
    """The state, or an expression of it, at some points.

    The data have shape (sources, points), followed by the shape of the expression.

    Args:
        points: Shape (n, dimension).
        expression: A function from the state to a UFL expression, which may hold parameters.
            The default is the state, or its first block.
        transform: As for `Functionals`.
        scale: As for `Functionals`.
    """

    def __init__(
        self,
        points: ArrayLike,
        expression: Callable[[Any], Any] | None = None,
        *,
        transform: Transform | None = None,
        scale: ArrayLike | None = None,
    ) -> None:
        super().__init__(transform, scale)
        self.points, self._expression = points, expression

    def _bind(self, equation: Equation) -> Readings:
        expression = _expression_of(self._expression, equation)
        degree = ufl.algorithms.estimate_total_polynomial_degree(expression)
        return SampledReadings(
            equation, expression, sample_points(equation.domain, self.points, degree)
        )


class FieldValues(Observation):
    """The state, or an expression of it, everywhere.

    The data are a list with one DOLFINx function per source, and they stay distributed.

    Args:
        expression: As for `PointValues`.
        space: The Lagrange or DG space of the data, on the model's mesh. The default is the
            space of the state, or of its first block, with the expression's shape.
    """

    def __init__(
        self, expression: Callable[[Any], Any] | None = None, space: fem.FunctionSpace | None = None
    ) -> None:
        super().__init__(None, None)
        self._expression, self._space = expression, space

    def _bind(self, equation: Equation) -> Readings:
        expression, domain = _expression_of(self._expression, equation), equation.domain
        space = self._space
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


class PointSources:
    """Dirac sources: the residual, which takes only (u, v), gets the term -Σ strength · v(point).

    Args:
        points: Shape (n, dimension).
        strengths: Shape (sources, n), and then the shape of the state's first block. The
            default is one unit source per point.
    """

    def __init__(self, points: ArrayLike, strengths: ArrayLike | None = None) -> None:
        self.points = np.asarray(points, dtype=float)
        self.strengths = np.eye(len(self.points)) if strengths is None else np.asarray(strengths)

    def _loads(self, equation: Equation) -> Array:
        probe = PointValues(self.points)._bind(equation)
        if self.strengths.shape[1:] != probe.shape:
            raise ValueError(
                f"The strengths must have shape (sources, {', '.join(map(str, probe.shape))}), "
                f"but they have {self.strengths.shape}."
            )
        return probe.state_matrix().T @ self.strengths.reshape(len(self.strengths), -1).T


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
