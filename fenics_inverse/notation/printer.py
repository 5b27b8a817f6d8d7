"""From UFL to formulas, in tensor notation wherever the indices allow it."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms.analysis import extract_type

from ..assembly.symbolic import Symbolic
from ..geometry.domain import Domain
from .formula import Binding, Formula, Term, added, filled, joined, named, number, subscripted
from .names import Names

type Axes = tuple[Any, ...]

_PREFIXES = {
    "Grad": ("∇%s", r"\nabla %s"),
    "Div": ("∇·%s", r"\nabla \cdot %s"),
    "NablaDiv": ("∇·%s", r"\nabla \cdot %s"),
    "Curl": ("∇×%s", r"\nabla \times %s"),
}
_SUFFIXES = {
    "Transposed": ("%sᵀ", r"{%s}^\top "),
    "Inverse": ("%s⁻¹", "{%s}^{-1}"),
    "PositiveRestricted": ("%s⁺", "{%s}^+"),
    "NegativeRestricted": ("%s⁻", "{%s}^-"),
}
_INFIXES = {
    "Dot": ("·", r" \cdot "),
    "Inner": (" : ", " : "),
    "Outer": (" ⊗ ", r" \otimes "),
    "Cross": (" × ", r" \times "),
    "LT": (" < ", r" \lt "),
    "GT": (" > ", r" \gt "),
    "LE": (" ≤ ", r" \le "),
    "GE": (" ≥ ", r" \ge "),
    "EQ": (" = ", " = "),
    "NE": (" ≠ ", r" \ne "),
    "AndCondition": (" and ", r" \land "),
    "OrCondition": (" or ", r" \lor "),
}
_BRACKETS = {
    "Abs": ("|%s|", r"\left|%s\right|"),
    "Sqrt": ("√(%s)", r"\sqrt{%s}"),
    "Conj": ("conj(%s)", r"\overline{%s}"),
    "Conditional": (
        "{if %s: %s, else %s}",
        r"\left\{\text{if } %s: %s, \text{ else } %s\right\}",
    ),
}
_WORDS = {"Trace": "tr", "Determinant": "det", "Deviatoric": "dev", "Real": "Re", "Imag": "Im"}
_WORDS |= {"MaxValue": "max", "MinValue": "min", "NotCondition": "not", "NablaGrad": "nabla_grad"}
_TERMINALS = {"SpatialCoordinate": "x", "FacetNormal": "n", "CellDiameter": "h", "Identity": "I"}
_MEASURES = {"cell": "dx", "exterior_facet": "ds", "interior_facet": "dS"}
_MOST_TAGS = 4


@dataclass(frozen=True)
class _Product:
    """A number times some factors, each with its place in the usual order."""

    scale: complex
    factors: tuple[tuple[int, Formula], ...] = ()

    def __mul__(self, other: "_Product") -> "_Product":
        return _Product(self.scale * other.scale, self.factors + other.factors)

    def signed(self) -> Term:
        negative = (self.scale.real or self.scale.imag) < 0
        size = -self.scale if negative else self.scale
        factors = [factor for _, factor in sorted(self.factors, key=lambda pair: pair[0])]
        if size != 1 or not factors:
            factors.insert(0, number(size))
        *firsts, last = factors
        if not firsts:
            return negative, last
        parts = [*(factor.bound(Binding.POWER) for factor in firsts), last.bound(Binding.DOT)]
        return negative, joined(" ", r" \, ", parts, min(parts[-1].binding, Binding.PRODUCT))


class Printer:
    """Writes forms and expressions.

    Args:
        names: Anything that is not among them gets a name there when it is first met.
        order: Groups of functions, in the order in which they stand in a product.
        domain: It has the names of the tags.
        is_complex: Whether conjugates and real parts matter.

    Attributes:
        abbreviated: The expressions that were written by their names.
    """

    def __init__(
        self, names: Names, order: Sequence[Sequence[Any]], domain: Domain, is_complex: bool
    ) -> None:
        self._names, self._domain, self._is_complex = names, domain, is_complex
        self._places = {term: place for place, group in enumerate(order, 1) for term in group}
        self._letters: dict[int, str] = {}
        self.abbreviated: list[Symbolic] = []

    def integrals(self, form: ufl.Form) -> list[Term]:
        """The integrals of a form. Those that differ only in their tags are written as one."""
        places: dict[tuple[bool, Formula, str, int], list[Formula]] = {}
        for count, integral in enumerate(form.integrals()):
            self._letters.clear()
            terms, kind = self._terms(integral.integrand(), ()), integral.integral_type()
            signed = terms[0].signed() if len(terms) == 1 else (False, _sum(terms))
            tags = _tags(integral, self._domain)
            key = *signed, _MEASURES.get(kind, kind), -1 if tags else count
            places.setdefault(key, []).extend(tags)
        return [(key[0], _integral(key[1], key[2], tags)) for key, tags in places.items()]

    def expression(self, node: Symbolic, axes: Axes = ()) -> Formula:
        """With `axes`, the tensor that has those free indices for its axes."""
        return _sum(self._terms(node, axes))

    def meaning(self, node: Symbolic) -> Formula:
        """What the name of an abbreviated expression stands for."""
        if isinstance(node, classes.Variable):
            return self.expression(node.ufl_operands[0])
        return _sum(self._spelt_out(node, ()))

    def _terms(self, node: Symbolic, axes: Axes) -> list[_Product]:
        if node in self._names or isinstance(node, classes.Variable):
            return self._factor(node, self._name(node))
        return self._spelt_out(node, axes)

    def _spelt_out(self, node: Symbolic, axes: Axes) -> list[_Product]:
        operands: list[Any] = [*node.ufl_operands, None, None]
        first, second = operands[:2]
        match node:
            case classes.Zero():
                return []
            case classes.ScalarValue():
                return [_Product(node.value())]
            case classes.Sum():
                return _collected(self._terms(first, axes) + self._terms(second, axes))
            case classes.Conj() | classes.Real() if not self._is_complex:
                return self._terms(first, axes)
            case classes.ComponentTensor():
                return self._terms(first, (*second, *axes))
            case classes.Product() if not (_among(axes, first) and _among(axes, second)):
                left, right = (self._one_term(part, _among(axes, part)) for part in (first, second))
                return [left * right]
            case classes.Division():
                top, bottom = self._one_term(first, axes), self.expression(second)
                negative, size = top.signed()
                (quotient,) = self._factor(node, _over(size, bottom), axes)
                return [_Product(-1 if negative else 1) * quotient]
            case classes.Indexed() if tuple(second) == axes:
                return self._terms(first, ())
            case classes.IndexSum() if terms := self._contracted(node, axes):
                return terms
            case classes.Indexed() if formula := self._component(first, tuple(second), axes):
                return self._factor(node, formula, axes)
        if not axes:
            return self._factor(node, self._operator(node))
        parts = self.expression(node), self._indices(axes)
        return self._factor(node, filled("[%s]_%s", r"\left[%s\right]_{%s}", *parts), axes)

    def _one_term(self, node: Symbolic, axes: Axes) -> _Product:
        terms = self._terms(node, axes)
        return terms[0] if len(terms) == 1 else self._factor(node, _sum(terms), axes)[0]

    def _factor(self, node: Symbolic, formula: Formula, axes: Axes = ()) -> list[_Product]:
        """Scalars stand before a tensor, and otherwise the test function comes last."""
        place = len(self._places) + 1 if axes or node.ufl_shape else self._place(node)
        return [_Product(1, ((place, formula),))]

    def _place(self, node: Symbolic) -> int:
        return max(self._places.get(term, 0) for term in extract_type(node, classes.Terminal))

    def _name(self, node: Symbolic) -> Formula:
        if node not in self._names:
            kind, given = type(node).__name__, getattr(node, "name", "f")
            letter = "X" if isinstance(node, classes.Variable) else _TERMINALS.get(kind, kind)
            if isinstance(node, classes.Coefficient | classes.Constant):
                letter = given if isinstance(node, classes.Coefficient) else "c"
            self._names.give(node, self._names.free(letter))
        functions = extract_type(node, classes.Terminal) - extract_type(node, classes.MultiIndex)
        is_part = len(functions) == 1 and all(map(_is_mixed, functions))
        if isinstance(node, classes.Operator) and not is_part and node not in set(self.abbreviated):
            self.abbreviated.append(node)
        return self._names[node]

    def _operator(self, node: Symbolic) -> Formula:
        kind, operands = type(node).__name__, node.ufl_operands
        if node._ufl_is_terminal_:
            return self._name(node)
        if kind == "IndexSum":
            parts = self._indices(operands[1]), self.expression(operands[0]).bound(Binding.DOT)
            return filled("Σ_%s %s", r"\sum_{%s} %s", *parts, binding=Binding.DOT)
        if kind == "Conj" and isinstance(operands[0], classes.Inner):
            return self._product("Inner", *reversed(operands[0].ufl_operands))
        if kind in ("Dot", "Inner", "Outer", "Cross"):
            return self._product(kind, *operands)
        shown = [self.expression(operand) for operand in operands]
        if kind in _PREFIXES:
            return _prefixed(kind, *shown)
        if kind in _SUFFIXES:
            return _suffixed(kind, *shown)
        if kind in _INFIXES:
            shown = [part.bound(Binding.DOT) for part in shown] if "Condition" in kind else shown
            return joined(*_INFIXES[kind], shown, Binding.SUM)
        if kind in _BRACKETS:
            return filled(*_BRACKETS[kind], *shown)
        if kind == "Power":
            base, exponent = (part.bound(Binding.ATOM) for part in shown)
            text, latex = f"{base.text}^{exponent.text}", f"{{{base.latex}}}^{{{shown[1].latex}}}"
            return Formula(text, latex, Binding.POWER)
        if kind == "VariableDerivative":
            parts = shown[1], shown[0].bound(Binding.ATOM)
            latex = r"\frac{\partial}{\partial %s} %s"
            return filled("∂/∂%s %s", latex, *parts, binding=Binding.DOT)
        listed = joined(", ", ", ", shown, Binding.SUM)
        if kind == "ListTensor":
            return filled("[%s]", r"\left[%s\right]", listed)
        word = named(_WORDS.get(kind, kind.lower()))
        return filled("%s(%s)", r"%s\!\left(%s\right)", word, listed)

    def _product(self, kind: str, left: Symbolic, right: Symbolic) -> Formula:
        shown = [self.expression(left), self.expression(right)]
        if self._is_complex and kind in ("Inner", "Outer"):
            conjugated = int(kind == "Inner")
            shown[conjugated] = filled(*_BRACKETS["Conj"], shown[conjugated])
        if kind == "Inner":
            shown = shown[::-1] if self._place(left) > self._place(right) else shown
            kind = "Dot" if len(left.ufl_shape) == 1 else kind
        return _infixed(kind, *shown)

    def _component(self, tensor: Symbolic, indices: Axes, axes: Axes) -> Formula | None:
        """A tensor with some indices, of which `axes` stay open, if that can be written."""
        if len(indices) == 2 and indices == axes[::-1] != axes:
            return _suffixed("Transposed", self.expression(tensor))
        if isinstance(tensor, classes.Grad) and tensor not in self._names:
            inner, last = _indexed(tensor.ufl_operands[0], indices[:-1]), indices[-1]
            if axes[-1:] == (last,) and last not in indices[:-1]:
                return _prefixed("Grad", self.expression(inner, axes[:-1]))
            if last not in axes:
                parts = self._indices([last]), _operand(self.expression(inner, axes))
                return filled("∂_%s %s", r"\partial_{%s} %s", *parts, binding=Binding.PREFIX)
        if tuple(index for index in indices if index in axes) != axes:
            return None
        return subscripted(self.expression(tensor), self._indices(indices, axes))

    def _contracted(self, node: Symbolic, axes: Axes) -> list[_Product]:
        """A sum over indices as a trace, a divergence or a product of tensors, if it is one."""
        summed: Axes = ()
        body = node
        while isinstance(body, classes.IndexSum):
            body, summed = body.ufl_operands[0], (*summed, body.index())
        parts = body.ufl_operands
        if isinstance(body, classes.Sum):
            return [term for part in parts for term in self._terms(_summed(part, summed), axes)]
        if isinstance(body, classes.Conj) and not self._is_complex:
            return self._terms(_summed(parts[0], summed), axes)
        if isinstance(body, classes.Indexed) and tuple(parts[1]) == summed * 2 and not axes:
            if isinstance(parts[0], classes.Grad) and len(summed) == 1:
                return self._factor(node, _prefixed("Div", self.expression(*parts[0].ufl_operands)))
            return self._terms(classes.Trace(parts[0]), ()) if len(summed) == 1 else []
        if not isinstance(body, classes.Product):
            return []
        parts = sorted(parts, key=lambda part: (not _among(axes, part), self._place(part)))
        for left, right in (parts, parts[::-1]):
            before, after = _among(axes, left), _among(axes, right)
            if not _among(summed, left) and not before:
                return [self._one_term(left, ()) * self._one_term(_summed(right, summed), axes)]
            is_shared = _among(summed, left) == _among(summed, right) == summed
            if is_shared and before + after == axes and (len(summed) == 1 or not axes):
                order = tuple(sorted(summed, key=lambda index: index.count()))
                shown = self.expression(left, before + order), self.expression(right, order + after)
                kind = "Dot" if len(summed) == 1 else "Inner"
                return self._factor(node, _infixed(kind, *shown), axes)
        return []

    def _indices(self, indices: Sequence[Any], axes: Axes = ()) -> Formula:
        def letter(index: Any) -> str:
            if isinstance(index, classes.FixedIndex) or index in axes:
                return ":" if index in axes else str(int(index))
            turn, place = divmod(len(self._letters), 8)
            return self._letters.setdefault(index.count(), "jklmabcd"[place] + "′" * turn)

        letters = "".join(map(letter, indices))
        return Formula(letters, letters.replace("′", "'"))


def _collected(terms: Sequence[_Product]) -> list[_Product]:
    scales: dict[Any, complex] = {}
    for term in terms:
        scales[term.factors] = scales.get(term.factors, 0) + term.scale
    return [_Product(scale, factors) for factors, scale in scales.items() if scale]


def _sum(terms: Sequence[_Product]) -> Formula:
    """With the most derivatives first. UFL's own order depends on what was created when."""
    signed = (term.signed() for term in terms)
    return added(sorted(signed, key=lambda term: (-term[1].text.count("∇"), term[1].text)))


