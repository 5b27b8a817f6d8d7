"""Keyword options that several functions share, and the checks of an argument's type and size."""

import difflib
import functools
import inspect
import os
import re
import warnings
from collections.abc import Callable
from numbers import Real
from typing import Any, Protocol, SupportsFloat, get_args

type PathLike = str | os.PathLike[str]


class Decorator(Protocol):
    def __call__[**P, R](self, function: Callable[P, R]) -> Callable[P, R]: ...


def require(value: Any, kind: Any, name: str, wanted: str) -> None:
    """Refuse an argument of the wrong type, before a library does so in its own words."""
    if not isinstance(value, kind):
        is_plain = isinstance(value, str | Real | list | tuple | None)
        given = f"{value!r:.60}" if is_plain else f"a {type(value).__name__}"
        raise TypeError(f"{name} must be {wanted}, not {given}.")


def check_count(count: float, most: float, what: str, advice: str = "") -> None:
    """Refuse a count that only a slip would give, and warn from a tenth of that."""
    note = f"That is {count:,.0f} {what}, and the limit is {most:,.0f}."
    if count > most:
        raise ValueError(f"{note} {advice}".strip())
    if count > most / 10:
        warnings.warn(f"{note} It will take long. {advice}".strip(), RuntimeWarning, stacklevel=3)


def shared_options(**defaults: Any) -> Decorator:
    """Spell out a function's `**options: Unpack[Options]`, for `help` and for its callers.

    The keys of the TypedDict join the signature, and the entries under "Attributes" in its
    docstring, and in those of its bases, join the function's "Args". The function receives
    every key. A key with no default here is required.
    """

    def decorate[**P, R](function: Callable[P, R]) -> Callable[P, R]:
        *own, rest = (signature := inspect.signature(function)).parameters.values()
        (options,) = get_args(rest.annotation)
        shared = [
            inspect.Parameter(
                name, rest.KEYWORD_ONLY, default=defaults.get(name, rest.empty), annotation=kind
            )
            for name, kind in options.__annotations__.items()
        ]
        signature = signature.replace(parameters=[*own, *shared])

        @functools.wraps(function)
        def with_options(*arguments: Any, **given: Any) -> R:
            _check_names(function.__name__, given, signature)
            try:
                call = signature.bind(*arguments, **given)
            except TypeError as error:
                raise TypeError(f"{function.__name__}(): {error}.") from None
            for name, value in call.arguments.items():
                if signature.parameters[name].annotation in (int, float):
                    require(value, SupportsFloat, name, "a number")
            call.apply_defaults()
            return function(*call.args, **call.kwargs)

        vars(with_options)["__signature__"] = signature
        if function.__doc__:
            entries = _entries_of(options) | _entries(function, "Args")
            listed = "".join(entries.get(name, "") for name in signature.parameters)
            with_options.__doc__ = _with_arguments(inspect.cleandoc(function.__doc__), listed)
        return with_options

    return decorate


def _check_names(function: str, given: dict[str, Any], signature: inspect.Signature) -> None:
    for name in given.keys() - signature.parameters.keys():
        close = difflib.get_close_matches(name, signature.parameters, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise TypeError(f"{function}() got an unexpected keyword argument {name!r}.{hint}")


def _entries_of(options: Any) -> dict[str, str]:
    entries: dict[str, str] = {}
    for base in getattr(options, "__orig_bases__", ()):
        entries |= _entries_of(base)
    return entries | _entries(options, "Attributes")


def _entries(documented: Any, heading: str) -> dict[str, str]:
    """The lines that describe each name in one section of a docstring."""
    section = _section(heading).search(inspect.cleandoc(documented.__doc__ or "") + "\n")
    found = re.finditer(r"^    (\w+): .*\n(?:     .*\n)*", section[1] if section else "", re.M)
    return {entry[1]: entry[0] for entry in found}


def _with_arguments(docstring: str, listed: str) -> str:
    above, heading, example = (docstring + "\n").partition("\nExample:\n")
    text, count = _section("Args").subn(lambda _: f"Args:\n{listed}", above)
    return (text if count else f"{text}\nArgs:\n{listed}") + heading + example


def _section(heading: str) -> re.Pattern[str]:
    return re.compile(rf"^{heading}:\n((?:    .*\n)+)", re.M)
