"""Calling the functions in which users write their forms."""

import inspect
from typing import Any

import ufl


def call(function: Any, arguments: tuple[Any, ...], role: str, *signatures: str) -> Any:
    """Call a user's function, and explain the usual mistakes.

    Args:
        function: What the user gave.
        arguments: Its arguments.
        role: What it is for.
        signatures: Its arguments' names, without and with a list of sources or detectors.
    """
    usage = " or, with `sources=` or `detectors=`, ".join(signatures)
    if isinstance(function, ufl.Form | ufl.core.expr.Expr) or not callable(function):
        raise TypeError(f"The {role} must be a Python function that takes {usage}.")
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        raise TypeError(
            f"The {role} is called with {len(arguments)} argument(s) here. It takes {usage}."
        ) from None
    try:
        return function(*arguments)
    except ValueError as error:
        if "Multiple domains" in str(error):
            raise ValueError(
                f"A term of the {role} mixes functions from different meshes. Create the state and "
                "the parameters on one domain. For a function on a part of it, integrate with "
                "the whole domain's measure, such as domain.ds(tag)."
            ) from error
        raise
