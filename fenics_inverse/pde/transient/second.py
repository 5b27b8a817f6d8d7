"""The second derivative of a transient model's readings: the tangent of its adjoint."""

from collections.abc import Callable

import numpy as np

from ...algebra.arrays import Array
from ...assembly.directions import Curvature, Directions
from ..observing.readings import Readings
from .clock import Direction, Gradient
from .passes import Passes
from .schemes import Stage, combine
from .sweeps import AdjointSweep, TangentSweep
from .trajectory import Trajectory


class SecondDerivative:
    """The states go forwards with their changes. Then two adjoints go back together.

    The first gives the multipliers λ. The second is loaded by the Hessians of λ·F and of the readings.
    """

    def __init__(self, passes: Passes, readings: Readings) -> None:
        self._passes, self._stepper, self._recorder = passes, passes.stepper, passes.recorder
        equation, self._variables = passes.stepper.equation, passes.stepper.clock.variables
        self._directions = Directions([*equation.evolving, *self._variables.values()])
        self._of_residual = Curvature(equation.residual, equation.stack, self._directions)
        self._of_readings = readings.curvature(self._directions)

    def forwards(self, group: list[int], direction: Direction) -> tuple[Array, Trajectory]:
        """The change of the record, and the pairs of states and changes behind it."""
        sweep = TangentSweep(self._stepper, self._passes.slopes, group, direction)
        step = self._stepper.advancer(group)

        def advance(number: int, pair: Array, _: Array | None) -> tuple[Array, Array]:
            blocks, levels = step(number, pair[0], None)
            changes, moved = sweep.advance(number, blocks, pair[1])
            return np.array([blocks, changes]), np.array([levels, moved])

        first = np.array([self._stepper.first(group), sweep.first()])
        pairs, record = (
            self._passes.trajectory(first, advance, share=0.5),
            self._recorder.blank(group),
        )
        self._recorder.add_changes(record, 0, first[0, 0], first[1, 0], direction.local)
        for number, _, pair in pairs.forwards():
            self._recorder.add_changes(record, number + 1, pair[0, 0], pair[1, 0], direction.local)
        return record, pairs

    def backwards(
        self,
        group: list[int],
        pairs: Trajectory,
        weights: tuple[Array, Array],
        direction: Direction,
        gradient: Gradient,
    ) -> None:
        """Add the Hessian of the record times its weights, which are given with their change."""
        stepper, recorder, clock = self._stepper, self._recorder, self._stepper.clock
        first = AdjointSweep(stepper, [], group, unused := clock.gradient())
        second = AdjointSweep(stepper, self._passes.slopes, group, gradient)

        def read(step: int, pair: Array) -> None:
            unused.add(recorder.transposed(weights[0], step, pair[0, 0], first.loads[0]))
            gradient.add(recorder.transposed(weights[1], step, pair[0, 0], second.loads[0]))
            if recorder.reads(step):
                padded = np.pad(pair, ((0, 0), (0, 1), (0, 0), (0, 0)))
                own, start = recorder.weights(weights[0], step), clock.moments[0]
                second.loads[0] += self._bent(
                    self._of_readings, group, padded, own, direction, gradient, start
                )[0]

        for number, pair, end in pairs.backwards():
            read(number + 1, end)
            extra, stages = np.zeros_like(pair[0]), stepper.steps[number].stages
            for stage, (multipliers, pull) in zip(
                stages, first.retreat(number, pair[0]), strict=True
            ):
                arguments = np.array([combine(stage.arguments, blocks) for blocks in pair])
                bent = self._bent(
                    self._of_residual,
                    group,
                    arguments,
                    multipliers.T,
                    direction,
                    gradient,
                    stage.time,
                )
                extra[: stage.place + 1] += combine(stage.arguments.T, bent)
                if pull is not None:
                    self._bend_boundary(group, stage, pull, direction, gradient)
            second.retreat(number, pair[0], extra)
        read(0, pairs.first)
        second.finish()
        clock.set(start := clock.moments[0])
        for given, loads in first.initial_loads():
            gradient.add(given.curvature(self._variables, loads, direction.at(start), group), start)

    def _bent(
        self,
        hessian: Callable[[Array], Array],
        group: list[int],
        arguments: Array,
        weights: Array,
        direction: Direction,
        gradient: Gradient,
        moment: float,
    ) -> Array:
        """A Hessian's loads on u and its derivatives. Those on the unknowns go to the gradient."""
        equation, change = self._stepper.equation, direction.at(moment)
        self._stepper.clock.set(moment)
        bent = np.zeros((self._directions.stack.size, len(group)))
        for column, source in enumerate(group):
            equation.select_arguments(source, arguments[0, ..., column])
            self._directions.set(
                [*arguments[1, ..., column], *(change[name] for name in self._variables)]
            )
            bent[:, column] = hessian(weights[column])
        own = self._directions.stack.split(bent.sum(axis=1))[len(equation.evolving) :]
        gradient.add(zip(self._variables, own, strict=True), moment)
        return bent[: (equation.order + 1) * equation.stack.size].reshape(arguments.shape[1:])

    def _bend_boundary(
        self, group: list[int], stage: Stage, pull: Array, direction: Direction, gradient: Gradient
    ) -> None:
        for moment in stage.boundary_times:
            self._stepper.clock.set(moment)
            share, change = pull / len(stage.boundary_times), direction.at(moment)
            gradient.add(
                self._stepper.boundary.curvature(self._variables, share, change, group), moment
            )
