"""What a user writes in a residual: the time t, a history q(t), Dt(u) and previous(u)."""

from typing import Any, NoReturn

import ufl
from dolfinx import fem

from ...assembly import symbolic
from ...assembly.symbols import ConstantSymbol, StandIn, Symbol, without_views
from ...geometry.domain import Domain
from ...geometry.spaces import holds_point_values
from ...model.parameter import Parameter


class Evolving(Symbol):
    """A block of the state, a time derivative of one, or its value at the end of the last step."""

    rate: "Evolving | None" = None
    previous: "Evolving | None" = None


class Time(ConstantSymbol):
    """The time in a form. It refuses to pass for a number, which would stay that of the start.

    Attributes:
        histories: The symbol that stands for q(t), for each parameter q that was called with it.
    """

    def __init__(self, domain: Domain) -> None:
        super().__init__(domain.mesh, 0.0)
        self._domain, self.histories = domain, dict[Parameter, Symbol]()

    @property
    def value(self) -> NoReturn:
        raise TypeError(
            "The time t is a symbol, so it cannot become a number. Write what depends on it in "
            "UFL: ufl.sin for math.sin, and ufl.conditional for `if`."
        )

    def __eq__(self, other: object) -> bool:
        if isinstance(other, str) and other == "+":  # as f(t) asks, before it would hang
            raise TypeError(
                "Only a Parameter can be called with t. For a known history, make it a Parameter "
                "and leave it out of `parameters`."
            )
        return super().__eq__(other)

    def __bool__(self) -> bool:
        return self.value

    __hash__ = fem.Constant.__hash__

    def set(self, time: float) -> None:
        fem.Constant.value.fset(self, time)

    def history_of(self, parameter: Parameter) -> Symbol:
        if parameter not in self.histories:
            on_a_line = parameter.function_space.mesh.geometry.dim == 1 and parameter.is_field
            if not on_a_line or not holds_point_values(parameter.function_space):
                raise ValueError(
                    f"{parameter.name}(t) needs a field on the time axis, as in "
                    f'Parameter("{parameter.name}", box([0], [end], [50]).space("P", 1)).'
                )
            space = self._domain.space("DG", 0, parameter.ufl_shape)
            self.histories[parameter] = StandIn(space, name=f"{parameter.name}(t)")
        return self.histories[parameter]


def Dt(value: Any, order: int = 1) -> Any:
    """The time derivative, in the residual or the observation of a `TransientModel`.

    Args:
        value: The state, a part of it, or an expression of it and of t, to which the chain rule
            is applied.
        order: 1, or 2 as in a wave equation.

    Example:
        >>> import numpy as np
        >>> from ufl import dx
        >>> import fenics_inverse as fi
        >>> V = fi.box([0], [1], [1]).space("P", 1)
        >>> spring = fi.TransientModel(
        ...     lambda u, v, t: (fi.Dt(u, 2) + u) * v * dx, V, times=np.linspace(0, np.pi, 50),
        ...     initial=1.0, observe=fi.PointValues([0.5]), scheme="midpoint",
        ... )
        >>> spring.predict()[0, -1].round(3)  # cos π
        array([-1.])
    """
    if order not in (1, 2):
        raise ValueError(f"Dt takes the order 1 or 2, not {order!r}.")
    if order == 2:
        return Dt(Dt(value))
    if isinstance(value, tuple | list):
        return tuple(map(Dt, value))
    inputs = symbolic.inputs([value := without_views(ufl.as_ufl(value), [])])
    states, times = ([term for term in inputs if isinstance(term, k)] for k in (Evolving, Time))
    if any(state.rate is None for state in states):
        raise ValueError(
            "Time derivatives go up to the second, and previous(u) has none. Add a block to the state."
        )
    if any(type(term) is StandIn for term in inputs):
        raise ValueError("Dt cannot take a history q(t). Make its derivative the unknown.")
    if not states and not times:
        raise ValueError("Dt needs the state or the time of a TransientModel, and got neither.")
    if isinstance(value, Evolving):
        return value.rate
    terms = [ufl.derivative(value, state, state.rate) for state in states]
    for time in times:
        variable = ufl.variable(time)
        terms.append(ufl.diff(ufl.replace(value, {time: variable}), variable))
    return symbolic.total(map(ufl.algorithms.expand_derivatives, terms))


def previous(value: Any) -> Any:
    """The value at the end of the last step, in the residual of a `TransientModel`.

    The library may cut a step in parts, so do not divide by its length. A rate is written `Dt(u)`.

    Args:
        value: The state, one of its blocks, or an expression of those.

    Example:
        >>> import ufl
        >>> import fenics_inverse as fi
        >>> V = fi.box([0], [1], [1]).space("DG", 0)
        >>> peak = fi.TransientModel(
        ...     lambda u, v, t: (u - ufl.max_value(fi.previous(u), t * (4 - t))) * v * ufl.dx, V,
        ...     times=range(5), initial=0.0, observe=fi.PointValues([0.5]),
        ... )
        >>> peak.predict().ravel()
        array([0., 3., 4., 4., 4.])
    """
    if isinstance(value, tuple | list):
        return tuple(map(previous, value))
    inputs = symbolic.inputs([value := without_views(ufl.as_ufl(value), [])])
    if any(isinstance(term, Time) or type(term) is StandIn for term in inputs):
        raise ValueError("previous cannot take the time or a history. For a rate, write Dt(u).")
    if not (states := [term for term in inputs if isinstance(term, Evolving)]):
        raise ValueError(
            "previous needs the state of a TransientModel. A steady model has no last step: for a "
            "series of loads, make it a TransientModel whose residual has no Dt."
        )
    if any(state.previous is None for state in states):
        raise ValueError("previous takes the state itself, and not its rate or an earlier one.")
    return ufl.replace(value, {state: state.previous for state in states})
