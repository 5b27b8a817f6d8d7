"""Choosing how to linearise a steady model, and doing so at each new point."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np
from dolfinx import fem
from scipy import sparse

from ...algebra.arrays import Array
from ...algebra.columns import independent_columns
from ...assembly import symbolic
from ...assembly.tensor import has_tensor, tensor_size
from ..stages.sequence import Stages
from ..stages.steps import StageOperator
from ..stages.trajectory import KnownTrajectory, Trajectory
from ..states import States, StateSolver
from ..system import Tangent
from ..tracing import check_steps
from .fast import DetectedTerm, FastProducts
from .partials import Partials, ReadingSlopes
from .slopes import (
    AssembledSlope,
    Slope,
    SlopeFactory,
    SlopeForms,
    TermSlope,
    matrix_slope,
    tensor_slope,
)

# Each reading costs a solve and a stored field. Beyond this many per source, the solves inside
# an inner iteration are cheaper.
_READINGS_PER_SOURCE = 64
_BULKY = 5e7  # numbers in T


class Route:
    """Linearises at the parameters' present values. Its forms are compiled on first use."""

    def __init__(self, stages: Stages, solver: StateSolver, route: str | None) -> None:
        self._stages, self._equation, self._solver = stages, stages.equation, solver
        if (obstacle := self._obstacle()) and route == "fast":
            raise ValueError(f"The fast route does not apply, because {obstacle}.")
        fields = np.prod(stages.readings.shape) * len(solver.groups)
        few = bool(fields <= _READINGS_PER_SOURCE * max(stages.equation.sources.size, 4))
        self.fast = route == "fast" or (route is None and obstacle is None and few)
        # T also speeds up the solves' route. Asked for by name, that route shares nothing.
        operators = len(set(stages.equation.operator_labels))
        self._tensors = route != "general" and self._shares(operators)
        self._detectors: tuple[sparse.csr_array, States] | None = None

    def fast_products(self) -> FastProducts:
        stages, solver, states, terms = self._stages, self._solver, self._factorised(), []
        slopes = [self._slopes(states, group) for group in solver.groups]
        loads = self._detector_loads(stages.readings.state_matrix())
        for group, own in zip(solver.groups, slopes, strict=True):
            fields = states.of(group), solver.detector_fields(loads, group)
            terms += [DetectedTerm(group, slope, *fields) for slope in own]
        sources = [*range(self._equation.sources.size)]
        direct = ReadingSlopes(stages, sources, states)
        return FastProducts(terms, direct, (len(sources), stages.record_shape[1]))

    def partials(self, *, once: bool) -> list[Partials]:
        """For the sweeps. For one product without T, a vector is cheaper to assemble than ∂F/∂m."""
        stages, solver, states = self._stages, self._solver, self._factorised()

        def of(group: list[int], tangent: Tangent) -> Partials:
            blocks, operator = states.of(group).block[None], StageOperator(tangent)
            solution = KnownTrajectory(stages.no_levels(group), [(0, blocks, blocks)])

            def solved() -> Trajectory[Array]:
                solver.factorise_tangent(states)  # the factors may have moved on to another point
                return solution

            if once and not self._tensors:
                slopes: Sequence[Slope] = [AssembledSlope(self._slope_forms, group)]
            else:
                slopes = self._slopes(states, group)
            return Partials(stages, group, solved, lambda *_: operator, slopes)

        return list(map(of, solver.groups, solver.tangents))

    def _factorised(self) -> States:
        self._solver.factorise_tangent(states := self._solver.solve())
        return states

    def _slopes(self, states: States, group: list[int]) -> list[TermSlope]:
        return [build(group, states.of(group)) for build in self._factories]

    def _shares(self, operators: int) -> bool:
        """Whether so many operators serve several sources each."""
        return self._equation.is_linear and operators <= max(self._equation.sources.size / 2, 1)

    def _obstacle(self) -> str | None:
        if not self._shares(len(set(self._equation.operator_labels))):
            return "the operator depends on the state or on the source"
        if not self._shares(len(self._solver.groups)):
            return "the sources have Dirichlet conditions on different boundaries"
        if self._stages.boundary_moves:
            return "a Dirichlet value holds an unknown"
        if self._stages.readings.space is not None:
            return "the data are whole fields"
        if not self._stages.readings.is_affine:
            return "the observation is nonlinear in the state (a `transform` is fine)"
        return None

    def _check_steps(self) -> None:
        stages, states, forms = self._stages, self._equation.states, self._stages.readings.forms
        every = [*self._equation.residual, *forms, *stages.boundary.forms]
        check_steps(every, [*stages.clock.variables.values(), *states])
        check_steps(forms, [u for u in states if symbolic.depends_on(forms, [u])], warn=False)

    @functools.cached_property
    def _slope_forms(self) -> SlopeForms:
        self._check_steps()
        return SlopeForms(self._equation, self._stages.clock, self._stages.in_residual)

    @functools.cached_property
    def _factories(self) -> list[SlopeFactory[TermSlope]]:
        self._check_steps()
        unknowns = self._stages.in_residual.items()
        return [build for pair in unknowns for build in self._factories_for(*pair)]

    def _factories_for(self, name: str, unknown: fem.Function) -> Iterator[SlopeFactory[TermSlope]]:
        """∂F/∂m for F = A(m)u - S(m), through T wherever that applies."""
        equation, sources = self._equation, self._equation.sources
        # For a few sources a matrix each is smaller than T, and slower only if T is small.
        few = sources.size <= 4 * max(space.dofmap.bs for space in equation.stack.spaces)
        is_bulky = few and tensor_size(equation.stack, unknown) > _BULKY
        if not self._tensors or is_bulky or not has_tensor(equation.tangent, unknown):
            yield matrix_slope(equation, name, unknown, equation.residual)
            return
        if symbolic.depends_on(equation.operator_forms, [unknown]):
            yield tensor_slope(equation, name, unknown, equation.tangent, 0)
        offsets = [symbolic.at_zero(form, equation.states) for form in equation.residual]
        if not symbolic.depends_on(offsets, [unknown]):
            return
        if sources.is_factor_of(offsets):
            table = [[symbolic.derivative(form, sources.placeholder, 1)] for form in offsets]
            if has_tensor(table, unknown):
                yield tensor_slope(equation, name, unknown, table, None)
                return
        yield matrix_slope(equation, name, unknown, offsets)

    def _detector_loads(self, matrix: sparse.csr_array) -> States:
        """They are kept only if the unknowns change the operator, so that they are solved for again."""
        if self._detectors is not None and self._detectors[0] is matrix:
            return self._detectors[1]
        loads = States(*independent_columns(self._equation.comm, matrix.T.toarray(order="C")))
        self._detectors = (matrix, loads) if self._stages.operator_moves else None
        return loads
