"""Golub–Kahan bidiagonalisation in the inner product of a prior."""

import math

import numpy as np
from petsc4py import PETSc

from ..algebra.operators import multiply_into

BREAKDOWN = 1e-12


class Bidiagonalisation:
    """Builds AVₖ = Uₖ₊₁Bₖ with UᵀU = I, VᵀMV = I and Bₖ lower bidiagonal, from β₁u₁ = b.

    V spans the Krylov space of M⁻¹AᵀA. Carrying p = Mv beside v means that a step needs one
    solve with M, and never M itself or a factor of it (Arridge, Betcke and Harhanen 2014,
    algorithm 2). A vanishing α or β is set to exactly zero: the space is then exhausted.

    Attributes:
        alphas: The diagonal of B, and the next entry.
        betas: ‖b‖, then the subdiagonal of B.
        v: The newest basis vector.
        product: A times the basis vector before it.
        basis: The columns of V, if they are kept.
        left: The columns of U, if they are reorthogonalised.
        holds_damping: Whether the damping is already a part of the operator.
    """

    holds_damping = False

    def __init__(
        self,
        matrix: PETSc.Mat,
        data: PETSc.Vec,
        prior_inverse: PETSc.Mat | None,
        *,
        reorthogonalise: bool,
        keep_basis: bool,
    ) -> None:
        self._operator, self._prior_inverse = matrix, prior_inverse
        self._reorthogonalise, self._keep_basis = reorthogonalise, keep_basis or reorthogonalise
        self.alphas: list[float] = []
        self.betas: list[float] = []
        self.basis: list[PETSc.Vec] = []
        self.left: list[PETSc.Vec] = []
        self._ps: list[PETSc.Vec] = []
        self.norm = 0.0  # Frobenius, of B
        self._u, self.product = data.copy(), data.duplicate()
        self.v, self._p, self._work = (matrix.createVecRight() for _ in range(3))
        self._p.zeroEntries()
        self._finish_u()
        self._next_v()

    @property
    def exhausted(self) -> bool:
        return self.alphas[-1] == 0

    @property
    def matrix(self) -> np.ndarray:
        """B, shape (steps + 1, steps)."""
        steps = len(self.betas) - 1
        shape = (steps + 1, steps)
        return np.eye(*shape) * self.alphas[:steps] + np.eye(*shape, -1) * self.betas[1:]

    def step(self) -> None:
        self.norm = math.hypot(self.norm, self.alphas[-1])
        multiply_into(self._operator, self.v, self.product)
        self._u.aypx(-self.alphas[-1], self.product)
        self._finish_u()
        self.norm = math.hypot(self.norm, self.betas[-1])
        self._next_v()

    def _finish_u(self) -> None:
        orthogonalise(self._u, self.left, self.left)
        beta = self._significant(self._u.norm())
        self.betas.append(beta)
        self._u.scale(1 / beta if beta else 0.0)
        if self._reorthogonalise:
            self.left.append(self._u.copy())

    def _next_v(self) -> None:
        self._apply_adjoint(self._work)
        self._p.aypx(-self.betas[-1], self._work)
        if self._reorthogonalise:
            orthogonalise(self._p, self._ps, self.basis)
        if self._prior_inverse is None:
            self._p.copy(self.v)
        else:
            multiply_into(self._prior_inverse, self._p, self.v)
        square = self.v.dot(self._p)
        if square < -1e-8 * self.norm**2:
            raise ValueError("The inverse of the prior is not positive definite.")
        alpha = self._significant(math.sqrt(max(square, 0.0)))
        self.alphas.append(alpha)
        for vec in (self.v, self._p):
            vec.scale(1 / alpha if alpha else 0.0)
        if alpha and self._keep_basis:
            self.basis.append(self.v.copy())
        if alpha and self._reorthogonalise:
            self._ps.append(self._p.copy())

    def _apply_adjoint(self, result: PETSc.Vec) -> None:
        multiply_into(self._operator, self._u, result, transpose=True)

    def _significant(self, length: float) -> float:
        if not math.isfinite(length):
            raise ValueError("The data, the operator or the prior gave values that are not finite.")
        return length if length > BREAKDOWN * self.norm else 0.0


def orthogonalise(vec: PETSc.Vec, basis: list[PETSc.Vec], duals: list[PETSc.Vec]) -> np.ndarray:
    """Subtract Σ (vec·dualᵢ) basisᵢ from `vec`, and return the coefficients."""
    if not basis:
        return np.zeros(0)
    coefficients = vec.mDot(duals)
    vec.maxpy(-coefficients, basis)
    return coefficients
