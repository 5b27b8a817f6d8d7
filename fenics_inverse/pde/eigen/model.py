"""A model whose data are eigenvalues, frequencies or mode shapes."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, Literal

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import compute_midpoints
from numpy.typing import ArrayLike

from ...algebra.arrays import Array, global_any, global_sum
from ...algebra.operators import Action
from ...assembly import symbolic
from ...assembly.calling import call, require_form
from ...assembly.symbols import without_views
from ...geometry.domain import Domain, domain_of
from ...geometry.spaces import Regions, function_space
from ...geometry.values import as_numbers
from ...model.data.layout import ShortData
from ...model.parameter import Parameter
from ...model.unknowns import Values
from ...options import require
from ..base import ResidualModel
from ..derivatives.partials import Partials
from ..derivatives.routes import Route
from ..dirichlet import Conditions
from ..equation import Equation
from ..observing.binding import readings_of
from ..observing.observations import Functionals, PointValues
from ..restating.arguments import frozen
from ..restating.moved import on_moved_body
from ..stages.clock import Clock
from ..stages.sequence import Stages
from ..stages.steps import STEADY
from ..system import Constraints, Tangent
from .modes import Eigenpairs, Selection
from .pencil import NotDefiniteError

type Bilinear = Callable[[Any, Any], ufl.Form]


class ModalModel(ResidualModel):
    """The stage of `Eigenpairs`. It takes the arguments that a twin restates, and `EigenModel`'s."""

    def __init__(self, **given: Any) -> None:
        posed, measured = on_moved_body(given), given["measured"]
        sources = given["count"] if measured is None else len(measured)
        equation = Equation(posed["residual"], given["space"], None, sources)
        constraints = Constraints(equation, posed["dirichlet"], None)
        if constraints.boundary.forms or global_any(equation.comm, constraints.values() != 0):
            raise ValueError("A mode's Dirichlet values must be 0.")
        sensors = posed["sensors"] and readings_of(posed["sensors"], equation)
        if sensors and (
            not sensors.is_linear
            or any(isinstance(t, Parameter) for t in sensors.inputs if given["data"] == "shapes")
        ):
            raise ValueError(
                "A sensor of a mode's shape must be linear in it, and hold no parameter."
            )
        if measured is not None and measured.shape[1:] != sensors.shape:
            raise ValueError(
                f"Each measured shape must have the sensors' shape {sensors.shape}, "
                f"not {measured.shape[1:]}."
            )
        super().__init__(equation, posed["observe"], [constraints.boundary], given)
        self._data, self._is_paired = given["data"], measured is not None
        if self._data != "shapes":
            self.layout = ShortData(equation.comm, (sources,))
        rows = None if measured is None else measured.reshape(sources, -1)
        self._solver = Eigenpairs(
            equation, constraints, Selection(given["count"], given["rigid"], sensors, rows)
        )
        clock, shape = Clock(self.unknowns, self._inputs), self._output.record_shape
        self.stages = Stages(equation, constraints.boundary, self._readings, clock, [STEADY], shape)
        self._route = Route(self.stages, self._solver, "general")

    def solve(self, values: Values | None = None) -> list[Any]:
        """The shape of each mode of the data: a function, or a tuple for several spaces."""
        with self._holding(self.unknowns.physical(self.pack(values))):
            states = map(self._equation.as_solution, self._solver.solve().block.T)
            return [blocks[0] if len(blocks) == 1 else tuple(blocks) for *blocks, _ in states]

    def linearise_blocks(self, m: Array) -> tuple[Action, Action]:
        """An eigenvalue's adjoint is its own mode, so each row of the Jacobian needs no solve."""
        if self._data == "shapes":
            return super().linearise_blocks(m)
        comm, count = self.unknowns.comm, self.layout.shape[0]
        with self._holding(m):
            weights = self._output.derivative(self._read)[1](np.ones(self.layout.owned))
            rows = np.array([self._adjoint([own], weights) for own in self._partials(once=True)])
        owned = np.eye(count)[: self.layout.owned]
        return (
            lambda changes: owned @ global_sum(comm, rows @ changes),
            lambda data: rows.T @ global_sum(comm, owned.T @ data),
        )

    def curvature(self, m: Array, weights: Array) -> Action:
        bend = super().curvature(m, weights)
        if self._data != "shapes" or self._is_paired:
            return bend
        # A shape s of length one also bends back by s |δs|², which the linear condition leaves out.
        (apply, adjoint), width = self.linearise(m), int(np.prod(self.layout.shape[1:]))
        pulls = np.repeat(np.reshape(weights * self.forward(m), (-1, width)).sum(axis=1), width)
        return lambda change: bend(change) - adjoint(pulls * apply(change))

    def seconds_per_solve(self, *, enriched: bool) -> float:
        """That of a nonlinear solve, for all the modes."""
        return super().seconds_per_solve(enriched=enriched) / self._equation.sources.size**0.5

    def _read(self) -> Array:
        states = self._solver.solve()
        if self._data == "frequencies" and self._solver.has_rigid_modes(states):
            raise NotDefiniteError(
                "Some eigenvalues are zero or negative, so they have no frequency. Say how many "
                "`rigid` modes a free body has: 3 in 2D and 6 in 3D, or 1 for a scalar."
            )
        return self._readings.evaluate(states, range(self._equation.sources.size))

    def _partials(self, *, once: bool = False) -> list[Partials]:
        return self._route.partials(once=once)

    def _tangents(self) -> list[Tangent]:
        return []


