"""Calling the functions in which users write their forms."""

import inspect
from collections.abc import Callable
from typing import Any

import ufl

from ..geometry.values import is_complex
from . import symbolic
from .compilation import with_tags
from .quadrature import fix_quadrature

# What UFL and Python say when a symbol is asked for its value.
_ASKED_FOR_A_NUMBER = ("returned non-float", "cannot be evaluated as bool", "loop of ufunc")
_STORED_IN_AN_ARRAY = ("from dtype('O')", "setting an array element")


def check_signature(function: Any, count: int, role: str, *signatures: str) -> None:
    """Refuse what cannot be called with this many arguments.

    Args:
        function: What the user gave.
        count: How many arguments it will get.
        role: What it is for.
        signatures: Its arguments' names, without and with a list of sources or detectors.
    """
    usage = " or, with `sources=` or `detectors=`, ".join(signatures)
    if isinstance(function, ufl.Form | ufl.core.expr.Expr) or not callable(function):
        raise TypeError(f"The {role} must be a Python function that takes {usage}.")
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        raise TypeError(
            f"The {role} is called with {count} argument(s) here. It takes {usage}."
        ) from None
    except ValueError:  # a built-in function has no signature
        pass


def call(
    function: Callable[..., Any], arguments: tuple[Any, ...], role: str, *signatures: str
) -> Any:
    """Call a user's function, and explain the usual mistakes."""
    if signatures:
        check_signature(function, len(arguments), role, *signatures)
    try:
        return function(*arguments)
    except (TypeError, ValueError) as error:
        if "Multiple domains" in str(error):
            raise ValueError(
                f"A term of the {role} mixes functions from different meshes. Create the state and "
                "the parameters on one domain. For a function on a part of it, integrate with "
                "the whole domain's measure, such as domain.dx(tag) or domain.ds(tag). A history in "
                "time is q(t). For a parameter on a coarser mesh, see Reparametrised."
            ) from error
        if any(words in str(error) for words in _ASKED_FOR_A_NUMBER):
            raise type(error)(
                f"The {role} asks a parameter, the state or t for its value, but they are symbols. "
                "Write what depends on them in UFL: ufl.cos for math.cos or np.cos, and "
                "ufl.conditional for `if`, min and max."
            ) from error
        if any(words in str(error) for words in _STORED_IN_AN_ARRAY):
            error.add_note(
                "A parameter, the state and t are symbols, which cannot be set into a Constant or "
                "a Function. If that was meant, use their UFL expression in its place."
            )
        raise


def require_form(form: Any, role: str) -> ufl.Form:
    if not isinstance(form, ufl.Form):
        raise TypeError(
            f"The {role} must return a UFL form, but it returned {type(form).__name__}. Multiply "
            "each term by a measure, such as dx or ds, and move them all to one side."
        )
    if form.arguments():
        raise ValueError(
            f"The {role} holds a TrialFunction or TestFunction of its own, so it has the wrong "
            "rank. Use the functions that it receives as arguments, as in action(a, u) - L."
        )
    return form


def refuse_complex(form: Any, role: str) -> None:
    numbers = ufl.algorithms.analysis.extract_type(form, ufl.classes.ComplexValue)
    if numbers or is_complex(symbolic.inputs([form])):
        raise TypeError(
            f"The {role} holds a complex number. Only a ForwardModel with dtype=complex takes one."
        )


def checked_form(form: Any, role: str) -> ufl.Form:
    """A user's form, with its tags checked and its quadrature fixed."""
    refuse_complex(require_form(form, role), role)
    if (form := symbolic.simplify(form)) is None:
        raise ValueError(f"The {role} is zero.")
    return fix_quadrature(with_tags(form))
