"""A forward model, from its residual form."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal

import numpy as np
import ufl
from dolfinx import fem

from ..algebra.arrays import Array
from ..algebra.operators import Action
from ..algebra.solver import Options
from ..assembly import symbolic
from ..geometry.domain import placement
from ..geometry.spaces import Regions, Space
from ..geometry.transfer import Value
from ..model.base import Model
from ..model.parameter import Parameter
from ..model.unknowns import Values
from .derivatives.routes import Route
from .dirichlet import Conditions
from .equation import Equation
from .null_space import NullSpace
from .observing.binding import readings_of
from .observing.observations import Observation
from .observing.output import Output
from .point_sources import PointSources, point_loads
from .states import LinearStates, NonlinearStates, StateSolver
from .system import Constraints


class ForwardModel(Model):
    """Solves F(u, m; v, s) = 0 for each source s, and observes the state u.

    The tangent and the adjoint are derived from the residual by UFL.

    Args:
        residual: A function of (u, v, source), or of (u, v) if there is no list of sources, that
            returns the form F. Every `Parameter` in it, or in the observation, is an unknown.
        space: The function space of u, or a tuple of function spaces and `Regions`. With a tuple,
            u and v are tuples too.
        observe: `Functionals`, `PointValues` or `FieldValues`.
        sources: A list of constants, DOLFINx functions, functions of position, UFL expressions
            or anything else that the residual can use, such as names. Or `PointSources`.
        dirichlet: A list of `Dirichlet` or DOLFINx conditions, or a function from the source to
            such a list. Each source may have its own values and its own boundaries.
        null_space: A `NullSpace`, if the equation leaves a constant or other modes free.
        parameters: Which parameters are unknown, and in what order. Others keep their values.
        initial_state: Where Newton's method starts, if F is nonlinear in u.
        route: How to apply the Jacobian. "fast" needs no solve per product, and "general" suits
            every model. The default is "fast" wherever that applies.
        petsc_options: Options for the state's solver, such as `{"pc_type": "gamg"}`.

    Attributes:
        route: The route that was taken.
    """

    def __init__(
        self,
        residual: Callable[..., ufl.Form],
        space: Space | Sequence[Space],
        *,
        observe: Observation,
        sources: Iterable[Value] | PointSources | None = None,
        dirichlet: Conditions | Callable[[Any], Conditions] = (),
        null_space: NullSpace | None = None,
        parameters: Sequence[Parameter] | None = None,
        initial_state: Value | tuple[Value, ...] = 0.0,
        route: Literal["fast", "general"] | None = None,
        petsc_options: Options | None = None,
    ) -> None:
        if route not in (None, "fast", "general"):
            raise ValueError(f'route must be "fast", "general" or None, not {route!r}.')
        if isinstance(sources, PointSources):
            equation = Equation(residual, space, None, len(sources.strengths))
            loads = point_loads(sources, equation)
        else:
            equation, loads = Equation(residual, space, sources), None
        self._equation, self._readings = equation, readings_of(observe, equation)
        constraints = Constraints(equation, dirichlet, null_space)
        options = {name.lstrip("-"): value for name, value in (petsc_options or {}).items()}
        self._solver: StateSolver = (
            LinearStates(equation, constraints, loads, options)
            if equation.is_linear
            else NonlinearStates(equation, constraints, loads, options, initial_state)
        )
        self._output = Output(observe, self._readings, equation)
        super().__init__(self._find(parameters), self._output.layout)
        self._route = Route(equation, self._solver, self._readings, self.unknowns, route)
        self.route = "fast" if self._route.fast else "general"

    def __repr__(self) -> str:
        return (
            f"ForwardModel(parameters: {', '.join(self.parameters) or 'none'}; "
            f"{self._equation.sources.size} source(s); {self.route} route; {self._equation.domain})"
        )

    @functools.cached_property
    def is_affine(self) -> bool:  # type: ignore[override]
        equation, unknown = self._equation, list(self.parameters.values())
        return (
            equation.has_one_operator
            and self._output.is_linear
            and symbolic.is_affine(
                [*equation.residual, *self._readings.forms], unknown + equation.states
            )
        )

    @property
    def tangent_form(self) -> Any:
        """∂F/∂u as a bilinear form, or a table of them by block, with None for a zero."""
        return self._table(self._equation.tangent)

    @property
    def adjoint_form(self) -> Any:
        """Its adjoint. The solves use the transpose of the tangent's factors, which is the same."""
        columns = zip(*self._equation.tangent, strict=True)
        return self._table([[form and ufl.adjoint(form) for form in column] for column in columns])

    @property
    def counts(self) -> dict[str, int]:
        """How many `factorisations` and linear `solves` were needed so far, outside Newton's."""
        solvers = [tangent.solver for tangent in set(self._solver.tangents)]
        return {
            name: sum(getattr(s, name) for s in solvers) for name in ("factorisations", "solves")
        }

    def solve(self, values: Values | None = None) -> list[Any]:
        """The state for each source: a function, or a tuple with an array for each `Regions`."""
        equation = self._equation
        self._check_mesh()
        with self.unknowns.holding(self.unknowns.physical(self.pack(values))):
            block = self._solver.solve().block
        states = []
        for column in block.T:
            parts = []
            for i, space in enumerate(equation.spaces):
                function = fem.Function(equation.stack.spaces[i], name="state")
                function.x.array[:] = column[equation.stack.rows(i)]
                parts.append(space.values(function) if isinstance(space, Regions) else function)
            states.append(equation.as_given(parts))
        return states

    def forward(self, m: Array) -> Array:
        return self._output.value(self._read(m))

    def linearise(self, m: Array) -> tuple[Action, Action]:
        unknowns, m = self.unknowns, np.array(m, dtype=float)
        self._check_mesh()
        products = self._route.at(m)
        forward, backward = self._output.derivative(lambda: self._read(m))

        def adjoint(data: Array) -> Array:
            gradient = np.zeros(unknowns.owned)
            for name, local in products.adjoint(backward(data)):
                gradient[unknowns.slices[name]] += unknowns.numberings[name].collect(local)
            return gradient

        return lambda change: forward(products.apply(unknowns.local(change))), adjoint

    def _check_mesh(self) -> None:
        if placement(self._equation.domain) is not self._equation.placement:
            raise ValueError(
                "The mesh has moved since the model was made, so its points, sources and "
                "conditions are out of date. Make the model again."
            )

    def _read(self, m: Array) -> Array:
        self._check_mesh()
        with self.unknowns.holding(m):
            return self._readings.evaluate(self._solver.solve())

    def _find(self, chosen: Sequence[Parameter] | None) -> Sequence[Parameter]:
        terms = symbolic.inputs([*self._equation.residual, *self._readings.forms])
        used = [term for term in terms if isinstance(term, Parameter)]
        for parameter in chosen or ():
            if not isinstance(parameter, Parameter):
                raise TypeError("Each entry of `parameters` must be a Parameter.")
            if parameter not in used:
                raise ValueError(
                    f"The parameter {parameter.name!r} is used by neither the residual nor the "
                    "observation, so the data cannot say anything about it."
                )
        return used if chosen is None else chosen

    def _table(self, forms: list[list[Any]]) -> Any:
        return forms if len(forms) > 1 else forms[0][0]
