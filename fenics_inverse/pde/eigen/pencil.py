"""The lowest eigenpairs of K u = λ M u, by SLEPc, and solves with K - λM beyond them.

Vectors here are the owned rows of the free unknowns.
"""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc
from scipy import linalg

from ...algebra.arrays import Array, global_any, global_sum
from ...algebra.operators import multiply
from ...solvers.scaling import Scaling
from ...solvers.solver import CHOLESKY, SolveError, petsc_options
from ..system import System

# MUMPS counts the negative pivots if it does not split the last front, and looks for pivots of zero.
_COUNTING = {**CHOLESKY, "mat_mumps_icntl_13": 1, "mat_mumps_icntl_14": 100}
_COUNTING |= {"mat_mumps_icntl_24": 1, "mat_mumps_cntl_3": -1e-300}
# The first shift is this share of the highest eigenvalues below zero, so a free body can be factorised.
_SHIFT = 1e-9
_SEARCHES = 4  # each for twice as many eigenvalues as the last
REPEATED = 1e-7  # the relative gap below which two eigenvalues are one


class Pencil:
    """Shift and invert, below the lowest eigenvalue. The inertia shows that none is missed.

    Args:
        stiffness: The system whose tangent is K.
        mass: That of M.

    Attributes:
        mass: M.
        floor: What round-off may leave of an eigenvalue of zero.
    """

    def __init__(self, stiffness: System, mass: System) -> None:
        from slepc4py import SLEPc  # which no other model needs

        self._systems, self._comm = (stiffness, mass), stiffness.comm
        self._stiffness, self.mass = stiffness.create_matrix(), mass.create_matrix()
        self._eps, self._counter = SLEPc.EPS().create(self._comm), PETSc.KSP().create(self._comm)
        self._eps.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        self._eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        self._eps.getST().setType("sinvert")
        self._eps.setTolerances(1e-10, 300)
        self._inverse = self._eps.getST().getKSP()
        self._shifted: PETSc.Mat | None = None
        self._beyond = PETSc.KSP().create(self._comm)
        self._beyond.setType("gmres")  # since a mixed pencil is indefinite
        self._beyond.setTolerances(rtol=1e-11, max_it=1000)
        self._beyond.getPC().setType("python")
        self._beyond.getPC().setPythonContext(_Deflated(self._inverse))

    def update(self) -> None:
        """Assemble both matrices at the parameters' present values, and factorise."""
        for system, matrix in zip(self._systems, (self._stiffness, self.mass), strict=True):
            system.fill(matrix, system.assemble())
        stiff, heavy = (matrix.getDiagonal().array for matrix in (self._stiffness, self.mass))
        if global_any(self._comm, heavy < 0) or not global_any(self._comm, heavy > 0):
            raise NotDefiniteError("The mass form must not be negative, or zero everywhere.")
        self._require_symmetry()
        ratios = self._condensed(abs(stiff))[heavy > 0] / heavy[heavy > 0]
        logs, count = global_sum(
            self._comm, np.array([np.log(ratios[ratios > 0]).sum(), len(ratios)])
        )
        self._shift = -_SHIFT * np.exp(logs / count)
        self.floor = -1e-3 * self._shift
        # A constraint's multiplier gives a negative pivot at any shift.
        self._constraints = 0
        if below := self._factorise():
            self._constraints = self._count_below(self._shift / _SHIFT**1.5)
        while below > self._constraints:
            self._shift *= 10
            below = self._factorise()

    def lowest(self, count: int) -> tuple[Array, Array]:
        """At least so many eigenvalues, with all repeats of the last, and vectors with uᵀMu = 1."""
        size = self.mass.size[0]
        for search in range(_SEARCHES):
            wanted = min((count + max(count // 4, 4)) * 2**search, size)
            values, vectors = self._search(wanted)
            gaps = np.flatnonzero(np.diff(values) > REPEATED * abs(values[1:]) + self.floor) + 1
            if len(values) >= count and wanted == size:  # These are all that there are.
                return values, vectors
            for found in gaps[gaps >= count][-1:]:
                between = values[found - 1 : found + 1].mean()
                if self._count_below(between) == found + self._constraints:
                    return values[:found], vectors[:, :found]
        raise SolveError(
            f"The {count} lowest eigenvalues could not all be found. The mesh may have too few modes."
        )

    def solve_beyond(self, value: float, load: Array, known: Array) -> Array:
        """x with (K - λM) x = b among the vectors that are M-orthogonal to some known eigenvectors."""
        if known.shape[1] == self.mass.size[0] or not global_any(self._comm, load != 0):
            return np.zeros_like(load)
        deflated = self._beyond.getPC().getPythonContext()
        deflated.known = known, np.column_stack([multiply(self.mass, own) for own in known.T])
        self._beyond.setOperators(self._less(value))
        solution, right = self.mass.createVecs()
        right.array_w[:] = load - deflated.known[1] @ global_sum(self._comm, known.T @ load)
        self._beyond.solve(right, solution)
        if self._beyond.getConvergedReason() < 0:
            raise SolveError("The derivative of a mode's shape did not converge.")
        return solution.array_r.copy()

    def _condensed(self, diagonal: Array) -> Array:
        """K's diagonal. Where a mixed form has none, about that of its Schur complement."""
        starts, columns, values = self._stiffness.getValuesCSR()
        squares = PETSc.Mat().createAIJ(
            self.mass.sizes, csr=(starts, columns, values**2), comm=self._comm
        )
        others = multiply(squares, 1 / np.where(diagonal > 0, diagonal, np.inf))
        return np.where(diagonal > 0, diagonal, others)

    def _search(self, count: int) -> tuple[Array, Array]:
        self._eps.setDimensions(count, PETSc.DECIDE, PETSc.DECIDE)
        self._eps.solve()
        vector, columns = self.mass.createVecRight(), []
        for number in range(self._eps.getConverged()):
            self._eps.getEigenvector(number, vector)
            columns.append(vector.array_r.copy())
        if not columns:
            raise SolveError("No eigenvalue converged.")
        # Rayleigh and Ritz's values, whose error is the square of the vectors'.
        basis = np.column_stack(columns)
        products = (
            np.column_stack([multiply(A, own) for own in columns])
            for A in (self._stiffness, self.mass)
        )
        stiffness, mass = (global_sum(self._comm, basis.T @ own) for own in products)
        if not np.linalg.eigvalsh(mass).min() > 0.5:  # It is the identity, but for round-off.
            raise SolveError("The eigenvalue solver gave modes that are not independent.")
        values, mixing = self._comm.bcast(linalg.eigh(stiffness, mass))
        return values, basis @ mixing

    def _factorise(self) -> int:
        """For the search. Returns how many pivots are negative."""
        self._eps.setOperators(self._stiffness, self.mass)
        self._eps.setTarget(self._shift)
        self._eps.getST().setShift(self._shift)
        return _negative_pivots(self._inverse, self._eps.setUp)

    def _count_below(self, shift: float) -> int:
        self._counter.setOperators(self._less(shift))
        return _negative_pivots(self._counter, self._counter.setUp)

    def _less(self, shift: float) -> PETSc.Mat:
        """K - shift·M, until the next call."""
        if self._shifted is None:
            self._shifted = self._stiffness.copy()
            self._shifted.axpy(1.0, self.mass)
        subset = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
        self._shifted.zeroEntries()
        self._shifted.axpy(1.0, self._stiffness, subset)
        self._shifted.axpy(-shift, self.mass, subset)
        return self._shifted

    def _require_symmetry(self) -> None:
        for matrix, name in ((self._stiffness, "stiffness"), (self.mass, "mass")):
            if Scaling(matrix).asymmetry() > 1e-11:
                raise NotDefiniteError(
                    f"The {name} form is not symmetric, so its eigenvalues may be complex. An "
                    "EigenModel takes only a symmetric pencil."
                )


class NotDefiniteError(SolveError, ValueError):
    """A mistake in the model at the start, and a step too far later on."""


class _Deflated:
    """The preconditioner P (K - σM)⁻¹ Pᵀ, where P removes the known eigenvectors U. It has U, MU."""

    known: tuple[Array, Array]

    def __init__(self, inverse: PETSc.KSP) -> None:
        self._inverse = inverse

    def apply(self, _: PETSc.PC, load: PETSc.Vec, solution: PETSc.Vec) -> None:
        (vectors, weighted), comm, free = self.known, load.comm.tompi4py(), load.copy()
        free.array_w[:] -= weighted @ global_sum(comm, vectors.T @ load.array_r)
        self._inverse.solve(free, solution)
        solution.array_w[:] -= vectors @ global_sum(comm, weighted.T @ solution.array_r)


def _negative_pivots(solver: PETSc.KSP, set_up: Callable[[], None]) -> int:
    try:
        with petsc_options(solver, _COUNTING):
            solver.setFromOptions()
            set_up()
        return int(solver.getPC().getFactorMatrix().getInertia()[0])
    except PETSc.Error as error:
        raise SolveError(
            "The stiffness and the mass share a null vector, or MUMPS ran out of memory."
        ) from error
