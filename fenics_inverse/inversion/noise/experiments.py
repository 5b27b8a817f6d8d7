"""Fitting each experiment of a joint model, however few its data are beside the others'."""

from dataclasses import replace

from ...algebra.arrays import global_sum
from ...algebra.operators import vector
from ...krylov.mlsqr import mlsqr
from ..constants import CLEARLY, HALVINGS, SLACK
from ..linearisation import Linearisation
from ..problem import Problem
from ..state import State


def caught_up(problem: Problem, state: State) -> State:
    """At the aim, the state after the smoothest updates that fit the experiments left behind."""
    step = state.step
    for _ in range(HALVINGS if state.misfit <= SLACK * state.aim else 0):
        names = state.noise.unmet(state.residual, CLEARLY - 1)
        if not names or not (state := _updated(problem, state, names)).step_length:
            break
    return replace(state, step=step)


def _updated(problem: Problem, state: State, names: list[str]) -> State:
    """One step that fits these experiments, and holds the others' predictions."""
    noise, measurements = state.noise, state.measurements
    behind = measurements.used * sum(noise.experiments[name] for name in names)
    count = float(global_sum(problem.comm, behind.sum()))
    # A sum of n squares scatters as √n, and each side counts in units of its own scatter.
    weight, scatter = (measurements.count / count) ** 0.25, (2 * count) ** -0.5
    heavier = replace(noise, measurements=measurements.scaled(weight**-behind))
    linear = Linearisation(
        problem,
        replace(state, noise=heavier, residual=weight * behind * state.residual),
        state.prior,
    )
    norm = weight * count**0.5 * noise.discrepancy * noise.level
    stop = replace(problem.options["inner"], discrepancy=norm * (1 + scatter), interpolate=True)
    data = vector(problem.comm, linear.data_for_update())
    solve = mlsqr(linear.matrix, data, prior_inverse=linear.prior_inverse, stop=stop)
    if solve.residuals[-1] > norm * (1 + CLEARLY * scatter):  # it would only fit understated noise
        return replace(state, step=None)
    own = measurements.level(behind * state.residual)

    def is_better(trial: State) -> bool:
        return (
            trial.misfit <= SLACK * state.aim and measurements.level(behind * trial.residual) < own
        )

    return problem.backtrack(state, linear.updated(solve.solution.array_r), is_better)
