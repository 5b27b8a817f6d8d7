"""Algebraic multigrid for many columns at once: GAMG's hierarchy, applied to strips.

PETSc's own cycle takes as long for a block as for its columns one after another.
"""

from dataclasses import dataclass, field

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..algebra.arrays import Array, global_sum
from ..algebra.kernels import aligned_zeros, kernels
from ..algebra.operators import diagonal, vector
from .solver import Options, SolveError, petsc_options
from .strips import StripMatrix

_AGGREGATION: Options = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "pc_gamg_coarse_eq_limit": 100,
    # Only its interpolations are used.
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "none",
    "mg_coarse_pc_type": "none",
}
_LARGEST_INVERSE = 600


@dataclass(eq=False)
class Field:
    """The unknowns of one field, and what multigrid must know of them.

    Attributes:
        unknowns: Their places among this rank's.
        modes: What costs the operator little, such as rigid motions, shape (unknowns, modes).
            With None there are no coarse levels.
        width: How many unknowns a node has, if none of them is fixed.
        slots: For each unknown, its node times the width plus its component.
        transfers: The interpolation and restriction between each pair of levels. Matrices with one
            pattern share them, until they serve one poorly.
    """

    unknowns: Array
    modes: Array | None = None
    width: int = 1
    slots: Array | None = None
    transfers: "list[_Transfer] | None" = field(default=None, repr=False)


class Cycle:
    """A V-cycle with a Gauss–Seidel sweep down and one up, which is symmetric if the matrix is.

    Args:
        matrix: That of the field alone. Call `update` after each change of its values.

    Attributes:
        is_fresh: Whether the interpolations were made for the present values.
    """

    def __init__(self, matrix: PETSc.Mat, field: Field) -> None:
        self._matrix, self._field, self._comm = matrix, field, matrix.comm.tompi4py()
        self._transfers: list[_Transfer] | None = None
        self._levels: list[_Level] = []
        self._inverse: Array | None = None
        self.is_fresh = False

    @property
    def matrix(self) -> StripMatrix:
        return self._levels[0].matrix

    def update(self, *, anew: bool = False) -> None:
        """Follow the matrix with the coarse ones, and if asked with the interpolations too."""
        try:
            self.is_fresh = anew or self._field.transfers is None
            if self.is_fresh or self._field.transfers is None:
                self._levels, self._field.transfers = [], None
                found = _interpolations(self._matrix, self._field)
                self._field.transfers = [_Transfer(matrix) for matrix in found]
            if self._transfers is not self._field.transfers or not self._levels:
                self._transfers, self._levels = self._field.transfers, [_Level(self._matrix)]
                for transfer in self._transfers:
                    self._levels.append(_Level(self._levels[-1].coarsened(transfer)))
            else:
                pairs = zip(self._levels, self._transfers, self._levels[1:], strict=False)
                for fine, transfer, coarse in pairs:
                    fine.coarsened(transfer, coarse.whole)
                for level in self._levels:
                    level.refill()
        except PETSc.Error as error:
            self._levels = []
            raise SolveError(f"PETSc could not set up multigrid: {error}") from error
        last = self._levels[-1].whole
        self._inverse = _inverse_rows(last) if last.size[0] <= _LARGEST_INVERSE else None

    def workspace(self, columns: int) -> list[tuple[Array, Array, Array]]:
        """For each level but the last: its residual, and the next one's loads and solution."""
        return [
            (
                aligned_zeros(transfer.down.room, columns),
                aligned_zeros(coarse.matrix.height, columns),
                aligned_zeros(max(coarse.matrix.room, transfer.up.room), columns),
            )
            for transfer, coarse in zip(self._transfers or [], self._levels[1:], strict=True)
        ]

    def apply(
        self, loads: Array, x: Array, work: list[tuple[Array, Array, Array]], depth: int = 0
    ) -> Array:
        """Fill the strip x, which has the matrix's `room`, with an approximate solution."""
        level = self._levels[depth]
        matrix = level.matrix
        if depth == len(work) and self._inverse is not None:
            whole = loads[: matrix.height]
            whole = np.vstack(self._comm.allgather(whole)) if self._comm.size > 1 else whole
            np.matmul(self._inverse, whole, out=x[: matrix.height])
            return x
        kernels().sweep(level.lower, level.inverse, loads, x, False)
        if depth < len(work):
            assert self._transfers is not None
            (residual, coarse_loads, correction), transfer = work[depth], self._transfers[depth]
            matrix.share(x)
            kernels().multiply(level.upper, x, residual, -1.0, False)
            transfer.down.multiply(residual, coarse_loads)
            transfer.up.multiply(self.apply(coarse_loads, correction, work, depth + 1), x, add=True)
        matrix.share(x)
        kernels().sweep(matrix.rows, level.inverse, loads, x, True)
        return x


