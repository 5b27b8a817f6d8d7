"""The real and imaginary parts of UFL expressions, as real expressions."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.corealg.traversal import unique_post_traversal

from ..algebra.arrays import global_any
from ..algebra.lifetime import kept_with
from ..geometry.domain import Domain, domain_of
from ..geometry.spaces import holds_point_values, new_function
from ..geometry.values import holds_ufl, is_complex, values_of
from .cached import array_of
from .symbolic import Symbolic, depends_on, rebuilt

type Parts = tuple[Symbolic, Symbolic]

_ZERO = classes.Zero()
# Each is linear in its first operand, and any other is an index.
_LINEAR = classes.Indexed, classes.IndexSum, classes.ComponentTensor, classes.Restricted


class Splitter:
    """Splits what is written for a complex DOLFINx.

    Args:
        known: The parts of the symbols that stand for complex values.
    """

    def __init__(self, known: dict[Any, Parts]) -> None:
        self._known, self._twinned = dict(known), list[Any]()
        self._squares: dict[Symbolic, Symbolic] = {}

    def __call__(self, whole: Symbolic) -> Parts:
        """The parts of a form or an expression. None is a zero, but for an expression's real part."""
        whole = map_integrand_dags(self._spelt_out, whole)
        if extract_type(whole, (classes.VariableDerivative, classes.CoefficientDerivative)):
            whole = expand_derivatives(whole)
        whole = apply_algebra_lowering(whole)
        if not isinstance(whole, ufl.Form):
            real, imaginary = self._expression(whole)
            return real, None if _is_zero(imaginary) else imaginary
        pairs = [(i, self._expression(i.integrand())) for i in whole.integrals()]
        real, imaginary = (
            [i.reconstruct(integrand=parts[k]) for i, parts in pairs if not _is_zero(parts[k])]
            for k in (0, 1)
        )
        return ufl.Form(real) if real else None, ufl.Form(imaginary) if imaginary else None

    def refresh(self) -> None:
        """Let the parts of complex functions and constants follow their present values."""
        for term in self._twinned:
            for twin, take in zip(self._known[term], (np.real, np.imag), strict=True):
                array_of(twin)[...] = take(array_of(term))

    def _spelt_out(self, node: Symbolic, *operands: Symbolic) -> Symbolic:
        """UFL would differentiate `abs`, and an energy, as if their arguments were real."""
        if isinstance(node, classes.Abs) and self(operands[0])[1] is not None:
            return _entrywise(self._modulus, operands[0])
        if isinstance(node, classes.Conditional) and node.ufl_free_indices:  # FFCx fails on a zero
            return _entrywise(functools.partial(ufl.conditional, operands[0]), *operands[1:])
        if isinstance(node, classes.CoefficientDerivative):
            return self._variation(node, *operands)
        return self._squares.get(node := rebuilt(node, operands), node)

    def _modulus(self, z: Symbolic) -> Symbolic:
        """At zero it has no slope, as the `abs` of a real number has none. Its square is smooth."""
        square = ufl.real(z) ** 2 + ufl.imag(z) ** 2
        modulus = ufl.conditional(ufl.eq(square, 0), 0, ufl.sqrt(square))
        self._squares |= dict.fromkeys([modulus**2, modulus**2.0, modulus * modulus], square)
        return modulus

    def _variation(self, node: Symbolic, *operands: Symbolic) -> Symbolic:
        """An energy's derivative. UFL's varies the real part, which is all if it is holomorphic.

        That of a real energy is ∂/∂(Re u) + i ∂/∂(Im u), so that ½|u|² gives u.
        """
        energy, states, directions = apply_algebra_lowering(operands[0]), *operands[1:3]
        bent = extract_type(energy, (classes.Conj, classes.Real, classes.Imag))
        if not set(states) <= set(self._known) or not depends_on(bent, states):
            return rebuilt(node, operands)
        real, imaginary = self(energy)
        if imaginary is not None:
            raise ValueError(
                "A term of this energy conjugates the complex state, as `inner` does, so it has no "
                "complex derivative. Write it with `dot`, or put ufl.real around a real energy."
            )
        parts = zip(*(self._known[state] for state in states), strict=True)
        slopes = [ufl.derivative(real, part, tuple(directions)) for part in parts]
        return slopes[0] + 1j * slopes[1]

    def _expression(self, expression: Symbolic) -> Parts:
        found: dict[Symbolic, Parts] = {}
        for node in unique_post_traversal(expression):
            operands = [found[operand] for operand in node.ufl_operands]
            parts = _operator(node, operands) if operands else self._terminal(node)
            found[node] = ufl.as_ufl(parts[0]), ufl.as_ufl(parts[1])
        return found[expression]

    def _terminal(self, node: Symbolic) -> Parts:
        if isinstance(node, classes.ComplexValue):
            return node.value().real, node.value().imag
        is_input = isinstance(node, fem.Function | fem.Constant)
        if is_input and node not in self._known and is_complex(node):
            self._known[node] = _twin(node, np.real), _twin(node, np.imag)
            self._twinned.append(node)
            for twin, take in zip(self._known[node], (np.real, np.imag), strict=True):
                kept_with(twin)["part of"] = node, take
        return self._known.get(node) or (node, _zero_like(node))


