"""PETSc's GMRES, for transport and for states of several fields."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from petsc4py import PETSc

from ..algebra.arrays import Array, global_any, global_sum
from ..algebra.kernels import aligned_zeros
from ..algebra.operators import diagonal, multiply, vector
from .cycle import Cycle, Field, places
from .scaling import Scaling
from .solver import BlockSolver, Options, SolveError

_GMRES: Options = {
    "ksp_type": "gmres",
    "ksp_pc_side": "right",
    "ksp_gmres_restart": 100,
    "ksp_gmres_cgs_refinement_type": "refine_ifneeded",
    "ksp_max_it": 1000,
}
# Along a flow the matrix is nearly triangular, and an incomplete factorisation nearly exact.
_TRANSPORT: Options = {
    "pc_type": "asm",
    "sub_pc_type": "ilu",
    "sub_pc_factor_levels": 1,
    "sub_pc_factor_mat_ordering_type": "rcm",
}
_SPLIT: Options = {"pc_type": "fieldsplit", "pc_fieldsplit_type": "multiplicative"}
_DEEPEST = 1e-7  # the reduction in one round, short of where round-off stalls GMRES


class Gmres:
    """It works on the scaled matrix, so that no field's unit decides the residual's norm.

    With several fields it takes them in turn, each with a cycle of multigrid. A constraint such as
    a pressure comes last, with -B diag(A)⁻¹Bᵀ added to its block for the Schur complement.

    Args:
        fields: Those to split the state into. With none, the preconditioner is ILU.
    """

    def __init__(self, matrix: PETSc.Mat, fields: Sequence[Field] = ()) -> None:
        self._matrix, self._fields, self._comm = matrix, fields, matrix.comm.tompi4py()
        self._scaled = matrix.duplicate()
        self._solver: BlockSolver | None = None
        self._blocks: list[_Block] = []
        self._scaling: Scaling
        self.cycles = 0

    def update(self) -> None:
        if hasattr(self, "_scaling"):
            self._scaling.destroy()
        self._scaling = Scaling(self._matrix)
        self._scaling.apply(self._scaled)
        if self._solver is None:
            self._blocks = _blocks(self._matrix, self._fields)
            options = {**_GMRES, **(_SPLIT if self._fields else _TRANSPORT)}
            self._solver = BlockSolver(self._scaled, options, partial(_split, self._blocks))
        for block in self._blocks:
            block.update(self._scaling)
        self._solver.update()
        subsolvers = self._solver.ksp.getPC().getFieldSplitSubKSP() if self._blocks else []
        for block, ksp in zip(self._blocks, subsolvers, strict=True):
            if ksp.getPC().getType() != "python":
                ksp.setType("preonly")
                ksp.getPC().setType("python")
                ksp.getPC().setPythonContext(block)

    def iterate(self, loads: Array, reduction: float) -> Array:
        assert self._solver is not None
        ksp, scaling = self._solver.ksp, self._scaling
        ksp.setTolerances(rtol=max(reduction, _DEEPEST), atol=0.0)
        x = self._solver.solve(scaling.rows[:, None] * loads)
        self.cycles = ksp.getIterationNumber()
        return scaling.columns[:, None] * x

    def remainders(self, loads: Array, x: Array) -> tuple[Array, Array]:
        products = np.column_stack([multiply(self._matrix, column) for column in x.T])
        return loads - products, np.column_stack([self._scaling.sizes(column) for column in x.T])


def _split(blocks: Sequence["_Block"], ksp: PETSc.KSP) -> Options:
    for number, block in enumerate(blocks):
        ksp.getPC().setFieldSplitIS((str(number), block.places))
    return {f"fieldsplit_{number}_pc_type": "none" for number in range(len(blocks))}


class _Block:
    """The approximate inverse of one field's block, as PETSc calls a preconditioner in Python.

    Args:
        constrained: The fields that this one is a constraint on.
    """

    def __init__(self, matrix: PETSc.Mat, field: Field, constrained: Sequence[Field]) -> None:
        self._whole, self._field, self._constrained = matrix, field, constrained
        self.places = places(matrix, field)
        self._own: PETSc.Mat = None
        self._cycle: Cycle | None = None
        # Beside a stiffness, as in Stokes flow, the complement is like a mass matrix. Beside a
        # mass matrix, as in Darcy flow, it is like a stiffness.
        self._is_mass = any(other.modes is not None for other in constrained)

    def update(self, scaling: Scaling) -> None:
        own = self._field.unknowns
        self._rows, self._columns = scaling.rows[own], scaling.columns[own]
        self._own = self._whole.createSubMatrix(self.places, self.places, self._own)
        if not self._constrained:
            self._cycle = self._cycle or Cycle(self._own, self._field)
        else:
            schur = self._own.copy()
            for other in self._constrained:
                schur.axpy(-1.0, through := _through(self._whole, self._field, other))
                through.destroy()
            if self._is_mass:
                self._inverse = 1 / np.where((entries := diagonal(schur)) != 0, entries, 1.0)
                return
            self._cycle = Cycle(schur, replace(self._field, transfers=None))
        self._cycle.update()
        self._work, self._x = self._cycle.workspace(1), aligned_zeros(self._cycle.matrix.room, 1)

    def apply(self, _: PETSc.PC, loads: PETSc.Vec, result: PETSc.Vec) -> None:
        plain = loads.array_r / self._rows
        if self._cycle is None:
            solution = self._inverse * plain
        else:
            solution = self._cycle.apply(plain[:, None], self._x, self._work)[: len(plain), 0]
        result.array_w[:] = solution / self._columns


def _blocks(matrix: PETSc.Mat, fields: Sequence[Field]) -> list[_Block]:
    """With the constraints last."""
    comm, entries = matrix.comm.tompi4py(), diagonal(matrix)
    hollow = [field for field in fields if global_any(comm, entries[field.unknowns] == 0)]
    full = [field for field in fields if field not in hollow]
    if fields and not full:
        raise SolveError("Each field has zeros on its diagonal, so none can be solved for first.")
    free: list[Field] = []
    constraints = []
    # Of a flux and its constraint, the flux has more unknowns.
    for field in [*sorted(full, key=lambda f: -comm.allreduce(len(f.unknowns))), *hollow]:
        if held := [other for other in free if _constrains(matrix, field, other)]:
            constraints.append(_Block(matrix, field, held))
        else:
            free.append(field)
    return [*(_Block(matrix, field, ()) for field in free), *constraints]


def _constrains(matrix: PETSc.Mat, field: Field, other: Field) -> bool:
    """Whether eliminating the other field would add much to most of this one's diagonal."""
    own, added = diagonal(matrix)[field.unknowns], diagonal(_through(matrix, field, other))
    counts = np.array([np.sum(abs(added) > abs(own) / 10), len(own)])
    changed, count = global_sum(matrix.comm.tompi4py(), counts)
    return bool(changed > count / 2)


def _through(matrix: PETSc.Mat, field: Field, other: Field) -> PETSc.Mat:
    """B diag(A)⁻¹C, where A is the other field's block, and B and C couple the two."""
    own, theirs = places(matrix, field), places(matrix, other)
    there, back = matrix.createSubMatrix(theirs, own), matrix.createSubMatrix(own, theirs)
    entries = diagonal(matrix)[other.unknowns]
    inverse = 1 / np.where(entries != 0, entries, np.inf)
    there.diagonalScale(L=vector(matrix.comm.tompi4py(), inverse))
    product = back.matMult(there)
    there.destroy()
    back.destroy()
    return product