class _Level:
    def __init__(self, whole: PETSc.Mat) -> None:
        self.whole, self.matrix = whole, StripMatrix(whole)
        self.lower, self.upper = self.matrix.triangles()
        self._restricted: PETSc.Mat = None
        self._invert()

    def coarsened(self, transfer: "_Transfer", earlier: PETSc.Mat = None) -> PETSc.Mat:
        """PᵀAP. As two products it takes a quarter of the time that `ptap` does."""
        self._restricted = transfer.transposed.matMult(self.whole, self._restricted)
        return self._restricted.matMult(transfer.whole, earlier)

    def refill(self) -> None:
        self.matrix.refill(self.whole)
        self._invert()

    def _invert(self) -> None:
        values = diagonal(self.whole)
        self.inverse = np.divide(1.0, values, out=np.zeros(len(values)), where=values != 0)


class _Transfer:
    def __init__(self, whole: PETSc.Mat) -> None:
        self.whole, self.transposed = whole, whole.transpose(PETSc.Mat())
        self.up, self.down = StripMatrix(whole), StripMatrix(self.transposed)


def places(matrix: PETSc.Mat, field: Field) -> PETSc.IS:
    """A field's rows in the whole matrix."""
    rows = matrix.getOwnershipRange()[0] + field.unknowns
    return PETSc.IS().createGeneral(rows.astype(PETSc.IntType), comm=matrix.comm)


def _interpolations(matrix: PETSc.Mat, field: Field) -> list[PETSc.Mat]:
    """From the finest level down. GAMG wants whole nodes, a positive diagonal and symmetry."""
    if field.modes is None or matrix.size[0] <= _AGGREGATION["pc_gamg_coarse_eq_limit"]:
        return []
    comm, injection = matrix.comm.tompi4py(), _injection(matrix, field)
    padded = matrix.ptap(injection) if injection is not None else matrix.copy()
    padded.axpy(1.0, transposed := padded.transpose(PETSc.Mat()))
    transposed.destroy()
    entries = diagonal(padded)
    mean = float(np.divide(*global_sum(comm, np.array([entries.sum(), len(entries)]))))
    padded.scale(1 / (mean or 1.0))
    padded.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    padded.setDiagonal(vector(comm, entries == 0), PETSc.InsertMode.ADD_VALUES)
    # Not SPD: on a wave's matrix, CG's estimate of the spectrum may fail on one rank alone.
    padded.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    modes = np.zeros((len(entries), field.modes.shape[1]))
    modes[slice(None) if field.slots is None else field.slots] = field.modes
    # PETSc wants them orthonormal. One vanishes if its component is fixed everywhere.
    squares, mixing = comm.bcast(np.linalg.eigh(global_sum(comm, modes.T @ modes)))
    if (squares < 1e-14 * squares[-1]).any():
        return []
    modes = modes @ (mixing / np.sqrt(squares))
    vectors = [vector(comm, mode) for mode in modes.T]
    padded.setNearNullSpace(PETSc.NullSpace().create(vectors=vectors, comm=comm))
    pc = PETSc.PC().create(comm)
    pc.setOperators(padded)
    with petsc_options(pc, _AGGREGATION):
        pc.setFromOptions()
        pc.setUp()
    found = [pc.getMGInterpolation(level) for level in range(pc.getMGLevels() - 1, 0, -1)]
    if found and injection is not None:
        found[0] = injection.matMult(found[0])
    pc.destroy()
    padded.destroy()
    return found


def _injection(matrix: PETSc.Mat, field: Field) -> PETSc.Mat | None:
    """From a vector with every component of each node to the free ones."""
    if field.slots is None:
        return None
    comm, count = matrix.comm.tompi4py(), len(field.slots)
    owned = field.width * (int(field.slots.max(initial=-1)) // field.width + 1)
    columns = (sum(comm.allgather(owned)[: comm.rank]) + field.slots).astype(PETSc.IntType)
    return PETSc.Mat().createAIJ(
        (matrix.sizes[0], (owned, PETSc.DETERMINE)),
        bsize=(1, field.width),
        csr=(np.arange(count + 1, dtype=PETSc.IntType), columns, np.ones(count)),
        comm=comm,
    )


def _inverse_rows(matrix: PETSc.Mat) -> Array:
    """This rank's rows of the inverse. Modes that an aggregate cannot tell apart make it singular."""
    comm, shape = matrix.comm.tompi4py(), (matrix.local_size[0], matrix.size[1])
    mine = sparse.csr_array(matrix.getValuesCSR()[::-1], shape).toarray()
    whole = np.vstack(comm.allgather(mine))
    if not np.isfinite(whole).all():
        raise SolveError("Multigrid's coarsest matrix is not finite.")
    roots = np.sqrt(np.where(np.diag(whole) != 0, abs(np.diag(whole)), 1.0))
    scale = np.outer(roots, roots)
    inverse = np.linalg.inv(whole / scale + 1e-13 * np.diag(np.where(np.diag(whole) < 0, -1, 1)))
    return (inverse / scale)[slice(*matrix.getOwnershipRange())]
