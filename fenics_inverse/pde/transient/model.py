"""A model that evolves in time, from its residual form."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Literal

import numpy as np
import ufl
from numpy.typing import ArrayLike

from ...algebra.arrays import Array
from ...assembly import symbolic
from ...assembly.cached import Cached, Snapshot
from ...assembly.tensor import has_tensor
from ...geometry.transfer import Value
from ...model.parameter import Parameter
from ...model.unknowns import Values
from ...solvers.solver import Options
from ..base import ResidualModel, joined, solver_options
from ..derivatives.partials import Partials
from ..derivatives.slopes import AssembledSlope, Slope, SlopeFactory, SlopeForms, tensor_slope
from ..dirichlet import Conditions
from ..null_space import NullSpace
from ..observing.observations import Observation
from ..own_forms import OwnForms, State
from ..point_sources import PointSources, with_sources
from ..stages.clock import Clock
from ..stages.sequence import Stages
from ..stages.steps import Step
from ..stages.trajectory import KnownTrajectory, Trajectory
from ..states import States
from ..system import Constraints, Tangent
from ..tracing import check_steps
from .equation import StageEquation
from .operators import Operators
from .schemes import as_times, observed_at, steps_through, with_first_reading
from .start import initial_values
from .stepping import Stepper

_STORED_BYTES = 2**30


class TransientModel(ResidualModel):
    """Solves F(u, Dt(u), t, m; v, s) = 0 for each source s, and observes the state over time.

    The data have the shape (sources, times), followed by that of one observation. The tangent and
    the adjoint are exact for the time steps.

    Args:
        residual: A function of (u, v, t), or of (u, v, t, source), that returns the form F. It holds
            `Dt(u)` or `Dt(u, 2)`. A parameter q on the time axis stands in it as `q(t)`.
        space: As for `ForwardModel`.
        times: The start, and the end of each step. Steps may differ in length.
        initial: The state at the start: anything that `interpolate` takes, which may hold
            parameters, or a tuple with one per block. Or a list of such, with one per source.
        observe: As for `ForwardModel`.
        sources: As for `ForwardModel`.
        dirichlet: A list of conditions, or a function of (t) or of (t, source) that returns one.
        initial_rate: Dt(u) at the start of a second-order equation, like `initial`. The default is 0.
        observation_times: When to observe. The default is at all the `times`.
        scheme: "sdirk2" is L-stable and of second order, with two solves a step. "backward_euler" is
            of first order. "midpoint" is of second order and conserves a wave's energy.
        stored_states: For how many times the states may be stored. Past that, the derivatives
            step again from checkpoints. The default is what fits in 1 GiB per rank.
        null_space: As for `ForwardModel`, such as for the pressure of an enclosed flow.
        parameters: As for `ForwardModel`.
        petsc_options: As for `ForwardModel`.

    Attributes:
        times: Those of the steps.
        observation_times: Those of the data.

    Example:
        >>> import numpy as np
        >>> from ufl import dx
        >>> import fenics_inverse as fi
        >>> domain = fi.box([0], [1], [1])
        >>> rate = fi.Parameter("rate", domain, initial=1.0, positive=True)
        >>> model = fi.TransientModel(
        ...     lambda u, v, t: (fi.Dt(u) + rate * u) * v * dx, domain.space("P", 1),
        ...     times=(times := np.linspace(0, 1, 21)), initial=1.0, observe=fi.PointValues([0.5]),
        ... )
        >>> result = fi.reconstruct(
        ...     model, np.exp(-2 * times), noise=fi.Noise(absolute=1e-3), trust_noise=True
        ... )
        >>> print(f"{result['rate']:.2f}")
        2.00
    """

    _equation: StageEquation

    def __init__(
        self,
        residual: Callable[..., ufl.Form],
        space: State,
        *,
        times: ArrayLike,
        initial: Any,
        observe: Observation,
        sources: Iterable[Value] | PointSources | None = None,
        dirichlet: Conditions | Callable[..., Conditions] = (),
        initial_rate: Any = None,
        observation_times: ArrayLike | None = None,
        scheme: Literal["sdirk2", "backward_euler", "midpoint"] = "sdirk2",
        stored_states: int | None = None,
        null_space: NullSpace | None = None,
        parameters: Sequence[Parameter] | None = None,
        petsc_options: Options | None = None,
    ) -> None:
        self.times = as_times(times, "times", 2)
        wanted = self.times if observation_times is None else observation_times
        self.observation_times = as_times(wanted, "observation times", 1)
        own = OwnForms(residual, space)
        equation, loads = with_sources(StageEquation, own.residual, own.space, sources)
        if initial_rate is not None and equation.order == 1:
            raise ValueError("initial_rate is for a residual that holds Dt(u, 2).")
        ends = self.times
        if scheme != "midpoint":  # which has no algebraic parts
            ends = with_first_reading(ends, self.observation_times)
        steps = steps_through(ends, scheme, equation.order)
        self._is_shown = np.isin(ends, self.times)
        constraints = Constraints(equation, dirichlet, null_space)
        levels = [initial, 0.0 if initial_rate is None else initial_rate][: equation.order]
        starts = [initial_values(level, equation, constraints.numbering) for level in levels]
        if not steps[0].ends_on_a_stage:
            starts[0] = starts[0].overridden_by(constraints.boundary)
        steps.insert(0, Step([], np.eye(equation.order), starts))
        steps = observed_at(self.observation_times, steps, ends)
        given = [constraints.boundary, *starts]
        super().__init__(equation, observe, given, parameters, len(self.observation_times))
        own.refuse_leftovers([*equation.inputs(equation.residual), *self._readings.inputs])
        if symbolic.depends_on(self._readings.forms, equation.evolving[len(equation.states) :]):
            raise ValueError("The observation holds Dt(u). Make that rate a block of the state.")

        moments = [*self.times, *(stage.time for step in steps for stage in step.stages)]
        centre = 1.0 if scheme == "backward_euler" else 0.5
        clock = Clock(
            self.unknowns, moments, equation.time.histories, equation.time.set, (ends, centre)
        )
        shape, budget = self._output.record_shape, _budget(stored_states, equation)
        stages = Stages(equation, constraints.boundary, self._readings, clock, steps, shape, budget)
        self.stages, options = stages, solver_options(petsc_options)
        self._operators = Operators(equation, constraints, clock, options, self._inputs)
        self._stepper = Stepper(equation, stages, constraints, self._operators, loads, options)
        self._needs_states = not equation.is_linear or stages.operator_moves or stages.readings_move
        check_steps(self._forms, [*clock.variables.values(), *equation.states])
        self._solution = Cached(equation.comm, self._inputs, self._run)
        kept: dict[str, Any] = {
            "dirichlet": dirichlet,
            "null_space": null_space,
            "petsc_options": petsc_options,
        }
        kept |= {"times": self.times, "observation_times": self.observation_times, "scheme": scheme}
        self._keep(residual, space, sources, initial=initial, initial_rate=initial_rate, **kept)

    def __repr__(self) -> str:
        return (
            f"TransientModel(parameters: {', '.join(self.parameters) or 'none'}; "
            f"{self._equation.sources.size} source(s); {len(self.times) - 1} steps; "
            f"{self._equation.domain})"
        )

    def solve(self, values: Values | None = None) -> list[list[Any]]:
        """For each source, the state at each of the `times`, as `ForwardModel.solve` gives one."""
        states: list[list[Any]] = [[] for _ in range(self._equation.sources.size)]
        with self._holding(self.unknowns.physical(self.pack(values))):
            for group in self._operators.groups:
                every = self._trajectory(group, share=0).forwards()
                for _, _, levels in itertools.compress(every, self._is_shown):
                    for source, state in zip(group, levels[0].T, strict=True):
                        states[source].append(self._equation.as_solution(state))
        return states

    def _read(self) -> Array:
        return self._solution()[0]

    def _partials(self, *, once: bool = False) -> list[Partials]:
        return [
            Partials(
                self.stages,
                group,
                functools.partial(self._states, place),
                functools.partial(self._operators.at, group),
                [build(group, None) for build in self._slope_factories],
            )
            for place, group in enumerate(self._operators.groups)
        ]

    def _tangents(self) -> list[Tangent]:
        return self._operators.tangents

    @functools.cached_property
    def _slope_factories(self) -> list[SlopeFactory[Slope]]:
        """Where F = Σ Aₖ(m) u⁽ᵏ⁾ + Σ fⱼ(t) bⱼ(m), an unknown needs no assembly in any stage."""
        equation, forcing, rest = self._equation, self._stepper.forcing, {}
        factories: list[SlopeFactory[Slope]] = []
        for name, unknown in self.stages.in_residual.items():
            tables = [
                (table, level)
                for level, table in enumerate(equation.slopes)
                if symbolic.depends_on([form for row in table for form in row], [unknown])
            ]
            constant = all(not self._operators.vary and has_tensor(t, unknown) for t, _ in tables)
            if forcing is None or not constant or symbolic.depends_on(forcing.rest, [unknown]):
                rest[name] = unknown
                continue
            factories += [tensor_slope(equation, name, unknown, *pair) for pair in tables]
            factories += forcing.slopes(name, unknown)
        if rest:
            forms = SlopeForms(equation, self.stages.clock, rest)
            factories.append(lambda group, _: AssembledSlope(forms, group))
        return factories

    @contextlib.contextmanager
    def _holding(self, point: Array | Snapshot) -> Iterator[None]:
        with super()._holding(point):
            self._operators.refresh()
            yield

    def _run(self) -> tuple[Array, list[Trajectory[Array]]]:
        """The record of the readings, and each group's states behind it."""
        stages, groups = self.stages, self._operators.groups
        records = [stages.blank_record(group) for group in groups]
        runs = [self._trajectory(group, share=self._needs_states) for group in groups]
        for record, run in zip(records, runs, strict=True):
            for number, _, levels in run.forwards():
                if (step := stages.steps[number]).observed:
                    step.record(record, self._readings.evaluate(States(levels[0])))
        return joined(records, groups), runs

    def _trajectory(self, group: list[int], share: float) -> Trajectory[Array]:
        stages = self.stages
        return stages.trajectory(stages.no_levels(group), self._stepper.advancer(group), share)

    def _states(self, place: int) -> Trajectory[Array]:
        """Those of one group. If no derivative depends on them, zeros stand in and none are stored."""
        if self._needs_states:
            return self._solution()[1][place]
        steps, first = self.stages.steps, self.stages.no_levels(self._operators.groups[place])
        zeros = np.broadcast_to(0.0, (steps[-1].result.shape[1], *first.shape[1:]))
        return KnownTrajectory(first, [(number, zeros, zeros) for number in range(len(steps))])


def _budget(stored_states: int | None, equation: StageEquation) -> int:
    if stored_states is None:
        longest = max(equation.comm.allgather(equation.stack.size))
        size = 8 * equation.order * equation.sources.size * longest
        return max(_STORED_BYTES // size, 8)
    if not isinstance(stored_states, int | np.integer) or stored_states < 1:
        raise ValueError(f"stored_states must be a whole number above 0, not {stored_states!r}.")
    return int(stored_states)
