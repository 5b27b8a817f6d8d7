"""A nonlinear solve with at most one new matrix, for a state that is near the last one."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from ...algebra.arrays import Array, global_any, global_sum, largest_by_label
from ..system import Tangent

# Below this, a step of Newton's method costs little more than one here.
FROM_UNKNOWNS = 2000
_MOST_STEPS = 16
_ROUGH = 0.01  # of an iterative solve, since the tangent is no more exact
_BRISK, _SLOW = 0.04, 0.5  # contractions: beyond them, the tangent is renewed or given up
_SETTLED, _BALANCED = 1e-11, 1e-10


def chord_solve(
    tangent: Tangent,
    residual: Callable[[Array], Array],
    fixed: Array,
    state: Array,
    fields: tuple[Array, int],
) -> tuple[Array, bool]:
    """Newton's steps with an earlier tangent, mixed by Anderson's rule.

    Args:
        residual: F. It also makes the forms stand for the state that it is given.
        fixed: The values that Dirichlet conditions give.
        state: The local values to start from.
        fields: The field of each, and how many there are.

    Returns:
        The solution and True, or else the last state that brought progress and False.
    """
    system, (labels, count) = tangent.system, fields
    comm, best, before, is_renewed = system.comm, state, np.inf, False
    steps: list[Array] = []
    ends: list[Array] = []

    def step_from(state: Array, values: Array) -> Array:
        gap = (fixed - state) * system.fixed
        return tangent.lifted(-values[:, None], gap[:, None], rough=_ROUGH)[:, 0]

    for number in range(_MOST_STEPS):
        if global_any(comm, ~np.isfinite(values := residual(state))):
            break
        step = step_from(state, values)
        if not number:
            sizes = largest_by_label(comm, abs(state) + abs(step), labels, count)
            weights = 1 / np.where(sizes > 0, sizes, np.inf)[labels]
        length = float(largest_by_label(comm, weights * step, labels, count).max())
        if number and length <= _SETTLED and _holds(tangent, state, values):
            return np.where(system.fixed, fixed, state + step), True
        if not length < (_SLOW if is_renewed else 1.0) * before:
            break
        if length > _BRISK * before and length > 1e-6 and not is_renewed:
            tangent.update(probe=False)
            step, length = step_from(state, values), 2 * length
            steps, ends, is_renewed = [], [], True
        best, before, steps, ends = state, length, [*steps, weights * step], [*ends, state + step]
        state = _mixed(comm, steps, ends)
    return best, False


def _holds(tangent: Tangent, state: Array, values: Array) -> bool:
    """An old tangent could make any step look small, so each equation is judged by its own terms."""
    missed, terms = map(tangent.system.numbering.collect, (values, abs(tangent.local) @ abs(state)))
    return not global_any(tangent.system.comm, abs(missed) > _BALANCED * terms)


def _mixed(comm: MPI.Comm, steps: list[Array], ends: list[Array]) -> Array:
    """The combination of the steps' ends at which the step would be shortest, were F linear."""
    changes = np.diff(steps, axis=0)
    products = global_sum(comm, changes @ np.vstack([changes, steps[-1]]).T)
    norms = np.sqrt(np.diag(products)) + 1e-100
    scaled = products[:, :-1] / np.outer(norms, norms), products[:, -1] / norms
    return ends[-1] - comm.bcast(np.linalg.lstsq(*scaled, 1e-12)[0] / norms) @ np.diff(ends, axis=0)
