"""Fitting each experiment of a joint model, however few its data are beside the others'."""

from dataclasses import replace

from ...algebra.arrays import global_sum
from ...algebra.operators import vector
from ...krylov.mlsqr import mlsqr
from ..constants import CLEARLY, SLACK
from ..linearisation import Linearisation
from ..problem import Problem
from ..state import State

_MOST_UPDATES = 5


def caught_up(problem: Problem, state: State) -> State:
    """At the aim, fit the experiments left behind, by smooth updates that hold the others' data."""
    noise, measurements = state.noise, state.measurements
    step, highest = state.step, SLACK * state.aim
    for _ in range(_MOST_UPDATES):
        if state.misfit > highest or not (names := noise.unmet(state.residual, CLEARLY - 1)):
            break
        behind = measurements.used * sum(noise.experiments[name] for name in names)
        count = float(global_sum(problem.comm, behind.sum()))
        # A sum of n squares scatters as √n, and each side counts in units of its own scatter.
        weight, scatter = (measurements.count / count) ** 0.25, (2 * count) ** -0.5
        heavier = replace(noise, measurements=measurements.scaled(weight**-behind))
        alone = replace(state, noise=heavier, residual=weight * behind * state.residual)
        linear = Linearisation(problem, alone, state.prior)
        norm = weight * count**0.5 * noise.discrepancy * noise.level
        stop = replace(problem.options["inner"], discrepancy=norm * (1 + scatter), interpolate=True)
        data = vector(problem.comm, linear.data_for_update())
        solve = mlsqr(linear.matrix, data, prior_inverse=linear.prior_inverse, stop=stop)
        if solve.residuals[-1] > norm * (1 + CLEARLY * scatter):  # their noise is understated
            break
        proposal, own = linear.updated(solve.solution.array_r), behind * state.residual
        after = problem.backtrack(state, proposal, lambda trial: trial.misfit <= highest)
        if measurements.level(behind * after.residual) >= measurements.level(own):
            break
        state = after
    return replace(state, step=step)
