"""A model's residual and readings as the user wrote them, in the user's names."""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import Any

import ufl
from dolfinx import fem

from ...assembly.following import Follower
from ...assembly.selector import SourceSelector
from ...assembly.symbolic import Symbolic
from ...assembly.symbols import ConstantSymbol, Symbol, without_views
from ...geometry.values import as_expression
from ...notation.names import Names, arguments_of
from ...notation.printer import Printer, ReadableForm
from ...notation.variation import worked_out
from ..equation import Equation
from ..observing.observations import Functionals, Observation, Reactions
from ..stages.clock import Clock

_RATES = [("%s", "%s"), ("∂_t %s", r"\partial_t %s"), ("∂_t² %s", r"\partial_t^2 %s")]
_PREVIOUS = "%s⁻", "{%s}^-"


class Statement:
    """F and the readings for one source, on functions of their own.

    Attributes:
        levels: The blocks of u, and then of any u̇ and ü.
        changes: Those of δu, likewise.
        tests: The blocks of v.
        adjoints: The blocks of p.
        steps: By each parameter's name, what stands for m in the forms, with its δm.
        residual: F, which has no arguments because v is a function.
        readings: The forms of one detector, or the expression that is read at points.
    """

    def __init__(
        self,
        equation: Equation,
        observation: Observation,
        clock: Clock,
        source: int,
        renamed: Mapping[Any, str],
    ) -> None:
        self.names = names = Names(renamed)
        self._equation, self.parameters = equation, (parameters := clock.unknowns.parameters)
        histories = {q: now for time in equation.clock for q, now in time.histories.items()}
        for name, parameter in parameters.items():
            names.give(parameter, name)
        for parameter, now in histories.items():
            names.give(now, parameter.name, "%s(t)", "%s(t)")
        followers = {f.parameter: f for f in clock.variables.values() if isinstance(f, Follower)}
        for parameter, follower in followers.items():
            names.give(follower, parameter.name)
        usual = ["u", "v", *["t"] * len(equation.clock), "source"]
        u, v, *rest = arguments_of(equation.function, usual)
        u, v = (names.free(letter) for letter in (u, v))
        for time, letter in zip(equation.clock, rest, strict=False):
            names.give(time, letter)

        remembers = getattr(equation, "remembers", False)
        rates = _RATES[: len(equation.levels) - remembers] + [_PREVIOUS] * remembers
        self.levels = [self._blocks(u, *rate) for rate in rates]
        self.changes = [self._blocks(u, a % "δ%s", b % r"\delta %s") for a, b in rates]
        self.tests = self._blocks(v)
        integrates = isinstance(observation, Functionals)
        reading = getattr(observation, "functional" if integrates else "expression", None)
        names.find([equation.function, reading])
        self.adjoints = self._blocks(names.free("p", "lambda", "z"))
        self.steps = {}
        for name, parameter in parameters.items():
            used = (followers | histories).get(parameter, parameter)
            self.steps[name] = {used: (step := ufl.Coefficient(used.function_space))}
            time = "(t)" * (parameter in histories)
            names.give(step, name, "δ%s" + time, r"\delta %s" + time)

        self.residual = self._own(
            self._for_one(equation.written, equation.sources, source, rest[-1])
        )
        self.readings = [self._own(part) for part in self._read(reading, integrates)]
        if isinstance(
            observation, Reactions
        ):  # F(u; w), for a w that is one where the state is held
            weights = dict(zip(self.tests, self._blocks(names.free("w")), strict=True))
            self.readings = [ufl.replace(self.residual, weights)]
        states, changes = [*chain(*self.levels)], [*chain(*self.changes)]
        steps = [step for pair in self.steps.values() for step in pair.values()]
        order = [[*parameters.values()], steps, states, changes, self.tests, self.adjoints]
        self.printer = Printer(names, order, equation.domain, equation.is_complex)

    def readable(self, named: ufl.Form, *arguments: Sequence[Any]) -> ReadableForm:
        """A form with the test function, and then any trial function, in the place of some blocks."""
        places = {
            block: ufl.Argument(block.ufl_function_space(), number, part if blocks[1:] else None)
            for number, blocks in enumerate(arguments)
            for part, block in enumerate(blocks)
        }
        return ReadableForm(ufl.replace(named, places), self.printer, named)

    def table(self, forms: Sequence[Sequence[Symbolic]], trials: Sequence[Any]) -> Any:
        """The model's own bilinear forms by block, or the only one, so that they can be read.

        A complex state's real and imaginary parts are blocks of their own.
        """
        equation, count = self._equation, len(self.tests)
        states = (
            {} if equation.is_complex else dict(zip(equation.states, self.levels[0], strict=True))
        )

        def shown(form: ufl.Form, row: int, column: int) -> ReadableForm:
            test, trial = form.arguments()
            named = {**states, test: self.tests[row % count], trial: trials[column % count]}
            return ReadableForm(form, self.printer, ufl.replace(form, named))

        rows = [[f and shown(f, i, j) for j, f in enumerate(row)] for i, row in enumerate(forms)]
        return rows if len(rows) > 1 else rows[0][0]

    def _blocks(self, name: str, *templates: str) -> list[fem.Function]:
        blocks = [fem.Function(symbol.function_space) for symbol in self._equation.symbols]
        for count, block in enumerate(blocks):
            self.names.give(block, f"{name}_{count}" if blocks[1:] else name, *templates)
        return blocks

    def _own(self, whole: Symbolic) -> Symbolic:
        """With these functions in the place of the model's."""
        equation = self._equation
        theirs = [*equation.tests, *chain(*equation.symbol_levels)]
        ours = dict(zip(theirs, chain(self.tests, *self.levels), strict=True))
        return ufl.replace(worked_out(without_views(whole, theirs)), ours)

    def _read(self, reading: Any, integrates: bool) -> list[Symbolic]:
        state = self._equation.state
        if not integrates:
            return [as_expression(reading(state)) if reading else self._equation.symbols[0]]
        name = arguments_of(reading, ["u", "detector"])[1]
        forms = self._for_one(lambda *d: reading(state, *d), self._equation.selectors[1], 0, name)
        return list(forms) if isinstance(forms, list | tuple) else [forms]

    def _for_one(
        self, build: Callable[..., Any], chooser: SourceSelector, index: int, name: str
    ) -> Any:
        """What a user's function gives for one source, by name wherever a symbol can stand for it."""
        if (listed := chooser.listed) is None:
            return build()
        if chooser.placeholder is None or chooser.placeholder is not listed.symbol:
            built, given = listed.call(build, index)
        else:
            if listed.block is None:
                given = ConstantSymbol(self._equation.domain.mesh, listed.values[index].copy())
            else:
                given = Symbol(listed.symbol.function_space)
                given.x.array[:] = listed.values[index]
            built = build(listed.as_seen(given))
        if isinstance(given, fem.Function | fem.Constant):
            self.names.give(given, self.names.free(name))
            self.names[listed.placeholder] = self.names[given]
        return built
