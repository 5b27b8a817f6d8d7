"""The PETSc system that remains once ghosts, regions and constraints are accounted for."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..algebra.arrays import Array, global_any
from ..algebra.kernels import WIDEST
from ..algebra.numbering import Numbering, concatenate
from ..assembly.cached import Cached
from ..assembly.directions import Product
from ..assembly.local import LocalMatrix
from ..geometry.spaces import numbering_of
from ..solvers.checked_solver import CheckedSolver, SingularError
from ..solvers.costs import Costs
from ..solvers.lost_digits import LostDigits
from ..solvers.solver import NATIVE, Options, SolveError, has_cholmod
from ..solvers.strategies import Structure
from .dirichlet import Conditions, fixed_values
from .equation import Equation
from .fields import fields_of
from .null_space import Gauge, NullSpace
from .stages.condensation import Condensation, Elimination

NATIVE_UP_TO = 3000  # unknowns


class System:
    """Moves between local arrays and the free unknowns of the state.

    Args:
        tangent: The assembler of ∂F/∂u.
        numbering: That of all the state's unknowns.
        fixed: A local mask of those that Dirichlet conditions fix.
        lost_digits: Warns for all of a model's systems.
        internal: The blocks to condense. Their unknowns are then not among the free ones.
    """

    def __init__(
        self,
        equation: Equation,
        tangent: LocalMatrix,
        numbering: Numbering,
        fixed: Array,
        null_space: NullSpace | None,
        lost_digits: LostDigits,
        internal: Sequence[int] = (),
    ) -> None:
        self.equation, self.tangent, self.fixed, self.comm = equation, tangent, fixed, equation.comm
        self.lost_digits = lost_digits
        self.numbering, self.gauge = numbering.without(fixed), None
        if null_space is not None:
            self.gauge = Gauge(null_space, equation, fixed, self.numbering)
            self.numbering = self.numbering.without(self.gauge.pins())
        self.condensation = None
        if internal:
            condensation = Condensation(equation, list(internal), tangent.pattern, numbering)
            if (rest := self.numbering.without(condensation.mask)).size:
                self.condensation, self.numbering = condensation, rest
        # Without the model in it, so that the solvers make no cycle of references.
        self.fields = functools.cache(functools.partial(fields_of, equation, self.numbering))

    def restrict(self, loads: Array) -> Array:
        """The right-hand sides for local contributions."""
        return self.numbering.collect(self.gauge.balance(loads) if self.gauge else loads)

    def extend(self, solutions: Array) -> Array:
        """The local values of solutions, with zeros where they are fixed."""
        return self.grounded(self.numbering.expand(solutions))

    def grounded(self, states: Array) -> Array:
        return self.gauge.ground(states) if self.gauge else states

    def product(self, free: Array) -> Array:
        """The present tangent times some free unknowns, from its forms and not from its matrix."""
        return self.numbering.collect(self._product(self.numbering.expand(free)))

    @functools.cached_property
    def _product(self) -> Product:
        return Product(self.equation.tangent, self.equation.stack)

    def create_matrix(self) -> PETSc.Mat:
        sizes = (self.numbering.owned, self.numbering.size)
        matrix = PETSc.Mat().create(self.comm)
        matrix.setSizes((sizes, sizes))
        matrix.setType("aij")
        # PETSc sums repeated indices, sends rows to their owners, and drops negative ones.
        index, pattern = self.numbering.index.astype(PETSc.IntType), self.tangent.pattern
        places = [np.repeat(index, np.diff(pattern.indptr)), index[pattern.indices]]
        for axis, more in enumerate(self.condensation.coordinates() if self.condensation else ()):
            places[axis] = np.concatenate([places[axis], index[more]])
        matrix.setPreallocationCOO(*places)
        return matrix

    def assemble(self) -> sparse.csr_array:
        """This rank's part of the present tangent."""
        local = self.tangent.assemble()
        if global_any(self.comm, ~np.isfinite(local.data)):
            raise SolveError("The operator has entries that are not finite.")
        if self.gauge is not None:
            self.gauge.check_operator(local)
        return local

    def fill(self, matrix: PETSc.Mat, local: sparse.csr_array) -> Elimination | None:
        """Give a matrix the values of such a part, and return what was condensed out of them."""
        eliminated = self.condensation.eliminate(local) if self.condensation else None
        values = np.append(local.data, eliminated.correction) if eliminated else local.data
        matrix.setValuesCOO(values, PETSc.InsertMode.INSERT_VALUES)
        return eliminated


