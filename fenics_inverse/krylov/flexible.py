"""Flexible Golub–Kahan: a Krylov-like space that adapts to sparse solutions."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..algebra.arrays import Array, global_max
from ..algebra.operators import multiply_into
from .basis import KrylovBasis
from .bidiagonalisation import BREAKDOWN, orthogonalise
from .iteration import Callback, KrylovResult, least_squares_problem
from .projected import ProjectedProblem

_SETTLED = 1e-3  # GCV has settled when its minimum changes by less than this


def flexible_golub_kahan(
    matrix: Any,
    data: Any,
    *,
    p: float = 1.0,
    thresholds: tuple[float, float] = (0.01, 0.01),
    discrepancy: float | None = None,
    extra_steps: int = 2,
    max_iterations: int = 100,
    offset: Array | None = None,
    volumes: Array | None = None,
    callback: Callback | None = None,
) -> KrylovResult:
    """Approximate min ‖Ax - b‖² + λ‖x‖ₚᵖ, choosing λ on the way (Pasha and others, 2021).

    The process builds AZ = UB with B upper Hessenberg. Each new column of Z is a Golub–Kahan
    vector divided by the weights |x|^((p - 2)/2) of the latest solution x = Zy, where y
    minimises ‖By - βe₁‖² + λ‖y‖².

    Args:
        matrix: A, as for `mlsqr`.
        data: b.
        p: The exponent, in (0, 2]. With 2 this is hybrid LSQR.
        thresholds: μ₁ and μ₂, as fractions of the largest |x|. In the weights, entries below μ₁
            count as μ₂. A μ₂ below μ₁ clears the background harder than the exponent alone.
        discrepancy: ηδ. λ then puts the residual on it. Without it, λ minimises GCV.
        extra_steps: How many steps to add after the discrepancy is met or GCV has settled.
        max_iterations: The most steps.
        offset: Owned entries of x₀, if x is an update and it is x₀ + x that is sparse.
        volumes: Owned weights for the norms of x, such as cell volumes. An entry with zero stays
            at zero.
        callback: Called with the step's number and x after each step.

    Returns:
        A result whose `damping` is λ, and whose `basis` is Z.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> A = np.random.default_rng(0).standard_normal((60, 100))
        >>> x = fi.flexible_golub_kahan(A, 5 * A[:, 7], discrepancy=0.01).solution
        >>> print(abs(x).argmax())
        7
    """
    if not 0 < p <= 2:
        raise ValueError(f"p must lie in (0, 2], but it is {p}.")
    if not 0 < thresholds[1] <= thresholds[0] <= 1:
        raise ValueError(f"The thresholds need 0 < μ₂ ≤ μ₁ ≤ 1, but they are {thresholds}.")
    as_arrays = not isinstance(data, PETSc.Vec)
    process = _Process(*least_squares_problem(matrix, data), volumes)
    x = process.like.copy()
    residuals, damping, scores = [process.data_norm], 0.0, [np.inf]
    reason = "discrepancy" if discrepancy is not None and residuals[0] <= discrepancy else None
    last = 0 if reason else max_iterations
    while len(residuals) <= last:
        size = abs(x.array_r if offset is None else x.array_r + offset)
        largest = global_max(x.comm.tompi4py(), size)
        relative = size / largest if largest > 0 else np.ones(len(size))
        relative[relative < thresholds[0]] = thresholds[1]
        if not process.step(relative ** (1 - p / 2)):
            reason = reason or "exhausted"
            break
        basis = process.basis(as_arrays=False)
        problem = ProjectedProblem(basis.matrix, process.data_norm)
        if discrepancy is None:
            damping, score = problem.cross_validate(process.rows)
            met, scores = abs(scores[-1] - score) <= _SETTLED * score, [*scores, score]
        else:
            damping = problem.damping_for(discrepancy)
            met = problem.residual(0.0) <= discrepancy
        x = basis.solution(damping)
        residuals.append(problem.residual(damping))
        if callback is not None:
            callback(len(residuals) - 1, x.array_r.copy() if as_arrays else x)
        if met and reason is None:
            reason = "gcv" if discrepancy is None else "discrepancy"
            last = min(last, len(residuals) - 1 + extra_steps)
    solution = x.array_r.copy() if as_arrays else x
    return KrylovResult(
        solution, reason or "max_iterations", damping, residuals, [], process.basis(as_arrays)
    )


class _Process:
    """Every vector is orthogonalised against all before it, as no short recurrence holds."""

    def __init__(self, matrix: PETSc.Mat, data: PETSc.Vec, volumes: Array | None) -> None:
        self._matrix, self.rows, self.data_norm = matrix, matrix.size[0], data.norm()
        if not np.isfinite(self.data_norm):
            raise ValueError("The data are not finite.")
        self.like = matrix.createVecRight()
        self.like.zeroEntries()
        volumes = np.ones(matrix.local_size[1]) if volumes is None else volumes
        self._scale = np.divide(1, np.sqrt(volumes), out=np.zeros(len(volumes)), where=volumes > 0)
        data.scale(1 / self.data_norm if self.data_norm else 0.0)
        self._us: list[PETSc.Vec] = [data]
        self._vs: list[PETSc.Vec] = []
        self._zs: list[PETSc.Vec] = []
        self._hessenberg, self._norm = np.zeros((1, 0)), 0.0

    def step(self, stretch: Array) -> bool:
        """Add a column that is stretched entry by entry. False means that there is none left."""
        v, u = self._matrix.createVecs()
        multiply_into(self._matrix, self._us[-1], v, transpose=True)
        v.array[:] *= self._scale
        if not self._extend(self._vs, v)[-1]:
            return False
        z = v.copy()
        z.array[:] *= self._scale * stretch
        multiply_into(self._matrix, z, u)
        self._zs.append(z)
        self._hessenberg = np.column_stack(
            [np.pad(self._hessenberg, ((0, 1), (0, 0))), self._extend(self._us, u)]
        )
        return True

    def basis(self, as_arrays: bool) -> KrylovBasis:
        return KrylovBasis(
            self._zs, self._hessenberg, self.data_norm, self.like, self.rows, as_arrays
        )

    def _extend(self, basis: list[PETSc.Vec], vec: PETSc.Vec) -> Array:
        """Add a vector to an orthonormal basis, and return its coordinates there."""
        self._norm = max(self._norm, vec.norm())
        coordinates = orthogonalise(vec, basis, basis) + orthogonalise(vec, basis, basis)
        length = vec.norm() if vec.norm() > BREAKDOWN * self._norm else 0.0
        vec.scale(1 / length if length else 0.0)
        basis.append(vec)
        return np.append(coordinates, length)
