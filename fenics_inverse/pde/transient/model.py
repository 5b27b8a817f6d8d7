"""A model that evolves in time, from its residual form."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import ufl
from numpy.typing import ArrayLike, DTypeLike

from ...algebra.arrays import Array, global_sum
from ...algebra.operators import Action
from ...assembly import symbolic
from ...assembly.cached import Cached, Snapshot
from ...assembly.sources.in_place import caution
from ...assembly.tensor import has_tensor
from ...geometry.transfer import Value
from ...model.base import Enrichment, Model
from ...model.parameter import Parameter
from ...model.unknowns import Values
from ...solvers.solver import Options
from ..base import WIDEST_BLOCK, ResidualModel, joined, solver_options
from ..complex_equation import is_complex_type
from ..derivatives.partials import Partials
from ..derivatives.slopes import AssembledSlope, Slope, SlopeFactory, SlopeForms, tensor_slope
from ..dirichlet import Conditions
from ..nonlinear.newton import chooses_snes
from ..null_space import NullSpace
from ..observing.observations import Observation
from ..own_forms import OwnForms, State
from ..point_sources import PointSources, with_sources
from ..restating.arguments import Arguments
from ..restating.moved import on_moved_body
from ..stages.clock import Clock
from ..stages.condensation import internal_blocks
from ..stages.sequence import Stages
from ..stages.trajectory import KnownTrajectory, Trajectory
from ..states import States
from ..system import Constraints, Tangent
from ..tracing import check_steps
from .equation import ComplexStageEquation, StageEquation
from .operators import Operators
from .schemes import Scheme, as_times, with_first_reading
from .start import initial_values
from .stepping import Stepper

type Run = tuple[Stages, Trajectory[Array]]  # the steps as they were taken, and their states

_STORED_BYTES = 2**30
_STEPS_KEPT = (
    "The richer model keeps the load steps, so their error is not in it. At the parameters' own "
    "values, "
    "a step that is repeated moves the state again, or no step moves it at all."
)


class TransientModel(ResidualModel):
    """Solves F(u, Dt(u), t, m; v, s) = 0 for each source s, and observes the state over time.

    The data have the shape (sources, times), followed by that of one observation. The tangent and
    the adjoint are exact for the steps that were taken. One that Newton's method cannot take is cut.

    Args:
        residual: A function of (u, v, t), or of (u, v, t, source), that returns the form F. It may hold
            `Dt(u)`, `Dt(u, 2)` and `previous(u)`. With no `Dt`, it is a series of load steps.
            A parameter q on the time axis stands in it as `q(t)`.
        space: As for `ForwardModel`.
        times: The start, and the end of each step. Steps may differ in length.
        initial: The state at the start: anything that `interpolate` takes, which may hold
            parameters, or a tuple with one per block. Or a list of such, with one per source.
        observe: As for `ForwardModel`. It may hold `Dt(u)`.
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
        dtype: As for `ForwardModel`.
        displacement: As for `ForwardModel`.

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
        dtype: DTypeLike = float,
        displacement: Any = None,
    ) -> None:
        self.times = as_times(times, "times", 2)
        wanted = self.times if observation_times is None else observation_times
        self.observation_times = wanted = as_times(wanted, "observation times", 1)
        own, options = OwnForms(residual, space), solver_options(petsc_options)
        given: Arguments = {
            "residual": residual,
            "space": space,
            "observe": observe,
            "sources": sources,
        }
        given |= {"dirichlet": dirichlet, "null_space": null_space, "parameters": parameters}
        given |= {"petsc_options": petsc_options, "dtype": dtype, "displacement": displacement}
        given |= {"times": self.times, "observation_times": wanted, "scheme": scheme}
        given |= {"initial": initial, "initial_rate": initial_rate}
        posed = on_moved_body(given | {"residual": own.residual, "space": own.space})
        kind = ComplexStageEquation if is_complex_type(dtype) else StageEquation
        equation = with_sources(kind, posed["residual"], own.space, sources)
        if initial_rate is not None and equation.order < 2:
            raise ValueError("initial_rate is for a residual that holds Dt(u, 2).")
        rule = Scheme(scheme, equation.order, equation.remembers)
        condenses = equation.remembers and not chooses_snes(options)
        internal = internal_blocks(equation) if condenses else []
        constraints = Constraints(equation, posed["dirichlet"], null_space, internal)
        moving = {equation.time, *equation.time.histories.values()}
        inputs = [*symbolic.inputs(equation.residual), *constraints.inputs]
        if len(equation.levels) == 1 and moving.isdisjoint(inputs):
            raise ValueError(
                "The residual holds no Dt(u) or previous(u), and nothing changes with t. For a steady "
                'state, use a ForwardModel. For the form of a time step, take scheme="backward_euler" '
                "and ufl.replace(F, {u_old: u - dt * Dt(u)})."
            )
        levels = [posed["initial"], 0.0 if initial_rate is None else posed["initial_rate"]]
        starts = [initial_values(v, equation, constraints.numbering) for v in levels[: rule.levels]]
        if not rule.ends_on_a_stage:
            starts[0] = starts[0].overridden_by(constraints.boundary)
        super().__init__(
            equation, posed["observe"], [constraints.boundary, *starts], given, len(wanted)
        )
        own.refuse_leftovers([*equation.inputs(equation.residual), *self._readings.inputs])

        if rule.order and symbolic.depends_on(self._readings.forms, equation.levels[rule.order]):
            rule = replace(rule, reads_highest=True)
        ends = self.times
        if (
            rule.order and rule.ends_on_a_stage and not rule.remembers
        ):  # It may have algebraic parts.
            ends = with_first_reading(ends, wanted)
        steps, self._is_shown = rule.steps(ends, starts, wanted), np.isin(ends, self.times)
        moments = [*self.times, *(stage.time for step in steps for stage in step.stages)]
        time = equation.time
        clock = Clock(
            self.unknowns, self._inputs, moments, time.histories, time.set, (ends, rule.centre)
        )
        shape, budget = self._output.record_shape, _budget(stored_states, equation, rule.levels)
        stages = Stages(equation, constraints.boundary, self._readings, clock, steps, shape, budget)
        self.stages, self._operators = (
            stages,
            Operators(equation, constraints, clock, options, self._inputs),
        )
        self._stepper = Stepper(equation, rule, clock, constraints, self._operators, options)
        self._needs_states = not equation.is_linear or stages.operator_moves or stages.readings_move
        check_steps(self._forms, [*clock.variables.values(), *equation.states])
        self._solution = Cached(equation.comm, self._inputs, self._run)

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
                every = self._trajectory(group, share=0)[1].forwards()
                for _, _, levels in itertools.compress(every, self._is_shown):
                    for source, state in zip(group, levels[0].T, strict=True):
                        states[source].append(self._equation.as_solution(state))
        return states

    def linearise_blocks(self, m: Array) -> tuple[Action, Action]:
        """Where each stage has its own factors, one sweep gives a few unknowns' whole Jacobian."""
        apply, adjoint = super().linearise_blocks(m)
        counts = (comm := self.unknowns.comm).allgather(self.unknowns.owned)
        if not self._operators.vary or not 0 < sum(counts) <= WIDEST_BLOCK:
            return apply, adjoint
        owned = np.eye(sum(counts))[sum(counts[: comm.rank]) :][: self.unknowns.owned]
        whole = functools.cache(lambda: apply(owned))
        return (
            lambda changes: whole() @ global_sum(comm, owned.T @ changes),
            lambda data: owned @ global_sum(comm, whole().T @ data),
        )

    def twin(self, how: Enrichment) -> Model:
        """Load steps with a previous state are shortened only if they are seen to have no length."""
        if how.steps and self._equation.remembers and not self._equation.order:
            with self._holding(self.unknowns.physical(self.pack())):
                how = replace(
                    how, steps=all(map(self._is_rate_independent, self._operators.groups))
                )
            if not how.steps:
                caution(self.unknowns.comm, _STEPS_KEPT)
        return super().twin(how)

    def _is_rate_independent(self, group: list[int]) -> bool:
        stages, run = self._trajectory(group, share=0)
        visits = ((stages.steps[number], blocks) for number, blocks, _ in run.forwards())
        return self._stepper.is_rate_independent(group, visits)

    def _read(self) -> Array:
        return self._solution()[0]

    def _partials(self, *, once: bool = False) -> list[Partials]:
        return [
            Partials(
                self.stages if self._equation.is_linear else self._solution()[1][place][0],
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

    def _run(self) -> tuple[Array, list[Run]]:
        """The record of the readings, and each group's states behind it."""
        groups = self._operators.groups
        records = [self.stages.blank_record(group) for group in groups]
        runs = [self._trajectory(group, share=self._needs_states) for group in groups]
        for group, record, (stages, run) in zip(groups, records, runs, strict=True):
            for number, blocks, _ in run.forwards():
                if (step := stages.steps[number]).observed:
                    stages.clock.set(step.reading.time)
                    seen = States(stages.seen(number, blocks))
                    step.record(record, self._readings.evaluate(seen, group))
        return joined(records, groups), runs

    def _trajectory(self, group: list[int], share: float) -> Run:
        advance = self._stepper.advancer(group, steps := list(self.stages.steps))
        stages = replace(self.stages, steps=steps)
        return stages, stages.trajectory(stages.no_levels(group), advance, share)

    def _states(self, place: int) -> Trajectory[Array]:
        """Those of one group. If no derivative depends on them, zeros stand in and none are stored."""
        if self._needs_states:
            return self._solution()[1][place][1]
        steps, first = self.stages.steps, self.stages.no_levels(self._operators.groups[place])
        zeros = np.broadcast_to(0.0, (steps[-1].result.shape[1], *first.shape[1:]))
        return KnownTrajectory(first, [(number, zeros, zeros) for number in range(len(steps))])


def _budget(stored_states: int | None, equation: StageEquation, levels: int) -> int:
    if stored_states is None:
        longest = max(equation.comm.allgather(equation.stack.size))
        size = 8 * levels * equation.sources.size * longest
        return max(_STORED_BYTES // size, 8)
    if not isinstance(stored_states, int | np.integer) or stored_states < 1:
        raise ValueError(f"stored_states must be a whole number above 0, not {stored_states!r}.")
    return int(stored_states)
