"""What an inversion needs of a model."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ..algebra.arrays import Array
from ..algebra.operators import Action, operator
from ..algebra.parallel import check_in_step, collective_work, on_all
from ..interruption import check_interruption
from ..notebook import card, extent_of, kind_of
from .data.layout import Data, DataLayout
from .data.recognising import layout_of
from .parameter import Parameter
from .unknowns import Unknowns, Values

TOLERATED_IMBALANCE = 0.05  # the share of a load that its discretisation may leave unbalanced


@dataclass(frozen=True, eq=False)
class Imbalance:
    """The net load of one source on one mode of a null space. A state exists only if it is zero.

    Attributes:
        size: That of the terms which add up to `net`.
        gradient: The derivative of `net` in m.
        gross: Gives the size of the load that a change of m adds, with no cancellation.
    """

    net: float
    size: float
    gradient: Array
    gross: Callable[[Array], float]

    def through(self, forth: Action, back: Action) -> "Imbalance":
        """The same for other unknowns, given the derivative of m in those and its transpose."""
        return replace(self, gradient=back(self.gradient), gross=lambda d: self.gross(forth(d)))


class NoTwinError(ValueError):
    """A model cannot be made more accurate, and the message says why."""


@dataclass(frozen=True)
class Enrichment:
    """Which parts of a discretisation to improve. With none, the twin is a copy.

    Attributes:
        cells: Whether to raise the state's degree and the quadrature, or else split the cells.
        wall: Whether to curve the boundary.
        steps: Whether to shorten the time steps.
        marked: A DG0 function that is positive in the cells to split, in place of all that.
        route: That of a steady twin's derivatives.
        made: Each PDE model that was enriched in this way so far, with its twin.
        changed: Those of "wall" and "time steps" that any of them had to improve.

    Example:
        >>> import fenics_inverse as fi
        >>> model, _ = fi.toy_problem(linear=False)
        >>> model.twin(fi.toolkit.Enrichment(wall=False)).predict().shape
        (1, 50)
    """

    cells: bool = True
    wall: bool = True
    steps: bool = True
    marked: fem.Function | None = None
    route: str | None = None
    made: list[tuple[Any, Any]] = field(default_factory=list)
    changed: set[str] = field(default_factory=set)


class Model(ABC):
    """A map F from parameters to data. Every method, check and plot works on any subclass.

    A subclass gives `forward` and `linearise`. They work on the vector m, which holds each
    parameter's physical values in turn. The solvers work on the vector x, which is m with a
    logarithm where a parameter is positive, through `evaluate` and `jacobian`.

    Under MPI a vector holds each rank's owned entries. Rank 0 owns all of a short parameter,
    and all of an array of data.

    Args:
        parameters: The unknowns.
        like: An example of the data: an array, or a list of DOLFINx functions in one space.

    Attributes:
        is_affine: Whether F is affine in m. A subclass may set it.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> class Squares(fi.Model):
        ...     def forward(self, m):
        ...         return m**2
        ...     def linearise(self, m):
        ...         return (lambda change: 2 * m * change), (lambda residual: 2 * m * residual)
        >>> p = fi.Parameter("p", fi.box([0], [1], [1]), initial=[1.0, 3.0])
        >>> model = Squares([p], like=np.zeros(2))
        >>> model.predict()
        array([1., 9.])
        >>> fi.to_scipy(model.jacobian(model.pack())) @ np.ones(2)
        array([2., 6.])
    """

    is_affine = False

    def __init__(self, parameters: Sequence[Parameter], like: Data) -> None:
        if not all(isinstance(parameter, Parameter) for parameter in parameters):
            raise TypeError("Each entry of `parameters` must be a Parameter.")
        if not isinstance(like, DataLayout):
            if not parameters:
                raise ValueError("A model needs at least one Parameter.")
            like = layout_of(like, parameters[0].domain.comm)
        self.layout: DataLayout = like
        self.unknowns = Unknowns(like.comm, parameters)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(parameters: {', '.join(self.parameters)})"

    def _repr_html_(self) -> str:
        rows, start = [], self.unpack(self.pack())
        for name, parameter in self.parameters.items():
            value, bounds = start[name], parameter.bounds
            limits = f"{bounds.low:g} to {bounds.high:g}" if bounds else "any"
            rows.append([name, kind_of(value), extent_of(value), limits, parameter.unit])
        linear = "linear" if self.is_linear else "nonlinear"
        lines = [repr(self), f"A {linear} map to data of shape {self.layout.shape}."]
        return card(lines, ["unknown", "is", "start", "range", "unit"], rows)

    @abstractmethod
    def forward(self, m: Array) -> Array:
        """F(m), flattened. Raise `SolveError` where it has no value, and the step is shortened."""

    @abstractmethod
    def linearise(self, m: Array) -> tuple[Action, Action]:
        """The functions δm ↦ F'(m)δm and r ↦ F'(m)ᵀr. They must stay at m after later calls."""

    def curvature(self, m: Array, weights: Array) -> Action:
        """The function δm ↦ Σ weightsᵢ Fᵢ''(m)δm. A subclass may give it, for the full Hessian."""
        if not self.is_affine:
            raise NotImplementedError(
                f"{type(self).__name__} has no second derivative. Give it a `curvature` method."
            )
        return np.zeros_like

    def pull_back(self, m: Array, weights: Array) -> Array:
        """F'(m)ᵀ weights, where only this one product is wanted. A subclass may know a shorter way."""
        return self.linearise(m)[1](weights)

    def linearise_blocks(self, m: Array) -> tuple[Action, Action]:
        """As `linearise`, for a vector in each column. A subclass may know a faster way."""
        apply, adjoint = self.linearise(m)

        def by_column(action: Action, owned: int, role: str) -> Action:
            return lambda block: np.column_stack([_sized(action(c), owned, role) for c in block.T])

        rows, columns = self.layout.owned, self.unknowns.owned
        return by_column(apply, rows, "derivative"), by_column(adjoint, columns, "adjoint")

    def imbalances(self, m: Array) -> list[Imbalance]:
        """For the library: the net loads that m may change, and that an inversion must keep at zero."""
        return []

    def displacement_at(self, m: Array) -> fem.Function | None:
        """For the library: what moves the mesh onto the body, if the model has a `displacement`."""
        return None

    def twin(self, how: Enrichment) -> "Model":
        """A more accurate model of the same parameters and data. A subclass may give it."""
        raise NoTwinError(f"A {type(self).__name__} has no form to enrich.")

    def seconds_per_solve(self, *, enriched: bool) -> float:
        """About how many seconds `forward` takes, or a twin with its making. Sizes alone decide."""
        return 0.0

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The unknown parameters by name, in their order in m and x."""
        return dict(self.unknowns.parameters)

    @functools.cached_property
    def is_linear(self) -> bool:
        """Whether F is affine in x, within any bounds."""
        return self.is_affine and not any(p.positive for p in self.parameters.values())

    def pack(self, values: Values | None = None) -> Array:
        """The vector x for physical values. Parameters that are not named keep their own."""
        check_in_step(self.unknowns.comm, "model.pack")
        return self.unknowns.pack(values)

    def unpack(self, x: Array, *, physical: bool = True) -> dict[str, fem.Function | Array]:
        """The physical values in x: a function for each field, and an array for the others.

        With `physical=False` logarithms stay as they are, which suits a direction or a gradient.
        """
        check_in_step(self.unknowns.comm, "model.unpack")
        return self.unknowns.unpack(x, physical)

    def predict(self, values: Values | None = None) -> Data:
        """The data, free of noise, for values such as `{"kappa": phantom}`.

        Returns:
            An array with the sources along its first axis, on every rank. Field data are a list
            of DOLFINx functions.
        """
        with collective_work(self.unknowns.comm):
            return self.layout.restore(self.evaluate(self.pack(values)))

    def evaluate(self, x: Array) -> Array:
        """F at x, flattened."""
        check_in_step(comm := self.unknowns.comm, "model.evaluate")
        check_interruption(comm)
        m = self.unknowns.physical(x)
        return on_all(comm, lambda: _sized(self.forward(m), self.layout.owned, "forward"))

    def jacobian(self, x: Array) -> PETSc.Mat:
        """The derivative of `evaluate`, as a PETSc operator with `mult` and `multTranspose`."""
        check_in_step(self.unknowns.comm, "model.jacobian")
        apply, adjoint = self.linearise(self.unknowns.physical(x))
        slopes, (rows, columns) = self.unknowns.slopes(x), (self.layout.owned, self.unknowns.owned)
        return operator(
            self.unknowns.comm,
            (rows, columns),
            lambda change: _sized(apply(slopes * change), rows, "derivative"),
            lambda data: slopes * _sized(adjoint(data), columns, "adjoint"),
        )

    def jacobian_of_blocks(self, x: Array) -> tuple[Action, Action]:
        """The products of `jacobian` and of its transpose with a vector in each column."""
        apply, adjoint = self.linearise_blocks(self.unknowns.physical(x))
        slopes = self.unknowns.slopes(x)[:, None]
        return lambda block: apply(slopes * block), lambda block: slopes * adjoint(block)

    def gradient(self, x: Array, weights: Array) -> Array:
        """That of weights · `evaluate`."""
        check_in_step(self.unknowns.comm, "model.gradient")
        pulled = self.pull_back(self.unknowns.physical(x), weights)
        return self.unknowns.slopes(x) * _sized(pulled, self.unknowns.owned, "adjoint")

    def hessian(self, x: Array, weights: Array) -> PETSc.Mat:
        """The second derivative of weights · `evaluate`, as a symmetric PETSc operator."""
        check_in_step(self.unknowns.comm, "model.hessian")
        m, size = self.unknowns.physical(x), self.unknowns.owned
        _, slopes, diagonal = self.unknowns.expansion(x)
        if any(parameter.positive for parameter in self.parameters.values()):
            diagonal = diagonal * _sized(self.pull_back(m, weights), size, "adjoint")
        curvature = self.curvature(m, np.array(weights))

        def apply(change: Array) -> Array:
            bent = _sized(curvature(slopes * change), size, "curvature")
            return slopes * bent + diagonal * change

        return operator(self.unknowns.comm, (size, size), apply, apply)


def check_model(model: Model) -> None:
    """Refuse what cannot be inverted."""
    if not isinstance(model, Model):
        raise TypeError(
            f"Expected a Model, such as a ForwardModel, but got {type(model).__name__}."
        )
    if not model.parameters:
        raise ValueError("The model has no unknowns. Make a coefficient of its form a Parameter.")


def _sized(values: Array, owned: int, role: str) -> Array:
    """A rank that owns nothing may return anything, such as its copy of rank 0's values."""
    flat = np.ravel(values) if owned else np.zeros(0)
    if len(flat) != owned or np.iscomplexobj(flat):
        raise ValueError(
            f"The model's {role} gave {len(flat)} values of type {flat.dtype}, where this rank "
            f"owns {owned} real ones."
        )
    return flat
