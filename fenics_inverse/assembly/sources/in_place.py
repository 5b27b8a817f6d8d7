"""Constants and functions that a user's function sets, as a DOLFINx loop over load cases does.

A form holds such an object and not its value, so every source would get the last one. What the
function sets therefore goes into a copy, and what it only uses stays the user's to change.
"""

import warnings
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from ...algebra.arrays import Array, global_any
from ...algebra.lifetime import kept_with
from .. import symbolic
from ..cached import Snapshot, array_of
from ..symbols import ConstantSymbol, Symbol

# What Python, UFL and DOLFINx raise when a function gets a kind of value that does not suit it.
UNSUITED = (
    TypeError,
    ValueError,
    ArithmeticError,
    LookupError,
    AttributeError,
    AssertionError,
    RuntimeError,
)
_ROUNDING = 1e-10  # by which two calls may differ, as if each solves for a known field
_COPIED = "A {} has changed, but the model keeps its first values. Make the model again."
_SHARED = (
    "Two models share {}, which was changed in place between making them. Both use its present "
    "value. Give each model its own."
)


@dataclass(frozen=True)
class Calls:
    """A user's function, to be called again to see what it changes.

    Attributes:
        call: Calls it for one source, and gives the functions and constants in its result.
        sources: The sources with which it may act differently.
        count: How many there are in all.
    """

    comm: MPI.Comm
    role: str
    call: Callable[[int], list[Any]]
    sources: Sequence[int]
    count: int

    def values_set(self, terms: Sequence[Any], *, thorough: bool = False) -> dict[Any, Array]:
        """Those of some terms that the function sets, each with a row of values for every source.

        Unless `thorough`, only the first and the last source are tried to see which those are.
        """
        tried = self.sources if thorough else sorted({0, self.count - 1})
        marks = self._entries_set(tried, terms) if terms else {}
        terms = [term for term in marks if global_any(self.comm, marks[term])]
        rows, uneven, used = {term: list[Array]() for term in terms}, [], set[Any]()
        for source in range(self.count if terms else 0):
            own, inputs = self._entries_set([source], terms), set(self.call(source))
            used |= inputs
            for term in terms:
                rows[term].append(_values(term).copy())
            self.call(source)
            for term in terms:
                drifts = _drifted(rows[term][-1], _values(term))
                if global_any(self.comm, drifts | (own[term] != marks[term])):
                    uneven.append((term, term in inputs))
        for term in (term for term, is_used in uneven if is_used or term not in used):
            raise ValueError(
                f"The {self.role} changes {_name(term)} in place, and its values depend on "
                "earlier calls. Set all of them on every call, or make a new one each time."
            )
        return {term: np.array(values) for term, values in rows.items()}

    def refuse_unkept(self, inputs: Sequence[Any], clock: Sequence[Any]) -> None:
        """Refuse changes that no copy has kept: to a whole model's inputs, or with the time."""
        for term, rows in self.values_set(inputs, thorough=True).items():
            if vary(self.comm, rows):
                raise ValueError(
                    f"The {self.role} changes {_name(term)} in place for each source or detector, "
                    "but the model can hold only one value of it. Set it in the function that "
                    "uses it, on every call. For a parameter, write an expression of it instead."
                )
        for time in clock:
            first = [_values(term).copy() for term in self.call(0) if is_plain(term)]
            with Snapshot([time]).restored():
                array_of(time)[...] = np.inf
                later = [(t, _values(t).copy()) for t in self.call(0) if is_plain(t)]
            self.call(0)
            for old, (term, new) in zip(first, later, strict=True):
                if global_any(self.comm, _drifted(old, new)):
                    raise ValueError(
                        f"The {self.role} changes {_name(term)} with the time, but it is not "
                        "called in each step. Put the UFL expression of t itself in its place."
                    )

    def _entries_set(self, sources: Sequence[int], terms: Sequence[Any]) -> dict[Any, Array]:
        """To see even a value that is set anew to what it was, move each by its last digit first."""

        def changes(digits: int) -> dict[Any, Array]:
            with Snapshot([_whole(term)[0] for term in terms]).restored():
                for values in map(_values, terms):
                    values += digits * np.nan_to_num(np.spacing(abs(values)))
                start = {term: _values(term).copy() for term in terms}
                for source in sources:
                    self.call(source)
                return {term: _differ(start[term], _values(term)) for term in terms}

        try:
            with warnings.catch_warnings(action="ignore"):
                return changes(1)
        except UNSUITED:  # It has worked before, so it has looked at the moved values.
            return changes(0)


