"""PETSc's nonlinear solvers, for users who choose one by its options."""

from collections.abc import Callable

from petsc4py import PETSc

from ...algebra.arrays import Array
from ...solvers.solver import Options, SolveError, petsc_options, with_defaults
from ..system import System


class Snes:
    def __init__(self, system: System, options: Options) -> None:
        self._system, self._matrix = system, system.create_matrix()
        self._options = with_defaults(options, symmetric=False)
        self._x, self._values = self._matrix.createVecs()
        self._snes = PETSc.SNES().create(system.comm)

    def solve(self, residual: Callable[[Array], Array], fixed: Array, guess: Array) -> Array:
        """The solver's answer, or the guess if it fails. Either remains to be checked."""
        system, snes = self._system, self._snes

        def function(_: PETSc.SNES, x: PETSc.Vec, values: PETSc.Vec) -> None:
            values.array_w[:] = system.restrict(residual(system.extend(x.array_r) + fixed))

        def jacobian(_: PETSc.SNES, x: PETSc.Vec, matrix: PETSc.Mat, __: PETSc.Mat) -> None:
            residual(system.extend(x.array_r) + fixed)
            system.fill(matrix, system.assemble())

        snes.setFunction(function, self._values)
        snes.setJacobian(jacobian, self._matrix)
        self._x.array_w[:] = system.numbering.average(guess)
        try:
            with petsc_options(snes, self._options):
                snes.setFromOptions()
                snes.solve(None, self._x)
        except PETSc.Error as error:
            if not isinstance(error.__cause__, SolveError):
                raise SolveError(f"PETSc's nonlinear solver failed: {error}") from error
            return guess
        return system.extend(self._x.array_r) + fixed if snes.getConvergedReason() > 0 else guess
