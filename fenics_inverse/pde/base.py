"""What the models that are made from a residual share: their unknowns, and their derivatives."""

import contextlib
import functools
import itertools
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from dolfinx import fem
from ufl.algorithms.analysis import extract_type
from ufl.classes import Argument, Grad

from ..algebra.arrays import Array
from ..algebra.operators import Action
from ..assembly import symbolic
from ..assembly.cached import Snapshot
from ..geometry.domain import placement
from ..model.base import Enrichment, Model
from ..model.parameter import Parameter
from ..options import require
from ..solvers.solver import Options
from .derivatives import sweeps
from .derivatives.partials import Curvatures, Partials
from .equation import Equation
from .observing.binding import readings_of
from .observing.observations import Observation
from .observing.output import Output
from .observing.reactions import ReactionReadings
from .own_forms import OwnForms
from .prescribed import Prescribed
from .restating.arguments import Arguments, Frozen, frozen
from .restating.twins import cost_of, twin_of, with_listed_detectors
from .shapes.body import MovedBody
from .showing.derivation import Derivation
from .showing.statement import Statement
from .stages.clock import Direction, Gradient
from .stages.sequence import Stages
from .system import Tangent
from .tracing import checked_inputs

WIDEST_BLOCK = 64  # columns in a product, beyond which a GEMM or a solve gains no speed


