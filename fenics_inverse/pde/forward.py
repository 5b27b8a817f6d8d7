"""A forward model, from its residual form."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal

import numpy as np
import ufl

from ..algebra.arrays import Array
from ..algebra.operators import Action
from ..geometry.transfer import Value
from ..model.base import Imbalance
from ..model.parameter import Parameter
from ..model.unknowns import Values
from ..solvers.solver import Options
from .base import WIDEST_BLOCK, ResidualModel, solver_options
from .complex_equation import ComplexEquation, is_complex_type
from .derivatives.imbalance import NetLoads
from .derivatives.partials import Partials
from .derivatives.routes import Route
from .dirichlet import Conditions
from .equation import Equation
from .null_space import NullSpace
from .observing.observations import Observation
from .own_forms import OwnForms, Residual, State
from .point_sources import PointSources, with_sources
from .restating.arguments import Arguments
from .restating.moved import on_moved_body
from .stages.clock import Clock
from .stages.sequence import Stages
from .stages.steps import STEADY
from .states import LinearStates, NonlinearStates, StateSolver
from .system import Constraints, Tangent


class ForwardModel(ResidualModel):
    """Solves F(u, m; v, s) = 0 for each source s, and observes the state u.

    The tangent and the adjoint are derived from the residual by UFL.

    Args:
        residual: A function of (u, v, source), or of (u, v) if there is no list of sources, that
            returns the form F. Every `Parameter` in it, in the observation or in a Dirichlet
            value is an unknown. It may hold a script's own test functions. With no list of
            sources it may also be that script's form itself: `F`, `a == L` or a list of blocks.
        space: The function space of u, a `ufl.MixedFunctionSpace`, or a tuple of function spaces
            and `Regions`. With several, u and v are tuples. A script's state function may stand
            in place of its space, and in the residual it then means u.
        observe: `Functionals`, `PointValues`, `FieldValues` or `Reactions`.
        sources: A list of constants, DOLFINx functions, functions of position, UFL expressions
            or anything else that the residual can use, such as names or records. Or `PointSources`.
        dirichlet: A list of `Dirichlet` or DOLFINx conditions, or a function from the source to
            such a list. Each source may have its own values and its own boundaries.
        null_space: A `NullSpace`, if the equation leaves a constant or other modes free.
        parameters: Which parameters are unknown, and in what order. Others keep their values.
        initial_state: Where Newton's method starts, if F is nonlinear in u. The default is zero,
            or the present values of a state function.
        route: How to apply the Jacobian. "fast" needs no solve per product, and "general" suits
            every model. The default is "fast" wherever that applies.
        petsc_options: Options for the state's solver, such as `{"pc_type": "gamg"}`.
        dtype: With `complex`, the state is complex on the same real space, and the forms are
            written as for a complex DOLFINx. The data are complex, unless the observation is real.
        displacement: A UFL vector that holds parameters, such as `extension` gives. The equation and
            the observation are then posed on the body that it moves the mesh to. Point sensors, point
            sources and functions that are not UFL's move with the material.

    Attributes:
        route: The route that was taken.

    Example:
        >>> from ufl import dx, grad, inner
        >>> import fenics_inverse as fi
        >>> V = fi.box([0], [1], [10]).space("P", 2)
        >>> kappa = fi.Parameter("kappa", V, initial=1.0, positive=True)
        >>> def residual(u, v, heat):
        ...     return (kappa * inner(grad(u), grad(v)) - heat * v) * dx
        >>> model = fi.ForwardModel(
        ...     residual, V, sources=[8.0, 16.0], dirichlet=[fi.Dirichlet(0.0)],
        ...     observe=fi.PointValues([0.25, 0.5]),
        ... )
        >>> model.predict({"kappa": 2.0})
        array([[0.375, 0.5  ],
               [0.75 , 1.   ]])
    """

    def __init__(
        self,
        residual: Residual,
        space: State,
        *,
        observe: Observation,
        sources: Iterable[Value] | PointSources | None = None,
        dirichlet: Conditions | Callable[[Any], Conditions] = (),
        null_space: NullSpace | None = None,
        parameters: Sequence[Parameter] | None = None,
        initial_state: Value | tuple[Value, ...] | None = None,
        route: Literal["fast", "general"] | None = None,
        petsc_options: Options | None = None,
        dtype: type = float,
        displacement: Any = None,
    ) -> None:
        if route not in (None, "fast", "general"):
            raise ValueError(f'route must be "fast", "general" or None, not {route!r}.')
        own = OwnForms(residual, space)
        start = own.start if initial_state is None else initial_state
        given: Arguments = {
            "residual": residual,
            "space": space,
            "observe": observe,
            "sources": sources,
        }
        given |= {"dirichlet": dirichlet, "null_space": null_space, "parameters": parameters}
        given |= {"petsc_options": petsc_options, "dtype": dtype, "displacement": displacement}
        posed = on_moved_body(given | {"residual": own.residual, "space": own.space})
        kind = ComplexEquation if is_complex_type(dtype) else Equation
        equation = with_sources(kind, posed["residual"], own.space, sources)
        constraints = Constraints(equation, posed["dirichlet"], null_space)
        boundary, options = constraints.boundary, solver_options(petsc_options)
        super().__init__(equation, posed["observe"], [boundary], given | {"initial_state": start})
        own.refuse_leftovers([*equation.inputs(equation.residual), *self._readings.inputs])
        if equation.is_linear:
            self._solver: StateSolver = LinearStates(equation, constraints, options)
        else:
            self._solver = NonlinearStates(equation, constraints, options, start)
        clock, shape = Clock(self.unknowns, self._inputs), self._output.record_shape
        self.stages = Stages(equation, boundary, self._readings, clock, [STEADY], shape)
        self._route = Route(self.stages, self._solver, route)
        self._net_loads = NetLoads(self.stages, constraints, start)
        self.route = "fast" if self._route.fast else "general"

    def __repr__(self) -> str:
        return (
            f"ForwardModel(parameters: {', '.join(self.parameters) or 'none'}; "
            f"{self._equation.sources.size} source(s); {self.route} route; {self._equation.domain})"
        )

    @property
    def tangent_form(self) -> Any:
        """∂F/∂u as a bilinear form, or a table of them by block, with None for a zero."""
        statement = self._statement()
        return statement.table(self._equation.tangent, statement.changes[0])

    @property
    def adjoint_form(self) -> Any:
        """Its adjoint. The solves use the transpose of the tangent's factors, which is the same."""
        columns, statement = zip(*self._equation.tangent, strict=True), self._statement()
        swapped = [[form and ufl.adjoint(form) for form in column] for column in columns]
        return statement.table(swapped, statement.adjoints)

    def solve(self, values: Values | None = None) -> list[Any]:
        """The state for each source: a function, or a tuple with an array for each `Regions`."""
        with self._holding(self.unknowns.physical(self.pack(values))):
            return [self._equation.as_solution(column) for column in self._solver.solve().block.T]

    def linearise(self, m: Array) -> tuple[Action, Action]:
        if not self._route.fast:
            return super().linearise(m)
        with self._holding(m):
            products, clock = self._route.fast_products(), self.stages.clock
            forward, backward = self._output.derivative(self._read)
        return (
            lambda change: forward(products.apply(clock.local(change))),
            lambda data: clock.collect(products.adjoint(backward(data)[:, 0])),
        )

    def linearise_blocks(self, m: Array) -> tuple[Action, Action]:
        if not self._route.fast:
            return super().linearise_blocks(m)
        with self._holding(m):
            products, sources = self._route.fast_products(), self._solver.solve().basis.shape[1]
            forward, backward = self._output.derivative(self._read)
        clock, width = self.stages.clock, max(WIDEST_BLOCK // max(sources, 1), 1)

        def apply(block: Array) -> Array:
            batches = itertools.batched(map(clock.local, block.T), width)
            shares = (share for batch in batches for share in products.apply_many(batch))
            return np.column_stack([forward(share) for share in shares])

        def adjoint(block: Array) -> Array:
            batches = map(np.array, itertools.batched((backward(c)[:, 0] for c in block.T), width))
            columns = (column for batch in batches for column in products.adjoint_many(batch))
            return np.column_stack([clock.collect(column) for column in columns])

        return apply, adjoint

    def pull_back(self, m: Array, weights: Array) -> Array:
        """The fast route solves once per detector, and a sweep once per source."""
        detectors = self.stages.record_shape[1] * len(self._solver.groups)
        if self._route.fast and detectors <= self._equation.sources.size:
            return self.linearise(m)[1](weights)
        return super().pull_back(m, weights)

    def imbalances(self, m: Array) -> list[Imbalance]:
        with self._holding(m):
            return self._net_loads.imbalances(self.unknowns)

    def _read(self) -> Array:
        return self._readings.evaluate(self._solver.solve(), range(self._equation.sources.size))

    def _partials(self, *, once: bool = False) -> list[Partials]:
        return self._route.partials(once=once)

    def _tangents(self) -> list[Tangent]:
        return self._solver.tangents
