"""Seeking an unknown load among those that leave a free body in balance."""

from functools import partial

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ..algebra.arrays import Array, global_dot, global_max, global_sum
from ..algebra.operators import Action, multiply, operator
from ..solvers.solver import SolveError
from .base import TOLERATED_IMBALANCE, Model
from .warm_start import WarmStarted

_ROUND_OFF = 1e-12
_MOST_STEPS = 50


def balanced(
    model: Model, start: Array, covariance: Action = np.asarray, levels: Array | None = None
) -> Model:
    """A `Balanced` view of a model whose unknowns can unbalance a load, and any other as it is.

    Args:
        start: An x.
        covariance: How freely the prior lets x move. It is zero for what must stay.
        levels: Columns along which x moves at no cost. They are used first.
    """
    unknowns, comm = model.unknowns, model.unknowns.comm
    slopes, pulls = unknowns.slopes(start), []
    for imbalance in model.imbalances(unknowns.physical(start)):
        pulls.append(pull := np.zeros(unknowns.owned))
        for rows in unknowns.slices.values():
            own = np.zeros(unknowns.owned)
            own[rows] = (slopes * imbalance.gradient)[rows]
            change = covariance(own)
            # The amplitude of a load that only its discretisation unbalances must stay free.
            net, gross = global_dot(comm, own, change), imbalance.gross(slopes * change)
            pull += own if net > TOLERATED_IMBALANCE * gross else 0.0
    if not any(global_max(comm, abs(pull)) > 0 for pull in pulls):
        return model
    levels = np.zeros((unknowns.owned, 0)) if levels is None else levels
    return Balanced(model, np.column_stack(pulls), covariance, levels)