def paired(real: Symbolic, imaginary: Symbolic) -> Symbolic:
    """One real expression, with the parts along a new last axis."""
    if not real.ufl_shape:
        return ufl.as_vector([real, imaginary])
    rest = (slice(None),) * (len(real.ufl_shape) - 1)
    return ufl.as_tensor(
        [paired(real[i, *rest], imaginary[i, *rest]) for i in range(real.ufl_shape[0])]
    )


def unpaired(pairs: Symbolic) -> Symbolic:
    """The inverse of `paired`, as a complex expression."""
    rest = (slice(None),) * (len(pairs.ufl_shape) - 1)
    return pairs[*rest, 0] + 1j * pairs[*rest, 1]


def as_pairs(sources: list[Any], domain: Domain) -> list[Any]:
    """Numbers and functions, with their parts along a new last axis.

    The same list comes back if no function is complex, or if some have no such form.
    """
    functions = [source for source in sources if callable(source)]
    if any(
        holds_ufl(f) and (type(f) is not fem.Function or _pair_space(f) is None) for f in functions
    ):
        return sources
    probes = np.ascontiguousarray(domain.mesh.geometry.x.T)
    with np.errstate(all="ignore"):
        found = any(is_complex(f if holds_ufl(f) else f(probes)) for f in functions)
        if not global_any(domain.comm, found):
            return sources
    return [_as_pair(source) for source in sources]


def _as_pair(source: Any) -> Any:
    if not callable(source):
        return np.array([source.real, source.imag])
    if not holds_ufl(source):
        return lambda x: np.stack([values_of(part, x) for part in function_parts(source)], axis=-2)
    pair = new_function(_pair_space(source))
    pair.x.array[:] = source.x.array.astype(complex).view(float)
    return pair


def function_parts(function: Callable[[Any], Any]) -> list[Callable[[Any], Any]]:
    """The real and the imaginary part of a function of position."""

    def part(take: Any, values: Any) -> Any:
        return [part(take, v) for v in values] if isinstance(values, list | tuple) else take(values)

    return [lambda x: part(np.real, function(x)), lambda x: part(np.imag, function(x))]


def _pair_space(function: fem.Function) -> fem.FunctionSpace | None:
    """For a function in one of its domain's own spaces, that with the parts as a last axis."""
    space, element = function.function_space, function.ufl_element()
    if not holds_point_values(space) or element.is_quadrature:
        return None
    domain, key = domain_of(space.mesh), ("DG" if element.discontinuous else "P", element.degree)
    own = domain.space(*key, function.ufl_shape)
    alike = own.ufl_element() == element and np.array_equal(own.dofmap.list, space.dofmap.list)
    if global_any(domain.comm, not alike):
        return None
    return domain.space(*key, (*function.ufl_shape, 2))


def _twin(term: Any, take: Any) -> Any:
    if isinstance(term, fem.Constant):
        return fem.Constant(term.ufl_domain(), np.array(take(term.value), dtype=float))
    twin = new_function(term.function_space, f"{take.__name__}({term.name})")
    twin.x.array[:] = take(term.x.array)
    return twin


def _is_zero(part: Symbolic) -> bool:
    return isinstance(part, classes.Zero)


def _zero_like(node: Symbolic) -> Symbolic:
    if isinstance(node, classes.MultiIndex | classes.Label):
        return _ZERO
    return classes.Zero(node.ufl_shape, node.ufl_free_indices, node.ufl_index_dimensions)


def _entrywise(function: Callable[..., Symbolic], *operands: Symbolic) -> Symbolic:
    """A function of scalars, for each entry and for each value of the free indices."""
    if shape := operands[0].ufl_shape:
        rows = ([z[i, ...] for z in operands] for i in range(shape[0]))
        return ufl.as_tensor([_entrywise(function, *row) for row in rows])
    if indices := tuple(map(ufl.Index, operands[0].ufl_free_indices)):
        return _entrywise(function, *(ufl.as_tensor(z, indices) for z in operands))[indices]
    return function(*operands)


