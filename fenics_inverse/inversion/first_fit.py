"""The first fit: one constant per field, and the short parameters."""

import numpy as np

from ..algebra.arrays import Array
from ..algebra.elimination import Elimination
from ..algebra.operators import multiply
from ..priors.joint import JointPrior
from ..priors.prior import Spread
from .run import Point, Run
from .visibility import visible

_MOST_STEPS = 30
_LONGEST_LOG_STEP = 2.0
# A logarithm that the data hardly see would run off to infinity without some resistance.
_LOG_STEP_DAMPING = 1.0
# Inclusions bias a homogeneous fit. They can drive a short parameter to where the data stop
# seeing it, and from there no later step returns. So a move by one `Spread` has to pay for
# itself, by lowering the squared misfit by the square of this fraction.
_ANCHOR = 0.2


def fit_constants(run: Run, prior: JointPrior) -> None:
    """Gauss–Newton on the free levels. Entries under a `Spread` move together, or stay."""
    grouping, anchors = _groups(prior)
    owners = [prior.owners[group.argmax()] for group in grouping.T]
    if not anchors.size:
        return
    directions, logarithmic = prior.levels @ grouping, is_logarithm(prior) @ grouping > 0
    moved = np.zeros(len(anchors))

    def cost(point: Point, moved: Array) -> float:
        return point.misfit * np.exp(np.sum((anchors * moved) ** 2) / 2)

    for _ in range(_MOST_STEPS):
        before, jacobian = run.point, run.jacobian()
        columns = np.column_stack([multiply(jacobian, column) for column in directions.T])
        held = np.diag(anchors * before.misfit * run.root_count)
        penalty = np.vstack([held, step_damping(logarithmic, max(before.misfit, run.noise.level))])
        seen, _ = visible(run, prior, directions, columns, held, owners)
        drift = seen @ balance(penalty @ seen, -held @ moved)
        elimination = Elimination(run.comm, columns @ seen, penalty @ seen)
        change = drift + seen @ elimination.solve(-before.residual - columns @ drift)
        change /= max(1.0, abs(change[logarithmic]).max(initial=0) / _LONGEST_LOG_STEP)
        best = cost(before, moved)
        for step, point in run.shortened(before.x + directions @ change):
            if cost(point, moved + step * change) < best:
                run.point, moved = point, moved + step * change
                break
        far_off = abs(change[logarithmic]).max(initial=0) > 0.5 and run.point is not before
        if cost(run.point, moved) > 0.998 * best and not far_off:
            return


def _groups(prior: JointPrior) -> tuple[Array, Array]:
    """Which entries of z move together, as columns, and how firmly each group is anchored."""
    owners, groups, anchors = np.array(prior.owners), [], []
    for name in dict.fromkeys(prior.owners):
        choice, own = prior.choices[name], owners == name
        if isinstance(choice, Spread) and choice.about_start:
            continue
        together = isinstance(choice, Spread)
        groups += [own] if together else list(np.eye(len(owners))[own])
        anchors += [_ANCHOR / choice.deviation] if isinstance(choice, Spread) else [0.0] * own.sum()
    return np.array(groups, dtype=float).T, np.array(anchors)


def balance(penalty: Array, pull: Array) -> Array:
    """The z of least ‖Rz - c‖, where c starts with `pull` and is zero after it.

    Up to a constant, that penalty is ‖R(z - balance)‖².
    """
    return np.linalg.lstsq(penalty, np.pad(pull, (0, len(penalty) - len(pull))))[0]


def is_logarithm(prior: JointPrior) -> Array:
    """Which entries of z are logarithms."""
    return np.array(
        [bool(prior.unknowns.parameters[name].bounds) for name in prior.owners], dtype=bool
    )


def step_damping(logarithmic: Array, misfit: float) -> Array:
    """Rows that penalise a step in the logarithms. They do not move the point where steps end."""
    return _LOG_STEP_DAMPING * misfit * np.eye(len(logarithmic))[logarithmic]
