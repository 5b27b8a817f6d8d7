"""An approximate inverse of βM plus a positive diagonal."""

from collections.abc import Sequence
from itertools import pairwise

from petsc4py import PETSc

from ..algebra.arrays import Array
from ..algebra.operators import vector
from ..geometry.domain import Domain
from ..geometry.nesting import prolongation
from ..solvers.multigrid import GeometricMultigrid
from ..solvers.solver import CHOLESKY, MULTIGRID_CYCLE, BlockSolver
from .field import FieldPrior
from .joint import JointPrior
from .lagged import LaggedFields

KINDS = ("operator", "linear", "gamg", "cholesky")


class Preconditioner:
    """Inverts βM + D, field by field. The arguments are those of `_FieldPreconditioner`."""

    def __init__(self, prior: JointPrior, kind: str | None, coarser: Sequence[Domain] = ()) -> None:
        self._blocks = {
            name: (prior.unknowns.slices[name], _FieldPreconditioner(field, kind, coarser))
            for name, field in prior.fields.items()
        }

    def update(self, lagged: LaggedFields, beta: float, diagonal: Array) -> None:
        for name, (rows, block) in self._blocks.items():
            block.update(lagged.fields[name].matrix, beta, diagonal[rows])

    def apply(self, residual: Array, elsewhere: Array) -> Array:
        """The inverse on the fields, written into a vector that holds the other entries."""
        for rows, block in self._blocks.values():
            elsewhere[rows] = block.apply(residual[rows])
        return elsewhere


class _FieldPreconditioner:
    """Inverts βM + D for one field.

    Args:
        field: Its prior.
        kind: Geometric multigrid with "operator"-induced or plain "linear" interpolation,
            "gamg", or "cholesky". The default is "operator", or "gamg" with no coarser meshes.
        coarser: The meshes that the field's is nested in, from the coarsest up.
    """

    def __init__(self, field: FieldPrior, kind: str | None, coarser: Sequence[Domain]) -> None:
        kind = kind or ("operator" if coarser else "gamg")
        if kind not in KINDS:
            raise ValueError(f"The preconditioner must be one of {', '.join(KINDS)}, not {kind!r}.")
        self._field, self._matrix = field, None
        self._solver: BlockSolver | GeometricMultigrid | None = None
        self._options = CHOLESKY if kind == "cholesky" else MULTIGRID_CYCLE
        if kind in KINDS[:2]:
            if not coarser:
                raise ValueError(f"The preconditioner {kind!r} needs `coarser` meshes.")
            spaces = [*(domain.space("P", 1) for domain in coarser), field.space]
            transfers = [prolongation(*pair) for pair in pairwise(spaces)]
            self._solver = GeometricMultigrid(transfers, induced=kind == "operator")

    def update(self, lagged: PETSc.Mat, beta: float, diagonal: Array) -> None:
        field = self._field
        matrix = lagged.copy(self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        matrix.scale(beta)
        matrix.setDiagonal(vector(field.domain.comm, diagonal), PETSc.InsertMode.ADD_VALUES)
        self._matrix = matrix
        if isinstance(self._solver, GeometricMultigrid):
            self._solver.update(matrix)
        else:
            self._solver = self._solver or BlockSolver(matrix, self._options)
            self._solver.update()

    def apply(self, residual: Array) -> Array:
        free, solver = self._field.free, self._solver
        if isinstance(solver, BlockSolver):
            return free * solver.solve((free * residual)[:, None])[:, 0]
        assert solver is not None
        load = vector(self._field.domain.comm, free * residual)
        solver.pc.apply(load, result := load.duplicate())
        return free * result.array_r
