"""The sources or the detectors that a user lists, and what the user's functions get for each."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from numbers import Number
from types import SimpleNamespace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_type

from ...algebra.arrays import Array, global_sum
from ...geometry.domain import Domain, domain_of, embedding
from ...geometry.spaces import blank_vector, local_size
from ...geometry.transfer import assign, interpolate
from ...geometry.values import as_expression, holds_ufl, is_complex, values_of
from ..splitting import as_pairs, unpaired
from ..symbolic import inputs
from ..symbols import ConstantSymbol, Symbol
from .in_place import UNSUITED, as_listed
from .resolution import check_resolved

# Calling a user's function takes milliseconds, which many sources would add up to seconds.
_ALL_VERIFIED_UP_TO = 8


class _Watched(Symbol):
    """Notes whether Python has looked at its values or at its name."""

    was_read = False

    def __getattribute__(self, name: str) -> Any:
        if name in ("x", "name", "eval"):
            self.was_read = True
        return super().__getattribute__(name)


class _Number(ConstantSymbol):
    """One source's number, which UFL cannot fold. Its value stays, so Python may ask about it."""

    def __bool__(self) -> bool:
        return bool(self.value)

    def __eq__(self, other: object) -> bool:
        return float(self) == other if isinstance(other, Number) else self is other

    __hash__ = ConstantSymbol.__hash__


class _Numbers(ufl.classes.ListTensor):
    """A tensor of those, which has a `value` as a DOLFINx constant does."""

    @property
    def value(self) -> Array:
        return np.array([entry.value for entry in self.ufl_operands])


