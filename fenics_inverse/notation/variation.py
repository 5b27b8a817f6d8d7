"""Gateaux derivatives that keep the user's notation.

UFL writes `inner`, `sym`, `det` and their like in components before it differentiates. Its rules
are extended here to leave those operators whole, so that the result can be read.
"""

import functools
from collections.abc import Mapping
from typing import Any

import ufl
from ufl import classes
from ufl.algorithms.apply_derivatives import GateauxDerivativeRuleset
from ufl.algorithms.map_integrands import map_integrands
from ufl.corealg.map_dag import map_expr_dag

from ..assembly.symbolic import Symbolic, rebuilt

_LINEAR = (
    classes.CompoundDerivative
    | classes.Transposed
    | classes.Trace
    | classes.Sym
    | classes.Skew
    | classes.Deviatoric
    | classes.Perp
)


class _Rules(GateauxDerivativeRuleset):
    def __init__(self, directions: Mapping[Any, Any]) -> None:
        functions, changes = classes.ExprList(*directions), classes.ExprList(*directions.values())
        super().__init__(functions, changes, classes.ExprMapping())

    def process(self, node: Symbolic) -> Symbolic:
        if node._ufl_is_terminal_:
            return super().process(node)
        first, *others = node.ufl_operands
        if isinstance(node, _LINEAR | classes.VariableDerivative):
            return self._with(node, self(first), *others)
        if isinstance(node, classes.Inner | classes.Dot | classes.Outer | classes.Cross):
            return self._with(node, self(first), *others) + self._with(node, first, self(*others))
        if isinstance(node, classes.Ln) and isinstance(first, classes.Determinant):
            return self._of_log_determinant(*first.ufl_operands)
        if isinstance(node, classes.Determinant):
            return node * self._of_log_determinant(first)
        if isinstance(node, classes.Inverse):
            return -ufl.dot(ufl.dot(node, self(first)), node)
        if isinstance(node, classes.Cofactor):
            return self(ufl.det(first) * ufl.inv(first).T)
        if isinstance(node, classes.Abs) and not first.ufl_shape + first.ufl_free_indices:
            return ufl.real(ufl.conj(first) * self(first)) / node  # true of complex numbers too
        return super().process(node)

    def _of_log_determinant(self, matrix: Symbolic) -> Symbolic:
        return ufl.tr(ufl.dot(ufl.inv(matrix), self(matrix)))

    def _with(self, node: Symbolic, *operands: Symbolic) -> Symbolic:
        vanishes = any(isinstance(operand, classes.Zero) for operand in operands)
        return self.independent_operator(node) if vanishes else rebuilt(node, operands)


def varied(whole: Symbolic, directions: Mapping[Any, Any]) -> Symbolic:
    """The derivative of a form or an expression, as each function moves in its direction."""
    return map_integrands(_Rules(directions), whole)


def worked_out(whole: Symbolic) -> Symbolic:
    """The same, with each `ufl.derivative` in it taken."""

    def take(node: Symbolic, *operands: Symbolic) -> Symbolic:
        if not isinstance(node, classes.CoefficientDerivative):
            return rebuilt(node, operands)
        inner, functions, changes, given = operands
        if given.ufl_operands:
            return ufl.algorithms.expand_derivatives(node)
        return varied(inner, dict(zip(functions.ufl_operands, changes.ufl_operands, strict=True)))

    return map_integrands(functools.partial(map_expr_dag, take), whole)
