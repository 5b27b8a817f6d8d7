"""Which of the free levels and short parameters the data can see."""

import numpy as np
from petsc4py import PETSc

from ..algebra.arrays import Array, global_any, global_dot, global_max, global_sum
from ..algebra.elimination import Elimination
from ..algebra.operators import multiply
from ..model.balance import Balanced
from ..priors.joint import JointPrior
from .problem import Problem
from .state import State

# The share of a norm that may be no more than the error of iterative solves.
_ROUND_OFF = 1e-7
# A change that moves the data by this share of the noise is lost in it.
_FAINT = 0.1


def products(jacobian: PETSc.Mat, directions: Array) -> Array:
    """J times each column."""
    columns = [multiply(jacobian, direction) for direction in directions.T]
    return np.column_stack([np.zeros((jacobian.local_size[0], 0)), *columns])


def visible(
    problem: Problem,
    state: State,
    directions: Array,
    columns: Array,
    penalty: Array,
    owners: list[str],
) -> tuple[Array, Array, list[str]]:
    """A basis of the changes of z that the data see, the projection onto the others, and their names.

    Least squares would fit noise or round-off with those, by steps of any length. Each entry is
    measured by its own effect on the whitened data, so neither its unit nor its start matters.
    The fields may answer a change by scaling their shapes g, as d does in k(1 - d).

    Args:
        directions: The owned rows of the change of x for each entry of z.
        columns: J times those.
        penalty: The rows of any prior on z.
        owners: The parameter behind each entry.
    """
    comm, count = problem.comm, len(owners)
    if not count:
        return np.eye(0), np.eye(0), []
    norms = np.sqrt(global_sum(comm, np.sum(columns**2, axis=0)) + np.sum(penalty**2, axis=0))
    norms[norms == 0] = 1
    directions, columns, penalty = directions / norms, columns / norms, penalty / norms
    # A column of round-off would now pass for a good one, so each is first judged alone.
    lost = _are_lost(problem, state, directions, columns, penalty)
    directions, columns = _with_shapes(problem, state, directions, columns)
    triangles = comm.allgather(np.linalg.qr(columns, mode="r"))
    stacked = np.vstack([*triangles, penalty, np.zeros((count, count))])
    _, values, right = comm.bcast(np.linalg.svd(stacked[:, ~lost], full_matrices=False))
    mixes = np.eye(count)[:, ~lost] @ right.T
    mixed = (block @ mixes for block in (directions, columns, penalty))
    weak = (values < _ROUND_OFF) | _are_lost(problem, state, *mixed)
    hidden = np.hstack([np.eye(count)[:, lost], mixes[:, weak]])
    if not hidden.size:
        return np.eye(count), np.zeros((count, count)), []
    unknown = hidden.T
    if isinstance(problem.model, Balanced):  # what the balance decides needs no data
        settled = np.linalg.qr(problem.model.settled * norms[:, None])[0]
        unknown = unknown - unknown @ settled @ settled.T
    projection = hidden @ hidden.T * norms / norms[:, None]
    return mixes[:, ~weak] / norms[:, None], projection, _names(problem.prior, unknown, owners)


def _with_shapes(
    problem: Problem, state: State, directions: Array, columns: Array
) -> tuple[Array, Array]:
    """The same, after each field's g has been scaled to undo as much of each as it can."""
    prior, comm = problem.prior, problem.comm
    if prior.is_flat(state.x):
        return directions, columns
    shapes = np.zeros((len(state.x), len(prior.fields)))
    for shape, name in zip(shapes.T, prior.fields, strict=True):
        shape[prior.unknowns.slices[name]] = prior.deviation(state.x, name)
    effects = products(problem.jacobian(state), shapes)
    elimination = Elimination(comm, effects, np.zeros((0, len(prior.fields))))
    answers = np.column_stack([elimination.solve(column) for column in columns.T])
    return directions - shapes @ answers, columns - effects @ answers


def _are_lost(
    problem: Problem, state: State, directions: Array, columns: Array, penalty: Array
) -> Array:
    """Along which directions the model leaves its tangent before the data show a change."""
    comm, unknowns, lost = problem.comm, problem.model.unknowns, []
    level = max(state.misfit, state.noise.level)
    signal = max(state.measurements.signal(), state.norm_at(max(state.misfit, 1.0)))
    sizes = np.where(unknowns.logarithms, 1.0, abs(state.x))
    for name in problem.prior.fields:
        sizes[unknowns.slices[name]] = global_max(comm, sizes[unknowns.slices[name]])
    for direction, column, rows in zip(directions.T, columns.T, penalty.T, strict=True):
        slope = np.sqrt(global_dot(comm, column, column) + rows @ rows)
        is_pulled = abs(global_dot(comm, state.residual, column)) > 3 * level * slope
        least = max(0.0 if is_pulled else _FAINT * level, _ROUND_OFF * signal)
        # A tangent is trusted for a change by the value's own size. Beyond that it is tried.
        lost.append(not slope)
        if slope and global_any(comm, least * abs(direction) > slope * sizes):
            length = max(least, 100 * _ROUND_OFF * signal) / slope
            trial = problem.move(state, x := state.x + length * direction)
            miss = trial.residual - state.residual - length * column
            if unknowns.is_beyond(x):
                miss -= multiply(problem.jacobian(state), unknowns.clip(x) - x)
            is_near = global_dot(comm, miss, miss) < (length * slope / 2) ** 2
            lost[-1] = not (is_near and np.isfinite(trial.misfit))
    return np.array(lost, dtype=bool)


def _names(prior: JointPrior, hidden: Array, owners: list[str]) -> list[str]:
    shares, alone, together = (hidden**2).sum(axis=0), [], []
    for name in dict.fromkeys(owners):
        own = shares[[owner == name for owner in owners]]
        label = f"the level of {name}" if name in prior.fields else name
        if (own > 0.99).all():
            alone.append(label)
            continue
        alone += [f"{label}[{i}]" for i in np.flatnonzero(own > 0.99)]
        together += [label] * bool(own[own <= 0.99].sum() > 0.01)
    return alone + [f"a combination of {' and '.join(together)}"] * bool(together)
