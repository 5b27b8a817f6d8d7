"""The first fit: one constant per field, and the short parameters."""

from dataclasses import replace

import numpy as np

from ..algebra.arrays import Array, global_sum
from ..algebra.elimination import Elimination
from ..algebra.operators import multiply
from ..priors.gaussian import Gaussian
from ..priors.joint import JointPrior
from ..priors.prior import Spread
from .constants import ANCHOR, LEAST_GAIN
from .options import DEFAULTS
from .problem import Problem
from .state import State
from .visibility import visible


def fit_constants(problem: Problem, state: State) -> State:
    """Gauss–Newton on the free levels. Entries under a `Spread` move together, or stay."""
    prior, start = problem.prior, state.x
    grouping, anchors = _groups(prior)
    if not anchors.size:
        return state
    owners = [prior.owners[group.argmax()] for group in grouping.T]
    directions, logarithmic = prior.levels @ grouping, is_logarithm(prior) @ grouping > 0
    sizes = global_sum(problem.comm, directions.sum(axis=0))

    def moved(to: State) -> Array:
        return global_sum(problem.comm, (to.x - start) @ directions) / sizes

    def cost(at: State) -> float:
        return at.misfit * np.exp(np.sum((anchors * moved(at)) ** 2) / 2)

    for _ in range(DEFAULTS["max_iterations"]):
        jacobian, best = problem.jacobian(state), cost(state)
        columns = np.column_stack([multiply(jacobian, column) for column in directions.T])
        held = np.diag(anchors * state.norm_at(state.misfit))
        penalty = np.vstack([held, step_damping(logarithmic, max(state.misfit, state.noise.level))])
        seen, _, unseen = visible(problem, state, directions, columns, held, owners)
        drift = seen @ least_penalty(penalty @ seen, -held @ moved(state))
        elimination = Elimination(problem.comm, columns @ seen, penalty @ seen)
        change = drift + seen @ elimination.solve(-state.residual - columns @ drift)
        proposal = state.x + directions @ change
        state = problem.backtrack(state, proposal, lambda trial, best=best: cost(trial) < best)  # type: ignore[misc]
        if cost(state) > (1 - LEAST_GAIN) * best:
            break
        state = state.reweighed()
    return replace(state, step=None, unseen=unseen)


def _groups(prior: JointPrior) -> tuple[Array, Array]:
    """Which entries of z move together, as columns, and how firmly each group is anchored."""
    owners, groups, anchors = np.array(prior.owners), [], []
    for name in dict.fromkeys(prior.owners):
        choice, own = prior.choices[name], owners == name
        if isinstance(choice, Gaussian) or (isinstance(choice, Spread) and choice.about_start):
            continue
        together = isinstance(choice, Spread)
        groups += [own] if together else list(np.eye(len(owners))[own])
        anchors += [ANCHOR / choice.deviation] if isinstance(choice, Spread) else [0.0] * own.sum()
    return np.array(groups, dtype=float).T, np.array(anchors)


def least_penalty(penalty: Array, pull: Array) -> Array:
    """The z of least ‖Rz - c‖, where c starts with `pull` and is zero after it.

    Up to a constant, that penalty is ‖R(z - this)‖².
    """
    return np.linalg.lstsq(penalty, np.pad(pull, (0, len(penalty) - len(pull))))[0]


def is_logarithm(prior: JointPrior) -> Array:
    """Which entries of z are logarithms."""
    return np.array(
        [bool(prior.unknowns.parameters[name].bounds) for name in prior.owners], dtype=bool
    )


def step_damping(logarithmic: Array, misfit: float) -> Array:
    """Rows that resist a step in the logarithms.

    One that the data hardly see would run off to infinity. They do not move the point where steps end.
    """
    return misfit * np.eye(len(logarithmic))[logarithmic]
