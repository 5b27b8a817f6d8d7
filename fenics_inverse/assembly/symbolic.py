"""Questions about UFL forms and expressions, and their derivatives.

None stands for a form or an expression that is identically zero.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.constantvalue import Zero
from ufl.corealg.multifunction import MultiFunction

type Symbolic = Any  # a ufl.Form, a UFL expression, or None


def simplify(form: Symbolic) -> Symbolic:
    if form is None:
        return None
    form = expand_derivatives(form)
    vanishes = form.empty() if isinstance(form, ufl.Form) else isinstance(form, Zero)
    return None if vanishes else form


def derivative(form: Symbolic, function: ufl.Coefficient, number: int) -> Symbolic:
    """The derivative in the direction of a new argument: 0 is a test and 1 a trial function."""
    if not depends_on([form], [function]):
        return None
    return simplify(ufl.derivative(form, function, ufl.Argument(function.function_space, number)))


def total(forms: Iterable[Symbolic]) -> Symbolic:
    terms = [form for form in forms if form is not None]
    return sum(terms[1:], terms[0]) if terms else None


def weighted(forms: Sequence[Symbolic], multipliers: Sequence[ufl.Coefficient]) -> Symbolic:
    """λᵀF: the sum of linear forms, each with a function in place of its test function."""
    pairs = zip(forms, multipliers, strict=True)
    return total(form and ufl.replace(form, {form.arguments()[0]: m}) for form, m in pairs)


def rebuilt(node: Symbolic, operands: Sequence[Symbolic]) -> Symbolic:
    """A node of an expression, with other operands."""
    return MultiFunction.reuse_if_untouched(None, node, *operands)


def renamed(form: Symbolic, mapping: dict[Any, Any]) -> Symbolic:
    """A form with other functions. Unlike `ufl.replace`, this leaves derivatives to be taken."""
    return map_integrand_dags(lambda node, *own: mapping.get(node, rebuilt(node, own)), form)


def inputs(forms: Iterable[Symbolic], without: Iterable[Any] = ()) -> list[Any]:
    """The functions and constants in some forms, in the order of their creation."""
    kinds = (ufl.Coefficient, ufl.Constant)
    found = {term for form in forms if form is not None for term in extract_type(form, kinds)}
    return sorted(found - set(without), key=lambda t: (isinstance(t, ufl.Constant), t.count()))


def depends_on(forms: Iterable[Symbolic], terms: Iterable[Any]) -> bool:
    return not set(terms).isdisjoint(inputs(forms))


def entries_of(forms: Iterable[Symbolic], constant: ufl.Constant) -> Any:
    """Which entries of a constant's first axis some forms use, as an index."""
    nodes = {
        n for form in forms if form is not None for n in extract_type(form, ufl.classes.Operator)
    }
    users = [node for node in nodes if any(operand is constant for operand in node.ufl_operands)]
    firsts: list[Any] = [
        n.ufl_operands[1][0] if isinstance(n, ufl.classes.Indexed) else None for n in users
    ]
    fixed = users and all(isinstance(index, ufl.classes.FixedIndex) for index in firsts)
    return sorted(map(int, firsts)) if fixed else ...


def at_zero(form: Symbolic, functions: Sequence[ufl.Coefficient]) -> Symbolic:
    """The form with some functions set to zero."""

    def vanished(node: Symbolic, *operands: Symbolic) -> Symbolic:
        if isinstance(node, ufl.classes.Variable):
            return operands[0]
        # `ufl.replace` cannot put a zero under these, as a zero has no domain.
        is_local = isinstance(node, ufl.classes.Grad | ufl.classes.Restricted)
        if any(node is f for f in functions) or (is_local and isinstance(operands[0], Zero)):
            return Zero(node.ufl_shape, node.ufl_free_indices, node.ufl_index_dimensions)
        return rebuilt(node, operands)

    return None if form is None else simplify(map_integrand_dags(vanished, form))


def is_affine(forms: Sequence[Symbolic], functions: Sequence[ufl.Coefficient]) -> bool:
    # Number 2 is free in every form here, none of which has more than two arguments.
    slopes = [derivative(form, function, 2) for form in forms for function in functions]
    conditions = [switch.ufl_operands[0] for switch in switches(forms)]  # which no slope sees
    return not depends_on([*slopes, *conditions], functions)


def switches(forms: Iterable[Symbolic]) -> list[Symbolic]:
    """The conditionals in some forms."""
    kind = ufl.classes.Conditional
    return [node for form in forms if form is not None for node in extract_type(form, kind)]


def is_linear(forms: Sequence[Symbolic], functions: Sequence[ufl.Coefficient]) -> bool:
    """Whether forms are affine in some functions, and vanish with them."""
    return is_affine(forms, functions) and all(at_zero(f, functions) is None for f in forms)
