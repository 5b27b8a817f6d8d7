"""What is measured of the state."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from dolfinx import fem
from numpy.typing import ArrayLike

from ...geometry.domain import Where
from ...geometry.transfer import Value

type Observation = Functionals | PointValues | FieldValues | Reactions


@dataclass(eq=False, kw_only=True)
class _Readings:
    """The data are scale · transform(reading), for each source and each reading."""

    transform: Callable[[Any], Any] | None = None
    scale: ArrayLike | None = None


@dataclass(eq=False)
class Functionals(_Readings):
    """Integrals of the state, such as `lambda u, detector: detector * u * ds`.

    The data have shape (sources, detectors), and a last axis if the functional returns a list.

    Args:
        functional: Takes the state, and a detector if there are any. Returns a UFL form or a
            list of them. It may hold parameters, and need not be linear.
        detectors: Constants, DOLFINx functions, functions of position, or UFL expressions.
        transform: Applied to each detector's reading, a scalar or a vector, in UFL: `ufl.ln`, say.
        scale: Known factors on the data, of a shape that broadcasts to theirs.

    Example:
        >>> from ufl import dx
        >>> import fenics_inverse as fi
        >>> domain = fi.box((0, 0), (2, 1), (4, 4))
        >>> totals = fi.Functionals(lambda u, side: u * domain.ds(side), ["left", "top"])
        >>> fi.ForwardModel(
        ...     lambda u, v: (u - 3) * v * dx, domain.space("P", 1), observe=totals
        ... ).predict()
        array([[3., 6.]])
    """

    functional: Callable[..., Any]
    detectors: Iterable[Value] | None = None


@dataclass(eq=False)
class PointValues(_Readings):
    """The state, or an expression of it, at some points.

    The data have shape (sources, points), followed by the shape of the expression.

    Args:
        points: Shape (n, dimension).
        expression: A function from the state to a UFL expression, which may hold parameters.
            The default is the state, or its first block.
        transform: As for `Functionals`.
        scale: As for `Functionals`.

    Example:
        >>> import numpy as np
        >>> import ufl
        >>> from ufl import dx
        >>> import fenics_inverse as fi
        >>> V = fi.box([0], [1], [10]).space("P", 1)
        >>> logarithms = fi.PointValues([0.2, 0.7], transform=ufl.ln)
        >>> fi.ForwardModel(lambda u, v: (u - np.e) * v * dx, V, observe=logarithms).predict()
        array([[1., 1.]])
    """

    points: ArrayLike
    expression: Callable[[Any], Any] | None = None


@dataclass(eq=False)
class Reactions(_Readings):
    """What Dirichlet conditions must supply to hold the state: a force on the body, or an inflow.

    It is the sum of the residual over the fixed nodes, so it balances the loads and the inertia to
    round-off. A node that two boundaries share counts for both. The data have shape (sources, places),
    and a last axis for a vector's components.

    Args:
        places: A list of boundaries, each as for `Dirichlet`.
        component: Which component of a vector state, or which part of a mixed one. None is all.
        block: Which of the state's spaces, if it has several.
        transform: As for `Functionals`, but of all the places at once.
        scale: As for `Functionals`.

    Example:
        >>> from ufl import dx
        >>> import fenics_inverse as fi
        >>> V = fi.box([0], [1], [4]).space("P", 1)
        >>> fi.ForwardModel(  # a rod that hangs from its left end
        ...     lambda u, v: (u.dx(0) * v.dx(0) - 3 * v) * dx, V,
        ...     dirichlet=[fi.Dirichlet(0.0, "left")], observe=fi.Reactions(["left"]),
        ... ).predict()
        array([[-3.]])
    """

    places: Sequence[Where]
    _: KW_ONLY
    component: int | None = None
    block: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.places, list | tuple) or not self.places:
            raise TypeError('Reactions takes a list of boundaries, as in Reactions(["left"]).')


@dataclass(eq=False)
class FieldValues:
    """The state, or an expression of it, everywhere.

    The data are a list with one DOLFINx function per source, and they stay distributed.

    Args:
        expression: As for `PointValues`.
        space: The Lagrange or DG space of the data, on the model's mesh. The default is the
            space of the state, or of its first block, with the expression's shape.

    Example:
        >>> from ufl import dx
        >>> import fenics_inverse as fi
        >>> V = fi.box([0], [1], [10]).space("P", 1)
        >>> model = fi.ForwardModel(
        ...     lambda u, v: (u - 3) * v * dx, V, observe=fi.FieldValues(lambda u: u**2)
        ... )
        >>> (field,) = model.predict()
        >>> fi.values_at(field, [0.5])
        array([9.])
    """

    expression: Callable[[Any], Any] | None = None
    space: fem.FunctionSpace | None = None
    transform = scale = None
