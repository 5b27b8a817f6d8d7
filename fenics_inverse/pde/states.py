"""Solving the state equation for every source."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..algebra.arrays import Array, coordinates_in, global_any, independent_columns
from ..algebra.solver import (
    BlockSolver,
    Options,
    SolveError,
    failure_name,
    petsc_options,
    with_defaults,
)
from ..assembly import symbolic
from ..assembly.cached import Cached
from ..assembly.family import FamilyVectors
from ..assembly.local import LocalVector
from ..geometry.transfer import Value
from .system import System, Tangent

_NEWTON: Options = {"snes_rtol": 1e-12, "snes_stol": 1e-10, "snes_max_it": 40}


@dataclass(frozen=True, eq=False)
class States:
    """The local values of all the states, as `basis @ mixing`. No mixing is the identity."""

    basis: Array
    mixing: Array | None = None

    @functools.cached_property
    def block(self) -> Array:
        """Shape (local, sources)."""
        return self.basis if self.mixing is None else self.basis @ self.mixing


class StateSolver(ABC):
    """Solves F(u, m) = 0 at the parameters' present values, and then the linearised equations.

    Args:
        system: The equation and its constraints.
        point_loads: Local contributions that no form gives, shape (local, sources).
    """

    def __init__(self, system: System, point_loads: Array | None) -> None:
        self._system, self._equation, self._point_loads = system, system.equation, point_loads
        self._fixed = Cached(system.comm, system.fixed.inputs, system.fixed.values)
        inputs = [*self._equation.inputs(self._equation.residual), *system.fixed.inputs]
        self.solve = Cached(system.comm, inputs, self._solve)
        self.attempts = 0

    @property
    @abstractmethod
    def solvers(self) -> list[BlockSolver]: ...

    @abstractmethod
    def factorise_tangent(self) -> None:
        """Prepare `solve_tangent` at the present parameters."""

    @abstractmethod
    def solve_tangent(self, loads: Array, *, transpose: bool = False) -> Array:
        """Solve each source's tangent or adjoint equation, for one column of loads each."""

    def detector_fields(self, loads: States) -> States:
        """The adjoint solutions for loads that all sources share."""
        return States(self.solve_tangent(loads.basis, transpose=True), loads.mixing)

    @abstractmethod
    def _solve(self) -> States: ...


class LinearStates(StateSolver):
    """A(m)U = S(m): one factorisation, and one block solve for the independent sources."""

    def __init__(self, system: System, point_loads: Array | None, options: Options) -> None:
        super().__init__(system, point_loads)
        equation, comm = self._equation, system.comm
        self._tangent = Tangent(system, options)
        self._operator = Cached(
            comm, equation.inputs(equation.operator_forms), self._tangent.update
        )
        offsets = [symbolic.at_zero(form, equation.states) for form in equation.residual]
        self._offsets = FamilyVectors(offsets, equation.stack, equation.sources)
        self._loads = Cached(comm, equation.inputs(offsets), self._assemble_loads)
        self._reciprocal: tuple[States, States, Array | None] | None = None

    @property
    def solvers(self) -> list[BlockSolver]:
        return [self._tangent.solver]

    def factorise_tangent(self) -> None:
        self._operator()

    def solve_tangent(self, loads: Array, *, transpose: bool = False) -> Array:
        return self._tangent.solve(loads, transpose=transpose)

    def detector_fields(self, loads: States) -> States:
        """Where the detectors are the sources again, reciprocity gives them."""
        comm, sources = self._system.comm, self._loads()
        if self._tangent.solver.symmetric and not global_any(comm, self._system.fixed.mask):
            if self._reciprocal is None or self._reciprocal[:2] != (loads, sources):
                self._reciprocal = loads, sources, coordinates_in(comm, sources.basis, loads.basis)
            if (mixing := self._reciprocal[2]) is not None:
                return States(
                    self.solve().basis, mixing if loads.mixing is None else mixing @ loads.mixing
                )
        return super().detector_fields(loads)

    def _solve(self) -> States:
        self.attempts += 1
        matrix, loads = self._operator(), self._loads()
        if global_any(self._system.comm, self._system.fixed.mask):
            fixed = self._fixed()
            if global_any(self._system.comm, fixed):
                return States(self._tangent.solve(loads.block - matrix @ fixed) + fixed)
        if not global_any(self._system.comm, loads.basis):
            return loads
        return States(self._tangent.solve(loads.basis), loads.mixing)

    def _assemble_loads(self) -> States:
        loads = -self._offsets.assemble()
        if self._point_loads is not None:
            loads += self._point_loads
        if self._system.gauge is not None:
            self._system.gauge.check_loads(loads)
        return States(*independent_columns(self._system.comm, loads))