class Watch:
    """Warns once of each later change in place that may not do what the user meant.

    Args:
        inputs: A model's, which a later model may be made with other values of.
        copied: The sources and detectors that it holds copies of, each with its role.
    """

    def __init__(self, comm: MPI.Comm, inputs: Sequence[Any], copied: dict[Any, str]) -> None:
        self._comm, self._copied, self._seen = comm, copied, {f: [_digest(f)] for f in copied}
        for term in dict.fromkeys(_whole(term)[0] for term in inputs if is_plain(term)):
            known, now = kept_with(term), [_digest(term)]
            if global_any(comm, known.get(Watch) != now):
                known[Watch] = now  # a new list on every rank, or on none
            self._seen[term] = known[Watch]

    def warn_of_changes(self) -> None:
        for term, seen in list(self._seen.items()):
            role = self._copied.get(term)
            matters = role or kept_with(term)[Watch] is not seen
            if matters and global_any(self._comm, seen != [_digest(term)]):
                del self._seen[term]
                caution(self._comm, _COPIED.format(role) if role else _SHARED.format(_name(term)))


def caution(comm: MPI.Comm, message: str) -> None:
    if comm.rank == 0:
        warnings.warn(message, stacklevel=3)


def as_listed(comm: MPI.Comm, entries: Iterable[Any], role: str) -> list[Any]:
    """Some sources, say, which a loop may have made by setting one object again and again."""

    def state(entry: Any) -> Any:
        if isinstance(entry, ufl.core.expr.Expr):
            return [_digest(term) for term in symbolic.inputs([entry]) if is_plain(term)]
        return repr(getattr(entry, "__dict__", entry))

    if not isinstance(entries, Sequence | np.ndarray):
        pairs = [(entry, state(entry)) for entry in entries]
        if global_any(comm, any(state(entry) != old for entry, old in pairs)):
            raise ValueError(f"Each {role} changes the one before it in place. Make a new one.")
        entries = [entry for entry, _ in pairs]
    listed = list(entries)
    is_repeated = len(listed) > 1 and all(entry is listed[0] for entry in listed)
    if is_repeated and (is_plain(listed[0]) or isinstance(listed[0], np.ndarray | dict)):
        caution(
            comm, f"Every {role} is the same object. If it was set in place for each, list copies."
        )
    return listed


def is_plain(term: Any) -> bool:
    """Whether it is a user's function or constant, and no symbol of the library's."""
    return isinstance(term, fem.Function | fem.Constant) and not isinstance(
        term, Symbol | ConstantSymbol
    )


def copy_of(term: Any, values: Array | None = None) -> Any:
    """Another function or constant, with the same values or with these."""
    values = _values(term) if values is None else values
    if isinstance(term, fem.Constant):
        return fem.Constant(term.ufl_domain(), np.array(values))
    copy = term.copy()
    copy.name, copy.x.array[:] = term.name, values
    return copy


def vary(comm: MPI.Comm, rows: Array) -> bool:
    return global_any(comm, _differ(rows, rows[0]))


def _digest(term: Any) -> int:
    """A checksum of its values, which spares a copy of them."""
    return zlib.crc32(array_of(term).data)


def _whole(term: Any) -> tuple[Any, Callable[[Array], Array]]:
    """The complex term that a real one is a part of, or itself, and the way to its values."""
    known = kept_with(term) if is_plain(term) else {}
    return known.get("part of", (term, np.asarray))


def _values(term: Any) -> Array:
    whole, take = _whole(term)
    return take(array_of(whole))


def _differ(first: Array, second: Array) -> Array:
    return (first != second) & ~(np.isnan(first) & np.isnan(second))


def _drifted(old: Array, new: Array) -> Array:
    return ~np.isclose(old, new, 0, _ROUNDING * np.nanmax(abs(old), initial=0), equal_nan=True)


def _name(term: Any) -> str:
    whole = _whole(term)[0]
    if hasattr(whole, "x"):
        return f"the function {whole.name!r}"
    return f"the Constant that is now {np.array2string(np.asarray(whole.value), threshold=6)}"