class Tangent:
    """The operator ∂F/∂u, factorised once for the forward, tangent and adjoint solves.

    Attributes:
        local: This rank's part of it, with the rows and columns that are fixed.
        is_ready: Whether the last `update` succeeded.
    """

    def __init__(
        self,
        system: System,
        options: Options,
        native_up_to: int = NATIVE_UP_TO,
        *,
        is_reused: bool = False,
    ) -> None:
        self.system, equation = system, system.equation
        options = {name: value for name, value in options.items() if "snes_" not in name}
        size, dim = system.numbering.size, equation.domain.dim
        small = system.comm.size == 1 and dim < 3 and size <= native_up_to
        matrix = system.create_matrix()
        entries = int(matrix.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"])
        costs = Costs(size, entries, dim)
        options = options or (NATIVE if small and equation.is_scalar and not costs.is_large else {})
        structure = Structure(
            costs, system.fields, equation.is_scalar, is_reused, has_cholmod(matrix)
        )
        self.solver = CheckedSolver(
            matrix, options, structure, None if system.condensation else system.product
        )
        self.local: sparse.csr_array
        self._eliminated: Elimination | None = None
        self.is_ready = False

    def update(self, *, probe: bool = True) -> None:
        """Follow the present state and parameters. With `probe`, refuse a singular operator."""
        self.is_ready = False
        self.local = self.system.assemble()
        self._eliminated = self.system.fill(self.solver.matrix, self.local)
        try:
            if self.system.numbering.size:
                self.solver.update(probe=probe)
        except SingularError as error:
            raise SingularError(
                "The operator is singular, so the state is not unique. Add a Dirichlet or Robin "
                "condition, or pass null_space=NullSpace() if only a constant is free. Check too "
                "that no coefficient starts at zero. If all is held, it is so ill-conditioned that "
                "round-off leaves no digit."
            ) from error
        self.system.lost_digits.report(self.solver.error)
        self.is_ready = True

    def return_to(self, local: sparse.csr_array) -> None:
        """Factorise an earlier `local` again, unless it is still the present one."""
        if not self.is_ready or local is not self.local:
            self.is_ready, self.local = False, local
            self._eliminated = self.system.fill(self.solver.matrix, local)
            self.solver.update(probe=False)
            self.is_ready = True

    def solve(self, loads: Array, *, transpose: bool = False, rough: float | None = None) -> Array:
        """Local values from local contributions, both of shape (local, k)."""
        solve = functools.partial(self._solve_free, transpose=transpose, rough=rough)
        return self._eliminated.solve(loads, solve, transpose) if self._eliminated else solve(loads)

    def _solve_free(self, loads: Array, *, transpose: bool, rough: float | None) -> Array:
        system = self.system
        if not system.numbering.size:  # every unknown is fixed
            return np.zeros_like(loads)
        if self.solver.strategy.is_direct or loads.shape[1] <= WIDEST:
            own = system.restrict(loads)
            return system.extend(self.solver.solve(own, transpose=transpose, rough=rough))
        solutions = np.empty(loads.shape)
        for first in range(0, loads.shape[1], WIDEST):  # so that the working copies are narrow
            columns = slice(first, first + WIDEST)
            solutions[:, columns] = self._solve_free(
                loads[:, columns], transpose=transpose, rough=rough
            )
        return solutions

    def lifted(
        self,
        loads: Array,
        fixed: Array,
        sources: Sequence[int] | None = None,
        *,
        rough: float | None = None,
    ) -> Array:
        """The solutions that take given values where they are fixed.

        Args:
            sources: Their numbers, if the loads should be checked for balance.
            rough: As for `CheckedSolver.solve`.
        """
        loads = loads - self.local @ fixed if fixed.any() else loads
        if sources is not None and self.system.gauge is not None:
            self.system.gauge.check_loads(loads, abs(self.local) @ abs(fixed), sources)
        return self.system.grounded(self.solve(loads, rough=rough) + fixed)

    def reactions(self, loads: Array, adjoints: Array) -> Array:
        """The transpose of `lifted` in the fixed values, given the transposed solve of the loads."""
        gauge = self.system.gauge
        return (gauge.balance(loads) if gauge else loads) - self.local.T @ adjoints


class Constraints:
    """The Dirichlet conditions and the null space, as a system for each source.

    Attributes:
        systems: Sources with the same fixed unknowns share one.
        values: Gives the fixed values, shape (local, sources).
        inputs: What those depend on.
        boundary: The same values, with their derivatives.
    """

    def __init__(
        self,
        equation: Equation,
        conditions: Conditions | Callable[..., Conditions],
        null_space: NullSpace | None,
        internal: Sequence[int] = (),
    ) -> None:
        if not isinstance(null_space, NullSpace | None):
            raise TypeError("null_space must be a NullSpace, such as NullSpace() for a constant.")
        blocks = [numbering_of(space) for space in equation.spaces]
        self.numbering = numbering = concatenate(equation.comm, blocks)
        self.boundary = fixed = fixed_values(conditions, equation, numbering)
        masks = fixed.masks()
        tangent = LocalMatrix(equation.tangent, equation.stack, equation.stack)
        lost_digits = LostDigits(equation.comm)
        held = np.any(masks, axis=0)
        internal = [
            b for b in internal if not global_any(equation.comm, held[equation.stack.rows(b)])
        ]
        systems = {
            key: System(equation, tangent, numbering, mask, null_space, lost_digits, internal)
            for key, mask in {id(mask): mask for mask in masks}.items()
        }
        self.systems = [systems[id(mask)] for mask in masks]
        self.values, self.inputs = Cached(equation.comm, fixed.inputs, fixed.values), fixed.inputs

    def groups(self, labels: Sequence[int]) -> list[list[int]]:
        """The sources that have one label and the same fixed unknowns."""
        groups: dict[tuple[int, System], list[int]] = {}
        for source, key in enumerate(zip(labels, self.systems, strict=True)):
            groups.setdefault(key, []).append(source)
        return list(groups.values())
