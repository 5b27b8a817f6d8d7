"""Geometric multigrid for jumping coefficients, on PETSc's PCMG."""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from .solver import Options, petsc_options

# Two symmetric Gauss–Seidel sweeps on the way down and two on the way up. The paper's V(3,1) has
# the same cost, but is not symmetric, which CG needs.
_OPTIONS: Options = {
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 2,
    "mg_levels_pc_type": "sor",
    "mg_levels_pc_sor_local_symmetric": True,
    "mg_coarse_ksp_type": "preonly",
    "mg_coarse_pc_type": "cholesky",
    "mg_coarse_pc_factor_mat_solver_type": "mumps",
}
_SWEEPS = 2
_NEGLIGIBLE_WEIGHT = 0.05


class GeometricMultigrid:
    """One V-cycle with Galerkin coarse operators.

    Args:
        prolongations: Linear interpolation from each level to the next, from the coarsest up.
        induced: Whether to adapt the interpolation to the operator.
    """

    def __init__(self, prolongations: Sequence[PETSc.Mat], *, induced: bool) -> None:
        self._prolongations, self._induced = prolongations, induced
        self.pc: PETSc.PC = None

    def update(self, matrix: PETSc.Mat) -> None:
        """Build the levels for a matrix's present values. Their patterns change with them."""
        if self.pc is not None:
            self.pc.destroy()
        self.pc = pc = PETSc.PC().create(matrix.comm)
        pc.setType("mg")
        pc.setMGLevels(len(self._prolongations) + 1)
        pc.setOperators(matrix)
        for level, linear in reversed(list(enumerate(self._prolongations, 1))):
            interpolation = _operator_induced(matrix, linear) if self._induced else linear
            pc.getMGSmoother(level).setOperators(matrix)
            pc.setMGInterpolation(level, interpolation)
            matrix = matrix.ptap(interpolation)
        pc.getMGCoarseSolve().setOperators(matrix)
        with petsc_options(pc, _OPTIONS):
            pc.setFromOptions()
            pc.setUp()


def _operator_induced(matrix: PETSc.Mat, linear: PETSc.Mat) -> PETSc.Mat:
    """Let each new node take its neighbours' values, weighted as the operator couples it to them.

    Across an edge in the image the coupling is weak, so a correction does not leak over it.
    """
    is_new = np.diff(linear.getValuesCSR()[0]) > 1
    weights = matrix.getDiagonal()
    weights.array[:] = -1.0 * is_new / weights.array_r
    interpolation = linear
    for _ in range(_SWEEPS):
        relaxed = matrix.matMult(interpolation)
        relaxed.diagonalScale(L=weights)
        relaxed.axpy(1.0, interpolation, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        interpolation = _thinned(relaxed)
    return interpolation


def _thinned(matrix: PETSc.Mat) -> PETSc.Mat:
    """Without its small weights, whose sum goes to the others. That keeps coarse levels sparse."""
    starts, columns, values = matrix.getValuesCSR()
    count = len(starts) - 1
    rows = np.repeat(np.arange(count), np.diff(starts))
    kept = values > _NEGLIGIBLE_WEIGHT * np.bincount(rows, abs(values), count)[rows]
    totals, remaining = (np.bincount(rows, v, count) for v in (values, values * kept))
    values = values[kept] * (totals[rows[kept]] / remaining[rows[kept]])
    starts = np.append(0, np.cumsum(np.bincount(rows[kept], minlength=count))).astype(starts.dtype)
    return PETSc.Mat().createAIJ(
        matrix.sizes, csr=(starts, columns[kept], values), comm=matrix.comm
    )
