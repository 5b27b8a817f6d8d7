"""The partial derivatives of a stage: of its equation F, its given values g and its readings O.

All is local. A block has the shape (local, sources), and readings (sources, readings).
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from dolfinx import fem
from scipy import sparse

from ...algebra.arrays import Array
from ...assembly.directions import Curvature, Directions
from ..nodal import Change, Contributions
from ..prescribed import Prescribed
from ..stages.clock import Clock, Direction, Gradient
from ..stages.sequence import Stages
from ..stages.steps import Stage, StageOperator, Step
from ..stages.trajectory import Trajectory
from ..states import States
from .slopes import Slope


@dataclass(eq=False)
class Partials:
    """The first derivatives for a group of sources that share their operators, at one point.

    The forms must stand for that point whenever these are used.

    Attributes:
        states: Gives the solution. Each sweep calls it first, so it may also restore the factors.
        operator: Gives ∂F/∂u for a stage, from its step's z.
        slopes: The parts of ∂F/∂m.
    """

    stages: Stages
    group: list[int]
    states: Callable[[], Trajectory[Array]]
    operator: Callable[[Stage, Array], StageOperator]
    slopes: Sequence[Slope]
    _last_read: dict[int, "ReadingSlopes"] = field(default_factory=dict)

    def boundary(self, stage: Stage) -> "GivenValues | None":
        """A stage's Dirichlet values, if they hold an unknown."""
        stages = self.stages
        if not stages.boundary_moves:
            return None
        return GivenValues(stages.boundary, self.group, stages.clock, stage.boundary_times)

    def initial(self, step: Step) -> list["GivenValues"]:
        """The levels that a step is given."""
        clock = self.stages.clock
        return [GivenValues(level, self.group, clock, [clock.start]) for level in step.initial]

    def readings(self, number: int, blocks: Array) -> "ReadingSlopes":
        """Those of a step, from its z. The last are kept, so a steady model assembles them once."""
        key = number if self.stages.readings_move else 0
        if key not in self._last_read:
            self.stages.clock.set(self.stages.steps[number].reading.time)
            seen = States(self.stages.seen(number, blocks))
            self._last_read = {key: ReadingSlopes(self.stages, self.group, seen)}
        return self._last_read[key]


@dataclass(frozen=True, eq=False)
class GivenValues:
    """The derivatives of g(m), which is the mean of some prescribed values over some moments."""

    values: Prescribed
    group: list[int]
    clock: Clock
    moments: Sequence[float]

    def change(self, direction: Direction) -> Array:
        """δg."""
        variables, moments = self.clock.variables, self._each_moment()
        changes = [self.values.change(variables, direction.at(t), self.group) for t in moments]
        return np.mean(changes, axis=0)

    def pull(self, loads: Array, gradient: Gradient) -> None:
        """Add the gradient of loads · g."""
        variables, share = self.clock.variables, loads / len(self.moments)
        for moment in self._each_moment():
            gradient.add(self.values.pull(variables, share, self.group), moment)

    def bend(self, loads: Array, direction: Direction, gradient: Gradient) -> None:
        """Add the Hessian of loads · g times a direction."""
        variables, share = self.clock.variables, loads / len(self.moments)
        for moment in self._each_moment():
            bent = self.values.curvature(variables, share, direction.at(moment), self.group)
            gradient.add(bent, moment)

    def _each_moment(self) -> Iterator[float]:
        for moment in self.moments:
            self.clock.set(moment)
            yield moment


class ReadingSlopes:
    """∂O/∂u and ∂O/∂m at the states of some sources."""

    def __init__(self, stages: Stages, group: list[int], states: States) -> None:
        readings = stages.readings

        def for_each_source(assemble: Callable[[], sparse.csr_array]) -> list[sparse.csr_array]:
            matrices = []
            for source, state in zip(group, states.block.T, strict=True):
                readings.select(source, state)
                matrices.append(assemble())
            return matrices

        if readings.is_affine:
            self._of_state = [readings.state_matrix()]  # one serves all
        else:
            self._of_state = for_each_source(readings.state_matrix)
        self._of_unknowns: dict[str, sparse.csr_array] = {}
        for name, unknown in stages.in_readings.items():
            matrices = for_each_source(functools.partial(readings.parameter_matrix, unknown))
            self._of_unknowns[name] = sparse.vstack(matrices, format="csr")

    def through_state(self, changes: Array) -> Array:
        """∂O/∂u δu."""
        if len(self._of_state) == 1:
            return (self._of_state[0] @ changes).T
        return np.array([M @ own for M, own in zip(self._of_state, changes.T, strict=True)])

    def loads(self, weights: Array) -> Array:
        """The transpose of that."""
        if len(self._of_state) == 1:
            return self._to_state[0] @ weights.T
        return np.column_stack([M @ own for M, own in zip(self._to_state, weights, strict=True)])

    def with_direct(self, readings: Array, change: Change) -> Array:
        """Add ∂O/∂m δm to some readings."""
        for name, matrix in self._of_unknowns.items():
            readings += (matrix @ change[name]).reshape(readings.shape)
        return readings

    def direct_adjoint(self, weights: Array) -> Contributions:
        """(∂O/∂m)ᵀ weights."""
        for name, matrix in self._of_unknowns.items():
            yield name, matrix.T @ weights.ravel()

    @functools.cached_property
    def _to_state(self) -> list[sparse.csc_array]:
        return [matrix.T for matrix in self._of_state]


class Curvatures:
    """The second derivatives of λ·F and of w·O, which hold at any point."""

    def __init__(self, stages: Stages) -> None:
        equation = stages.equation
        of_residual = functools.partial(Curvature, equation.residual, equation.stack)
        self.of_residual = WeightedHessian(stages, equation.evolving, of_residual)
        self.of_readings = WeightedHessian(
            stages, stages.readings.arguments, stages.readings.curvature
        )


class WeightedHessian:
    """That of weights · forms, with respect to the forms' arguments and the unknowns.

    Args:
        arguments: The functions that stand for those, such as u and u̇.
        compile_product: Gives the map from weights to the Hessian times some directions, or
            None if that is zero.
    """

    def __init__(
        self,
        stages: Stages,
        arguments: Sequence[fem.Function],
        compile_product: Callable[[Directions], Callable[[Array], Array] | None],
    ) -> None:
        self._equation, self._clock, self._count = stages.equation, stages.clock, len(arguments)
        self._directions = Directions([*arguments, *stages.clock.variables.values()])
        self._product = compile_product(self._directions)
        self.is_zero = self._product is None

    def __call__(
        self,
        group: list[int],
        moment: float,
        pair: tuple[Array, Array],
        weights: Array,
        direction: Direction,
        gradient: Gradient,
    ) -> Array:
        """The product's loads on the arguments. Its part in the unknowns goes to the gradient.

        Args:
            pair: The arguments' values and their changes, each (arguments, local, sources).
            weights: A row for each source.
        """
        (values, changes), names, change = pair, list(self._clock.variables), direction.at(moment)
        assert self._product is not None
        self._clock.set(moment)
        bent = np.zeros((self._directions.stack.size, len(group)))
        for column, source in enumerate(group):
            self._equation.select(source, *values[..., column])
            self._directions.set([*changes[..., column], *(change[name] for name in names)])
            bent[:, column] = self._product(weights[column])
        own = self._directions.stack.split(bent.sum(axis=1))[self._count :]
        gradient.add(zip(names, own, strict=True), moment)
        return bent[: len(values) * values.shape[1]].reshape(values.shape)
