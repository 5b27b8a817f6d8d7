"""What the user calls the things in a form."""

import inspect
from collections.abc import Iterable, Mapping
from itertools import chain, count, repeat
from typing import Any

import numpy as np
import ufl

from .formula import Binding, Formula, filled, named, subscripted


class Names(dict[Any, Formula]):
    """The symbol of each function, constant or expression that has one.

    Args:
        renamed: Names for some things, or in place of some names that would be shown.
    """

    def __init__(self, renamed: Mapping[Any, str]) -> None:
        self._renamed = {old: new for old, new in renamed.items() if isinstance(old, str)}
        self._used = set[str]()
        for thing, name in renamed.items():
            if not isinstance(thing, str):
                self.give(thing, name)

    def free(self, *choices: str) -> str:
        """The first of some names that nothing has yet, or else the first with a number."""
        numbered = (f"{choices[0]}{number}" for number in count(1))
        return next(n for n in chain(choices, numbered) if n not in self._used)

    def give(self, thing: Any, name: str, text: str = "%s", latex: str = "%s") -> None:
        """Name a thing, within a template such as for δu. A mixed function's parts get numbers."""
        binding = Binding.PREFIX if " " in text else Binding.ATOM
        symbol = filled(text, latex, self._symbol(name), binding=binding)
        self.setdefault(thing, symbol)
        if isinstance(thing, ufl.classes.FormArgument) and thing.ufl_element().is_mixed:
            entries = iter(thing)
            for number, part in enumerate(ufl.split(thing)):
                self.give(part, f"{name}_{number}", text, latex)
                for index in np.ndindex(part.ufl_shape):
                    digits = named("".join(map(str, index)))
                    self.setdefault(next(entries), subscripted(self[part], digits))

    def find(self, functions: Iterable[Any]) -> None:
        """Take the names of the variables that some Python functions, and their helpers, use."""
        pending, seen = list(functions), set()
        while pending:
            function = pending.pop(0)
            if not inspect.isfunction(function) or function in seen:
                continue
            seen.add(function)
            for name, value in _variables(function).items():
                if _can_be_named(value) and value not in self:
                    self.give(value, self.free(name))
                elif getattr(value, "__module__", None) == function.__module__:
                    pending.append(value)

    def check_all_used(self) -> None:
        if unused := sorted(self._renamed.keys() - self._used):
            raise ValueError(
                f"Nothing is called {unused[0]!r}. The names are {', '.join(sorted(self._used))}."
            )

    def _symbol(self, name: str) -> Formula:
        shown = self._renamed.get(name, name)
        self._used |= {name, shown}
        return named(shown)


def arguments_of(function: Any, defaults: Iterable[str]) -> list[str]:
    """What a function calls its first arguments, if anything but an underscore."""
    taken = inspect.signature(function).parameters.values() if callable(function) else []
    own = [p.name.strip("_") for p in taken if p.kind <= p.POSITIONAL_OR_KEYWORD]
    return [name or usual for usual, name in zip(defaults, chain(own, repeat("")), strict=False)]


def _variables(function: Any) -> dict[str, Any]:
    outer, taken = inspect.getclosurevars(function), inspect.signature(function).parameters
    return {**outer.nonlocals, **outer.globals, **{name: p.default for name, p in taken.items()}}


def _can_be_named(value: Any) -> bool:
    is_number = isinstance(value, ufl.classes.ScalarValue | ufl.classes.Zero)
    return isinstance(value, ufl.classes.Expr) and not is_number and not value.ufl_free_indices
