"""One form for many sources, with placeholders where their own forms differ."""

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


def merge(
    mesh: dolfinx.mesh.Mesh, sources: Sequence[Sequence[ufl.Form]]
) -> tuple[list[ufl.Form], Placeholders]:
    """Merge each source's list of forms into one list.

    Terms that differ only in their numbers and functions become one term, so the usual case
    compiles as fast as a single source, and terms that all sources share stay as they are.
    """
    groups = [_like_terms(forms) for forms in zip(*sources, strict=True)]
    every = range(len(sources))

    def build(replace: Callable[[tuple[Any, ...]], Any]) -> list[ufl.Form]:
        def integral(terms: dict[int, ufl.Integral]) -> ufl.Integral:
            first = next(iter(terms.values()))
            integrand = _map_leaves([terms.get(s, first).integrand() for s in every], replace)
            if len(terms) < len(sources):
                present = replace(tuple(ufl.as_ufl(float(s in terms)) for s in every))
                integrand = ufl.conditional(ufl.gt(present, 0.5), integrand, 0)
            return first.reconstruct(integrand=integrand)

        return [ufl.Form([integral(terms) for terms in form]) for form in groups]

    # One constant holds all the numbers that vary, so a first pass has to count them.
    columns, symbols = [[0.0] * len(sources)], dict[tuple[Any, ...], Symbol]()

    def collect(leaves: tuple[Any, ...]) -> Any:
        if _vary(leaves) and not isinstance(leaves[0], fem.Function):
            columns.append([float(leaf) for leaf in leaves])
        elif _vary(leaves) and leaves not in symbols:
            symbols[leaves] = Symbol(leaves[0].function_space, name=leaves[0].name)
        return leaves[0]

    build(collect)
    table = np.column_stack(columns)
    constant = fem.Constant(mesh, table[0].copy())
    entries = (constant[i] for i in range(1, len(columns)))

    def placeholder(leaves: tuple[Any, ...]) -> Any:
        if not _vary(leaves):
            return leaves[0]
        return symbols[leaves] if isinstance(leaves[0], fem.Function) else next(entries)

    return build(placeholder), {constant: table} | {s: own for own, s in symbols.items()}


def with_constants(mesh: dolfinx.mesh.Mesh, expression: Symbolic) -> Symbolic:
    """An expression whose numbers are constants, so that those of its shape share one kernel."""

    def constant(leaves: tuple[Any, ...]) -> Any:
        (leaf,) = leaves
        return fem.Constant(mesh, float(leaf)) if isinstance(leaf, NUMBERS) else leaf

    return _map_leaves([expression], constant)


def _like_terms(forms: Sequence[ufl.Form]) -> list[dict[int, ufl.Integral]]:
    """The terms of each source's form, in groups that can merge, with at most one per source."""
    groups: list[dict[int, ufl.Integral]] = []
    for source, form in enumerate(forms):
        for term in (i.reconstruct(t) for i in form.integrals() for t in _summands(i.integrand())):
            free = (group for group in groups if source not in group)
            if group := next((g for g in free if _can_merge(next(iter(g.values())), term)), None):
                group[source] = term
            else:
                groups.append({source: term})
    return groups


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


def _vary(leaves: tuple[Any, ...]) -> bool:
    """An infinity counts too, such as NumPy's 1 / 0 in a branch not taken. C has no literal for it."""
    if isinstance(leaves[0], fem.Function):
        return len(set(leaves)) > 1
    return len(set(map(float, leaves))) > 1 or not np.isfinite(float(leaves[0]))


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