class SourceList:
    """A list of constants, functions, expressions, or anything else that Python can use.

    Attributes:
        originals: As they were given, in a list.
        symbol: What stands for any of them in a form, or None if they are not all of UFL's kind.
        placeholder: The constant or the function in that symbol.
        values: Its local values for each source, as rows.
        block: If it is a function, those as columns.
        copied: The functions in the list whose values were copied there, each with the role.
    """

    def __init__(
        self, sources: Iterable[Any], domain: Domain, degree: int, role: str, complex_form: bool
    ) -> None:
        if isinstance(sources, ufl.core.expr.Expr | str | Mapping) or not np.iterable(sources):
            raise TypeError(f"The {role}s must be a list, even if there is only one.")
        sources = as_listed(domain.comm, sources, role)
        self._given = [as_expression(s) if _is_tensor(s) else s for s in sources]
        if not self._given:
            raise ValueError(f"The list of {role}s is empty.")
        self._domain, self._degree, self.role = domain, degree, role
        self._complex_form, self.originals = complex_form, self._given
        if complex_form and all(callable(s) or isinstance(s, Number) for s in self._given):
            self._given = as_pairs(self._given, domain)
        self.copied: dict[fem.Function, str] = {}
        self.symbol: Any = None
        self.placeholder: Any = None
        self.values, self.block = np.eye(len(self)), None
        self._in_ufl: list[Any] = []
        if not all(callable(s) or _is_numeric(s) for s in self._given):
            return
        try:
            shapes = {self._shape(source) for source in self._given}
        except UNSUITED:  # A function of the time, say. `call` reports a mistake.
            return
        if len(shapes) > 1:
            raise ValueError(f"All {role}s must have one shape, but they have {sorted(shapes)}.")
        if not any(map(callable, self._given)):
            self.values = np.array(self._given, dtype=float)
            self.symbol = self.placeholder = ConstantSymbol(domain.mesh, self.values[0].copy())
        elif not is_complex(self._given) and (space := self._common_space()) is not None:
            self.block = np.empty((local_size(space), len(self)))
            self.values = self.block.T
            for row, source in zip(self.values, self._given, strict=True):
                row[:] = self._function(source, space).x.array
            self.symbol = self.placeholder = _Watched(space, name=role)
            self.placeholder.x.array[:] = self.values[0]
            self.placeholder.was_read = False
            self.copied = {s: role for s in self.originals if type(s) is fem.Function}
        else:
            self._in_ufl = [self._expression(source) for source in self._given]
            self.placeholder = fem.Constant(domain.mesh, self.values[0].copy())
            terms = (self.placeholder[i] * term for i, term in enumerate(self._in_ufl))
            self.symbol = sum(terms, 0 * self._in_ufl[0])

    def __len__(self) -> int:
        return len(self._given)

    def as_seen(self, value: Any) -> Any:
        """What the user's function gets. Complex fields are held as pairs of real ones."""
        return unpaired(value) if self._given is not self.originals and holds_ufl(value) else value

    def to_verify(self) -> Sequence[int]:
        """The sources that the symbol, after its turn in a function, may not have stood for."""
        if self.block is None or self.placeholder.was_read or len(self) <= _ALL_VERIFIED_UP_TO:
            return range(len(self))
        # A copy of the symbol would hold the first source's values.
        gaps = np.array([abs(row - self.values[0]).sum() for row in self.values])
        return [int(global_sum(self._domain.comm, gaps).argmax())]

    def call[T](
        self, function: Callable[[Any], T], index: int, *, plain: bool = False
    ) -> tuple[T, Any]:
        """Call a user's function with one source, in the first of its representations that suits.

        A mistake in the function fails with all of them, and its error is raised as it is.

        Args:
            function: Takes the source.
            index: Which source.
            plain: Whether to try it as Python's own kind of value before UFL's.

        Returns:
            The result, and the value of `placeholder` that stands for the same.
        """
        errors: list[Exception] = []
        try:
            for given, value in self._representations(index, plain):
                try:
                    quiet = warnings.catch_warnings(action="ignore", category=RuntimeWarning)
                    with quiet, _dropping_zero_terms():
                        result = function(self.as_seen(given))
                except UNSUITED as error:
                    errors.append(error)
                    continue
                if plain or not errors or self._is_excused(function, index, result, value):
                    return result, value
        except UNSUITED as error:  # The source holds a function that is not one of position.
            if not errors or "function" in str(errors[0]):  # The form took it for one.
                raise
            errors[0].add_note(f"A function in the {self.role} is not one of position: {error!r}")
        is_numeric = self.symbol is not None and not self._are_fields
        failure = errors[0 if is_numeric else -1]  # that of the representation in the manual
        failure.add_note(f"This was for {self.role} {index}, which is {self._given[index]!r:.60}.")
        if self.symbol is None and isinstance(failure, TypeError | ValueError):
            failure.add_note(
                "Only a number, a function or a UFL expression can stand in a form. Use any "
                f"other {self.role} to choose a term, as in domain.ds({self.role})."
            )
        raise failure

    def _is_excused(self, build: Callable[[Any], Any], index: int, forms: Any, value: Any) -> bool:
        """Whether constants may stand in for the numbers with which a function has failed.

        They may if UFL fails with those numbers, as with 1 / 0, or folds a part to a zero, which
        has no gradient, or if other numbers fail as well. Otherwise the error lies in a branch
        that the constants have passed by, as they do that of `if 2 * s == 1`.
        """
        numbers = {c: float(c.value) for c in inputs([value]) if isinstance(c, _Number)}
        if not numbers:
            return True
        try:
            parts = (part for form in forms for part in extract_type(form, ufl.classes.Operator))
            if any(isinstance(ufl.replace(part, numbers), ufl.classes.Zero) for part in parts):
                return True
            nearby = 1.001 * self.values[index] + 0.001
            build(as_expression(nearby) if nearby.ndim else nearby.item())
        except UNSUITED:
            return True
        return False

    def _representations(self, index: int, plain: bool) -> Iterator[tuple[Any, Any]]:
        """What a function may get for a source, each with its value of `placeholder`."""
        source = self._given[index]
        if self.symbol is None:
            yield source, None
            yield self._with_fields(source), None
        elif self._are_fields:
            if self.block is None:
                field, value = self._in_ufl[index], as_expression(self.values[index])
            elif self._suits_forms(source):
                field = value = source
            else:
                space = self.placeholder.function_space
                field = value = Symbol(space, blank_vector(space), name=self.role)
                field.x.array[:] = self.values[index]
            if callable(source) and not holds_ufl(source):
                yield self.originals[index], value
            yield field, value
        else:
            array, literal = np.asarray(source), as_expression(self.values[index])
            both = [array, literal] if plain else [literal, array]
            yield from ((given, literal) for given in (both if array.ndim else [array.item()]))
            yield (constants := self._constants(self.values[index])), constants
            if isinstance(source, tuple):  # such as for a key
                yield source, literal

    @property
    def _are_fields(self) -> bool:
        return self.block is not None or bool(self._in_ufl)

    def _constants(self, values: Array) -> Any:
        if np.ndim(values):
            return _Numbers(*map(self._constants, values))
        return _Number(self._domain.mesh, float(values))

    def _with_fields(self, source: Any) -> Any:
        """A record whose functions of position and vectors can stand in a form."""
        if isinstance(source, Mapping):
            return {name: self._with_fields(entry) for name, entry in source.items()}
        if hasattr(source, "_fields"):
            return type(source)(*map(self._with_fields, source))
        if dataclasses.is_dataclass(source) and not callable(source):
            return SimpleNamespace(**self._with_fields(vars(source)))
        if callable(source) and not holds_ufl(source):
            (given,) = as_pairs([source], self._domain) if self._complex_form else [source]
            field = interpolate(given, self._space_for(given))
            return field if given is source else unpaired(field)
        is_vector = _is_numeric(source, "biufc") and np.ndim(source) == 1 and len(source) > 0
        return as_expression(source) if is_vector else source

    def _shape(self, source: Any) -> tuple[int, ...]:
        if isinstance(source, ufl.core.expr.Expr):
            return source.ufl_shape
        if not callable(source):
            return np.shape(source)
        with np.errstate(all="ignore"):
            lower, upper = self._domain.bounds
            probes = np.linspace(lower, upper, 11).T
            return values_of(source, np.ascontiguousarray(probes)).shape[:-1]

    def _common_space(self) -> fem.FunctionSpace | None:
        """The space that holds every source as it is, if there is one."""
        first, *others = map(self._space_for, filter(callable, self._given))
        is_whole = first is not None and not len(first.component())
        return first if is_whole and all(first == space for space in others) else None

    def _space_for(self, source: Any) -> Any:
        """Its own, or that in which it is interpolated. An expression has none."""
        if not self._suits_forms(source):
            return self._domain.space("P", self._degree, self._shape(source))
        return source.function_space if type(source) is fem.Function else None

    def _suits_forms(self, source: Any) -> bool:
        if type(source) is not fem.Function:
            return holds_ufl(source)
        domain = domain_of(source.function_space)
        return domain.mesh is self._domain.mesh or embedding(domain, self._domain) is not None

    def _function(self, source: Any, space: fem.FunctionSpace) -> fem.Function:
        assign(function := Symbol(space, blank_vector(space), name=self.role), source)
        check_resolved(source, function, self.role)
        return function

    def _expression(self, source: Any) -> Any:
        if not callable(source):
            return fem.Constant(self._domain.mesh, np.asarray(source, dtype=float))
        return (
            source if self._suits_forms(source) else self._function(source, self._space_for(source))
        )


@contextlib.contextmanager
def _dropping_zero_terms() -> Iterator[None]:
    """UFL folds `0 * v` to a zero with no domain, and then refuses to multiply it by `dx`."""
    integrate = ufl.Measure.__rmul__

    def integrate_or_drop(measure: ufl.Measure, integrand: Any) -> Any:
        is_zero = isinstance(integrand, ufl.classes.Zero) and not integrand.ufl_shape
        is_lost = is_zero and measure.ufl_domain() is None
        return ufl.Form([]) if is_lost else integrate(measure, integrand)

    ufl.Measure.__rmul__ = integrate_or_drop
    try:
        yield
    finally:
        ufl.Measure.__rmul__ = integrate


def _is_tensor(source: Any) -> bool:
    """Whether it is a sequence of numbers and UFL expressions."""
    if not isinstance(source, list | tuple | np.ndarray) or not holds_ufl(source):
        return False
    try:
        as_expression(source)
    except ValueError:
        return False
    return not hasattr(source, "_fields")


def _is_numeric(source: Any, kinds: str = "biuf") -> bool:
    if holds_ufl(source) or hasattr(source, "_fields"):  # a named tuple is a record
        return False
    try:
        return np.asarray(source).dtype.kind in kinds
    except ValueError:
        return False
