"""The user's residual, and the forms that UFL derives from it."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import ufl
from dolfinx import fem

from ..algebra.arrays import Array
from ..assembly import symbolic
from ..assembly.calling import call
from ..assembly.compilation import with_tags
from ..assembly.family import Family
from ..assembly.local import Stack
from ..assembly.symbolic import Symbolic
from ..geometry.domain import domain_of, embedding
from ..geometry.spaces import Regions, Space, degree_of, function_space
from ..geometry.transfer import Value, interpolate


class Equation:
    """F(u, m; v, s) = 0 for all test functions v, and for each source s.

    Attributes:
        states: The function u in each block.
        state: Those as the user sees them: a tuple only if the spaces were given as one.
        residual: The linear form F, for each block of v.
        tangent: ∂F/∂u, for each block of v and of u.
    """

    def __init__(
        self,
        residual: Callable[..., ufl.Form],
        space: Space | Sequence[Space],
        sources: Iterable[Value] | None,
    ) -> None:
        self._blocked = isinstance(space, Sequence)
        self.spaces: list[Space] = list(space) if isinstance(space, Sequence) else [space]
        if not self.spaces or not all(
            isinstance(s, fem.FunctionSpace | Regions) for s in self.spaces
        ):
            raise TypeError(
                'The state needs a function space, such as domain.space("P", 1), or a tuple of '
                "function spaces and Regions."
            )
        self.stack = Stack([function_space(space) for space in self.spaces])
        first = domain_of(self.stack.spaces[0].mesh)
        inside = embedding(first) if isinstance(self.spaces[0], Regions) else None
        self.domain = inside.parent if inside else first
        self.comm = self.domain.comm
        self.degree = max(1, *(degree_of(s.ufl_element()) for s in self.stack.spaces))
        self.sources = Family(sources, self.domain, self.degree, "source")
        self.states, tests = self._functions("u"), self._functions("v")
        self.state = self.as_given(self.states)

        # The test functions start as coefficients, so that a derivative can pick out each block.
        arguments = (self.state, self.as_given(tests), *self.sources.arguments)
        form = call_for_form(residual, arguments, "residual", "(u, v)", "(u, v, source)")
        if not symbolic.depends_on([form], tests):
            raise ValueError(
                "The residual does not use the test function. Multiply each term by its second "
                "argument v, as in inner(grad(u), grad(v)) * dx - f * v * dx."
            )
        if not symbolic.is_linear([form], tests):
            raise ValueError(
                "Each term of the residual must hold the test function v exactly once."
            )
        self.residual = [symbolic.derivative(form, test, 0) for test in tests]
        self.tangent = [[symbolic.derivative(f, u, 1) for u in self.states] for f in self.residual]
        for block, state in enumerate(self.states):
            if self.residual[block] is None or all(row[block] is None for row in self.tangent):
                raise ValueError(
                    f"The residual must use both the state {state.name} and its test function."
                )

    @property
    def operator_forms(self) -> list[Symbolic]:
        return [form for row in self.tangent for form in row]

    @property
    def has_one_operator(self) -> bool:
        """Whether the equation is linear in u, with one matrix for all sources."""
        return not symbolic.depends_on(self.operator_forms, [*self.states, self.sources.switch])

    def inputs(self, forms: Iterable[Symbolic]) -> list[Any]:
        """What some forms depend on, other than the state and the choice of source."""
        return symbolic.inputs(forms, without=[*self.states, self.sources.switch])

    def select(self, source: int, state: Array) -> None:
        """Make the forms stand for one source, and for the local values of its state."""
        self.sources.select(source)
        for block, function in enumerate(self.states):
            function.x.array[:] = state[self.stack.rows(block)]

    def interpolate(self, value: Value | tuple[Value, ...]) -> list[fem.Function]:
        """A function in each block, from one value for all or a tuple with one each."""
        count = len(self.spaces)
        values = value if isinstance(value, tuple) and count > 1 else (value,) * count
        return [interpolate(v, space) for v, space in zip(values, self.spaces, strict=True)]

    def as_given(self, blocks: Sequence[Any]) -> Any:
        return tuple(blocks) if self._blocked else blocks[0]

    def _functions(self, letter: str) -> list[fem.Function]:
        return [
            fem.Function(space, name=f"{letter}[{block}]" if self._blocked else letter)
            for block, space in enumerate(self.stack.spaces)
        ]


def call_for_form(
    function: Any, arguments: tuple[Any, ...], role: str, *signatures: str
) -> ufl.Form:
    return checked_form(call(function, arguments, role, *signatures), role)


def checked_form(form: Any, role: str) -> ufl.Form:
    """A user's form, with its tags checked and its quadrature fixed."""
    if not isinstance(form, ufl.Form):
        raise TypeError(
            f"The {role} must return a UFL form, but it returned {type(form).__name__}. Multiply "
            "each term by a measure, such as dx or ds, and move them all to one side."
        )
    if form.arguments():
        raise ValueError(
            f"The {role} holds a TrialFunction or TestFunction of its own, so it has the wrong "
            "rank. Use the functions that it receives as arguments instead."
        )
    if (form := symbolic.simplify(form)) is None:
        raise ValueError(f"The {role} is zero.")
    return symbolic.fix_quadrature(with_tags(form))
