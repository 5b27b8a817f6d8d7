"""Choosing how to linearise a model, and doing so at each new point."""

import functools

import numpy as np
from scipy import sparse

from ...algebra.arrays import Array
from ...algebra.columns import independent_columns
from ...assembly import symbolic
from ...model.unknowns import Unknowns
from ..equation import Equation
from ..observing.readings import Readings
from ..states import States, StateSolver
from ..tracing import check_steps
from .products import FastProducts, GeneralProducts, Products
from .terms import TermFactory, assembled_terms, tensor_terms

# Each reading costs a solve and a stored field. Beyond this many per source, the solves inside
# an inner iteration are cheaper.
_READINGS_PER_SOURCE = 64


def _has_fast_route(equation: Equation, solver: StateSolver, readings: Readings) -> bool:
    few = np.prod(readings.shape) <= _READINGS_PER_SOURCE * max(equation.sources.size, 4)
    return _obstacle(equation, solver, readings) is None and bool(few)


def _obstacle(equation: Equation, solver: StateSolver, readings: Readings) -> str | None:
    if not equation.has_one_operator:
        return "the operator depends on the state or on the source"
    if len(solver.tangents) > 1:
        return "the sources have Dirichlet conditions on different boundaries"
    if readings.space is not None:
        return "the data are whole fields"
    if not readings.is_affine:
        return (
            "the observation is nonlinear in the state (a `transform` of linear readings is fine)"
        )
    return None


class Route:
    """Gives J and Jᵀ at any m. Its forms are compiled on first use, and only then."""

    def __init__(
        self,
        equation: Equation,
        solver: StateSolver,
        readings: Readings,
        unknowns: Unknowns,
        route: str | None,
    ) -> None:
        if route == "fast" and (obstacle := _obstacle(equation, solver, readings)):
            raise ValueError(f"The fast route does not apply, because {obstacle}.")
        self._equation, self._solver, self._readings = equation, solver, readings
        self._unknowns = unknowns
        self.fast = route == "fast" or (
            route is None and _has_fast_route(equation, solver, readings)
        )
        # T also speeds up the solves' route. Asked for by name, that route shares nothing.
        self._tensors = route != "general" and equation.has_one_operator
        self._detectors: tuple[sparse.csr_array, States] | None = None

    def at(self, m: Array) -> Products:
        equation, solver, readings = self._equation, self._solver, self._readings
        with self._unknowns.holding(m):
            states = solver.solve()
            solver.factorise_tangent()
            terms = [(name, build(states)) for name, build in self._factories]
            observed = {n: p for n, p in self._unknowns.parameters.items() if p in readings.inputs}
            direct: dict[str, list[sparse.csr_array]] = {name: [] for name in observed}
            observations = []
            for source in range(equation.sources.size if observed or not self.fast else 0):
                equation.select(source, states.block[:, source])
                observations.append(readings.state_matrix())
                for name, parameter in observed.items():
                    direct[name].append(readings.parameter_matrix(parameter))
            stacked = {name: sparse.vstack(rows, format="csr") for name, rows in direct.items()}
            if self.fast:
                loads = self._detector_loads(readings.state_matrix())
                fields = solver.detector_fields(loads)
                return FastProducts(terms, stacked, fields, equation.sources.size)
        attempts = solver.attempts

        def solve(loads: Array, transpose: bool) -> Array:
            nonlocal attempts
            if solver.attempts != attempts:  # the factors have moved on to another point
                with self._unknowns.holding(m):
                    solver.solve()
                    solver.factorise_tangent()
                attempts = solver.attempts
            return solver.solve_tangent(loads, transpose=transpose)

        return GeneralProducts(terms, stacked, observations, solve)

    @functools.cached_property
    def _factories(self) -> list[tuple[str, TermFactory]]:
        equation, factories = self._equation, []
        forms, unknowns = self._readings.forms, list(self._unknowns.parameters.values())
        check_steps([*equation.residual, *forms], [*unknowns, *equation.states])
        check_steps(
            forms, [u for u in equation.states if symbolic.depends_on(forms, [u])], warn=False
        )
        for name, parameter in self._unknowns.parameters.items():
            if self._tensors:
                terms = tensor_terms(equation, parameter)
            else:
                terms = assembled_terms(equation, parameter, equation.residual)
            factories += [(name, term) for term in terms]
        return factories

    def _detector_loads(self, matrix: sparse.csr_array) -> States:
        if self._detectors is None or self._detectors[0] is not matrix:
            loads = independent_columns(self._equation.comm, matrix.T.toarray(order="C"))
            self._detectors = matrix, States(*loads)
        return self._detectors[1]