class ResidualModel(Model):
    """A model that is a sequence of stages. A subclass states them and solves them.

    Args:
        given: The Dirichlet values, and any initial ones.
        arguments: The subclass's own by name, from which it can be made again. Among them are the
            "parameters" that the user has named as unknown, and any "displacement".
        times: How many there are, if the data have that axis.

    Attributes:
        stages: For the library: its steps and forms.
        observers: For the library: each sees the states and the multipliers of every adjoint stage.
    """

    stages: Stages

    def __init__(
        self,
        equation: Equation,
        observe: Observation,
        given: Sequence[Prescribed],
        arguments: Arguments,
        *times: int,
    ) -> None:
        self._equation, self._readings = equation, readings_of(observe, equation)
        self._observation, self._given, self.observers = observe, given, list[sweeps.Observer]()
        self._output = Output(observe, self._readings, equation, *times)
        if isinstance(self._readings, ReactionReadings):
            self._readings.require_held(given[0].masks())
        self._forms = [*equation.residual, *self._readings.forms]
        self._forms += [form for values in given for form in values.forms]
        inputs = [*symbolic.inputs(equation.residual), *self._readings.inputs]
        moves, chosen = arguments["displacement"], arguments["parameters"]
        self._body = None if moves is None else MovedBody(moves, equation.domain)
        inputs += self._body.inputs if self._body else []
        self._inputs = equation.outside([*inputs, *(t for values in given for t in values.inputs)])
        self._watch = checked_inputs(equation.selectors, self._inputs, equation.clock)
        used = sorted((t for t in self._inputs if isinstance(t, Parameter)), key=Parameter.count)
        if isinstance(chosen, Parameter):
            raise TypeError("`parameters` must be a list, even if there is only one.")
        for parameter in (chosen := used if chosen is None else list(chosen)):
            require(parameter, Parameter, "Each entry of `parameters`", "a Parameter")
            if parameter not in used:
                raise ValueError(
                    f"The parameter {parameter.name!r} is used by neither the residual nor the "
                    "observation, so the data cannot say anything about it."
                )
        super().__init__(chosen, self._output.layout)
        self._keep(arguments)

    @functools.cached_property
    def is_affine(self) -> bool:  # type: ignore[override]
        moving = [*self.stages.clock.variables.values(), *self._equation.evolving]
        return self._output.is_linear and symbolic.is_affine(self._forms, moving)

    @property
    def counts(self) -> dict[str, int]:
        """How many `factorisations` and linear `solves` were needed so far, outside Newton's."""
        solvers = [tangent.solver for tangent in self._tangents()]
        return {
            name: sum(getattr(s, name) for s in solvers) for name in ("factorisations", "solves")
        }

    def derivation(self, source: int = 0, *, names: Mapping[Any, str] | None = None) -> Derivation:
        """The tangent, the adjoint and the gradient, in the names that the residual uses.

        Args:
            source: Which source, if they differ in more than a number or a function.
            names: Names for some functions or constants, or in place of some names that are shown,
                as in `{load: "f", "p": "lambda"}`.
        """
        return Derivation(self._statement(source, names), self._equation, self._given)

    def forward(self, m: Array) -> Array:
        with self._holding(m):
            return self._output.value(self._read())

    def linearise(self, m: Array) -> tuple[Action, Action]:
        apply, adjoint = self.linearise_blocks(m)
        return lambda change: apply(change[:, None])[:, 0], lambda data: adjoint(data[:, None])[
            :, 0
        ]

    def linearise_blocks(self, m: Array) -> tuple[Action, Action]:
        with self._holding(m):
            every, point = self._partials(), Snapshot(self._inputs)
            forward, backward = self._output.derivative(self._read)
        groups = [partials.group for partials in every]

        def apply(changes: Array) -> Array:
            columns = []
            for batch in itertools.batched(
                changes.T, max(WIDEST_BLOCK // max(map(len, groups)), 1)
            ):
                with self._holding(point):
                    directions = [Direction(self.stages.clock, change) for change in batch]
                    records = [sweeps.tangent(partials, directions) for partials in every]
                columns += [forward(joined(own, groups)) for own in zip(*records, strict=True)]
            return np.column_stack(columns)

        def adjoint(data: Array) -> Array:
            with self._holding(point):
                return np.column_stack([self._adjoint(every, backward(own)) for own in data.T])

        return apply, adjoint

    def pull_back(self, m: Array, weights: Array) -> Array:
        with self._holding(m):
            backward = self._output.derivative(self._read)[1]
            return self._adjoint(self._partials(once=True), backward(weights))

    def curvature(self, m: Array, weights: Array) -> Action:
        with self._holding(m):
            every, point = self._partials(), Snapshot(self._inputs)
            bending = self._output.bending(self._read, weights)
            weights = self._output.derivative(self._read)[1](weights)
        clock, groups = self.stages.clock, [partials.group for partials in every]
        hessians = [sweeps.HessianSweep(p, self._curvatures, weights[p.group]) for p in every]

        def apply(change: Array) -> Array:
            with self._holding(point):
                direction, gradient = Direction(clock, change), Gradient(clock)
                records, runs = zip(*(h.forwards(direction) for h in hessians), strict=True)
                moved = 0 * weights if bending is None else bending(joined(records, groups))
                for hessian, pairs, group in zip(hessians, runs, groups, strict=True):
                    hessian.backwards(pairs, moved[group], direction, gradient)
            return gradient.total()

        return apply

    def weighs_gradients(self, name: str) -> bool:
        """For the library: whether a parameter multiplies a test function's gradient."""
        parameter = self.parameters[name]
        slopes = [symbolic.derivative(form, parameter, 1) for form in self._equation.residual]
        gradients = (g for slope in slopes if slope is not None for g in extract_type(slope, Grad))
        return any(a.number() == 0 for g in gradients for a in extract_type(g, Argument))

    def displacement_at(self, m: Array) -> fem.Function | None:
        if self._body is None:
            return None
        with self._holding(m):
            return self._body.at_nodes()

    def twin(self, how: Enrichment) -> Model:
        kind = next(c for c in type(self).__mro__ if ResidualModel in c.__bases__)
        return twin_of(self, kind, self._equation, self._arguments, how)

    def seconds_per_solve(self, *, enriched: bool) -> float:
        stages = sum(len(step.stages) for step in self.stages.steps)
        return cost_of(self._equation, stages, enriched=enriched)

    def _keep(self, given: Arguments) -> None:
        """Note what the model was made from, in a form that will give the same model later."""
        equation, own = self._equation, OwnForms(frozen(given["residual"]), given["space"])
        observe = with_listed_detectors(given["observe"], equation, self._readings.space)
        given = given | {"residual": own.residual, "observe": observe}
        if equation.shows_source:
            given["sources"] = equation.sources.listed.originals  # type: ignore[union-attr]
        self._arguments = Frozen()(given) | {"parameters": list(self.parameters.values())}

    @abstractmethod
    def _read(self) -> Array:
        """This rank's share of the record, at the parameters' present values."""

    @abstractmethod
    def _partials(self, *, once: bool = False) -> list[Partials]:
        """Those of each group of sources there. With `once`, only one product will follow."""

    @abstractmethod
    def _tangents(self) -> list[Tangent]:
        """All that were made so far."""

    @functools.cached_property
    def _curvatures(self) -> Curvatures:
        return Curvatures(self.stages)

    def _statement(self, source: int = 0, names: Mapping[Any, str] | None = None) -> Statement:
        if source not in range(count := self._equation.sources.size):
            raise ValueError(f"The sources are numbered from 0 to {count - 1}, not {source!r}.")
        return Statement(self._equation, self._observation, self.stages.clock, source, names or {})

    def _adjoint(self, groups: Sequence[Partials], weights: Array) -> Array:
        gradient = Gradient(self.stages.clock)
        for partials in groups:
            sweeps.adjoint(partials, weights[partials.group], gradient, observers=self.observers)
        return gradient.total()

    @contextlib.contextmanager
    def _holding(self, point: Array | Snapshot) -> Iterator[None]:
        """Let the forms stand for a while for some physical values, or for all as it once was."""
        if placement(self._equation.domain) is not self._equation.placement:
            raise ValueError(
                "The mesh has moved since the model was made, so its points, sources and "
                "conditions are out of date. Make the model again."
            )
        if not isinstance(point, Snapshot):
            self._equation.refresh()
            self._watch.warn_of_changes()
        with point.restored() if isinstance(point, Snapshot) else self.unknowns.holding(point):
            self.stages.clock.wind()
            if self._body is not None:
                self._body.require_sound()
            yield


def joined(records: Sequence[Array], groups: Sequence[list[int]]) -> Array:
    """The groups' records, in the order of the sources."""
    if len(records) == 1:
        return records[0]
    return np.concatenate(records)[np.argsort(np.concatenate(groups))]


def solver_options(given: Options | None) -> Options:
    require(given, Mapping | None, "petsc_options", 'a dictionary, such as {"pc_type": "lu"}')
    return {name.lstrip("-"): value for name, value in (given or {}).items()}