class EigenModel(ModalModel):
    """Solves a(u, v) = λ m(u, v) for the lowest eigenvalues, by SLEPc. Both forms must be symmetric.

    Args:
        stiffness: A function of (u, v) that returns the form a. It may hold parameters.
        mass: The same for m, which must not be negative.
        space: The function space of u, or a tuple of them.
        count: How many of the lowest modes to take.
        dirichlet: A list of conditions, whose values are 0.
        rigid: How many modes of eigenvalue zero to leave out first, as a free body has.
        data: The "eigenvalues" λ or the "frequencies" √λ / 2π, in rising order, of shape (modes,). Or
            the modes' "shapes", with a row of the sensors' readings for each.
        sensors: `PointValues` or `Functionals` that are linear in u, and read a mode's shape. Unless it
            is `measured`, each shape has length one, and the first of its large entries is positive.
        measured: The shapes that the sensors have measured, in any order, sign and scale. Each is
            paired with the one of the `count` modes that it is most like, and that mode is scaled to
            match it. The data are then for those modes, in this order. So any may be missing.
        parameters: As for `ForwardModel`.
        displacement: As for `ForwardModel`.

    Example:
        >>> import numpy as np
        >>> from ufl import dx
        >>> import fenics_inverse as fi
        >>> V = fi.box([0], [np.pi], [20]).space("P", 3)
        >>> tension = fi.Parameter("tension", fi.Domain(V.mesh), initial=1.0, positive=True)
        >>> string = fi.EigenModel(
        ...     lambda u, v: tension * u.dx(0) * v.dx(0) * dx, lambda u, v: u * v * dx, V,
        ...     count=3, dirichlet=[fi.Dirichlet(0.0)],
        ... )
        >>> string.predict({"tension": 2.0}).round(4)
        array([ 2.,  8., 18.])
    """

    def __init__(
        self,
        stiffness: Bilinear,
        mass: Bilinear,
        space: fem.FunctionSpace | Sequence[fem.FunctionSpace],
        *,
        count: int,
        dirichlet: Conditions = (),
        rigid: int = 0,
        data: Literal["eigenvalues", "frequencies", "shapes"] = "eigenvalues",
        sensors: PointValues | Functionals | None = None,
        measured: ArrayLike | None = None,
        parameters: Sequence[Parameter] | None = None,
        displacement: Any = None,
    ) -> None:
        if (
            not isinstance(count, Integral)
            or not isinstance(rigid, Integral)
            or count < 1
            or rigid < 0
        ):
            raise ValueError(
                f"count and rigid must be whole numbers from 1 and 0, not {count!r} and {rigid!r}."
            )
        if data not in ("eigenvalues", "frequencies", "shapes"):
            raise ValueError(
                f'data must be "eigenvalues", "frequencies" or "shapes", not {data!r}.'
            )
        require(sensors, PointValues | Functionals | None, "sensors", "PointValues or Functionals")
        if sensors is None and (data == "shapes" or measured is not None):
            raise ValueError("Shapes need `sensors`, such as PointValues(points).")
        if sensors is not None and (sensors.transform is not None or sensors.scale is not None):
            raise ValueError("The sensors of a shape take no `transform` or `scale`.")
        if (
            measured is not None
            and not 0
            < len(measured := np.array(as_numbers(measured, "measured shapes"), ndmin=1))
            <= count
        ):
            raise ValueError(
                f"There are {len(measured)} measured shapes, which {count} modes cannot pair with."
            )
        is_blocked = isinstance(space, Sequence)
        spaces = list(space) if isinstance(space, Sequence) else [space]
        domain = domain_of(function_space(spaces[0]))

        def own(state: tuple[Any, ...]) -> Any:
            return state[:-1] if is_blocked else state[0]

        sensors = sensors and _of_shape(sensors, own)
        super().__init__(
            residual=_residual(frozen(stiffness), frozen(mass), own),
            space=(*spaces, Regions(domain, None)),
            observe=sensors if data == "shapes" else _eigenvalue(domain, data == "frequencies"),
            **dict(sensors=sensors, measured=measured, count=count, rigid=rigid, data=data),  # noqa: C408
            **dict(dirichlet=dirichlet, parameters=parameters, displacement=displacement),  # noqa: C408
            sources=None,
            null_space=None,
        )

    def __repr__(self) -> str:
        return (
            f"EigenModel(parameters: {', '.join(self.parameters) or 'none'}; {self._data} of "
            f"{self._equation.sources.size} mode(s); {self._equation.domain})"
        )


