"""The one comparison of UFL forms: they match in structure, and then in the values of their leaves."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes

from .symbolic import Symbolic

NUMBERS = (classes.FloatValue, classes.IntValue)


def are_alike(first: Sequence[Symbolic], second: Sequence[Symbolic]) -> bool:
    """Whether two calls of a user's function gave the same forms, as far as this rank can see.

    Functions and constants that each call made for itself are compared by their values.
    """
    leaves = differences(list(first), list(second))
    return leaves is not None and all(_have_one_value(a, b) for a, b in leaves)


def differences(first: Symbolic, second: Symbolic) -> list[tuple[Any, Any]] | None:
    """The pairs of numbers, functions and constants in which two forms may differ.

    It is None if they differ in anything else, but for the names of their indices.
    """
    pending, seen, leaves = [(first, second)], set(), []
    renamed: dict[Any, Any] = {}
    while pending:
        a, b = pending.pop()
        if (id(a), id(b)) in seen:
            continue
        seen.add((id(a), id(b)))
        if not _are_one_kind(a, b, renamed) or len(_parts(a)) != len(_parts(b)):
            return None
        if a is not b and isinstance(a, (*NUMBERS, fem.Function, fem.Constant)):
            leaves.append((a, b))
        pending += zip(_parts(a), _parts(b), strict=True)
    return leaves


def order_of(node: Symbolic) -> int | None:
    """Which operand is a fixed exponent or a Bessel function's order, and so part of the structure."""
    if not isinstance(node, classes.Power | classes.BesselFunction):
        return None
    place = 1 if isinstance(node, classes.Power) else 0
    return place if isinstance(node.ufl_operands[place], NUMBERS) else None


def _parts(node: Any) -> Sequence[Any]:
    if isinstance(node, ufl.Form):
        return node.integrals()
    if isinstance(node, ufl.Integral):
        return [node.integrand()]
    if isinstance(node, classes.MultiIndex):
        return node.indices()
    return node if isinstance(node, list) else getattr(node, "ufl_operands", ())


def _are_one_kind(a: Any, b: Any, renamed: dict[Any, Any]) -> bool:
    """Whether two nodes agree, apart from their parts and their values."""
    if type(a) is not type(b):
        return isinstance(a, NUMBERS) and isinstance(b, NUMBERS)
    if isinstance(a, ufl.Integral):
        return _measure(a) == _measure(b)
    if isinstance(a, ufl.Index | classes.Label):  # one to one
        return renamed.setdefault((0, a), b) == b and renamed.setdefault((1, b), a) == a
    if isinstance(a, fem.Function):
        return a.ufl_function_space() == b.ufl_function_space()
    if isinstance(a, (*NUMBERS, fem.Constant, classes.Zero)):
        return a.ufl_shape == b.ufl_shape
    if (place := order_of(a)) is not None:
        return place == order_of(b) and _have_one_value(_parts(a)[place], _parts(b)[place])
    return bool(_parts(a)) or isinstance(a, ufl.Form) or a == b


def _have_one_value(a: Any, b: Any) -> bool:
    if isinstance(a, fem.Function):
        return a.name == b.name and np.array_equal(a.x.array, b.x.array)
    if isinstance(a, fem.Constant):
        return np.array_equal(a.value, b.value)
    return math.isclose(float(a), float(b), rel_tol=1e-14)


def _measure(integral: ufl.Integral) -> tuple[Any, ...]:
    where = integral.ufl_domain(), integral.integral_type(), integral.subdomain_id()
    return *where, id(integral.subdomain_data()), repr(sorted(integral.metadata().items()))
