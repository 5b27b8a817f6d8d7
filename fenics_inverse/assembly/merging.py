"""One form for many, with a constant that says which of them it stands for."""

from collections.abc import Iterator, Sequence
from typing import Any

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from ufl import classes

from ..algebra.arrays import Array
from .symbolic import Symbolic
from .symbols import Symbol

type Turns = dict[fem.Function, tuple[fem.Function, ...]]

_NUMBERS = (classes.FloatValue, classes.IntValue)


def merge(
    mesh: dolfinx.mesh.Mesh, members: Sequence[Sequence[ufl.Form]]
) -> tuple[list[ufl.Form], fem.Constant, Array, Turns]:
    """Merge each member's list of forms into one list.

    Terms that differ only in their numbers and functions become one term, so the usual case
    compiles as fast as a single member, and terms that all members share stay as they are.

    Returns:
        The forms, the constant in them, and its value for each member, shape (members, entries).
        And the symbols that stand for functions, each with every member's own.
    """
    groups: dict[Any, dict[int, _Term]] = {}
    for member, forms in enumerate(members):
        for position, form in enumerate(forms):
            for term in (_Term(i, t) for i in form.integrals() for t in _summands(i.integrand())):
                key = (position, term.shape, 0)
                while member in groups.setdefault(key, {}):
                    key = (*key[:2], key[2] + 1)
                groups[key][member] = term
    tables = {key: _table(terms, len(members)) for key, terms in groups.items()}
    varying = {key: np.flatnonzero(np.ptp(table, axis=0)) for key, table in tables.items()}
    values = np.hstack(
        [np.zeros((len(members), 1)), *(tables[k][:, v] for k, v in varying.items())]
    )
    switch, entry = fem.Constant(mesh, values[0].copy()), 1
    turns: Turns = {}
    merged: list[list[ufl.Integral]] = [[] for _ in members[0]]
    for key, terms in groups.items():
        first, columns = next(iter(terms.values())), varying[key].tolist()
        present, *numbers = (
            switch[entry + columns.index(column)] if column in columns else None
            for column in range(tables[key].shape[1])
        )
        own = zip(*(terms.get(m, first).functions for m in range(len(members))), strict=True)
        symbols = [_symbol_for(functions, turns) for functions in own]
        integrand = _with_numbers(first.integrand, iter(numbers), iter(symbols))
        entry += len(columns)
        if present is not None:
            integrand = ufl.conditional(ufl.gt(present, 0.5), integrand, 0)
        merged[key[0]].append(first.integral.reconstruct(integrand=integrand))
    return [ufl.Form(integrals) for integrals in merged], switch, values, turns


def with_constants(mesh: dolfinx.mesh.Mesh, expression: Symbolic) -> Symbolic:
    """An expression whose numbers are constants, so that those of its shape share one kernel."""
    _describe(expression, numbers := [], [], {})  # type: ignore[var-annotated]
    return _with_numbers(expression, (fem.Constant(mesh, number) for number in numbers), iter(()))


def _symbol_for(functions: tuple[fem.Function, ...], turns: Turns) -> fem.Function:
    if len(set(functions)) == 1:
        return functions[0]
    known = (symbol for symbol, own in turns.items() if own == functions)
    if (symbol := next(known, None)) is None:
        turns[symbol := Symbol(functions[0].function_space, name=functions[0].name)] = functions
    return symbol


class _Term:
    """A term of an integral: its numbers, its functions, and its shape, which is all the rest."""

    def __init__(self, integral: ufl.Integral, integrand: Symbolic) -> None:
        self.integral, self.integrand = integral, integrand
        self.numbers: list[float] = []
        self.functions: list[fem.Function] = []
        measure = integral.integral_type(), integral.subdomain_id(), id(integral.subdomain_data())
        rule = repr(sorted(integral.metadata().items()))
        self.shape = (
            integral.ufl_domain(),
            measure,
            rule,
            _describe(integrand, self.numbers, self.functions, {}),
        )


def _table(terms: dict[int, _Term], count: int) -> Array:
    """For each member, whether it has the term, and then its numbers."""
    absent = [0.0, *next(iter(terms.values())).numbers]
    return np.array([[1.0, *terms[m].numbers] if m in terms else absent for m in range(count)])


def _summands(expression: Symbolic) -> list[Symbolic]:
    if not isinstance(expression, classes.Sum):
        return [expression]
    return [term for operand in expression.ufl_operands for term in _summands(operand)]


def _describe(
    node: Symbolic, numbers: list[float], functions: list[fem.Function], names: dict[Any, int]
) -> Any:
    """A hashable shape. Numbers and plain functions go to lists, and indices are named in order."""
    if isinstance(node, _NUMBERS):
        numbers.append(float(node))
        return float
    if type(node) is fem.Function:
        functions.append(node)
        return fem.Function, id(node.function_space)
    if isinstance(node, classes.MultiIndex):
        free = [i for i in node if isinstance(i, classes.Index)]
        return tuple(names.setdefault(i, -1 - len(names)) if i in free else int(i) for i in node)
    if isinstance(node, classes.Label):
        return names.setdefault(node, -1 - len(names))
    if not node.ufl_operands:
        return repr(node)
    kept = _kept_operands(node)
    return type(node), *(
        repr(o) if i in kept else _describe(o, numbers, functions, names)
        for i, o in enumerate(node.ufl_operands)
    )


def _with_numbers(node: Symbolic, numbers: Iterator[Any], functions: Iterator[Any]) -> Symbolic:
    """Put new values in the places that `_describe` found. None keeps the old one."""
    if isinstance(node, _NUMBERS):
        return node if (new := next(numbers)) is None else new
    if type(node) is fem.Function:
        return next(functions, node)
    if not node.ufl_operands:
        return node
    kept = _kept_operands(node)
    operands = [
        o if i in kept else _with_numbers(o, numbers, functions)
        for i, o in enumerate(node.ufl_operands)
    ]
    return ufl.corealg.multifunction.MultiFunction.reuse_if_untouched(None, node, *operands)


def _kept_operands(node: Symbolic) -> tuple[int, ...]:
    """An exponent, or a Bessel function's order, decides what kind of function this is."""
    place = 1 if isinstance(node, classes.Power) else 0
    special = isinstance(node, classes.Power | classes.BesselFunction)
    return (place,) if special and isinstance(node.ufl_operands[place], _NUMBERS) else ()
