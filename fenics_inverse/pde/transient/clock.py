"""The time and the histories q(t) in the forms, and how changes of the unknowns reach them."""

from collections.abc import Callable, Iterable

import numpy as np
from dolfinx import fem

from ...algebra.arrays import Array
from ...geometry.evaluation import Evaluation
from ...geometry.spaces import local_size, owned_size
from ...model.unknowns import Unknowns
from ..prescribed import Change
from .symbols import Time


class Clock:
    """Stands at one of a fixed list of moments.

    Attributes:
        moments: Those, in order.
        times: What t is at each.
        variables: What stands in the forms for each unknown: itself, or its value at the moment.
    """

    def __init__(self, time: Time, moments: Iterable[float], unknowns: Unknowns) -> None:
        self.moments, self._time, self._unknowns = np.unique(list(moments)), time, unknowns
        self.rows = {moment: row for row, moment in enumerate(self.moments)}
        # An implicit step needs the values just before a jump.
        self.times = self.moments - 2e-15 * abs(self.moments).max() * (
            self.moments > self.moments[0]
        )
        for history in time.histories:
            first, last = history.domain.bounds[:, 0]
            slack = 1e-6 * (last - first)
            if first - slack > self.moments[0] or last + slack < self.moments[-1]:
                raise ValueError(
                    f"The history {history.name!r} runs from {first:g} to {last:g}, not to every time."
                )
        before = self.moments - 1e-6 * np.diff(self.moments, prepend=self.moments[0])
        points = np.pad(before[:, None], ((0, 0), (0, 2)))
        self._evaluations = {
            q: Evaluation(q.function_space, points, q.name) for q in time.histories
        }
        self._tables: dict[fem.Function, Array] = {}
        self._histories = {
            q.name: q for q in time.histories if unknowns.parameters.get(q.name) is q
        }
        self.variables: dict[str, fem.Function] = dict(unknowns.parameters)
        self.variables |= {
            time.histories[q].name: time.histories[q] for q in self._histories.values()
        }

    def wind(self) -> None:
        """Read the histories' present values."""
        self._tables = {
            symbol: self._table(q, q.x.array[: owned_size(q.function_space)])
            for q, symbol in self._time.histories.items()
        }

    def set(self, moment: float) -> None:
        self._time.set(self.times[self.rows[moment]])
        for symbol, table in self._tables.items():
            symbol.x.array.reshape(-1, table.shape[1])[:] = table[self.rows[moment]]

    def table(self, symbol: fem.Function) -> Array:
        """A history's values, shape (moments, components)."""
        return self._tables[symbol]

    def direction(self, owned: Array) -> "Direction":
        tables = {
            self._time.histories[q].name: self._table(q, owned[self._unknowns.slices[name]])
            for name, q in self._histories.items()
        }
        return Direction(self, self._unknowns.local(owned), tables)

    def gradient(self) -> "Gradient":
        symbols = {self._time.histories[q].name: q for q in self._histories.values()}
        return Gradient(
            self, self._unknowns, {n: (q, self._evaluations[q].adjoint) for n, q in symbols.items()}
        )

    def _table(self, history: fem.Function, owned: Array) -> Array:
        return self._evaluations[history].apply(owned).reshape(len(self.moments), -1)


class Direction:
    """A change of the unknowns.

    Attributes:
        local: That of each parameter.
        tables: That of each history, shape (moments, components), by the name of its symbol.
    """

    def __init__(self, clock: Clock, local: Change, tables: Change) -> None:
        self._clock, self.local, self.tables = clock, local, tables

    def at(self, moment: float) -> Change:
        """The local change of each of the clock's variables."""
        clock, change = self._clock, dict(self.local)
        for name, table in self.tables.items():
            size = local_size(clock.variables[name].function_space)
            change[name] = np.tile(table[clock.rows[moment]], size // table.shape[1])
        return change


class Gradient:
    """The transpose of `Direction`: a sum of local contributions."""

    def __init__(
        self,
        clock: Clock,
        unknowns: Unknowns,
        histories: dict[str, tuple[fem.Function, Callable[[Array], Array]]],
    ) -> None:
        self._clock, self._unknowns, self._histories = clock, unknowns, histories
        self._local = unknowns.local(np.zeros(unknowns.owned))
        self.tables = {
            name: np.zeros((len(clock.moments), q.function_space.dofmap.bs))
            for name, (q, _) in histories.items()
        }

    def add(self, contributions: Iterable[tuple[str, Array]], moment: float | None = None) -> None:
        for name, local in contributions:
            if name in self.tables:
                row = self.tables[name][self._clock.rows[moment]]
                row += local.reshape(-1, len(row)).sum(axis=0)
            else:
                self._local[name] += local

    def total(self) -> Array:
        """The owned entries."""
        total = self._unknowns.collect(self._local.items())
        for name, (history, adjoint) in self._histories.items():
            total[self._unknowns.slices[history.name]] += adjoint(self.tables[name].ravel())
        return total
