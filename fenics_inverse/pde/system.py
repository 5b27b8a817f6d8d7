"""The PETSc system that remains once ghosts, regions and constraints are accounted for."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..algebra.arrays import Array, global_any
from ..algebra.numbering import concatenate
from ..algebra.solver import BlockSolver, Options, SolveError, is_large
from ..assembly.local import LocalMatrix
from ..geometry.spaces import Regions, numbering_of
from .dirichlet import FixedValues
from .equation import Equation
from .null_space import Gauge, NullSpace


class System:
    """Moves between local arrays and the free unknowns of the state."""

    def __init__(
        self, equation: Equation, fixed: FixedValues, null_space: NullSpace | None
    ) -> None:
        self.equation, self.fixed, self.comm = equation, fixed, equation.comm
        self.tangent = LocalMatrix(equation.tangent, equation.stack, equation.stack)
        numbering = concatenate(self.comm, [numbering_of(space) for space in equation.spaces])
        self._unpinned = self.numbering = numbering.without(fixed.mask)
        self.gauge = None if null_space is None else Gauge(null_space, equation)
        if self.gauge is not None:
            if global_any(self.comm, fixed.mask):
                raise ValueError("Give Dirichlet conditions or a null space, but not both.")
            self.numbering = numbering.without(self.gauge.pins(numbering))
        self._checked = False

    def restrict(self, loads: Array) -> Array:
        """The right-hand sides for local contributions."""
        return self.numbering.collect(self.gauge.balance(loads) if self.gauge else loads)

    def extend(self, solutions: Array) -> Array:
        """The local values of solutions, with zeros where they are fixed."""
        states = self.numbering.expand(solutions)
        return self.gauge.ground(states) if self.gauge else states

    def create_matrix(self) -> PETSc.Mat:
        sizes = (self.numbering.owned, self.numbering.size)
        matrix = PETSc.Mat().create(self.comm)
        matrix.setSizes((sizes, sizes))
        matrix.setType("aij")
        # PETSc sums repeated indices, sends rows to their owners, and drops negative ones.
        index, pattern = self.numbering.index.astype(PETSc.IntType), self.tangent.pattern
        matrix.setPreallocationCOO(
            np.repeat(index, np.diff(pattern.indptr)), index[pattern.indices]
        )
        return matrix

    def assemble(self, matrix: PETSc.Mat) -> sparse.csr_array:
        """Refill a matrix with the present tangent, and return this rank's part of that."""
        local = self.tangent.assemble()
        if global_any(self.comm, ~np.isfinite(local.data)):
            raise SolveError("The operator has entries that are not finite.")
        if self.gauge is not None and not self._checked:
            self.gauge.check_operator(local, self._unpinned)
            self._checked = True
        matrix.setValuesCOO(local.data, PETSc.InsertMode.INSERT_VALUES)
        return local


class Tangent:
    """The operator ∂F/∂u, factorised once for the forward, tangent and adjoint solves."""

    def __init__(self, system: System, options: Options) -> None:
        self._system, first = system, system.equation.stack.spaces[0]
        # Plain multigrid serves one scalar field. Vector and mixed states would need their modes.
        fields = [s for s in system.equation.spaces if not isinstance(s, Regions)]
        large = (
            len(fields) == 1
            and not first.value_shape
            and is_large(system.numbering.size, system.equation.domain.dim)
        )
        self.solver = BlockSolver(system.create_matrix(), options, large=large)
        self._regular = False

    def update(self) -> sparse.csr_array:
        local = self._system.assemble(self.solver.matrix)
        self.solver.update()
        if not self._regular and self.solver.is_singular():
            raise SolveError(
                "The operator is singular, so the state is not unique. Add a Dirichlet or Robin "
                "condition, or pass null_space=NullSpace() if only a constant is free. Check too "
                "that no coefficient starts at zero."
            )
        self._regular = True
        return local

    def solve(self, loads: Array, *, transpose: bool = False) -> Array:
        """Local values from local contributions, both of shape (local, k)."""
        system = self._system
        return system.extend(self.solver.solve(system.restrict(loads), transpose=transpose))
