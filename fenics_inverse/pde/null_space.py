"""States that the equation fixes only up to a constant, or up to other modes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import ufl
from scipy import sparse

from ..algebra.arrays import Array, global_max, global_sum
from ..algebra.numbering import Numbering
from ..assembly import symbolic
from ..assembly.calling import call
from ..assembly.local import LocalVector
from ..geometry.transfer import Value
from .equation import Equation, checked_form


class NullSpace:
    """States that the operator and its adjoint send to zero, and the ground that removes them.

    Args:
        modes: Each is anything that `interpolate` takes, or a tuple with one such value per
            block. The default is one mode that is constant in every block.
        ground: A function of the state that returns a linear functional, or a list with one per
            mode. The solution makes them zero. The default is ∫ u·mode dx in the first block.
    """

    def __init__(
        self, *modes: Value | tuple[Value, ...], ground: Callable[[Any], Any] | None = None
    ) -> None:
        self.modes, self.ground = modes or (1.0,), ground


class Gauge:
    """Solves Au + Cλ = b with Cᵀu = 0, through the matrix A with one unknown per mode removed.

    With the modes N, the loads lose their part C(NᵀC)⁻¹Nᵀb before the solve, and the solution
    loses N(CᵀN)⁻¹Cᵀu after it. The two steps are transposes, so the adjoint needs nothing more.
    """

    def __init__(self, null_space: NullSpace, equation: Equation) -> None:
        self._comm, modes = equation.comm, [equation.interpolate(m) for m in null_space.modes]
        if null_space.ground is None:
            measure = ufl.dx(equation.stack.spaces[0].mesh)
            grounds = [ufl.inner(equation.states[0], mode[0]) * measure for mode in modes]
        else:
            grounds = call(null_space.ground, (equation.state,), "ground", "(u)")
            grounds = grounds if isinstance(grounds, list | tuple) else [grounds]
        grounds = [checked_form(ground, "ground") for ground in grounds]
        if len(grounds) != len(modes) or not symbolic.is_linear(grounds, equation.states):
            raise ValueError(
                f"The ground must give {len(modes)} functional(s), linear in the state."
            )
        slopes = [[symbolic.derivative(g, u, 0) for u in equation.states] for g in grounds]
        self._modes = np.column_stack([np.concatenate([f.x.array for f in m]) for m in modes])
        columns = np.column_stack([LocalVector(s, equation.stack).assemble() for s in slopes])
        overlap = global_sum(self._comm, columns.T @ self._modes)
        size = global_sum(self._comm, abs(columns).T @ abs(self._modes))
        if np.linalg.svd(overlap / size.max(axis=1, initial=1e-300)[:, None])[1][-1] < 1e-10:
            raise ValueError("The ground does not fix the null space, or its modes are dependent.")
        self._grounds = columns @ np.linalg.inv(overlap).T

    def pins(self, numbering: Numbering) -> Array:
        """A local mask of one unknown per mode, without which the matrix is regular."""
        count = self._modes.shape[1]
        free = np.flatnonzero(numbering.index >= 0)
        mine = free[_pivots(self._modes[free], count)]
        candidates = self._comm.allgather((numbering.index[mine], self._modes[mine]))
        indices, rows = (np.concatenate(part) for part in zip(*candidates, strict=True))
        return np.isin(numbering.index, indices[_pivots(rows, count)])

    def balance(self, loads: Array) -> Array:
        return loads - self._grounds @ global_sum(self._comm, self._modes.T @ loads)

    def ground(self, states: Array) -> Array:
        return states - self._modes @ global_sum(self._comm, self._grounds.T @ states)

    def check_loads(self, loads: Array) -> None:
        """Discretisation unbalances a source a little. More than that is a mistake."""
        net = abs(global_sum(self._comm, self._modes.T @ loads))
        gross = global_sum(self._comm, abs(self._modes).T @ abs(loads))
        if len(unbalanced := np.flatnonzero((net > 0.05 * gross).any(axis=0))):
            raise ValueError(
                f"Source {unbalanced[0]} does not sum to zero over the null space, so there is no "
                "steady state: what flows in must flow out."
            )

    def check_operator(self, matrix: sparse.csr_array, numbering: Numbering) -> None:
        for side in (matrix, matrix.T):
            error = global_max(self._comm, abs(numbering.collect(side @ self._modes)))
            if error > 1e-8 * global_max(self._comm, abs(side) @ abs(self._modes)):
                raise ValueError(
                    "The operator or its adjoint does not send the null space to zero. Remove "
                    "`null_space` if the problem has absorption or a Robin condition."
                )


def _pivots(rows: Array, count: int) -> Array:
    if not len(rows):
        return np.zeros(0, dtype=int)
    return scipy.linalg.qr(rows.T, mode="r", pivoting=True)[1][:count]
