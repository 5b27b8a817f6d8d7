"""A penalty as a function of squares, which is what lagged diffusivity needs.

An integrand is written φ(s₁, s₂, ...), where each sᵢ = qᵢ(f) is quadratic in the field, as |∇f|² is.
Its derivative in the direction v is then Σ ∂φ/∂sᵢ qᵢ''(f, v). Holding the factors ∂φ/∂sᵢ at f
leaves a symmetric bilinear form M(f), with M(f) f = R'(f).
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives, expand_indices, strip_variables
from ufl.algorithms.apply_restrictions import apply_restrictions
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

# Beyond this ratio of diffusivities, round-off would make M singular.
_LEAST_DIFFUSIVITY = 1e-10


@dataclass(frozen=True)
class Squares:
    """One integral of a penalty.

    Attributes:
        outer: φ, in the symbols sᵢ.
        squares: qᵢ(f) for each symbol.
        threshold: T, which the squares never hold.
    """

    integral: ufl.Integral
    outer: Expr
    squares: dict[Expr, Expr]
    threshold: Expr

    @classmethod
    def of(cls, integral: ufl.Integral, fields: Sequence[Expr], threshold: Expr) -> "Squares":
        # `expand_indices` would give every component of a tensor's `variable` the first one's value.
        plain = strip_variables(remove_complex_nodes(expand_derivatives(integral.integrand())))
        outer, squares = apply_restrictions(expand_indices(plain)), dict[Expr, Expr]()
        for field in fields:
            outer, found = _extracted(outer, field, {threshold, *squares}, integral.ufl_domain())
            squares |= found
        return cls(integral, outer, squares, threshold)

    @functools.cached_property
    def nonlinear(self) -> list[Expr]:
        """The symbols whose factor depends on the field."""
        held = {s: ufl.variable(s) for s in self.squares}
        return [s for s in held if held.keys() & _terminals(self._factor(s, held))]

    def size(self, symbols: Sequence[Expr]) -> Expr:
        """t, the root of the sum of some squares. For total variation it is |∇f|."""
        return ufl.sqrt(abs(sum(self.squares[s] for s in symbols)))

    def profile(self, symbols: Sequence[Expr], t: Expr, others: float = 0.0) -> Expr:
        """φ where these squares share t² equally. All that varies in space counts as one."""
        shares = {s: t**2 / len(symbols) if s in symbols else others for s in self.squares}
        return ufl.replace(_uniform(self.outer, {self.threshold, *self.squares}), shares)

    def lagged(self, field: Expr, relief: Expr | float = 1.0, shift: Expr | float = 0.0) -> Expr:
        """The integrand of M(f), for squares in this one field.

        A relief divides the factors that depend on the field, and a shift is added to each ½q''.
        """
        space, least = field.ufl_function_space(), (1e-8 * self.threshold) ** 2
        held = {s: ufl.variable(_off_zero(q, least)) for s, q in self.squares.items()}
        flat = {s: ufl.variable(least) for s in self.squares}
        total = ufl.zero()
        for s, square in self.squares.items():
            factor = self._factor(s, held)
            if s in self.nonlinear:
                factor = _off_zero(factor, _LEAST_DIFFUSIVITY * abs(self._factor(s, flat))) / relief
            slope = ufl.derivative(square, field, ufl.TestFunction(space))
            total += factor * (ufl.derivative(slope, field, ufl.TrialFunction(space)) + 2 * shift)
        return total

    def _factor(self, symbol: Expr, at: dict[Expr, Expr]) -> Expr:
        """∂φ/∂s."""
        return expand_derivatives(ufl.diff(ufl.replace(self.outer, at), at[symbol]))


def _extracted(
    integrand: Expr, field: Expr, outside: set[Expr], mesh: ufl.Mesh
) -> tuple[Expr, dict[Expr, Expr]]:
    """φ and the largest squares in a field that hold nothing of `outside`."""
    symbol = functools.cache(lambda _: ufl.Constant(mesh))
    squares = {}

    @functools.cache
    def degree(e: Expr) -> float:
        """As a homogeneous polynomial in the field, or NaN."""
        if isinstance(e, classes.Terminal):
            return 1 if e == field else math.nan if e in outside else 0
        first, *others = degrees = [degree(operand) for operand in e.ufl_operands]
        match e:
            case classes.Product():
                return sum(degrees)
            case classes.Sum() if others == [first]:
                return first
            case classes.Power() if e.ufl_operands[1] == 2:
                return 2 * first
            case classes.Grad() | classes.Indexed() | classes.Restricted() | classes.Division():
                return math.nan if any(others) else first
        return math.nan if any(degrees) else 0

    def named(square: Expr) -> Expr:
        squares[symbol(square)] = square
        return symbol(square)

    def outer(e: Expr) -> Expr:
        if degree(e) == 2:
            return _sign(e) * named(_sign(e) * e)
        if degree(e) == 1:  # as in abs(f) or cosh(f)
            return ufl.conditional(e < 0, -1, 1) * ufl.sqrt(named(e**2))
        if field not in _terminals(e):
            return e
        if isinstance(e, classes.Sum):  # T² + a - b has the one square a - b
            square = sum(term for term in _terms(e) if degree(term) == 2)
            rest = sum(outer(term) for term in _terms(e) if degree(term) != 2)
            return rest + outer(ufl.as_ufl(square))
        return e._ufl_expr_reconstruct_(*map(outer, e.ufl_operands))

    return outer(integrand), squares


def _off_zero(e: Expr, least: Expr) -> Expr:
    """What is truly negative stays so, or M(f) f would no longer be R'(f)."""
    return ufl.conditional(abs(e) < least, least, e)


def _terms(e: Expr) -> Iterator[Expr]:
    for operand in e.ufl_operands:
        yield from _terms(operand) if isinstance(operand, classes.Sum) else [operand]


def _sign(e: Expr) -> int:
    """-1 for what is written with a minus throughout, like the exponent of exp(-f²)."""
    if isinstance(e, classes.Product | classes.Division | classes.Sum):
        return (max if isinstance(e, classes.Sum) else math.prod)(map(_sign, e.ufl_operands))
    return -1 if isinstance(e, classes.RealValue) and float(e) < 0 else 1


def _uniform(e: Expr, kept: set[Expr]) -> Expr:
    """With one for each largest part that varies in space and holds nothing that is kept."""
    terminals = _terminals(e)
    if not any(isinstance(t, ufl.Coefficient | classes.GeometricQuantity) for t in terminals):
        return e
    if terminals & kept or isinstance(e, classes.Condition):
        return e._ufl_expr_reconstruct_(*(_uniform(operand, kept) for operand in e.ufl_operands))
    return ufl.as_ufl(1.0)


def _terminals(e: Expr) -> set[Expr]:
    return set(traverse_unique_terminals(e))
