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
from .joint import JointPrior
from .lagged import LaggedFields

KINDS = ("operator", "linear", "gamg", "cholesky")


class Preconditioner:
    """Inverts βM + D, field by field.

    Args:
        kind: Geometric multigrid with "operator"-induced or plain "linear" interpolation,
            "gamg", or "cholesky". The default is "operator", or "gamg" with no coarser meshes.
        coarser: The meshes that the fields' is nested in, from the coarsest up.
    """

    def __init__(self, prior: JointPrior, kind: str | None, coarser: Sequence[Domain] = ()) -> None:
        kind = kind or ("operator" if coarser else "gamg")
        if kind not in KINDS:
            raise ValueError(f"The preconditioner must be one of {', '.join(KINDS)}, not {kind!r}.")
        self._prior, self._options = prior, CHOLESKY if kind == "cholesky" else MULTIGRID_CYCLE
        self._matrices: dict[str, PETSc.Mat] = {}
        self._solvers: dict[str, BlockSolver | GeometricMultigrid] = {}
        for name, field in prior.fields.items() if kind in KINDS[:2] else ():
            if not coarser:
                raise ValueError(f"The preconditioner {kind!r} needs `coarser` meshes.")
            spaces = [*(domain.space("P", 1) for domain in coarser), field.space]
            transfers = [prolongation(*pair) for pair in pairwise(spaces)]
            self._solvers[name] = GeometricMultigrid(transfers, induced=kind == "operator")

    def update(self, lagged: LaggedFields, beta: float, diagonal: Array) -> None:
        same = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
        for name, field in lagged.fields.items():
            self._matrices[name] = matrix = field.matrix.copy(self._matrices.get(name), same)
            matrix.scale(beta)
            own = vector(self._prior.comm, diagonal[self._prior.unknowns.slices[name]])
            matrix.setDiagonal(own, PETSc.InsertMode.ADD_VALUES)
            if isinstance(solver := self._solvers.get(name), GeometricMultigrid):
                solver.update(matrix)
            else:
                self._solvers[name] = solver = solver or BlockSolver(matrix, self._options)
                solver.update()

    def apply(self, residual: Array, elsewhere: Array) -> Array:
        """The inverse on the fields, written into a vector that holds the other entries."""
        for name, solver in self._solvers.items():
            rows, free = self._prior.unknowns.slices[name], self._prior.fields[name].free
            if isinstance(solver, BlockSolver):
                elsewhere[rows] = free * solver.solve((free * residual[rows])[:, None])[:, 0]
            else:
                load = vector(self._prior.comm, free * residual[rows])
                solver.pc.apply(load, result := load.duplicate())
                elsewhere[rows] = free * result.array_r
        return elsewhere
