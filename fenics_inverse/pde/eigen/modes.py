"""Eigenpairs as the states of a steady stage: each mode is a source, and its state is (u, λ).

The stage is (K - λM) u = 0, with a linear condition cᵀu = constant that fixes the mode's scale.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from scipy import optimize

from ...algebra.arrays import Array, global_sum
from ...algebra.operators import multiply
from ...assembly import symbolic
from ...assembly.cached import Snapshot
from ...assembly.local import LocalMatrix
from ...geometry.spaces import holds_point_values
from ...model.parameter import Parameter
from ...solvers.lost_digits import LostDigits
from ..equation import Equation
from ..observing.readings import Readings
from ..states import States, StateSolver
from ..system import Constraints, System
from .pencil import REPEATED, NotDefiniteError, Pencil

_NUDGE = 1e-4  # of each parameter, to see how repeated eigenvalues split


@dataclass(frozen=True, eq=False)
class Selection:
    """Which modes are the data.

    Attributes:
        count: How many of the lowest may be,
        rigid: after so many rigid ones.
        sensors: What reads a mode's shape, if anything.
        measured: Shapes as they read them, a row for each mode of the data, with NaN for a gap.
    """

    count: int
    rigid: int
    sensors: Readings | None
    measured: Array | None


@dataclass(frozen=True, eq=False)
class Mode:
    """One of the data's, among all the eigenpairs that were found. Vectors are of the free unknowns.

    Attributes:
        vector: u.
        condition: c.
        resolvent: 1 / (λᵢ - λ) for each of the `known` vectors, and zero for those of λ itself.
    """

    value: float
    vector: Array
    condition: Array
    known: Array
    resolvent: Array


@dataclass(frozen=True, eq=False)
class Spectrum(States):
    modes: tuple[Mode, ...] = ()


class Eigenpairs(StateSolver):
    """Solves for all the modes at once. The state's last block is λ."""

    def __init__(self, equation: Equation, constraints: Constraints, selection: Selection) -> None:
        super().__init__(equation, constraints)
        self._selection, self._comm, self._rows = (
            selection,
            equation.comm,
            equation.stack.rows(len(equation.states) - 1),
        )
        value, stack = equation.states[-1], equation.stack
        (one := fem.Function(value.function_space)).x.array[:] = 1
        tables = [row[:-1] for row in equation.tangent[:-1]]
        stiffness = [[symbolic.at_zero(form, [value]) for form in row] for row in tables]
        mass = [
            [f and symbolic.simplify(ufl.derivative(-f, value, one)) for f in row] for row in tables
        ]
        (fixed := constraints.systems[0].fixed.copy())[self._rows] = True
        self._system, self._heavy = (
            System(
                equation,
                LocalMatrix(table, stack, stack),
                constraints.numbering,
                fixed,
                None,
                LostDigits(self._comm),
            )
            for table in (stiffness, mass)
        )
        if selection.count + selection.rigid > (size := self._system.numbering.size):
            raise ValueError(
                f"{selection.count + selection.rigid} modes are asked for, but the space has only "
                f"{size} free unknowns."
            )
        self._pencil = Pencil(self._system, self._heavy)
        self._factorised: States | None = None
        self.tangents: list[Any] = [
            ModalTangent(self._system, self._pencil, self._rows) for _ in self.groups
        ]

    def factorise_tangent(self, states: States) -> None:
        assert isinstance(states, Spectrum)
        if states is not self._factorised:
            self._factorised = None
            self._pencil.update()
            self._factorised = states
        for tangent, mode in zip(self.tangents, states.modes, strict=True):
            tangent.mode = mode

    def has_rigid_modes(self, states: Any) -> bool:
        """Whether any mode of the data has an eigenvalue that is not clearly positive."""
        return bool(min(mode.value for mode in states.modes) <= self._pencil.floor)

    def _solve(self) -> States:
        self._factorised, count, rigid = None, self._selection.count, self._selection.rigid
        self._pencil.update()
        values, vectors = self._pencil.lowest(count + rigid)
        if rigid and abs(values[:rigid]).max() > 1e-4 * values[rigid] + self._pencil.floor:
            raise NotDefiniteError(
                f"The body has fewer than {rigid} rigid modes. Its lowest eigenvalues are "
                f"{values[: rigid + 1]}."
            )
        are_one = abs(values - values[:, None]) <= REPEATED * abs(values) + self._pencil.floor
        resolvents = 1 / np.where(are_one, np.inf, values - values[:, None])
        if are_one[rigid : rigid + count].sum() > count:
            vectors = self._as_they_would_split(values, vectors, are_one)
        modes = tuple(
            Mode(values[number], vector, condition, vectors, resolvents[number])
            for number, vector, condition in self._chosen(vectors, are_one)
        )
        block = self._system.extend(np.column_stack([mode.vector for mode in modes]))
        block[self._rows] = [mode.value for mode in modes]
        self._factorised = Spectrum(block, modes=modes)
        return self._factorised

    def _as_they_would_split(self, values: Array, vectors: Array, are_one: Array) -> Array:
        """The modes of a repeated eigenvalue that a generic change of the parameters would separate.

        In any other basis, the derivatives would understate that split, and a step would overshoot.
        """
        local, systems = self._system.extend(vectors), (self._system, self._heavy)
        parameters = sorted({p for p in self._inputs if isinstance(p, Parameter)}, key=str)
        with Snapshot(parameters).restored():
            for number, parameter in enumerate(parameters, 1):
                parameter.x.array[:] *= 1 + _NUDGE * _generic(parameter, number)
            K, M = (
                global_sum(self._comm, local.T @ (s.tangent.assemble() @ local)) for s in systems
            )
        mixing = np.eye(len(values))
        for own in np.unique(are_one, axis=0):
            block = np.ix_(own, own)
            mixing[block] = np.linalg.eigh(K[block] - values[own][0] * M[block])[1]
        return vectors @ self._comm.bcast(mixing)

    def _chosen(self, vectors: Array, are_one: Array) -> list[tuple[int, Array, Array]]:
        """The number, the vector and the condition of each mode of the data."""
        own = self._selection
        numbers = list(range(own.rigid, own.rigid + own.count))
        if own.sensors is None:
            return [(n, vectors[:, n], multiply(self._pencil.mass, vectors[:, n])) for n in numbers]
        sensors = own.sensors.state_matrix()
        shapes = global_sum(self._comm, sensors @ self._system.extend(vectors))
        if own.measured is None:
            targets = [_standard(shapes[:, number]) for number in numbers]
        else:
            targets = list(own.measured)
            fits = [[_fit(shapes[:, are_one[n]], target)[1] for n in numbers] for target in targets]
            paired = optimize.linear_sum_assignment(fits, maximize=True)[1]
            numbers = [numbers[place] for place in self._comm.bcast(paired)]
        chosen = []
        for number, target in zip(numbers, targets, strict=True):
            alike = are_one[number] if own.measured is not None else [number]
            mixing, agreement = _fit(shapes[:, alike], target)
            if not agreement > 1e-12:
                raise NotDefiniteError(
                    f"The sensors do not see mode {number - own.rigid + 1}, so its shape has no scale."
                )
            condition = self._system.restrict(sensors.T @ np.nan_to_num(target))
            chosen.append((number, vectors[:, alike] @ mixing / agreement, condition))
        return chosen


