"""The user's residual, and the forms that UFL derives from it."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..algebra.arrays import Array, global_max
from ..algebra.lifetime import make_room
from ..assembly import symbolic
from ..assembly.calling import call, check_signature, checked_form, require_form
from ..assembly.following import Follower
from ..assembly.local import Stack
from ..assembly.selector import SourceSelector
from ..assembly.symbolic import Symbolic
from ..assembly.symbols import Symbol, without_views
from ..geometry.domain import domain_of, embedding, placement
from ..geometry.spaces import Regions, Space, degree_of, field_labels, function_space, new_function
from ..geometry.transfer import Value, interpolate
from .tracing import traced


class Equation:
    """F(u, m; v, s) = 0 for all test functions v, and for each source s.

    Args:
        count: The number of sources, if the residual does not mention them.

    Attributes:
        states: The function u in each block.
        levels: The blocks of each argument of F: those of u, and then of any such as u̇.
        symbols: What stands for the blocks of u in the user's forms,
        symbol_levels: and for those of each level.
        tests: What stands there for the blocks of v.
        function: The user's residual.
        state: The symbols as the user sees them: a tuple only if the spaces were given as one.
        selectors: That of the sources, and that of any detectors.
        shows_source: Whether the user's functions get the source.
        point_loads: The local contributions of `PointSources` that the forms do not hold, if any.
        clock: What the residual gets after u and v, apart from the source.
        residual: The linear form F, for each block of v.
        tangent: ∂F/∂u, for each block of v and of u.
    """

    is_complex = False
    usage = "(u, v)", "(u, v, source)"
    clock: tuple[Any, ...] = ()
    point_loads: Array | None = None

    def __init__(
        self,
        residual: Callable[..., ufl.Form],
        space: Space | Sequence[Space],
        sources: Iterable[Value] | None,
        count: int | None = None,
    ) -> None:
        self._blocked = isinstance(space, Sequence)
        given: list[Space] = list(space) if isinstance(space, Sequence) else [space]
        if not given or not all(isinstance(s, fem.FunctionSpace | Regions) for s in given):
            raise TypeError(
                'The state needs a function space, such as domain.space("P", 1), or a tuple of '
                "function spaces and Regions, or a ufl.MixedFunctionSpace."
            )
        self.given_spaces, self.spaces = given, self._real_spaces(given)
        self.stack = Stack([function_space(space) for space in self.spaces])
        first = domain_of(self.stack.spaces[0].mesh)
        inside = embedding(first) if isinstance(self.spaces[0], Regions) else None
        self.domain = inside.parent if inside else first
        self.comm = self.domain.comm
        make_room(self.comm)
        self.placement = placement(self.domain)
        self.degree = max(1, *(degree_of(s.ufl_element()) for s in self.stack.spaces))
        self.sources = SourceSelector(sources, self.domain, self.degree, "source", self.is_complex)
        self.selectors = [self.sources]
        self.shows_source = sources is not None
        self.sources.size = self.sources.size if count is None else count
        # The test functions start as coefficients, so that a derivative can pick out each block.
        tests = self._declare()
        self.state, self.function = self.as_given(self.symbols), residual
        check_signature(residual, 2 + len(self.clock) + self.shows_source, "residual", *self.usage)

        def build(*source: Any) -> list[ufl.Form]:
            return [self._real_residual(self.written(*source))]

        (form,) = traced(build, self.sources, "residual")
        form = checked_form(without_views(form, [*self.states, *tests]), "residual")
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
        self.tangent = self._tangent()
        for block, state in enumerate(self.states):
            if self.residual[block] is None or all(row[block] is None for row in self.tangent):
                raise ValueError(
                    f"The residual must use both the state {state.name} and its test function. "
                    "If a Function of your own is the state, give it in place of its space."
                )

    @property
    def evolving(self) -> list[fem.Function]:
        """The blocks of all the levels."""
        return [block for level in self.levels for block in level]

    @property
    def operator_forms(self) -> list[Symbolic]:
        return [form for row in self.tangent for form in row]

    @functools.cached_property
    def is_linear(self) -> bool:
        """Whether the equation is linear in u."""
        return symbolic.is_affine(self.residual, self.evolving)

    @functools.cached_property
    def operator_labels(self) -> list[int]:
        """For each source, the first one that has the same operator."""
        if self.is_linear:
            return self.sources.labels(self.operator_forms)
        return list(range(self.sources.size))

    @property
    def is_scalar(self) -> bool:
        """Whether the state is one scalar field, beside any `Regions`."""
        fields = [space for space in self.spaces if not isinstance(space, Regions)]
        return len(fields) == 1 and not (self.stack.spaces[0].value_shape or fields[0].value_shape)

    def written(self, *source: Any) -> ufl.Form:
        """F as the user wrote it, in `symbols`, `tests` and `clock`."""
        arguments = self.state, self.as_given(self.tests), *self.clock, *source
        return require_form(call(self.function, arguments, "residual"), "residual")

    def labels(self, *, components: bool = False) -> tuple[Array, int]:
        """Which field each local degree of freedom belongs to, and how many fields there are.

        Fields may differ in their units, so each is judged on its own.
        """
        labels, count = [], 0
        for space in self.stack.spaces:
            labels.append(count + field_labels(space, components=components))
            count = 1 + int(global_max(self.comm, labels[-1]))
        return np.concatenate(labels), count

    def inputs(self, forms: Iterable[Symbolic]) -> list[Any]:
        """What some forms depend on, other than the state and the choice of source."""
        return self.outside(symbolic.inputs(forms))

    def outside(self, inputs: Iterable[Any]) -> list[Any]:
        """Of some inputs, those that solving does not set, with each source's own."""
        inner = set(self.evolving)
        terms = self.sources.dependencies(term for term in inputs if term not in inner)
        return [*dict.fromkeys([*terms, *(t.parameter for t in terms if isinstance(t, Follower))])]

    def select(self, source: int, *levels: Array) -> None:
        """Make the forms stand for one source, and for the local values of its first levels."""
        self.sources.select(source)
        for functions, values in zip(self.levels, levels, strict=False):
            for block, function in enumerate(functions):
                function.x.array[:] = values[self.stack.rows(block)]

    def interpolate(self, value: Value | tuple[Value, ...]) -> list[fem.Function]:
        """A function in each block, from one value for all or a tuple with one each."""
        return list(map(interpolate, self.real_blocks(value), self.spaces))

    def real_blocks(self, value: Value | tuple[Value, ...]) -> list[Value]:
        """What that is in each of `states`."""
        parts = zip(*map(self.value_parts, self.by_block(value)), strict=True)
        return [part for blocks in parts for part in blocks]

    def by_block(self, value: Value | tuple[Value, ...]) -> tuple[Value, ...]:
        count = len(self.symbols)
        if count == 1 or not isinstance(value, tuple):
            return (value,) * count
        if len(value) != count:
            raise ValueError(f"The state has {count} blocks, but {len(value)} values were given.")
        return value

    def parts(self, whole: Symbolic) -> Sequence[Symbolic]:
        """A form or an expression of `state` as real ones of `states`."""
        return [whole]

    def value_parts(self, value: Value) -> Sequence[Value]:
        """A value for one of the user's blocks, as one for each real block behind it."""
        return [value]

    def refresh(self) -> None:
        """Follow any functions and constants of the user's that the forms hold only twins of."""

    def as_solution(self, column: Array) -> Any:
        """Local values as the user gets them."""
        return self.as_given(self._blocks_of(column))

    def as_given(self, blocks: Sequence[Any]) -> Any:
        return tuple(blocks) if self._blocked else blocks[0]

    def _blocks_of(self, column: Array) -> list[Any]:
        """A function for each block, or an array if it is `Regions`."""
        functions = [new_function(space, "state") for space in self.stack.spaces]
        self.stack.fill(functions, [column])
        pairs = zip(self.spaces, functions, strict=True)
        return [space.values(f) if isinstance(space, Regions) else f for space, f in pairs]

    def _real_spaces(self, spaces: list[Space]) -> list[Space]:
        return spaces

    def _declare(self) -> list[fem.Function]:
        """Create the symbols. Returns the test function of each real block."""
        self.symbol_levels, self.tests = self._new_levels(), self._functions("v")
        self.levels = list(self.symbol_levels)
        self.states = self.symbols = self.levels[0]
        return self.tests

    def _new_levels(self) -> list[list[fem.Function]]:
        return [self._functions("u")]

    def _real_residual(self, form: ufl.Form) -> ufl.Form:
        return form

    def _tangent(self) -> list[list[Symbolic]]:
        return [[symbolic.derivative(f, u, 1) for u in self.states] for f in self.residual]

    def _functions(self, letter: str, kind: type[Symbol] = Symbol) -> list[fem.Function]:
        return [
            kind(function_space(space), name=f"{letter}[{block}]" if self._blocked else letter)
            for block, space in enumerate(self.given_spaces)
        ]
