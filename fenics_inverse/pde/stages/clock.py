"""The time and the histories q(t) in the forms, and how changes of the unknowns reach them."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from dolfinx import fem

from ...algebra.arrays import Array
from ...assembly.following import Follower
from ...geometry.spaces import local_size, owned_size
from ...model.parameter import Parameter
from ...model.unknowns import Unknowns
from ..nodal import Change
from .tables import Table


class Clock:
    """Stands at one of a list of moments, and keeps the parameters' stand-ins up to date.

    Args:
        inputs: Those of the forms. Any `Follower` among them follows its parameter.
        histories: The symbol that stands for q(t), for each parameter q on the time axis.
        set_time: Gives the forms' t a value. A steady model has neither, and only one moment.
        steps: Their ends and their centre, as for a `Table`.

    Attributes:
        moments: Those, in order.
        start: The first.
        times: What t is at each.
        histories: The unknown ones, by the names of their symbols.
        variables: What stands in the forms for each unknown: itself, its value at the moment, or a
            function that follows it.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        inputs: Iterable[Any],
        moments: Iterable[float] = (0.0,),
        histories: Mapping[Parameter, fem.Function] = {},
        set_time: Callable[[float], None] = lambda _: None,
        steps: tuple[Any, float | None] = ((), None),
    ) -> None:
        self.unknowns, self._steps = unknowns, steps
        self._symbols, self._set_time = histories, set_time
        self._every_follower = [term for term in inputs if isinstance(term, Follower)]
        self._tables: dict[fem.Function, Array] = {}
        self._stand_at(np.unique(list(moments)))
        sought = set(unknowns.parameters.values())
        self.histories = {symbol.name: q for q, symbol in histories.items() if q in sought}
        self._followers = {f.name: f for f in self._every_follower if f.parameter in sought}
        self.variables: dict[str, fem.Function] = {**unknowns.parameters, **self._followers}
        self.variables |= {name: histories[q] for name, q in self.histories.items()}

    def add(self, moments: Iterable[float]) -> None:
        """Let it stand at more moments. All ranks must call it."""
        if new := set(moments) - self.rows.keys():
            self._stand_at(np.union1d(self.moments, list(new)))
            self.wind()

    def wind(self) -> None:
        """Read the parameters' present values, and go to the first moment."""
        for follower in self._every_follower:
            follower.refresh()
        for q, symbol in self._symbols.items():
            self._tables[symbol] = self.tabulate(q, q.x.array[: owned_size(q.function_space)])
        self.set(self.start)

    def local(self, owned: Array) -> dict[str, Array]:
        """The local change of each variable but the histories, from that of the unknowns."""
        local, slices = self.unknowns.local(owned), self.unknowns.slices
        return local | {
            n: f.apply(owned[slices[f.parameter.name]]) for n, f in self._followers.items()
        }

    def collect(self, contributions: Iterable[tuple[str, Array]]) -> Array:
        """The transpose of that."""
        parts = list(contributions)
        total = self.unknowns.collect(part for part in parts if part[0] not in self._followers)
        for name, follower in self._followers.items():
            if own := [local for other, local in parts if other == name]:
                total[self.unknowns.slices[follower.parameter.name]] += follower.adjoint(
                    np.sum(own, 0)
                )
        return total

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

    def _stand_at(self, moments: Array) -> None:
        self.moments, self.start = moments, moments[0]
        self.rows = {moment: row for row, moment in enumerate(moments)}
        # An implicit step needs the values just before a jump.
        self.times = moments - 2e-15 * abs(moments).max() * (moments > self.start)
        self.evaluations = {q: Table(q, moments, *self._steps) for q in self._symbols}


class Direction:
    """A change of the unknowns, from its owned entries.

    Attributes:
        local: That of each parameter.
        tables: That of each history, shape (moments, components), by the name of its symbol.
    """

    def __init__(self, clock: Clock, owned: Array) -> None:
        self._clock, self.local, slices = clock, clock.local(owned), clock.unknowns.slices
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
        clock, total = self._clock, self._clock.collect(self._local.items())
        for name, q in clock.histories.items():
            pulled = clock.evaluations[q].adjoint(self.tables[name])
            total[clock.unknowns.slices[q.name]] += pulled
        return total