def _operator(node: Symbolic, operands: list[Parts]) -> Parts:
    """UFL's own operators drop the terms that a zero part makes vanish."""
    (real, imaginary), (reals, imaginaries) = operands[0], zip(*operands, strict=True)
    if isinstance(node, classes.Conj):
        return real, -imaginary
    if isinstance(node, classes.Real | classes.Imag):
        return real if isinstance(node, classes.Real) else imaginary, _zero_like(node)
    if isinstance(node, classes.Grad):
        return _gradient(node, real), _gradient(node, imaginary)
    if isinstance(node, classes.Abs) and isinstance(real, classes.Abs):
        return real, imaginary  # UFL would make this its own operand.
    if all(map(_is_zero, imaginaries)):
        return rebuilt(node, reals), _zero_like(node)
    if isinstance(node, classes.Variable):
        return real, imaginary
    if isinstance(node, classes.Sum | classes.ListTensor):
        return rebuilt(node, reals), rebuilt(node, imaginaries)
    if isinstance(node, classes.Conditional):
        return rebuilt(node, reals), rebuilt(node, [real, *imaginaries[1:]])
    if isinstance(node, _LINEAR):
        return rebuilt(node, reals), rebuilt(node, [imaginary, *reals[1:]])
    return _function(node, operands)


def _gradient(node: Symbolic, part: Symbolic) -> Symbolic:
    return rebuilt(node, [part]) if ufl.domain.extract_domains(part) else _zero_like(node)


def _times(first: Parts, second: Parts) -> Parts:
    """With no sum over a repeated index, which a node further up takes."""
    (a, b), (c, d), product = first, second, classes.Product
    return product(a, c) - product(b, d), product(a, d) + product(b, c)


def _over(first: Parts, second: Parts) -> Parts:
    c, d = second
    if not _is_zero(d):
        first, c = _times(first, (c, -d)), c * c + d * d
    return first[0] / c, first[1] / c


def _function(node: Symbolic, operands: list[Parts]) -> Parts:
    """A function of a complex argument, on its principal branch."""
    z = a, b = operands[0]
    known = {
        classes.Product: lambda: _times(*operands),
        classes.Division: lambda: _over(*operands),
        classes.Power: lambda: _power(*operands),
        classes.Sqrt: lambda: _power(z, (ufl.as_ufl(0.5), _ZERO)),
        classes.Exp: lambda: _exp(z),
        classes.Ln: lambda: _ln(z),
        classes.Sin: lambda: (ufl.sin(a) * ufl.cosh(b), ufl.cos(a) * ufl.sinh(b)),
        classes.Cos: lambda: (ufl.cos(a) * ufl.cosh(b), -ufl.sin(a) * ufl.sinh(b)),
        classes.Tan: lambda: _tanh(b, a)[::-1],
        classes.Sinh: lambda: (ufl.sinh(a) * ufl.cos(b), ufl.cosh(a) * ufl.sin(b)),
        classes.Cosh: lambda: (ufl.cosh(a) * ufl.cos(b), ufl.sinh(a) * ufl.sin(b)),
        classes.Tanh: lambda: _tanh(a, b),
        classes.EQ: lambda: (_equal(*operands), _ZERO),
        classes.NE: lambda: (ufl.Not(_equal(*operands)), _ZERO),
    }
    if type(node) in known:
        return known[type(node)]()
    if isinstance(node, classes.Condition | classes.MinValue | classes.MaxValue):
        raise TypeError(
            f"Complex values have no order, which {type(node).__name__} needs. Compare their "
            "ufl.real, ufl.imag or abs."
        )
    raise TypeError(
        f"{type(node).__name__} of a complex value cannot be split into real parts. If it is "
        "known, compute it with NumPy, as a function of position."
    )


def _equal(z: Parts, w: Parts) -> Symbolic:
    return ufl.And(*map(ufl.eq, z, w))


def _tanh(a: Symbolic, b: Symbolic) -> Parts:
    """In a form that does not overflow."""
    t, cos, sin = ufl.tanh(a), ufl.cos(b), ufl.sin(b)
    size = cos**2 + (t * sin) ** 2
    return t / size, (1 - t**2) * sin * cos / size


def _exp(z: Parts) -> Parts:
    a, b = z
    return ufl.exp(a) * ufl.cos(b), ufl.exp(a) * ufl.sin(b)


def _ln(z: Parts) -> Parts:
    a, b = z
    return ufl.as_ufl(ufl.ln(a * a + b * b) / 2), ufl.as_ufl(ufl.atan2(b, a))


def _power(z: Parts, p: Parts) -> Parts:
    if _is_zero(p[1]) and isinstance(p[0], classes.RealValue) and float(p[0]).is_integer():
        return _whole_power(z, int(p[0]))
    # exp(p ln z) has no derivatives at zero, so there the limits that exist take its place.
    power, at_zero = _exp(_times(p, _ln(z))), _equal(z, (0, 0))
    whole = [(_equal(p, (n, 0)), _whole_power(z, n)) for n in range(3)]
    for case, limit in [(ufl.gt(p[0], 1), (0, 0)), *whole]:
        power = tuple(map(ufl.conditional, [ufl.And(at_zero, case)] * 2, limit, power))
    return power


def _whole_power(z: Parts, n: int) -> Parts:
    one = ufl.as_ufl(1.0), _ZERO
    power = functools.reduce(_times, [z] * abs(n), one)
    return power if n >= 0 else _over(one, power)
