"""Solving the state equation for every source."""

import functools
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy import sparse

from ..algebra.arrays import Array, global_any
from ..algebra.columns import coordinates_in, independent_columns
from ..assembly import symbolic
from ..assembly.cached import Cached
from ..assembly.local import LocalVector
from ..assembly.selector import LoadVectors
from ..geometry.transfer import Value
from ..model.warm_start import WarmStarted, warm_owner
from ..solvers.solver import Options, SolveError
from .equation import Equation
from .nonlinear.newton import Newton
from .system import Constraints, Tangent


@dataclass(frozen=True, eq=False)
class States:
    """The local values of all the states, as `basis @ mixing`. No mixing is the identity."""

    basis: Array
    mixing: Array | None = None

    @functools.cached_property
    def block(self) -> Array:
        """Shape (local, sources)."""
        return self.basis if self.mixing is None else self.basis @ self.mixing

    def of(self, sources: list[int]) -> "States":
        """Those of some sources, in their order."""
        count = (self.basis if self.mixing is None else self.mixing).shape[1]
        return self if len(sources) == count else States(self.block[:, sources])


class StateSolver(ABC):
    """Solves F(u, m) = 0 at the parameters' present values, and factorises ∂F/∂u there.

    Attributes:
        groups: The sources that share an operator.
        tangents: That of each group.
    """

    tangents: list[Tangent]

    def __init__(self, equation: Equation, constraints: Constraints) -> None:
        self._equation, self._constraints = equation, constraints
        self._point_loads = equation.point_loads
        self._inputs = [*equation.inputs(equation.residual), *constraints.inputs]
        self._states = Cached(equation.comm, self._inputs, self._solve)
        self.groups = constraints.groups(equation.operator_labels)

    def solve(self) -> States:
        return self._states()

    @abstractmethod
    def factorise_tangent(self, states: States) -> None:
        """Bring the `tangents` to the present parameters, of which these are the states."""

    def detector_fields(self, loads: States, group: list[int]) -> States:
        """The adjoint solutions with one group's operator."""
        tangent = self.tangents[self.groups.index(group)]
        return States(tangent.solve(loads.basis, transpose=True), loads.mixing)

    @abstractmethod
    def _solve(self) -> States: ...


class LinearStates(StateSolver):
    """A(m)U = S(m): one factorisation, and one block solve, for the sources that share A."""

    def __init__(self, equation: Equation, constraints: Constraints, options: Options) -> None:
        super().__init__(equation, constraints)
        comm, systems = equation.comm, constraints.systems
        self.tangents = [Tangent(systems[group[0]], options) for group in self.groups]
        self._operators = Cached(comm, equation.inputs(equation.operator_forms), self._factorise)
        offsets = [symbolic.at_zero(form, equation.states) for form in equation.residual]
        self._offsets = LoadVectors(offsets, equation.stack, equation.sources)
        self._loads = Cached(comm, equation.inputs(offsets), self._assemble_loads)
        self._reciprocal: tuple[list[weakref.ref[States]], Array | None] = [], None
        self._balanced: Callable[[], States | None] = lambda: None
        self._unconstrained = len(self.tangents) == 1 and not global_any(comm, systems[0].fixed)

    def factorise_tangent(self, states: States) -> None:
        self._operators()

    def detector_fields(self, loads: States, group: list[int]) -> States:
        """Where the detectors are the sources again, reciprocity gives them."""
        comm, sources = self._equation.comm, self._loads()
        if self._unconstrained and self._equation.is_scalar and self.tangents[0].solver.symmetric:
            if self._reciprocal[0] != (pair := [weakref.ref(loads), weakref.ref(sources)]):
                self._reciprocal = pair, coordinates_in(comm, sources.basis, loads.basis)
            if (mixing := self._reciprocal[1]) is not None:
                mixing = mixing if loads.mixing is None else mixing @ loads.mixing
                return States(self.solve().basis, mixing)
        return super().detector_fields(loads, group)

    def _factorise(self) -> None:
        for tangent, sources in zip(self.tangents, self.groups, strict=True):
            self._equation.sources.select(sources[0])
            tangent.update()

    def _solve(self) -> States:
        self._operators()
        comm, loads = self._equation.comm, self._loads()
        fixed = None if self._unconstrained else self._constraints.values()
        if len(self.tangents) > 1:
            states = np.empty_like(loads.block)
            for tangent, own in zip(self.tangents, self.groups, strict=True):
                assert fixed is not None
                states[:, own] = tangent.lifted(loads.block[:, own], fixed[:, own], own)
            return States(states)
        (tangent,) = self.tangents
        if fixed is not None and global_any(comm, fixed):
            return States(tangent.lifted(loads.block, fixed, self.groups[0]))
        if not global_any(comm, loads.basis):
            return loads
        if tangent.system.gauge is not None and self._balanced() is not loads:
            tangent.system.gauge.check_loads(loads.block, 0 * loads.block, self.groups[0])
            self._balanced = weakref.ref(loads)
        return States(tangent.solve(loads.basis), loads.mixing)

    def _assemble_loads(self) -> States:
        loads = self._offsets.assemble()
        loads *= -1
        if self._point_loads is not None:
            loads += self._point_loads
        return States(*independent_columns(self._equation.comm, loads))


