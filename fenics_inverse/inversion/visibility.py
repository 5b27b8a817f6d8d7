"""Which of the free levels and short parameters the data can see."""

import numpy as np

from ..algebra.arrays import Array, global_dot, global_max, global_sum
from ..model.balance import Balanced
from ..priors.joint import JointPrior
from .problem import Problem
from .state import State

# Of the data's norm, for a change by the unknown's own size. Iterative solves err by nearly this.
_ROUND_OFF = 1e-7
# Of the noise, likewise: the data leave such an unknown open to ten times its size.
_FAINT = 0.1


def visible(
    problem: Problem,
    state: State,
    directions: Array,
    columns: Array,
    penalty: Array,
    owners: list[str],
) -> tuple[Array, Array, list[str]]:
    """A basis of the changes of z that the data see, the projection onto the others, and their names.

    Least squares would fit noise or round-off with those, by steps of any length.

    Args:
        directions: The owned rows of the change of x for each entry of z.
        columns: J times those.
        penalty: The rows of any prior on z.
        owners: The parameter behind each entry.
    """
    comm, count = problem.comm, len(owners)
    if not count:
        return np.eye(0), np.eye(0), []
    signal = max(state.measurements.signal(), state.norm_at(max(state.misfit, 1.0)))
    entries = zip(owners, directions.T, columns.T, strict=True)
    sizes = np.array([_size(problem, state, *entry, signal) for entry in entries])
    level = max(state.misfit, state.noise.level)
    triangles = comm.allgather(np.linalg.qr(columns * sizes, mode="r"))
    stacked = np.vstack([*triangles, penalty * sizes, np.zeros((count, count))])
    _, values, right = comm.bcast(np.linalg.svd(stacked, full_matrices=False))
    pull = right @ (sizes * global_sum(comm, state.residual @ columns))
    faint = (values < _FAINT * level) & (abs(pull) < 3 * level * values)
    if not (hidden := faint | (values < _ROUND_OFF * signal)).any():
        return np.eye(count), np.zeros((count, count)), []
    projection = sizes[:, None] * right[hidden].T @ right[hidden] / sizes
    unknown = right[hidden]
    if isinstance(problem.model, Balanced):  # what the balance decides needs no data
        settled = np.linalg.qr(problem.model.settled / sizes[:, None])[0]
        unknown = unknown - unknown @ settled @ settled.T
    names = _names(problem.prior, unknown, owners)
    return sizes[:, None] * right[~hidden].T, projection, names


def _size(
    problem: Problem, state: State, name: str, direction: Array, column: Array, signal: float
) -> float:
    """By how much an entry may be expected to change."""
    if problem.model.unknowns.parameters[name].bounds:
        return 1.0
    own = global_max(problem.comm, abs(state.x * direction))
    slope = np.sqrt(global_dot(problem.comm, column, column))
    if not slope or slope * own > _ROUND_OFF * signal:
        return own or 1.0
    # Its value may be no guide to its size. If the slope is real, the model follows it.
    step = 1e-5 * signal / slope
    trial = problem.move(state, state.x + step * direction)
    miss = trial.residual - state.residual - step * column
    real = global_dot(problem.comm, miss, miss) < (0.5 * step * slope) ** 2
    return signal / slope if real else 1e-3 * _ROUND_OFF * signal / slope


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