def _over(top: Formula, bottom: Formula) -> Formula:
    text = f"({top.bound(Binding.DOT).text} / {bottom.bound(Binding.PREFIX).text})"
    return Formula(text, rf"\frac{{{top.latex}}}{{{bottom.latex}}}", Binding.FRACTION)


def _prefixed(kind: str, operand: Formula) -> Formula:
    return filled(*_PREFIXES[kind], _operand(operand), binding=Binding.PREFIX)


def _operand(formula: Formula) -> Formula:
    """What follows a sign of differentiation."""
    return formula if formula.binding is Binding.PREFIX else formula.bound(Binding.ATOM)


def _suffixed(kind: str, operand: Formula) -> Formula:
    return filled(*_SUFFIXES[kind], operand.bound(Binding.ATOM))


def _infixed(kind: str, *operands: Formula) -> Formula:
    return joined(*_INFIXES[kind], (part.bound(Binding.PREFIX) for part in operands), Binding.DOT)


def _among(indices: Axes, node: Symbolic) -> Axes:
    return tuple(index for index in indices if index.count() in node.ufl_free_indices)


def _indexed(tensor: Symbolic, indices: Axes) -> Symbolic:
    return classes.Indexed(tensor, classes.MultiIndex(indices)) if indices else tensor


def _summed(node: Symbolic, indices: Axes) -> Symbolic:
    each = (classes.MultiIndex((index,)) for index in indices)
    return functools.reduce(classes.IndexSum, each, node)