class WarmStart:
    """What one owner's next nonlinear solve starts from. Nobody else's calls change it.

    Attributes:
        solution: Its states at the present parameters.
        last: The last of those that were found.
        matrices: Each source's last tangent, if there is one.
    """

    def __init__(
        self, comm: MPI.Comm, inputs: list[Any], solve: Callable[["WarmStart"], States]
    ) -> None:
        self.solution = Cached(comm, inputs, functools.partial(solve, weakref.proxy(self)))
        self.last: States | None = None
        self.matrices: dict[int, sparse.csr_array] = {}


class NonlinearStates(StateSolver):
    """Newton's method for each source, from the initial state or from an owner's last one."""

    def __init__(
        self,
        equation: Equation,
        constraints: Constraints,
        options: Options,
        initial: Value | tuple[Value, ...],
    ) -> None:
        super().__init__(equation, constraints)
        self.tangents = [Tangent(system, options) for system in constraints.systems]
        self._newtons = {s: Newton(s, options) for s in dict.fromkeys(constraints.systems)}
        self._linearised: States | None = None
        self._residual = LocalVector(equation.residual, equation.stack)
        self._start = np.concatenate([part.x.array for part in equation.interpolate(initial)])
        self._warm_starts = weakref.WeakKeyDictionary[WarmStarted, WarmStart]()

    def solve(self) -> States:
        return self._states() if (warm := self._warm_start()) is None else warm.solution()

    def factorise_tangent(self, states: States) -> None:
        if states is not self._linearised:
            self._linearised = None
            for source, tangent in enumerate(self.tangents):
                self._equation.select(source, states.block[:, source])
                tangent.update()
            self._linearised = states
        if (warm := self._warm_start()) is not None:
            warm.matrices = {source: tangent.local for source, tangent in enumerate(self.tangents)}

    def _warm_start(self) -> WarmStart | None:
        """That of the owner whose call is under way."""
        if (owner := warm_owner.get()) is None:
            return None
        if owner not in self._warm_starts:
            self._warm_starts[owner] = WarmStart(self._equation.comm, self._inputs, self._solve)
        return self._warm_starts[owner]

    def _solve(self, warm: WarmStart | None = None) -> States:
        fixed, solutions = self._constraints.values(), []
        last, matrices = (None, {}) if warm is None else (warm.last, warm.matrices)
        for source, tangent in enumerate(self.tangents):
            newton = self._newtons[tangent.system]
            residual = functools.partial(self._evaluate, source)
            guess, earlier = None if last is None else last.block[:, source], None
            if source in matrices and newton.takes_chords:  # which may renew the tangent
                self._linearised, earlier = None, tangent
                tangent.return_to(matrices.pop(source))
            try:
                solutions.append(
                    newton.solve(residual, fixed[:, source], self._start, guess, source, earlier)
                )
            except SolveError as error:
                raise SolveError(
                    f"Newton's method failed for source {source}, also with the load applied in "
                    f"steps. {error} A better `initial_state` may help."
                ) from error
            if earlier is not None and earlier.is_ready:
                matrices[source] = earlier.local
        states = States(np.column_stack(solutions))
        if warm is not None:
            warm.last = states
        return states

    def _evaluate(self, source: int, state: Array) -> Array:
        self._equation.select(source, state)
        local = self._residual.assemble()
        return local if self._point_loads is None else local - self._point_loads[:, source]
