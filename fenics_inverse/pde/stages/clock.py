"""The time and the histories q(t) in the forms, and how changes of the unknowns reach them."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from dolfinx import fem

from ...algebra.arrays import Array
from ...geometry.spaces import local_size, owned_size
from ...model.parameter import Parameter
from ...model.unknowns import Unknowns
from ..nodal import Change
from .tables import Table


class Clock:
    """Stands at one of a fixed list of moments.

    Args:
        histories: The symbol that stands for q(t), for each parameter q on the time axis.
        set_time: Gives the forms' t a value. A steady model has neither, and only one moment.
        steps: Their ends and their centre, as for a `Table`.

    Attributes:
        moments: Those, in order.
        start: The first.
        times: What t is at each.
        histories: The unknown ones, by the names of their symbols.
        variables: What stands in the forms for each unknown: itself, or its value at the moment.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        moments: Iterable[float] = (0.0,),
        histories: Mapping[Parameter, fem.Function] = {},
        set_time: Callable[[float], None] = lambda _: None,
        steps: tuple[Any, float] = ((), 0.5),
    ) -> None:
        self.moments, self.unknowns = np.unique(list(moments)), unknowns
        self.start, self._symbols, self._set_time = self.moments[0], histories, set_time
        self.rows = {moment: row for row, moment in enumerate(self.moments)}
        # An implicit step needs the values just before a jump.
        earlier = 2e-15 * abs(self.moments).max()
        self.times = self.moments - earlier * (self.moments > self.start)
        for history in histories:
            first, last = history.domain.bounds[:, 0]
            slack = 1e-6 * (last - first)
            if first - slack > self.moments[0] or last + slack < self.moments[-1]:
                raise ValueError(
                    f"The history {history.name!r} runs from {first:g} to {last:g}, not to every time."
                )
        self.evaluations = {q: Table(q, self.moments, *steps) for q in histories}
        self._tables: dict[fem.Function, Array] = {}
        self.histories = {
            symbol.name: q
            for q, symbol in histories.items()
            if unknowns.parameters.get(q.name) is q
        }
        self.variables: dict[str, fem.Function] = dict(unknowns.parameters)
        self.variables |= {name: histories[q] for name, q in self.histories.items()}

    def wind(self) -> None:
        """Read the histories' present values, and go to the first moment."""
        for q, symbol in self._symbols.items():
            self._tables[symbol] = self.tabulate(q, q.x.array[: owned_size(q.function_space)])
        self.set(self.start)

    def set(self, moment: float) -> None:
        self._set_time(self.times[self.rows[moment]])
        for symbol, table in self._tables.items():
            symbol.x.array.reshape(-1, table.shape[1])[:] = table[self.rows[moment]]

    def table(self, symbol: fem.Function) -> Array:
        """A history's values, shape (moments, components)."""
        return self._tables[symbol]

    def tabulate(self, history: Parameter, owned: Array) -> Array:
        """The same for any owned values of it."""
        return self.evaluations[history].apply(owned)


class Direction:
    """A change of the unknowns, from its owned entries.

    Attributes:
        local: That of each parameter.
        tables: That of each history, shape (moments, components), by the name of its symbol.
    """

    def __init__(self, clock: Clock, owned: Array) -> None:
        self._clock, self.local, slices = clock, clock.unknowns.local(owned), clock.unknowns.slices
        self.tables = {
            n: clock.tabulate(q, owned[slices[q.name]]) for n, q in clock.histories.items()
        }

    def at(self, moment: float) -> Change:
        """The local change of each of the clock's variables."""
        clock, change = self._clock, dict(self.local)
        for name, table in self.tables.items():
            size = local_size(clock.variables[name].function_space)
            change[name] = np.tile(table[clock.rows[moment]], size // table.shape[1])
        return change


class Gradient:
    """The transpose of `Direction`: a sum of local contributions."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._local = clock, dict[str, Array]()
        self._later: list[tuple[str, Callable[[], Array]]] = []
        self.tables = {
            name: np.zeros((len(clock.moments), q.function_space.dofmap.bs))
            for name, q in clock.histories.items()
        }

    def add(self, contributions: Iterable[tuple[str, Array]], moment: float | None = None) -> None:
        for name, local in contributions:
            if name in self.tables:
                row = self.tables[name][self._clock.rows[moment]]
                row += local.reshape(-1, len(row)).sum(axis=0)
            else:
                self._local[name] = self._local.get(name, 0.0) + local

    def add_later(self, name: str, contribution: Callable[[], Array]) -> None:
        """One that is cheaper to find once, from a sum over the stages. It counts from `settle`."""
        self._later.append((name, contribution))

    def settle(self) -> None:
        self.add((name, contribution()) for name, contribution in self._later)
        self._later = []

    def total(self) -> Array:
        """The owned entries."""
        clock, total = self._clock, self._clock.unknowns.collect(self._local.items())
        for name, q in clock.histories.items():
            pulled = clock.evaluations[q].adjoint(self.tables[name])
            total[clock.unknowns.slices[q.name]] += pulled
        return total
