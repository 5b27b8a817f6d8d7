"""Dependences on a parameter that UFL's derivative cannot see."""

from collections.abc import Sequence
from typing import Any

import ufl
from dolfinx import fem

from ..algebra.arrays import global_any
from ..assembly import symbolic
from ..assembly.comparison import are_alike
from ..assembly.following import Follower
from ..assembly.selector import Builder, SourceSelector
from ..assembly.sources.in_place import UNSUITED, Watch, caution, copy_of, is_plain
from ..assembly.symbolic import Symbolic
from ..model.parameter import Parameter


def traced(build: Builder, sources: SourceSelector, role: str) -> list[Symbolic]:
    """The forms of a user's function, with a warning if it copies a parameter's values."""
    forms = sources.trace(build, role)

    def again() -> list[Symbolic]:
        own = sources.call(build, 0)
        copies = {term: copy_of(term) for term in symbolic.inputs(own) if is_plain(term)}
        return [ufl.replace(form, copies) for form in own] if copies else own

    def changes_with(parameter: Parameter) -> bool:
        before = parameter.x.array.copy()
        parameter.x.array[:] = 1.25 * before + 0.25 * (before == 0)
        try:
            same = are_alike(first, again())
        except UNSUITED:  # It has just worked, so it has looked at the new values.
            same = False
        finally:
            parameter.x.array[:] = before
        return global_any(parameter.domain.comm, not same)

    parameters = [term for term in symbolic.inputs(forms) if isinstance(term, Parameter)]
    first = again() if parameters else []
    # Twice, since UFL orders constants by their numbers as text, so one call has 100 before 99.
    for parameter in filter(changes_with, filter(changes_with, parameters)):
        if not global_any(parameter.domain.comm, not are_alike(first, again())):
            caution(
                parameter.domain.comm,
                f"The {role} reads the values of {parameter.name!r}, as `.x.array`, `copy` and "
                "`interpolate` do. That part will not follow the parameter. Write it in UFL.",
            )
    return forms


def checked_inputs(
    selectors: Sequence[SourceSelector], inputs: Sequence[Any], clock: Sequence[Any]
) -> Watch:
    """A whole model's inputs, which none of the user's functions may set for each source or time."""
    every = [calls for selector in selectors for calls in selector.calls]
    for selector in selectors:
        selector.calls.clear()  # They refer back to the model.
    for calls in every:
        calls.refuse_unkept([term for term in inputs if not isinstance(term, Follower)], clock)
    copied = {f: role for s in selectors if s.listed for f, role in s.listed.copied.items()}
    return Watch(every[0].comm, inputs, copied)


def check_steps(
    forms: Sequence[Symbolic], unknowns: Sequence[fem.Function], *, warn: bool = True
) -> None:
    """Refuse an unknown that only moves a step, and warn of one that also does.

    A derivative sees a `conditional`'s two branches, but not where it changes between them.
    """
    for unknown in unknowns:
        steps = [
            switch
            for switch in symbolic.switches(forms)
            if symbolic.depends_on(switch.ufl_operands[:1], [unknown])
        ]
        advice = f"Smooth the step, as in (1 + ufl.tanh(({unknown.name} - level) / width)) / 2."
        if steps and all(symbolic.derivative(form, unknown, 2) is None for form in forms):
            raise ValueError(
                f"{unknown.name!r} stands only in the condition of a `conditional` or in a `sign`, "
                f"so the derivative with respect to it is zero. {advice}"
            )
        if warn and any(not symbolic.depends_on(step.ufl_operands[1:], unknowns) for step in steps):
            caution(
                unknown.function_space.mesh.comm,
                f"A `conditional` or a `sign` switches on {unknown.name!r}. If the form jumps "
                f"there, the Jacobian misses how that jump moves. {advice}",
            )