def _generic(parameter: Parameter, number: int) -> Array:
    """Local values between -1 and 1 that no symmetry keeps, and on which all ranks agree."""
    space = parameter.function_space
    phases = number + np.arange(len(parameter.x.array)) % space.dofmap.bs / 3
    if parameter.is_field and holds_point_values(space):
        places = space.tabulate_dof_coordinates() / parameter.domain.extent
        phases += np.repeat(places @ [2.3, 3.7, 5.1], space.dofmap.bs)
    return np.cos(phases)


def _standard(shape: Array) -> Array:
    """Of length one, and positive in the first of its large entries."""
    first = shape[np.argmax(abs(shape) >= 0.6 * abs(shape).max())]
    return shape * np.sign(first) / (np.linalg.norm(shape) or 1.0)


def _fit(shapes: Array, target: Array) -> tuple[Array, float]:
    """The combination of some shapes that is nearest to a target, and its modal assurance criterion."""
    shapes, target = shapes[np.isfinite(target)], target[np.isfinite(target)]
    mixing = np.linalg.lstsq(shapes, target)[0]
    return mixing, target @ shapes @ mixing / (target @ target or 1.0)


class ModalTangent:
    """Solves (K - λM) δu - δλ M u = b with cᵀδu = 0, and the transpose, as a `Tangent` does.

    Among the modes of a repeated eigenvalue it keeps the one that was chosen. That is exact for a
    change that leaves the eigenvalue repeated, and a generalised derivative for any other.
    """

    mode: Mode

    def __init__(self, system: System, pencil: Pencil, rows: slice) -> None:
        self._system, self._pencil, self._rows = system, pencil, rows

    def solve(self, loads: Array, *, transpose: bool = False) -> Array:
        """Local values from local contributions, both of shape (local, k)."""
        comm, u, c = self._system.comm, self.mode.vector, self.mode.condition
        weight, scale = global_sum(comm, np.array([u @ multiply(self._pencil.mass, u), u @ c]))
        along = global_sum(comm, u @ (free := self._system.restrict(loads)))
        if transpose:
            on_value = global_sum(comm, loads[self._rows].sum(axis=0))
            resolved = self._resolved(free - np.outer(c, along / scale))
            return self._system.extend(resolved - np.outer(u, on_value / weight))
        resolved = self._resolved(free)
        changes = self._system.extend(
            resolved - np.outer(u, global_sum(comm, c @ resolved) / scale)
        )
        changes[self._rows] = -along / weight
        return changes

    def _resolved(self, loads: Array) -> Array:
        """The pseudo-inverse of K - λM."""
        mode = self.mode
        within = mode.resolvent[:, None] * global_sum(self._system.comm, mode.known.T @ loads)
        beyond = [self._pencil.solve_beyond(mode.value, load, mode.known) for load in loads.T]
        return mode.known @ within + np.column_stack(beyond)
