"""Whether two calls of a user's function gave the same forms."""

import math
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from ufl.constantvalue import Zero

from ..algebra.arrays import global_any
from .symbolic import Symbolic

_NUMBERS = (ufl.classes.FloatValue, ufl.classes.IntValue)


def are_alike(first: Sequence[Symbolic], second: Sequence[Symbolic], comm: MPI.Comm) -> bool:
    """Whether forms are the same on all ranks, but for the names of their indices.

    Functions and constants that each call made for itself are compared by their values.
    """
    same = len(first) == len(second) and all(map(_is_alike, first, second))
    return not global_any(comm, not same)


def _is_alike(first: Symbolic, second: Symbolic) -> bool:
    pairs, seen = [(first, second)], set()
    partners: dict[Any, Any] = {}
    while pairs:
        a, b = pairs.pop()
        if (id(a), id(b)) in seen:
            continue
        seen.add((id(a), id(b)))
        if (children := _children(a, b, partners)) is None:
            return False
        pairs += children
    return True


def _children(a: Any, b: Any, partners: dict[Any, Any]) -> list[tuple[Any, Any]] | None:
    """The pairs of parts that remain to be compared, or None if these two differ already."""
    if a is b:
        return []
    parts: tuple[Sequence[Any], Sequence[Any]] = (), ()
    if isinstance(a, _NUMBERS) and isinstance(b, _NUMBERS):
        same = math.isclose(float(a), float(b), rel_tol=1e-14)
    elif type(a) is not type(b):
        same = False
    elif isinstance(a, ufl.Form):
        same, parts = True, (a.integrals(), b.integrals())
    elif isinstance(a, ufl.Integral):
        same, parts = _measure(a) == _measure(b), ([a.integrand()], [b.integrand()])
    elif isinstance(a, ufl.classes.MultiIndex):
        same, parts = True, (a.indices(), b.indices())
    elif isinstance(a, ufl.Index | ufl.classes.Label):
        same = partners.setdefault(a, b) == b
    elif isinstance(a, fem.Function):
        alike = a.name == b.name and a.ufl_function_space() == b.ufl_function_space()
        same = alike and np.array_equal(a.x.array, b.x.array)
    elif isinstance(a, fem.Constant):
        same = np.array_equal(a.value, b.value)
    elif isinstance(a, Zero):
        same = a.ufl_shape == b.ufl_shape
    elif getattr(a, "ufl_operands", ()):
        same, parts = True, (a.ufl_operands, b.ufl_operands)
    else:
        same = a == b
    return list(zip(*parts, strict=True)) if same and len(parts[0]) == len(parts[1]) else None


def _measure(integral: ufl.Integral) -> tuple[Any, ...]:
    where = integral.ufl_domain(), integral.integral_type(), integral.subdomain_id()
    return *where, id(integral.subdomain_data()), repr(integral.metadata())