class NewtonStates(StateSolver):
    """PETSc's Newton method for each source, from that source's last solution."""

    def __init__(
        self,
        system: System,
        point_loads: Array | None,
        options: Options,
        initial: Value | tuple[Value, ...],
    ) -> None:
        super().__init__(system, point_loads)
        equation = self._equation
        count = equation.sources.size
        linear = {name: value for name, value in options.items() if "snes_" not in name}
        self._tangents = [Tangent(system, linear) for _ in range(count)]
        self._linearised: States | None = None
        self._residual = LocalVector(equation.residual, equation.stack)
        start = [function.x.array for function in equation.interpolate(initial)]
        self._start = system.numbering.average(np.concatenate(start))
        self._guesses = [self._start] * count
        self._source, self._offset = 0, np.zeros(equation.stack.size)
        matrix = system.create_matrix()
        self._x, residual = matrix.createVecs()
        self._snes = PETSc.SNES().create(system.comm)
        self._snes.setFunction(self._form_residual, residual)
        self._snes.setJacobian(self._form_jacobian, matrix)
        self._options = {**_NEWTON, **with_defaults(options, symmetric=False)}
        with petsc_options(self._snes, self._options):
            self._snes.setFromOptions()

    @property
    def solvers(self) -> list[BlockSolver]:
        return [tangent.solver for tangent in self._tangents]

    def factorise_tangent(self) -> None:
        if (states := self.solve()) is not self._linearised:
            self._linearised = None
            for source, tangent in enumerate(self._tangents):
                self._equation.select(source, states.block[:, source])
                tangent.update()
            self._linearised = states

    def solve_tangent(self, loads: Array, *, transpose: bool = False) -> Array:
        columns = [
            t.solve(loads[:, [i]], transpose=transpose) for i, t in enumerate(self._tangents)
        ]
        return np.hstack(columns)

    def _solve(self) -> States:
        self.attempts += 1
        fixed, solutions = self._fixed(), []
        for source, guess in enumerate(self._guesses):
            self._source, self._offset = source, fixed[:, source]
            failure = self._newton(guess)
            if failure and guess is not self._start:
                failure = self._newton(self._start)
            if failure:
                raise SolveError(
                    f"Newton's method failed for source {source} with {failure}. A better "
                    "`initial_state` may help. Check too that the operator is not singular."
                )
            solutions.append(self._x.array_r.copy())
        self._guesses = solutions
        return States(self._system.extend(np.column_stack(solutions)) + fixed)

    def _newton(self, guess: Array) -> str | None:
        """The cause of failure, if any."""
        self._x.array_w[:] = guess
        try:
            with petsc_options(self._snes, self._options):
                self._snes.solve(None, self._x)
        except (PETSc.Error, SolveError) as error:
            return f"this error: {error.__cause__ or error}"
        return failure_name(self._snes) if self._snes.getConvergedReason() < 0 else None

    def _select(self, x: PETSc.Vec) -> None:
        self._equation.select(self._source, self._system.extend(x.array_r) + self._offset)

    def _form_residual(self, _: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        self._select(x)
        local = self._residual.assemble()
        if self._point_loads is not None:
            local -= self._point_loads[:, self._source]
        residual.array_w[:] = self._system.restrict(local)

    def _form_jacobian(self, _: PETSc.SNES, x: PETSc.Vec, matrix: PETSc.Mat, __: PETSc.Mat) -> None:
        self._select(x)
        self._system.assemble(matrix)
