"""Newton's method, in a form that no choice of units can fool.

PETSc's line searches and tests take one norm of the residual or of the step, which the largest
rows or the largest field decide. Here a step is judged by the Newton step that would follow it
(Deuflhard's natural monotonicity), and each field by its own size.
"""

import contextlib
from collections.abc import Callable

import numpy as np

from ...algebra.arrays import Array, global_any, global_sum, largest_by_label
from ...solvers.solver import Options, SolveError
from ..system import System, Tangent
from .chord import FROM_UNKNOWNS, chord_solve
from .snes import Snes

type Residual = Callable[[Array], Array]

_SHORTEST_STEP, _SMALLEST_LOAD_STEP = 1e-10, 1e-3
_MOST_LEAPS = 5
_OWN_OPTIONS = {"snes_max_it", "snes_stol"}


def chooses_snes(options: Options) -> bool:
    return any("snes_" in name and name not in _OWN_OPTIONS for name in options)


class Newton:
    """Solves F(u) = 0. States are local values, and residuals local contributions.

    Args:
        options: `snes_max_it` and `snes_stol` limit this iteration. With any other `snes_` option
            PETSc's own solver runs first. The rest are for the linear solver.
    """

    def __init__(self, system: System, options: Options) -> None:
        self._system, self._comm = system, system.comm
        self._tangent = Tangent(system, options)
        self._most_steps = int(options.get("snes_max_it", 40))
        self._tolerance = max(float(options.get("snes_stol", 1e-10)), 1e-14)
        self._labels, self._fields = system.equation.labels()
        self._snes = Snes(system, options) if chooses_snes(options) else None

    @property
    def takes_chords(self) -> bool:
        """Whether an earlier tangent would save time."""
        return self._snes is None and self._system.numbering.size >= FROM_UNKNOWNS

    def solve(
        self,
        residual: Residual,
        fixed: Array,
        start: Array,
        guess: Array | None,
        source: int,
        earlier: Tangent | None = None,
    ) -> Array:
        """The state, from a guess, or else from the start, or else by raising the load in steps.

        Args:
            residual: F. It also makes the forms stand for the state that it is given.
            fixed: The values that Dirichlet conditions give.
            source: Its number, for messages.
            earlier: The tangent at a nearby solution, which may spare all assembly of matrices.
        """
        self._check_balance(residual, fixed, start, source)
        if self._snes is not None:
            guess = self._snes.solve(residual, fixed, start if guess is None else guess)
        elif guess is not None and earlier is not None:
            with contextlib.suppress(SolveError):
                fields = self._labels, self._fields
                guess, solved = chord_solve(earlier, residual, fixed, guess, fields)
                if solved:
                    return guess
        for state in (guess, start):
            with contextlib.suppress(SolveError):
                if state is not None:
                    return self._iterate(residual, fixed, state)
        # F(u) = (1 - t) F(start), with the boundary values moving likewise, holds at t = 0.
        state, initial, reached, step = start, residual(start), 0.0, 0.5
        while reached < 1:
            rest = 1 - min(reached + step, 1.0)
            try:
                state = self._iterate(
                    lambda u, rest=rest: residual(u) - rest * initial,  # type: ignore[misc]
                    fixed + rest * (start * self._system.fixed - fixed),
                    state,
                )
                reached, step = 1 - rest, 1.5 * step
            except SolveError:
                if (step := min(step, 1 - reached) / 4) < _SMALLEST_LOAD_STEP:
                    raise
        return state

    def _check_balance(self, residual: Residual, fixed: Array, start: Array, source: int) -> None:
        if (gauge := self._system.gauge) is not None:
            state = np.where(self._system.fixed, fixed, start)
            loads = residual(state)
            terms = abs(self._system.tangent.assemble()) @ abs(state)
            gauge.check_loads(loads[:, None], terms[:, None], [source])

    def _iterate(self, residual: Residual, fixed: Array, state: Array) -> Array:
        """The boundary values are reached through the tangent, so the inside moves with them."""
        state = self._system.grounded(state)
        values, least, leaps = residual(state), 1e-4 * self._largest(state), 0
        for number in range(self._most_steps):
            self._tangent.update(probe=number == 0)
            step = self._step(state, values, fixed)
            length, origin = 1.0, state
            while True:
                state = origin + length * step
                values = residual(state)
                if not global_any(self._comm, ~np.isfinite(values)):
                    next_step = self._step(state, values, fixed)
                    sizes = np.maximum(self._largest(state + next_step), least)
                    before, after = (self._largest(s) / (sizes + 1e-300) for s in (step, next_step))
                    unsettled = ~self._is_settled(before, after, state, next_step)
                    if not unsettled.any():
                        return np.where(self._system.fixed, fixed, state + next_step)
                    if self._contracts(step, next_step, unsettled, sizes, 1 - length / 4):
                        break
                if (length := length / (2 if length > 0.01 else 10)) < _SHORTEST_STEP:
                    # At a jump in the residual no short step helps, but a whole one may.
                    state, leaps = origin + step, leaps + 1
                    values = residual(state)
                    if leaps > _MOST_LEAPS or global_any(self._comm, ~np.isfinite(values)):
                        raise SolveError("No part of Newton's step brought the state nearer.")
                    break
        raise SolveError(f"It had not converged after {self._most_steps} steps.")

    def _step(self, state: Array, values: Array, fixed: Array) -> Array:
        gap = (fixed - state) * self._system.fixed
        return self._tangent.lifted(-values[:, None], gap[:, None])[:, 0]

    def _is_settled(self, before: Array, after: Array, state: Array, step: Array) -> Array:
        """For each field, whether its next step is negligible or is only round-off."""
        settled = (after <= self._tolerance) | ((after <= 1e-7) & (after > before / 2))
        if settled.all() or after.min() > 1e-6:
            return settled
        # A field that is truly zero has no size of its own, only the others' round-off.
        errors = 1e-14 * (abs(self._tangent.local) @ abs(state))
        errors *= np.random.default_rng(0).standard_normal(len(errors))
        noise = self._tangent.solve(errors[:, None])[:, 0]
        return settled | (self._largest(step) <= self._largest(noise))

    def _contracts(
        self, step: Array, next_step: Array, fields: Array, sizes: Array, factor: float
    ) -> bool:
        """Whether the next step is shorter, by the fields' sizes or in the matrix's own scale."""
        numbering, scale = self._system.numbering, self._tangent.solver.scaling.columns
        weights = (fields / (sizes + 1e-300))[self._labels]
        with np.errstate(over="ignore"):
            squares = [
                [np.sum((weights * s) ** 2), np.sum((numbering.average(s) / scale) ** 2)]
                for s in (step, next_step)
            ]
        before, after = global_sum(self._comm, np.array(squares))
        return bool((after < factor**2 * before).any())

    def _largest(self, values: Array) -> Array:
        return largest_by_label(self._comm, values, self._labels, self._fields)
