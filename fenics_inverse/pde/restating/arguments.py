"""A model's arguments, and a change of all the terms in them."""

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from types import CellType, FunctionType
from typing import Any

import ufl
from numpy.typing import ArrayLike

from ...assembly.symbolic import Symbolic
from ...geometry.values import holds_ufl
from ..dirichlet import Dirichlet
from ..null_space import NullSpace
from ..observing.observations import FieldValues, Functionals, Observation, PointValues
from ..point_sources import PointSources

type Arguments = dict[str, Any]  # those of a model's constructor, by name
type Function = Callable[..., Any]


class Restating:
    """What becomes of each kind of term. A subclass overrides those that it changes."""

    def symbolic(self, term: Symbolic) -> Symbolic:
        return term

    def of_position(self, function: Function) -> Function:
        return function

    def points(self, points: ArrayLike) -> ArrayLike:
        return points

    def listed(self, source: Any) -> Any:
        """A source or a detector. Any UFL in it reaches a form, and is changed there."""
        return self.of_position(source) if callable(source) and not holds_ufl(source) else source

    def called(self, function: Function, symbols: int, arguments: Sequence[Any]) -> Any:
        """The result of a user's function, whose first so many arguments are u and v."""
        return self.value(function(*arguments))

    def value(self, given: Any) -> Any:
        if isinstance(given, ufl.Form | ufl.core.expr.Expr):
            return self.symbolic(given)
        if isinstance(given, Dirichlet):
            return replace(given, value=self.value(given.value))
        if type(given) in (list, tuple):
            return type(given)(map(self.value, given))
        return self.of_position(given) if callable(given) else given

    def __call__(self, arguments: Arguments) -> Arguments:
        new = arguments | {"residual": self.function(arguments["residual"], 2)}
        new["observe"] = self._observation(arguments["observe"])
        if arguments.get("sensors") is not None:
            new["sensors"] = self._observation(arguments["sensors"])
        new["sources"] = self._sources(arguments["sources"])
        given = arguments["dirichlet"]
        new["dirichlet"] = self.function(given, 0) if callable(given) else self.value(given)
        if (null := arguments["null_space"]) is not None:
            ground = null.ground and self.function(null.ground, 1)
            new["null_space"] = NullSpace(*self.value(null.modes), ground=ground)
        for name in arguments.keys() & {"initial", "initial_rate", "initial_state", "displacement"}:
            new[name] = self.value(arguments[name])
        return new

    def function(self, function: Function, symbols: int) -> Function:
        return functools.wraps(function)(lambda *given: self.called(function, symbols, given))

    def _observation(self, given: Observation) -> Observation:
        if not isinstance(given, Functionals | PointValues | FieldValues):  # It has no terms.
            return given
        if isinstance(given, Functionals):
            functional = self.function(given.functional, 1)
            return replace(given, functional=functional, detectors=self._sources(given.detectors))
        expression = self.function(given.expression or _first_block, 1)
        if isinstance(given, FieldValues):
            return replace(given, expression=expression)
        return replace(given, expression=expression, points=self.points(given.points))

    def _sources(self, given: Any) -> Any:
        if isinstance(given, PointSources):
            return PointSources(self.points(given.points), self.value(given.strengths))
        return given if given is None else list(map(self.listed, given))


class Frozen(Restating):
    """Functions keep the present values of their outer variables, which a loop may change later."""

    def function(self, function: Function, symbols: int) -> Function:
        return frozen(function)

    def of_position(self, function: Function) -> Function:
        return frozen(function)


def frozen(function: Any) -> Any:
    if not isinstance(function, FunctionType):
        return function
    try:
        code, outer = function.__code__, inspect.getclosurevars(function)
    except ValueError:  # One of those has no value yet.
        return function
    cells = [CellType(outer.nonlocals.get(name)) for name in code.co_freevars]

    @functools.wraps(function)
    def as_it_was(*arguments: Any) -> Any:
        names = function.__globals__ | dict(outer.globals)
        copy = FunctionType(code, names, None, function.__defaults__, tuple(cells))
        copy.__kwdefaults__ = function.__kwdefaults__
        return copy(*arguments)

    return as_it_was


def _first_block(state: Any) -> Any:
    return state[0] if isinstance(state, tuple) else state
