"""The part of a step that moves z: the fields' levels and the short parameters."""

import numpy as np
from scipy import optimize

from ..algebra.arrays import Array, global_max, global_sum
from ..algebra.elimination import Elimination
from .problem import Problem
from .state import State
from .visibility import products, visible


class LevelStep:
    """min ‖r + JN δz‖² + ‖R δz - c‖², over the δz that the data see and the bounds allow.

    A step in a logarithm is damped, as one that the data hardly see would run off to infinity.
    That does not move the point where the steps end.

    Args:
        directions: The owned rows of N.
        owners: The parameter behind each entry of z.
        penalty: R.
        pull: c.
        damping: The weight of a unit step in a logarithm.
        fields_move: Whether the fields move too, so that a level on its bound need not stay there.

    Attributes:
        drift: The δz that the penalty and the bounds ask for.
        drift_effect: JN times that.
        hidden: The projection onto the δz that are held because the data cannot see them.
        unseen: Their names.
    """

    def __init__(
        self,
        problem: Problem,
        state: State,
        directions: Array,
        owners: list[str],
        penalty: Array,
        pull: Array,
        damping: float,
        fields_move: bool,
    ) -> None:
        unknowns, comm = problem.model.unknowns, problem.comm
        columns = products(problem.jacobian(state), directions)
        seen, self.hidden, self.unseen = visible(
            problem, state, directions, columns, penalty, owners
        )
        is_logarithm = [unknowns.parameters[name].positive for name in owners]
        penalty = np.vstack([penalty, damping * np.eye(len(owners))[is_logarithm]])
        pull, shift = np.pad(pull, (0, len(penalty) - len(pull))), np.zeros(len(owners))
        if unknowns.is_bounded and owners:
            # A level may move until the whole of its field is on a bound.
            gaps = np.array([state.x - unknowns.lower, unknowns.upper - state.x])
            room = np.array([[global_max(comm, gap[d > 0]) for d in directions.T] for gap in gaps])
            room[:, fields_move & (global_sum(comm, problem.prior.free @ directions) > 0)] = np.inf
            own = np.linalg.qr(np.column_stack([columns, -state.residual]), mode="r")
            system = np.vstack([*comm.allgather(own), np.column_stack([penalty, pull])])
            held, shift = comm.bcast(_pressed(system, self.hidden, *room))
            seen[held] = 0
        self._seen, self.elimination = seen, Elimination(comm, columns @ seen, penalty @ seen)
        # Up to a constant, the penalty is ‖R(δz - drift)‖².
        self.drift = shift + seen @ np.linalg.lstsq(penalty @ seen, pull - penalty @ shift)[0]
        self.drift_effect = columns @ self.drift

    def project(self, residual: Array) -> Array:
        """What no δz can explain of -r."""
        return self.elimination.project(-residual - self.drift_effect)

    def best(self, residual: Array) -> Array:
        """The best δz for an r."""
        return self.drift + self._seen @ self.elimination.solve(-residual - self.drift_effect)


def _pressed(system: Array, hidden: Array, below: Array, above: Array) -> tuple[Array, Array]:
    """Which entries the least-squares problem [A b] drives onto a bound, and their steps to it."""
    norms = np.linalg.norm(system[:, :-1], axis=0)
    norms[norms == 0] = 1
    matrix = np.vstack([system[:, :-1] - system[:, :-1] @ hidden, norms[:, None] * hidden]) / norms
    load = np.pad(system[:, -1], (0, len(norms)))
    sides = optimize.lsq_linear(matrix, load, (-below * norms, above * norms), "bvls").active_mask
    return sides != 0, np.select([sides < 0, sides > 0], [-below, above])
