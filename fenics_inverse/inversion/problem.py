"""What a reconstruction is given, and how it moves from one state to another."""

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ..algebra.arrays import Array, global_any
from ..algebra.operators import multiply, without_columns
from ..model.balance import balanced
from ..model.base import Model, check_model
from ..model.data.layout import Data
from ..model.misfit import whitened
from ..model.warm_start import warm_started
from ..priors.joint import JointPrior
from ..priors.lagged import LaggedFields
from ..priors.prior import Prior
from ..solvers.solver import SolveError
from .constants import HALVINGS, LONGEST_LOG_STEP
from .noise.estimate import NoiseEstimate
from .options import DEFAULTS
from .state import State, Step, read_only


def step_lengths(halvings: int = HALVINGS) -> Array:
    """The fractions of a step that a line search tries in turn."""
    return 2.0 ** -np.arange(halvings + 1)


@dataclass(frozen=True, eq=False)
class Problem:
    """The model, the data and the prior.

    Attributes:
        model: F. Its nonlinear solves start from this problem's own last state, and it keeps any
            unknown load in balance.
        noise: The data, with what was stated of their noise.
        start: The first x.
        options: The caller's, with the defaults.
    """

    model: Model
    noise: NoiseEstimate
    prior: JointPrior
    start: Array
    options: Mapping[str, Any]
    _latest: list[Any] = field(default_factory=list, repr=False)  # an x, and F' there

    @classmethod
    def posed(
        cls, model: Model, data: Data, options: Mapping[str, Any], default: Prior | None = None
    ) -> "Problem":
        """From a method's arguments, with a default for the fields that were given no prior."""
        check_model(model)
        options, unknowns = DEFAULTS | dict(options), model.unknowns
        noise = NoiseEstimate.stated(model.layout, data, options)
        start = model.pack(options["start"])
        prior = JointPrior(options["prior"], unknowns, start, default)
        start = prior.start
        movable, costless = prior.free + prior.levels.sum(axis=1) > 0, ~prior.spread.any(axis=0)
        model = balanced(model, start, lambda change: movable * change, prior.levels * costless)
        return cls(warm_started(model), noise, prior, start, options)

    @property
    def comm(self) -> MPI.Comm:
        return self.model.unknowns.comm

    def first_state(self) -> State:
        predicted, measurements = self.model.evaluate(self.start), self.noise.measurements
        residual = measurements.residual(predicted)
        return State(
            x=read_only(self.start),
            predicted=read_only(predicted),
            residual=read_only(residual),
            misfit=measurements.level(residual),
            noise=self.noise,
            prior=LaggedFields.flat(self.prior),
        )

    def model_jacobian(self, state: State) -> PETSc.Mat:
        """F'(x). The last one is kept, and a linear model has only one."""
        model, unknowns = self.model, self.model.unknowns
        x = self.start if model.is_linear else unknowns.clip(state.x)
        if not self._latest or global_any(self.comm, self._latest[0] != x):
            self._latest.clear()  # its fields may be most of the memory
            self._latest.extend([x, model.jacobian(x)])
        if unknowns.is_beyond(state.x):
            return without_columns(self._latest[1], unknowns.slopes(state.x) != 0)
        return self._latest[1]

    def jacobian(self, state: State) -> PETSc.Mat:
        """J = WF'(x), the derivative of the state's residual, as a PETSc operator."""
        return whitened(self.model_jacobian(state), state.measurements)

    def released[S: State](self, state: S) -> S:
        """With those entries back on their bounds that lie beyond, but that the data draw inside."""
        if not self.model.unknowns.is_beyond(state.x):
            return state
        jacobian = self.jacobian(replace(state, x=(clipped := self.model.unknowns.clip(state.x))))
        inwards = (clipped - state.x) * multiply(jacobian, state.residual, transpose=True) < 0
        return replace(state, x=read_only(np.where(inwards, clipped, state.x)))

    def move[S: State](self, state: S, x: Array, length: float = 1.0) -> S:
        """The state at x, with an infinite misfit if the model has no solution there."""
        self.model.unknowns.check_size(x)
        unknowns, step = self.model.unknowns, Step(length=length)
        x = self._within_reach(x) if unknowns.is_beyond(x) else x
        if not unknowns.has_lost_sign(x):
            if self.model.is_linear and not any(map(unknowns.is_beyond, (x, state.x))):
                change = multiply(self.model_jacobian(state), x - state.x)
                return state.moved(x, state.predicted + change, step)
            with contextlib.suppress(SolveError):
                return state.moved(x, self.model.evaluate(x), step)
        return replace(state, x=x, misfit=math.inf, step=step)

    def _within_reach(self, x: Array) -> Array:
        """x, clipped but for the free entries of a field whose part inside can draw them back."""
        unknowns, free = self.model.unknowns, self.prior.free > 0
        inside = free & (unknowns.lower < x) & (x < unknowns.upper)
        for rows in unknowns.slices.values():
            free[rows] &= global_any(self.comm, inside[rows])
        return np.where(free, x, unknowns.clip(x))

    def backtrack[S: State](
        self,
        state: S,
        proposal: Array,
        accepts: Callable[[S], bool] | None = None,
        *,
        halvings: int = HALVINGS,
        limited: bool = True,
    ) -> S:
        """The line search: step towards a proposed x, and halve the step until it is accepted.

        If none is, the state stays where it is, with a step of length zero.

        Args:
            accepts: Judges a trial state. By default the misfit must fall.
            limited: Whether to cut back each entry that would make a positive parameter change too far.
        """
        self.model.unknowns.check_size(proposal)
        unknowns, change = self.model.unknowns, proposal - state.x
        accepts = accepts or (lambda trial: trial.misfit < state.misfit)
        if limited:
            logarithms = unknowns.logarithms
            change[logarithms] = np.clip(change[logarithms], -LONGEST_LOG_STEP, LONGEST_LOG_STEP)
        for length in step_lengths(halvings):
            x = state.x + length * change
            x = unknowns.kept_positive(x, state.x) if limited else x
            trial = self.move(state, x, float(length))
            if math.isfinite(trial.misfit) and accepts(trial):
                return trial
        return replace(state, step=Step(length=0.0))
