"""The sources or the detectors that a user lists, and what stands for them in a form."""

import dataclasses
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from numbers import Number
from types import SimpleNamespace
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..algebra.arrays import global_any, global_sum
from ..geometry.domain import Domain, domain_of, embedding
from ..geometry.spaces import blank_vector, local_size
from ..geometry.transfer import assign, interpolate
from ..geometry.values import as_expression, holds_ufl, is_complex, values_of
from .splitting import as_pairs, unpaired
from .symbols import Symbol

# Calling a user's function takes milliseconds, which many members would add up to seconds.
_ALL_TRIED_UP_TO = 8


class _Watched(Symbol):
    """Notes whether Python has looked at its values or at its name."""

    was_read = False

    def __getattribute__(self, name: str) -> Any:
        if name in ("x", "name", "eval"):
            self.was_read = True
        return super().__getattribute__(name)


class Members:
    """A list of constants, functions, expressions, or anything else that Python can use.

    Attributes:
        symbol: What stands for any of them in a form, or None if they are not all of UFL's kind.
        switch: The constant or the function in that symbol.
        values: If it is a constant, its value for each member.
        block: If it is a function, its local values for each member as columns.
    """

    def __init__(
        self, members: Iterable[Any], domain: Domain, degree: int, role: str, complex_form: bool
    ) -> None:
        if isinstance(members, ufl.core.expr.Expr | str | Mapping) or not isinstance(
            members, Iterable
        ):
            raise TypeError(f"The {role}s must be a list, even if there is only one.")
        self._given = [as_expression(m) if _is_tensor(m) else m for m in members]
        if not self._given:
            raise ValueError(f"The list of {role}s is empty.")
        self._domain, self._degree, self.role = domain, degree, role
        self._complex_form, self._originals = complex_form, self._given
        if complex_form and all(callable(m) or isinstance(m, Number) for m in self._given):
            self._given = as_pairs(self._given, domain)
        self._copied = {m: _digest(m) for m in self._originals if type(m) is fem.Function}
        self.symbol: Any = None
        self.switch: Any = None
        self.values, self.block = np.eye(len(self)), None
        self._in_ufl: list[Any] = []
        self._columns: dict[int, fem.Function] = {}
        if not all(callable(m) or _is_numeric(m) for m in self._given):
            return
        try:
            shapes = {self._shape(member) for member in self._given}
        except Exception:  # A function of something else, such as the time. A mistake comes again.
            return
        if len(shapes) > 1:
            raise ValueError(f"All {role}s must have one shape, but they have {sorted(shapes)}.")
        if not any(map(callable, self._given)):
            self.values = np.array(self._given, dtype=float)
            self.symbol = self.switch = fem.Constant(domain.mesh, self.values[0].copy())
        elif not is_complex(self._given) and (space := self._common_space(*shapes)) is not None:
            self.block = np.empty((local_size(space), len(self)))
            for column, member in zip(self.block.T, self._given, strict=True):
                column[:] = self._function(member, space).x.array
            self.symbol = self.switch = _Watched(space, name=role)
            self.switch.x.array[:] = self.block[:, 0]
            self.switch.was_read = False
        else:
            self._in_ufl = [self._expression(member) for member in self._given]
            self.switch = fem.Constant(domain.mesh, self.values[0].copy())
            terms = (self.switch[i] * term for i, term in enumerate(self._in_ufl))
            self.symbol = sum(terms, 0 * self._in_ufl[0])

    def __len__(self) -> int:
        return len(self._given)

    def warn_of_changes(self) -> None:
        """The forms hold copies of functions that were listed as they are."""
        if self.block is None or not self._copied:
            return
        same = (_digest(function) == old for function, old in self._copied.items())
        if global_any(self._domain.comm, not all(same)):
            self._copied = {}
            if self._domain.comm.rank == 0:
                note = f"A {self.role} has changed, but the model keeps its first values."
                warnings.warn(f"{note} Make the model again.", stacklevel=2)

    def shown(self, guise: Any) -> Any:
        """What the user's function gets. Complex fields are held as pairs of real ones."""
        return unpaired(guise) if self._given is not self._originals and holds_ufl(guise) else guise

    def suspects(self) -> Sequence[int]:
        """The members that the symbol, after its turn in a function, may not have stood for."""
        if self.block is None or self.switch.was_read or len(self) <= _ALL_TRIED_UP_TO:
            return range(len(self))
        # A copy of the symbol would hold the first member's values.
        gaps = global_sum(
            self._domain.comm,
            np.array([abs(column - self.block[:, 0]).sum() for column in self.block.T]),
        )
        return [int(gaps.argmax())]

    def attempt[T](
        self, function: Callable[[Any], T], index: int, *, plain: bool = False
    ) -> tuple[T, Any]:
        """Call a user's function with one member, in the first of its guises that works.

        Args:
            function: Takes the member.
            index: Which member.
            plain: Whether to try it as Python's own kind of value before UFL's.

        Returns:
            The result, and the value of `switch` that stands for the same.
        """
        errors = []
        for guise, value in self._guises(index, plain):
            try:
                with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                    return function(self.shown(guise)), value
            except Exception as error:
                errors.append(error)
        if self.symbol is None:
            raise TypeError(
                f"With {self.role} {index}, which is {self._given[index]!r:.60}: {errors[0]}. Only a "
                f"number, a function or a UFL expression can stand in a form. Use any other "
                f"{self.role} to choose a term, as in domain.ds({self.role})."
            ) from errors[0]
        failure = errors[-1 if self._are_fields else 0]
        failure.add_note(f"This was for {self.role} {index}.")
        raise failure

    def _guises(self, index: int, plain: bool) -> Iterator[tuple[Any, Any]]:
        member = self._given[index]
        if self.symbol is None:
            yield member, None
            yield self._with_fields(member), None
        elif self._are_fields:
            own = self._in_ufl[index] if self.block is None else self._column(index)
            value = own if self.block is not None else as_expression(self.values[index])
            if holds_ufl(member) and self.block is not None and self._is_at_home(member):
                own = value = member
            plain_function = callable(member) and not holds_ufl(member)
            guises = [self._originals[index], own] if plain_function else [own]
            yield from ((guise, value) for guise in guises)
        else:
            number = np.asarray(member)
            literal = as_expression(self.values[index])
            both = [number, literal] if plain else [literal, number]
            yield from ((guise, literal) for guise in (both if number.ndim else [number.item()]))
            constant = fem.Constant(self._domain.mesh, self.values[index].copy())
            yield constant, constant
            if isinstance(member, tuple):  # such as for a key
                yield member, literal

    @property
    def _are_fields(self) -> bool:
        return self.block is not None or bool(self._in_ufl)

    def _column(self, index: int) -> fem.Function:
        """A member as a function of its own, which few need to be."""
        if index not in self._columns:
            assert self.block is not None
            space = self.switch.function_space
            self._columns[index] = Symbol(space, blank_vector(space), name=self.role)
            self._columns[index].x.array[:] = self.block[:, index]
        return self._columns[index]

    def _with_fields(self, member: Any) -> Any:
        """A record whose functions of position and vectors can stand in a form."""
        if isinstance(member, Mapping):
            return {name: self._with_fields(entry) for name, entry in member.items()}
        if hasattr(member, "_fields"):
            return type(member)(*map(self._with_fields, member))
        if dataclasses.is_dataclass(member) and not callable(member):
            return SimpleNamespace(**self._with_fields(vars(member)))
        if callable(member) and not holds_ufl(member):
            (given,) = as_pairs([member], self._domain) if self._complex_form else [member]
            field = interpolate(given, self._domain.space("P", self._degree, self._shape(given)))
            return field if given is member else unpaired(field)
        is_vector = (
            isinstance(member, list | tuple | np.ndarray)
            and len(member) > 0
            and all(isinstance(entry, Number) for entry in member)
        )
        return as_expression(member) if is_vector else member

    def _shape(self, member: Any) -> tuple[int, ...]:
        if isinstance(member, ufl.core.expr.Expr):
            return member.ufl_shape
        if not callable(member):
            return np.shape(member)
        with np.errstate(all="ignore"):
            lower, upper = self._domain.bounds
            probes = np.linspace(lower, upper, 11).T
            return values_of(member, np.ascontiguousarray(probes)).shape[:-1]

    def _common_space(self, shape: tuple[int, ...]) -> fem.FunctionSpace | None:
        """The space that holds every member as it is, if there is one."""
        spaces = []
        for member in [m for m in self._given if not _is_numeric(m)]:
            if type(member) is fem.Function and self._is_at_home(member):
                spaces.append(member.function_space)
            elif type(member) is fem.Function or not holds_ufl(member):
                spaces.append(self._domain.space("P", self._degree, shape))
            else:
                return None
        whole = not len(spaces[0].component())
        return spaces[0] if whole and all(space == spaces[0] for space in spaces) else None

    def _is_at_home(self, function: fem.Function) -> bool:
        domain = domain_of(function.function_space.mesh)
        inside = embedding(domain)
        return self._domain is (inside.parent if inside and domain is not self._domain else domain)

    def _function(self, member: Any, space: fem.FunctionSpace) -> fem.Function:
        assign(function := Symbol(space, blank_vector(space), name=self.role), member)
        return function

    def _expression(self, member: Any) -> Any:
        foreign = type(member) is fem.Function and not self._is_at_home(member)
        if holds_ufl(member) and not foreign:
            return member
        if callable(member):
            return self._function(
                member, self._domain.space("P", self._degree, self._shape(member))
            )
        return fem.Constant(self._domain.mesh, np.asarray(member, dtype=float))


def _digest(function: fem.Function) -> int:
    """A checksum of its values, which spares a copy of them."""
    return zlib.crc32(function.x.array.data)


def _is_tensor(member: Any) -> bool:
    """Whether it is a sequence of numbers and UFL expressions."""
    if not isinstance(member, list | tuple | np.ndarray) or not holds_ufl(member):
        return False
    try:
        as_expression(member)
    except ValueError:
        return False
    return not hasattr(member, "_fields")


def _is_numeric(member: Any) -> bool:
    if holds_ufl(member) or hasattr(member, "_fields"):  # a named tuple is a record
        return False
    try:
        return np.asarray(member).dtype.kind in "biuf"
    except ValueError:
        return False
