"""A piece of mathematics, as plain text and as LaTeX."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum

_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|"
    "phi|chi|psi|omega|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Phi|Psi|Omega"
)
_ESCAPES = str.maketrans(
    {sign: "\\" + sign for sign in "_#$%&{} "}
    | {"\\": r"\backslash ", "^": r"\wedge ", "~": r"\sim ", "<": r"\lt ", ">": r"\gt "}
)


class Binding(IntEnum):
    """How tightly a formula holds together, which decides where it needs brackets."""

    SUM = 0
    DOT = 1
    PRODUCT = 2
    PREFIX = 3
    POWER = 4
    FRACTION = 5
    ATOM = 6


@dataclass(frozen=True)
class Formula:
    """The same in two notations."""

    text: str
    latex: str
    binding: Binding = Binding.ATOM

    def bound(self, binding: Binding) -> "Formula":
        """In brackets, if it holds together less tightly than that."""
        text = "%s" if self.binding is Binding.FRACTION else "(%s)"  # which has them in plain text
        return self if self.binding >= binding else filled(text, r"\left(%s\right)", self)


type Term = tuple[bool, Formula]  # of a sum: whether it is negative, and its size


def filled(text: str, latex: str, *parts: Formula, binding: Binding = Binding.ATOM) -> Formula:
    """Two templates, with a part in the place of each %s."""
    return Formula(
        text % tuple(part.text for part in parts),
        latex % tuple(part.latex for part in parts),
        binding,
    )


def joined(text: str, latex: str, parts: Iterable[Formula], binding: Binding) -> Formula:
    """Some parts, with a sign between each two."""
    first, *others = parts
    slots = ["%s"] * (1 + len(others))
    if not others:
        return first
    return filled(text.join(slots), latex.join(slots), first, *others, binding=binding)


def added(terms: Iterable[Term]) -> Formula:
    """The sum of some terms, with the negative ones last."""
    ordered = sorted(terms, key=lambda term: term[0])
    if not ordered:
        return Formula("0", "0")
    (negative, total), *others = ordered
    if negative:
        total = filled("-%s", "-%s", total.bound(Binding.DOT), binding=Binding.SUM)
    for negative, term in others:
        template = "%s - %s" if negative else "%s + %s"
        term = term.bound(Binding.DOT) if negative else term
        total = filled(template, template, total, term, binding=Binding.SUM)
    return total


def subscripted(whole: Formula, index: Formula) -> Formula:
    whole = whole.bound(Binding.ATOM)
    if re.search(r"_\w+$", whole.text):
        return filled("(%s)_%s", r"\left(%s\right)_{%s}", whole, index)
    return filled("%s_%s", "{%s}_{%s}", whole, index)


def named(name: str) -> Formula:
    """A Python name as a symbol: `mu_a` is μ with the subscript a, and other words stay words."""
    if parts := re.fullmatch(r"([a-zA-Z]+)(?:_(\w+)|(\d+))", name):
        stem, index = named(parts[1]), parts[2] or parts[3]
        if len(stem.text) == 1:
            return subscripted(stem, named(index))
    letter = "lambda" if name in ("lambda_", "lmbda", "lam") else name
    if _GREEK.fullmatch(letter):
        case = "CAPITAL" if letter[0].isupper() else "SMALL"
        spelling = letter.upper().replace("LAMBDA", "LAMDA")
        return Formula(unicodedata.lookup(f"GREEK {case} LETTER {spelling}"), f"\\{letter} ")
    if len(name) == 1 and name.isalnum():
        return Formula(name, name)
    return Formula(name, rf"\mathrm{{{name.translate(_ESCAPES)}}}")


def number(value: complex) -> Formula:
    """To six digits. A real one must not be negative, since its sign belongs to the sum."""
    if value.imag:
        parts = [(value.real, ""), (value.imag, "i")]
        return added((part < 0, _digits(abs(part), unit)) for part, unit in parts if part)
    return _digits(value.real, "")


def _digits(value: float, unit: str) -> Formula:
    text = "" if unit and value == 1 else f"{value:.6g}"
    mantissa, _, exponent = text.partition("e")
    latex = rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else text
    is_single = not (exponent or (text and unit))
    return Formula(text + unit, latex + unit, Binding.ATOM if is_single else Binding.POWER)