def _residual(stiffness: Bilinear, mass: Bilinear, own: Callable[[Any], Any]) -> Bilinear:
    """a(u, v) - m(λu, v). The last term only stands for the condition on the scale."""

    def residual(state: Any, tests: Any) -> ufl.Form:
        (*blocks, value), arguments = state, (own(state), own(tests))
        a, m = (
            without_views(require_form(call(form, arguments, role, "(u, v)"), role), blocks)
            for form, role in ((stiffness, "stiffness"), (mass, "mass"))
        )
        if not symbolic.is_linear([a, m], blocks):
            raise ValueError("Each term of the stiffness and of the mass must be linear in u.")
        weighted = ufl.replace(m, {block: value * block for block in blocks})
        return a - weighted + value * tests[-1] * ufl.dx(value.function_space.mesh)

    return residual


def _of_shape(sensors: PointValues | Functionals, own: Callable[[Any], Any]) -> Any:
    """The same, for a state that ends with λ."""
    if isinstance(sensors, Functionals):
        functional = frozen(sensors.functional)
        return replace(
            sensors,
            functional=functools.wraps(functional)(lambda u, *rest: functional(own(u), *rest)),
        )
    expression = frozen(sensors.expression)
    return replace(sensors, expression=expression and (lambda state: expression(own(state))))


def _eigenvalue(domain: Domain, as_frequency: bool) -> PointValues:
    """λ is the same in every cell, so it is read in the first."""
    cells = np.arange(min(domain.mesh.topology.index_map(domain.dim).size_local, 1), dtype=np.int32)
    points = np.vstack(domain.comm.allgather(compute_midpoints(domain.mesh, domain.dim, cells)))
    transform = (lambda value: ufl.sqrt(value) / (2 * np.pi)) if as_frequency else None
    return PointValues(
        points[:1, : domain.mesh.geometry.dim], lambda state: state[-1], transform=transform
    )
