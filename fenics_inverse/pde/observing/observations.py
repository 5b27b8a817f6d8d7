"""What is measured of the state."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from dolfinx import fem
from numpy.typing import ArrayLike

from ...geometry.transfer import Value

type Observation = Functionals | PointValues | FieldValues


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