class Balanced(WarmStarted):
    """F(P(x)), where P(x) = x + Dc, and the short vector c makes the net loads g(P(x)) zero.

    So no step leaves the balanced loads, and `unpack` gives the values that were used. With D = Σg'
    for the prior's covariance Σ, the prior is conditioned on the balance.

    Args:
        gradients: g' at the start, a column for each imbalance. The rest are as for `balanced`.

    Attributes:
        settled: The combinations of the levels that the balance decides, as columns.
    """

    def __init__(self, model: Model, gradients: Array, covariance: Action, levels: Array) -> None:
        super().__init__(model)
        comm = self._comm = model.unknowns.comm
        moves = np.column_stack([covariance(gradient) for gradient in gradients.T])
        # Sources may share a condition, so only the independent combinations are kept.
        gram = global_sum(comm, gradients.T @ moves)
        scales = _inverse_roots(np.diag(gram))
        values, vectors = comm.bcast(np.linalg.eigh(scales[:, None] * gram * scales))
        kept = values > _ROUND_OFF
        self._combinations = scales[:, None] * vectors[:, kept] / np.sqrt(values[kept])
        scales = _inverse_roots(global_sum(comm, np.sum(levels**2, axis=0)))
        reach = self._combinations.T @ global_sum(comm, gradients.T @ levels) * scales
        left, values, right = comm.bcast(np.linalg.svd(reach))
        count = np.sum(values > 1e-3)
        self.settled = scales[:, None] * right[:count].T
        rest = moves @ self._combinations @ left[:, count:]
        self._directions = np.hstack([levels @ self.settled, rest])

    @property
    def is_affine(self) -> bool:  # type: ignore[override]
        """Not if P may cross a bound."""
        return super().is_affine and not self.unknowns.is_bounded

    def project(self, x: Array) -> Array:
        """P(x), by Newton's method."""
        point = x
        for _ in range(_MOST_STEPS):
            net, gross, gradients = self._imbalances(point)
            if (abs(net) <= _ROUND_OFF * gross).all():
                return point
            step = (shifts := self._shifts(gradients)) @ net
            longest = global_max(self._comm, abs(step[self.unknowns.logarithms]))
            point = _cleared(
                point - step / max(longest, 1.0), abs(shifts) @ gross / max(longest, 1.0)
            )
        raise SolveError(
            "No values of the unknowns make the sources sum to zero over the null space, so there "
            "is no steady state. A positive source needs a sink."
        )

    def derivative(self, point: Array) -> tuple[Action, Action]:
        """P' = I - D(g'D)⁻¹g' at a balanced point, and its transpose, for vectors and for blocks."""
        gradients = self._imbalances(point)[2]
        shifts = self._shifts(gradients)

        def projection(left: Array, right: Array, v: Array) -> Array:
            net, gross = global_sum(self._comm, np.array([right.T @ v, abs(right).T @ abs(v)]))
            return _cleared(v - left @ net, abs(left) @ gross)

        return partial(projection, shifts, gradients), partial(projection, gradients, shifts)

    def unpack(self, x: Array, *, physical: bool = True) -> dict[str, fem.Function | Array]:
        return super().unpack(self.project(x) if physical else x, physical=physical)

    def evaluate(self, x: Array) -> Array:
        return super().evaluate(self.project(x))

    def jacobian(self, x: Array) -> PETSc.Mat:
        inner, (forth, back) = super().jacobian(point := self.project(x)), self.derivative(point)
        return operator(
            self._comm,
            inner.local_size,
            lambda change: multiply(inner, forth(change)),
            lambda data: back(multiply(inner, data, transpose=True)),
        )

    def jacobian_of_blocks(self, x: Array) -> tuple[Action, Action]:
        apply, adjoint = super().jacobian_of_blocks(point := self.project(x))
        forth, back = self.derivative(point)
        return lambda block: apply(forth(block)), lambda block: back(adjoint(block))

    def gradient(self, x: Array, weights: Array) -> Array:
        return self.derivative(point := self.project(x))[1](super().gradient(point, weights))

    def hessian(self, x: Array, weights: Array) -> PETSc.Mat:
        """The Lagrangian's, between P'ᵀ and P'. A difference gives g'', which is mostly zero."""
        comm, point = self._comm, self.project(x)
        inner, (forth, back) = super().hessian(point, weights), self.derivative(point)
        shifts = self._shifts(self._imbalances(point)[2])
        multipliers = global_sum(comm, super().gradient(point, weights) @ shifts)
        sizes = np.where(self.unknowns.logarithms, 1.0, global_max(comm, abs(point)) or 1.0)

        def apply(change: Array) -> Array:
            change = forth(change)
            h = 1e-5 / (global_max(comm, abs(change / sizes)) or 1.0)
            ahead, behind = (self._imbalances(point + t * change)[2] for t in (h, -h))
            return back(multiply(inner, change) - (ahead - behind) @ multipliers / (2 * h))

        return operator(self._comm, inner.local_size, apply, apply)

    def _imbalances(self, x: Array) -> tuple[Array, Array, Array]:
        """g, the size of its terms, and its gradients in x as columns."""
        found, mixing = self.imbalances(self.unknowns.physical(x)), self._combinations
        net, gross = np.transpose([(each.net, each.size) for each in found])
        gradients = np.column_stack([each.gradient for each in found]) @ mixing
        return net @ mixing, gross @ abs(mixing), self.unknowns.slopes(x)[:, None] * gradients

    def _shifts(self, gradients: Array) -> Array:
        """D(g'D)⁻¹: the change of x for a unit change of each net load."""
        effects = global_sum(self._comm, gradients.T @ self._directions)
        scales = _inverse_roots(np.sum(effects**2, axis=0))
        return self._directions * scales @ np.linalg.pinv(effects * scales)


def _inverse_roots(squares: Array) -> Array:
    return np.where(squares > 0, squares, np.inf) ** -0.5


def _cleared(values: Array, terms: Array) -> Array:
    """Zero where the terms cancel, since round-off would pass for a small, unbalanced load."""
    return np.where(abs(values) <= _ROUND_OFF / 10 * terms, 0.0, values)
