"""Reading the numbers and the functions of position that users give."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..algebra.arrays import Array


def holds_ufl(value: Any) -> bool:
    """Whether a value, or any entry of nested sequences, is a UFL expression."""
    if isinstance(value, list | tuple):
        return any(map(holds_ufl, value))
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(holds_ufl, value.flat))
    return isinstance(value, ufl.core.expr.Expr)


def as_expression(value: Any) -> Any:
    """One UFL expression from nested sequences of expressions and numbers."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return ufl.as_tensor([as_expression(entry) for entry in value])
    return ufl.as_ufl(value.item() if isinstance(value, np.generic) else value)


def as_numbers(value: Any, what: str) -> Array:
    """Real numbers. NumPy would take a symbol's present value, or drop an imaginary part."""
    if holds_ufl(value):
        raise TypeError(
            f"The {what} must be plain numbers, but hold a parameter or another UFL expression."
        )
    if is_complex(value):
        raise TypeError(f"The {what} are complex. Give their real and imaginary parts.")
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        kind = "rows of one length" if "inhomogeneous" in str(error) else "an array of numbers"
        raise TypeError(f"The {what} must be {kind}, not {value!r:.80}.") from None


def values_of(function: Callable[[Array], Any], x: Array) -> Array:
    """A function of position at the points x, of shape (3, n). The result's last axis is n."""
    try:
        return _stacked(function(x), x.shape[1])
    except Exception as error:
        error.add_note(
            "A function of position takes one NumPy array x of shape (3, points), and returns a "
            "value per point. Use NumPy in it, such as np.sin and np.where, in place of UFL or `if`."
        )
        raise


def _stacked(values: Any, count: int) -> Array:
    if isinstance(values, list | tuple) and not (len(values) == count and _is_flat(values)):
        return np.array([_stacked(entry, count) for entry in values])
    array = as_numbers(values, "values of a function of position")
    if array.shape[-1:] not in ((), (count,)):
        raise ValueError(f"A function gave values of shape {array.shape} for {count} points.")
    return array if array.ndim else np.full(count, array)


def _is_flat(values: Any) -> bool:
    return not holds_ufl(values) and all(np.ndim(entry) == 0 for entry in values)


def is_complex(value: Any) -> bool:
    """Whether numbers or DOLFINx functions, or any entry of nested sequences, are complex."""
    if isinstance(value, list | tuple):
        return any(map(is_complex, value))
    if isinstance(value, fem.Function | fem.Constant):
        return bool(np.issubdtype(value.dtype, np.complexfloating))
    return not callable(value) and np.iscomplexobj(value)
