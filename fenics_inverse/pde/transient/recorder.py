"""Reading the states at the steps, for observations at their own times."""

import numpy as np
from scipy import sparse

from ...algebra.arrays import Array
from ...assembly import symbolic
from ...model.unknowns import Unknowns
from ..observing.readings import Readings
from ..prescribed import Change, Contributions
from ..states import States
from .equation import StageEquation


class Recorder:
    """Between two steps the readings are interpolated linearly, which keeps the second order.

    A record has the shape (sources, observation times, readings). Steps count from the start, 0.

    Attributes:
        needs_states: Whether the derivative of the readings depends on the state.
    """

    def __init__(
        self,
        equation: StageEquation,
        readings: Readings,
        unknowns: Unknowns,
        times: Array,
        wanted: Array,
    ) -> None:
        if symbolic.depends_on(readings.forms, equation.evolving[len(equation.states) :]):
            raise ValueError("The observation holds Dt(u). Make that rate a block of the state.")
        slack = 1e-9 * np.diff(times).min()
        if wanted.min() < times[0] - slack or wanted.max() > times[-1] + slack:
            raise ValueError(f"The observation times must lie from {times[0]:g} to {times[-1]:g}.")
        self._equation, self._readings = equation, readings
        self._observed = {n: p for n, p in unknowns.parameters.items() if p in readings.inputs}
        self.needs_states = bool(self._observed) or not readings.is_affine
        self._shape = len(wanted), int(np.prod(readings.shape))
        places = np.interp(wanted, times, np.arange(len(times)))
        places = np.where(abs(places - places.round()) < 1e-9, places.round(), places)
        before, rows = places.astype(int), np.tile(np.arange(len(wanted)), 2)
        shares = np.concatenate([1 - (places - before), places - before])
        entries = shares, (rows, np.concatenate([before, before + 1]))
        self._weights = sparse.csc_array(entries, shape=(len(wanted), len(times) + 1))
        self._weights.eliminate_zeros()

    def blank(self, group: list[int]) -> Array:
        return np.zeros((len(group), *self._shape))

    def reads(self, step: int) -> bool:
        return bool(self._weights.indptr[step] < self._weights.indptr[step + 1])

    def add_values(self, record: Array, step: int, states: Array) -> None:
        if self.reads(step):
            self._add(record, step, self._readings.evaluate(States(states)))

    def add_changes(
        self, record: Array, step: int, states: Array, moved: Array, change: Change
    ) -> None:
        if not self.reads(step):
            return
        if not self.needs_states:
            return self._add(record, step, (self._readings.state_matrix() @ moved).T)
        rows = []
        for state, own in zip(states.T, moved.T, strict=True):
            self._equation.select(0, state)
            rows.append(self._readings.state_matrix() @ own)
            for name, parameter in self._observed.items():
                rows[-1] += self._readings.parameter_matrix(parameter) @ change[name]
        self._add(record, step, np.array(rows))

    def weights(self, record: Array, step: int) -> Array:
        """The transpose of adding one step's readings: shape (sources, readings)."""
        rows, shares = self._column(step)
        return np.einsum("str,t->sr", record[:, rows], shares)

    def transposed(self, record: Array, step: int, states: Array, loads: Array) -> Contributions:
        """The transpose of `add_changes`. It adds to the loads on the states, and yields the rest."""
        if not self.reads(step):
            return
        weights = self.weights(record, step)
        if not self.needs_states:
            loads += self._readings.state_matrix().T @ weights.T
            return
        for column, own in enumerate(weights):
            self._equation.select(0, states[:, column])
            loads[:, column] += self._readings.state_matrix().T @ own
            for name, parameter in self._observed.items():
                yield name, self._readings.parameter_matrix(parameter).T @ own

    def _add(self, record: Array, step: int, readings: Array) -> None:
        rows, shares = self._column(step)
        record[:, rows] += readings[:, None] * shares[:, None]

    def _column(self, step: int) -> tuple[Array, Array]:
        own = slice(*self._weights.indptr[step : step + 2])
        return self._weights.indices[own], self._weights.data[own]
