"""One form for many sources, with placeholders where their own forms differ."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from ..algebra.arrays import Array
from .comparison import NUMBERS, differences, order_of
from .symbolic import Symbolic, rebuilt
from .symbols import Symbol

# For each placeholder, what each source puts into it: a row of values, or a function's.
type Placeholders = dict[Any, Array | tuple[fem.Function, ...]]

# In how many of its first operands each is linear.
_LINEAR_OPERANDS = {ufl.classes.Product: 2, ufl.classes.Inner: 2, ufl.classes.Dot: 2}
_LINEAR_OPERANDS |= {ufl.classes.Division: 1, ufl.classes.Conj: 1}
_MOST_TERMS = 16


def merge(
    mesh: dolfinx.mesh.Mesh, sources: Sequence[Sequence[ufl.Form]]
) -> tuple[list[ufl.Form], Placeholders]:
    """Merge each source's list of forms into one list.

    Terms that differ only in their numbers and functions become one term, so the usual case
    compiles as fast as a single source, and terms that all sources share stay as they are.
    """
    every, made = range(len(sources)), dict[tuple[Any, ...], Any]()

    def placeholder(leaves: tuple[Any, ...]) -> Any:
        are_functions = isinstance(first := leaves[0], fem.Function)
        own = leaves if are_functions else tuple(map(float, leaves))
        # C has no literal for an infinity, such as NumPy's 1 / 0 in a branch not taken.
        if len(set(own)) == 1 and (are_functions or np.isfinite(own[0])):
            return first
        if own not in made and are_functions:
            made[own] = Symbol(first.function_space, name=first.name)
        elif own not in made:
            made[own] = fem.Constant(mesh, own[0])
        return made[own]

    def integral(terms: dict[int, ufl.Integral]) -> ufl.Integral:
        first = next(iter(terms.values()))
        integrand = _map_leaves([terms.get(s, first).integrand() for s in every], placeholder)
        if len(terms) < len(sources):
            present = placeholder(tuple(s in terms for s in every))
            integrand = ufl.conditional(ufl.gt(present, 0.5), integrand, 0)
        return first.reconstruct(integrand=integrand)

    forms = [ufl.Form(list(map(integral, _like_terms(own)))) for own in zip(*sources, strict=True)]
    return forms, {p: own if isinstance(p, Symbol) else np.array(own) for own, p in made.items()}


def with_constants(mesh: dolfinx.mesh.Mesh, expression: Symbolic) -> Symbolic:
    """An expression whose numbers are constants, so that those of its shape share one kernel."""

    def constant(leaves: tuple[Any, ...]) -> Any:
        (leaf,) = leaves
        return fem.Constant(mesh, float(leaf)) if isinstance(leaf, NUMBERS) else leaf

    return _map_leaves([expression], constant)


def _like_terms(forms: Sequence[ufl.Form]) -> list[dict[int, ufl.Integral]]:
    """The terms of each source's form, in groups that can merge, with at most one per source."""
    groups = _grouped([(s, i) for s, form in enumerate(forms) for i in form.integrals()], _summands)
    # A bracket may hold what all sources share, such as a part of the operator, beside what they do
    # not.
    apart = [pair for group in groups if len(group) < len(forms) for pair in group.items()]
    opened = _grouped(apart, _multiplied_out)
    if any(len(group) == len(forms) for group in opened):
        return [group for group in groups if len(group) == len(forms)] + opened
    return groups


def _grouped(
    integrals: list[tuple[int, ufl.Integral]], split: Callable[[Symbolic], list[Symbolic]]
) -> list[dict[int, ufl.Integral]]:
    groups: list[dict[int, ufl.Integral]] = []
    for source, integral in integrals:
        for term in map(integral.reconstruct, split(integral.integrand())):
            free = (group for group in groups if source not in group)
            if group := next((g for g in free if _can_merge(next(iter(g.values())), term)), None):
                group[source] = term
            else:
                groups.append({source: term})
    return groups


def _multiplied_out(expression: Symbolic) -> list[Symbolic]:
    if isinstance(expression, ufl.classes.Sum):
        return [term for operand in expression.ufl_operands for term in _multiplied_out(operand)]
    linear = _LINEAR_OPERANDS.get(type(expression), 0)
    each = [
        _multiplied_out(o) if k < linear else [o] for k, o in enumerate(expression.ufl_operands)
    ]
    if not 1 < math.prod(map(len, each)) <= _MOST_TERMS:
        return [expression]
    return [rebuilt(expression, operands) for operands in itertools.product(*each)]


def _can_merge(first: ufl.Integral, second: ufl.Integral) -> bool:
    leaves = differences(first, second)
    return leaves is not None and all(
        isinstance(a, NUMBERS) or (type(a) is fem.Function and a.function_space is b.function_space)
        for a, b in leaves
    )


def _summands(expression: Symbolic) -> list[Symbolic]:
    if not isinstance(expression, ufl.classes.Sum):
        return [expression]
    return [term for operand in expression.ufl_operands for term in _summands(operand)]


def _map_leaves(expressions: list[Symbolic], replace: Callable[[tuple[Any, ...]], Any]) -> Symbolic:
    """The first of some expressions of one structure, with new numbers and plain functions.

    `replace` gets the leaves that they all have at one place, and gives the new one.
    """
    done: dict[tuple[int, ...], Symbolic] = {}

    def visit(nodes: tuple[Symbolic, ...]) -> Symbolic:
        first, key = nodes[0], tuple(map(id, nodes))
        if isinstance(first, NUMBERS) or type(first) is fem.Function:
            return replace(nodes)
        if first.ufl_operands and key not in done:
            operands = enumerate(zip(*(node.ufl_operands for node in nodes), strict=True))
            new = [own[0] if place == order_of(first) else visit(own) for place, own in operands]
            done[key] = rebuilt(first, new)
        return done.get(key, first)

    return visit(tuple(expressions))