def _is_mixed(term: Symbolic) -> bool:
    return isinstance(term, classes.FormArgument) and term.ufl_element().is_mixed


def _tags(integral: ufl.Integral, domain: Domain) -> list[Formula]:
    """Their names, or else their numbers."""
    on_cells = integral.integral_type() == "cell"
    own = domain.cell_tags if on_cells else domain.facet_tags
    known = domain.cell_names if on_cells else domain.facet_names
    is_foreign = integral.subdomain_data() is not None and integral.subdomain_data() is not own
    words = {} if is_foreign else {tag: name for name, tag in known.items()}
    tags = (tag for tag in np.ravel(integral.subdomain_id()).tolist() if not isinstance(tag, str))
    return [named(words.get(tag, str(tag))) for tag in tags]


def _integral(integrand: Formula, measure: str, tags: list[Formula]) -> Formula:
    sign = Formula("∫", r"\int ")
    if len(tags) > _MOST_TAGS:
        tags = [tags[0], Formula("…", r"\ldots "), tags[-1]]
    if tags:
        sign = filled("∫_%s", r"\int_{%s}", joined(",", ",", tags, Binding.ATOM))
    parts = sign, integrand.bound(Binding.DOT)
    return filled(f"%s %s {measure}", rf"%s %s \, {measure}", *parts, binding=Binding.PRODUCT)


class ReadableForm(ufl.Form):
    """A form that prints in the user's names, and that a notebook typesets.

    Args:
        form: The form itself.
        printer: It knows those names.
        named: The same form, with a function of the printer's in the place of each argument.
    """

    def __init__(self, form: ufl.Form, printer: Printer, named: ufl.Form) -> None:
        super().__init__(form.integrals())
        self._formula = lambda: added(printer.integrals(named))

    def __str__(self) -> str:
        return self._formula().text

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self._formula().latex}$"
