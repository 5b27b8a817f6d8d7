"""The first fit: one constant per field, and the short parameters."""

from dataclasses import replace

import numpy as np

from ..algebra.arrays import Array, global_sum
from ..priors.gaussian import Gaussian
from ..priors.joint import JointPrior
from ..priors.prior import Spread
from .constants import ANCHOR, LEAST_GAIN
from .levels import LevelStep
from .options import DEFAULTS
from .problem import Problem
from .state import State


def fit_constants(problem: Problem, state: State) -> State:
    """Gauss–Newton on the free levels. Entries under a `Spread` move together, or stay."""
    prior, start = problem.prior, state.x
    grouping, anchors = _groups(prior)
    if not anchors.size:
        return state
    owners = [prior.owners[group.argmax()] for group in grouping.T]
    directions = prior.levels @ grouping
    sizes = global_sum(problem.comm, directions.sum(axis=0))

    def moved(to: State) -> Array:
        return global_sum(problem.comm, (to.x - start) @ directions) / sizes

    def cost(at: State) -> float:
        return at.misfit * np.exp(np.sum((anchors * moved(at)) ** 2) / 2)

    for _ in range(DEFAULTS["max_iterations"]):
        held, best = np.diag(anchors * state.norm_at(state.misfit)), cost(state)
        pull, damping = -held @ moved(state), max(state.misfit, state.noise.level)
        step = LevelStep(problem, state, directions, owners, held, pull, damping, fields_move=False)
        proposal = state.x + directions @ step.best(state.residual)
        state = problem.backtrack(state, proposal, lambda trial, best=best: cost(trial) < best)  # type: ignore[misc]
        if cost(state) > (1 - LEAST_GAIN) * best:
            break
        state = state.reweighed()
    return replace(state, step=None, unseen=step.unseen)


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
