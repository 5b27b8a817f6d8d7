"""LSQR with the prior as a penalty instead of a preconditioner: the baseline for MLSQR."""

import math
from typing import Any

from petsc4py import PETSc

from ..algebra.operators import multiply_into
from .bidiagonalisation import Bidiagonalisation
from .iteration import Callback, KrylovResult, iterate, square_operator
from .mlsqr import lsqr_updates
from .stopping import Stop


def penalised_lsqr(
    matrix: Any,
    data: Any,
    *,
    prior: Any,
    damping: float,
    stop: Stop | None = None,
    keep_basis: bool = False,
    callback: Callback | None = None,
) -> KrylovResult:
    """Minimise ‖Ax - b‖² + τ xᵀMx over the growing Krylov space of AᵀA + τM.

    This is LSQR on A stacked over √τ L, for M = LᵀL, though only M is needed. Edges build up
    slowly in this space, and it changes with τ, so its basis gives no solutions for another τ.

    Args:
        prior: M itself, which is symmetric and may be singular.

    The other arguments are those of `mlsqr`.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> fi.penalised_lsqr(
        ...     np.eye(2), np.array([4.0, 4.0]), prior=np.diag([1.0, 3.0]), damping=1.0
        ... ).solution
        array([2., 1.])
    """

    def start(matrix: PETSc.Mat, data: PETSc.Vec) -> Bidiagonalisation:
        return _Stacked(matrix, data, square_operator(prior, matrix, "prior"), damping, keep_basis)

    return iterate(start, lsqr_updates, matrix, data, damping, stop, keep_basis, callback)


class _Stacked(Bidiagonalisation):
    """The lower part of each u is √τ Lw, so w and τMw stand in for it."""

    holds_damping = True

    def __init__(
        self, matrix: PETSc.Mat, data: PETSc.Vec, prior: PETSc.Mat, damping: float, keep_basis: bool
    ) -> None:
        self._prior, self._damping = prior, damping
        self._w, self._weighted = prior.createVecs()
        self._w.zeroEntries()
        super().__init__(matrix, data, None, reorthogonalise=False, keep_basis=keep_basis)

    def _finish_u(self) -> None:
        if self.alphas:
            self._w.aypx(-self.alphas[-1], self.v)
        multiply_into(self._prior, self._w, self._weighted)
        self._weighted.scale(self._damping)
        lower = math.sqrt(max(self._w.dot(self._weighted), 0.0))
        self.betas.append(beta := self._significant(math.hypot(self._u.norm(), lower)))
        for vec in (self._u, self._w, self._weighted):
            vec.scale(1 / beta if beta else 0.0)

    def _apply_adjoint(self, result: PETSc.Vec) -> None:
        super()._apply_adjoint(result)
        result.axpy(1.0, self._weighted)
