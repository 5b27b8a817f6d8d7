"""Functions and constants that stand in forms for values that will change."""

import numbers
from typing import Any, NoReturn

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes

from ..algebra.arrays import global_any
from ..algebra.lifetime import kept_with
from ..geometry.spaces import stored_components
from . import symbolic
from .symbolic import Symbolic


class Symbol(fem.Function):
    """A function that refuses to pass for a number, and whose parts UFL can see through."""

    def __float__(self) -> NoReturn:
        raise TypeError(
            f"{self.name!r} is a symbol whose value changes, as a parameter's or the state's does, "
            "so it cannot become a number. Write what depends on it in UFL: ufl.cos for math.cos, "
            "ufl.conditional for `if`, and ufl.SpatialCoordinate for a function of position."
        )

    def __eq__(self, other: object) -> bool:
        if isinstance(other, numbers.Number):  # UFL's answer would be false, whatever the values
            self.__float__()
        return super().__eq__(other)

    __hash__ = fem.Function.__hash__

    def evaluate(self, *_: Any, **__: Any) -> NoReturn:
        """UFL's numerical evaluation, which for a function would never end."""
        self.__float__()

    def sub(self, i: int) -> fem.Function:
        """A view of one part, as in DOLFINx. In a form it is that part of this function."""
        view = Symbol(self.function_space.sub(i), self.x, name=f"{self.name}_{i}")
        kept_with(view)[Symbol] = self, i
        return view


class StandIn(Symbol):
    """Stands in forms for a value that follows from a parameter, such as its value at a time."""


class ConstantSymbol(fem.Constant):
    """A constant that refuses the questions of an `if`, which UFL answers whatever its value."""

    def __bool__(self) -> bool:
        raise TypeError("This is a symbol, not a number. Write ufl.conditional for `if`.")

    def __eq__(self, other: object) -> bool:
        return bool(self) if isinstance(other, numbers.Number) else self is other

    __hash__ = fem.Constant.__hash__


# In two places UFL compares an operand with a Python number, which a symbol refuses. Both are only
# short cuts that never apply to a symbol, so here they are skipped, and all else stays as it is.
def _power(base: Any, exponent: Any, plain: Any = classes.Expr.__pow__) -> Symbolic:
    is_symbol = isinstance(exponent, Symbol | ConstantSymbol)
    return classes.Power(base, exponent) if is_symbol else plain(base, exponent)


def _conditional(
    cls: type,
    condition: Any,
    true_value: Any,
    false_value: Any,
    plain: Any = classes.Conditional.__new__,
) -> Symbolic:
    values = [true_value, false_value]
    has_symbol = any(isinstance(value, Symbol | ConstantSymbol) for value in values)
    return plain(cls, condition, *(map(ufl.as_ufl, values) if has_symbol else values))


classes.Expr.__pow__, classes.Conditional.__new__ = _power, staticmethod(_conditional)


def without_views(form: Symbolic, symbols: list[Any]) -> Symbolic:
    """A form with `f.sub(i)` written as a part of f. To UFL, a view is another function.

    Args:
        form: A form or an expression.
        symbols: The symbols that the form was given. Those in it need not be listed.
    """
    functions = [term for term in symbolic.inputs([form]) if isinstance(term, fem.Function)]
    views = {f: _part(f) for f in functions if Symbol in kept_with(f)}
    owners = [s for s in [*symbols, *functions] if isinstance(s, Symbol) and s not in views]
    for function in (f for f in functions if not isinstance(f, Symbol)):
        for owner in owners:
            shared = np.may_share_memory(function.x.array, owner.x.array)
            if global_any(function.function_space.mesh.comm, shared):
                raise ValueError(
                    f"The function {function.name!r} shares its values with {owner.name!r}, which "
                    f"hides it from the derivatives. Use {owner.name!r} itself, or its entries [i]."
                )
    return symbolic.renamed(form, views) if views else form


def _part(view: fem.Function) -> Symbolic:
    if Symbol not in kept_with(view):
        return view
    whole, index = kept_with(view)[Symbol]
    element, expression = whole.ufl_element(), _part(whole)
    if not element.is_mixed:
        index = stored_components(element).index(index)
        return expression[tuple(map(int, np.unravel_index(index, whole.ufl_shape)))]
    return ufl.replace(ufl.split(whole)[index], {whole: expression})
