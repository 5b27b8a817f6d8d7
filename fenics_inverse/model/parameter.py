"""The unknown coefficients of a model."""

import weakref
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from ..algebra.arrays import Array, global_any
from ..assembly import symbolic
from ..assembly.following import law
from ..assembly.symbols import Symbol
from ..geometry.domain import Domain, domain_of, embedding
from ..geometry.spaces import Regions, Space, function_space, holds_point_values, local_size
from ..geometry.transfer import Value, assign
from ..geometry.values import as_expression, as_numbers, holds_ufl, is_complex
from .bounds import Bounds

_alive: "weakref.WeakSet[Parameter]" = weakref.WeakSet()


class _Reals(Regions):
    """DOLFINx's space of real numbers, as the one region that it is."""

    def __init__(self, space: fem.FunctionSpace) -> None:
        super().__init__(domain_of(space), None, shape=tuple(space.value_shape))
        self.space, self.index = space, np.arange(local_size(space))


class Parameter(Symbol):
    """An unknown coefficient. It is a DOLFINx function, and stands in forms like any other.

    It holds physical values, from which a reconstruction starts. The library never changes them.

    Args:
        name: Its name in results, files and pictures.
        space: Any function space for a field, `Regions` for one value per region, or a `Domain`
            for a single number or a short vector of the shape of `initial`.
        initial: Its first value: anything that `interpolate` takes.
        positive: Whether to solve for its logarithm, which keeps it positive.
        bounds: The least and the most that it may be, of which one may be None. It may lie on them,
            and they change nothing until they are reached.
        unit: Its unit, for pictures.

    Example:
        >>> import fenics_inverse as fi
        >>> domain = fi.box((0, 0), (1, 1), (4, 4))
        >>> kappa = fi.Parameter(
        ...     "kappa", domain.space("P", 1), initial=1.0, positive=True, unit="W/(m K)"
        ... )
        >>> wind = fi.Parameter("wind", domain, initial=(0.3, 0.1))
        >>> kappa.is_field, wind.is_field, wind.ufl_shape
        (True, False, (2,))
    """

    def __init__(
        self,
        name: str,
        space: Space | Domain,
        initial: Value = 0.0,
        *,
        positive: bool = False,
        bounds: tuple[float | None, float | None] | None = None,
        unit: str = "",
    ) -> None:
        if not isinstance(name, str) or not isinstance(space, fem.FunctionSpace | Regions | Domain):
            raise TypeError(
                "A Parameter takes a name and then a function space, Regions or a Domain, as in "
                'Parameter("kappa", V, initial=1.0).'
            )
        if is_complex(initial):
            raise TypeError(
                f"A Parameter is real. Make two for a complex {name!r}, and write a + 1j * b."
            )
        if isinstance(space, Domain):
            if 0 in (shape := _shape(initial)):
                raise ValueError(f"The initial value of {name!r} has no entries.")
            space = Regions(space, None, shape=shape)
        elif isinstance(space, fem.FunctionSpace) and space.ufl_element().is_real:
            space = _Reals(space)
        elif isinstance(space, fem.FunctionSpace) and len(space.component()):  # as W.sub(0) is
            space = fem.functionspace(space.mesh, space.ufl_element())
        super().__init__(function_space(space), name=name)
        self._domain = domain_of(self.function_space)
        self.space, self.positive, self.unit = space, positive, unit
        self.bounds = Bounds.of(name, bounds, positive, mirrored=not self.is_field)
        if self.bounds and not holds_point_values(self.function_space):
            raise ValueError(
                f"{name!r} cannot be declared positive or bounded, because its space does not "
                "hold values at points. Use a Lagrange or DG space, or write exp(parameter)."
            )
        self.assign(initial)
        _alive.add(self)

    def __str__(self) -> str:
        return self.name

    def __call__(self, at: Any, *rest: Any, **options: Any) -> Any:
        """A field on a line, at a scalar: a history `q(t)`, a law `k(u)` or a profile `h(x[0])`.

        A law or a profile is constant beyond the ends of its mesh.
        """
        inputs = symbolic.inputs([at]) if isinstance(at, ufl.classes.Operator) else []
        if any(hasattr(term, "history_of") for term in inputs):
            raise TypeError(
                f"A history takes only t itself, as in {self.name}(t). Shift its mesh instead."
            )
        if hasattr(at, "history_of"):
            return at.history_of(self)
        if holds_ufl(at) and not isinstance(at, list | tuple):
            if not self.is_field or self.function_space.mesh.geometry.dim != 1:
                raise ValueError(
                    f"To be called, {self.name!r} must be a field on an axis of its own, as in "
                    f'Parameter("{self.name}", box([low], [high], [10]).space("P", 1)).'
                )
            return law(self, at)
        return super().__call__(at, *rest, **options)

    @property
    def domain(self) -> Domain:
        """The domain, or the part of one, that it lives on."""
        return self._domain

    @property
    def is_field(self) -> bool:
        """False for a number, a short vector, or one value per region."""
        return not isinstance(self.space, Regions)

    def assign(self, value: Value) -> None:
        """Take a new value: anything that `interpolate` takes."""
        new = fem.Function(self.function_space)
        assign(new, value, self.space)
        check_values(self, new.x.array)
        self.x.array[:] = new.x.array


class PlainPositive(Parameter):
    """A positive parameter that the solvers see as it is, rather than as its logarithm.

    No step takes an entry below a tenth of its last value. A linear image of a change is not held
    to that. The arguments are those of `Parameter`.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> sigma = fi.toolkit.PlainPositive("sigma", fi.box([0], [1], [2]).space("DG", 0), 3.0)
        >>> fi.LinearModel(np.eye(2), sigma).pack()
        array([3., 3.])
    """


def measure_under(parameter: Parameter) -> ufl.Measure:
    """The measure of its domain's cells or facets on which a parameter has values.

    Example:
        >>> import fenics_inverse as fi
        >>> top = fi.box((0, 0), (1, 1), (2, 2)).part("top").space("P", 1)
        >>> fi.toolkit.measure_under(fi.Parameter("loss", top)).integral_type()
        'exterior_facet'
    """
    return inside.measure if (inside := embedding(parameter.domain)) else parameter.domain.dx()


def check_values(parameter: Parameter, values: Array) -> None:
    comm = parameter.function_space.mesh.comm
    if global_any(comm, ~np.isfinite(values)):
        raise ValueError(f"The parameter {parameter.name!r} has values that are not finite.")
    if parameter.positive and global_any(comm, values <= 0):
        raise ValueError(
            f"The parameter {parameter.name!r} is declared positive, but has values that are not. "
            "Give it a positive value, as in initial=1.0."
        )
    if (bounds := parameter.bounds) is not None:
        slack = 1e-13 * abs(values)  # interpolation may round a value on a bound
        if global_any(comm, (values + slack < bounds.low) | (values - slack > bounds.high)):
            raise ValueError(
                f"The parameter {parameter.name!r} has values outside its bounds, {bounds.low:g} "
                f"to {bounds.high:g}."
            )


def parameter_behind(values: Array, comm: MPI.Comm) -> str | None:
    """The name of the parameter whose values an array is a view of, on any rank."""
    names = [p.name for p in list(_alive) if np.may_share_memory(p.x.array, values)]
    return min(comm.allreduce(names), default=None)


def _shape(value: Value) -> tuple[int, ...]:
    if holds_ufl(value):
        return as_expression(value).ufl_shape
    return () if callable(value) else as_numbers(value, "initial values").shape
