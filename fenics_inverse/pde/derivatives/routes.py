"""Choosing how to linearise a model, and doing so at each new point."""

import functools

import numpy as np
from scipy import sparse

from ...algebra.arrays import Array
from ...algebra.columns import independent_columns
from ...assembly import symbolic
from ...assembly.directions import Slope
from ...model.unknowns import Unknowns
from ..equation import Equation
from ..observing.readings import Readings
from ..prescribed import Contributions, Prescribed
from ..states import States, StateSolver
from ..tracing import check_steps
from .products import Batch, FastProducts, GeneralProducts, Products
from .terms import TermFactory, assembled_terms, tensor_terms

# Each reading costs a solve and a stored field. Beyond this many per source, the solves inside
# an inner iteration are cheaper.
_READINGS_PER_SOURCE = 64


class Route:
    """Gives J and Jᵀ at any m. Its forms are compiled on first use, and only then."""

    def __init__(
        self,
        equation: Equation,
        solver: StateSolver,
        readings: Readings,
        boundary: Prescribed,
        unknowns: Unknowns,
        route: str | None,
    ) -> None:
        self._equation, self._solver, self._readings = equation, solver, readings
        self._unknowns, self._boundary = unknowns, boundary
        self._boundary_moves = symbolic.depends_on(boundary.forms, unknowns.parameters.values())
        self._operator_moves = symbolic.depends_on(
            equation.operator_forms, unknowns.parameters.values()
        )
        if (obstacle := self._obstacle()) and route == "fast":
            raise ValueError(f"The fast route does not apply, because {obstacle}.")
        fields = np.prod(readings.shape) * len(solver.groups)
        few = bool(fields <= _READINGS_PER_SOURCE * max(equation.sources.size, 4))
        self.fast = route == "fast" or (route is None and obstacle is None and few)
        # T also speeds up the solves' route. Asked for by name, that route shares nothing.
        self._tensors = route != "general" and self._shares(len(set(equation.operator_labels)))
        self._detectors: tuple[sparse.csr_array, States] | None = None

    def at(self, m: Array) -> Products:
        """The parameters must hold m."""
        if not self.fast:
            return self.general(m)
        batches, direct, _ = self._parts(observations=False)
        loads = self._detector_loads(self._readings.state_matrix())
        return FastProducts(
            batches, direct, lambda batch: self._solver.detector_fields(loads, batch.sources)
        )

    def pull_back(self, m: Array, weights: Array) -> Contributions:
        """Jᵀ times some readings, once. Without T, a vector per source is cheaper than ∂F/∂m."""
        if self._tensors or self._boundary_moves:
            yield from self.general(m).adjoint(weights)
            return
        products = self.general(m, terms=False)
        multipliers, states = products.multipliers(products.loads(weights))[0], self._solver.solve()
        for source, state in enumerate(states.block.T):
            self._equation.select(source, state)
            yield from zip(
                self._unknowns.parameters, self._slope(multipliers[:, source]), strict=True
            )
        yield from products.direct_adjoint(weights)

    def general(self, m: Array, *, terms: bool = True) -> GeneralProducts:
        """The same by solves, whatever the route. Without `terms` it lacks ∂F/∂m."""
        solver, parts = self._solver, self._parts(observations=True, terms=terms)
        states, revision = solver.solve(), solver.revision

        def factorised() -> StateSolver:
            nonlocal revision
            if solver.revision != revision:  # the factors have moved on to another point
                with self._unknowns.holding(m):
                    solver.factorise_tangent(states)
                revision = solver.revision
            return solver

        moving = (
            self._boundary.derivative(self._unknowns.parameters) if self._boundary_moves else None
        )
        return GeneralProducts(*parts, factorised, moving)

    def _parts(
        self, *, observations: bool, terms: bool = True
    ) -> tuple[list[Batch], dict[str, sparse.csr_array], list[sparse.csr_array]]:
        """∂F/∂m, ∂O/∂m, and if asked ∂O/∂u for each source."""
        equation, solver, readings = self._equation, self._solver, self._readings
        states = solver.solve()
        solver.factorise_tangent(states)
        factories = self._factories if terms else []
        batches = [
            Batch(own, [(name, build(states.of(own), own)) for name, build in factories])
            for own in (
                solver.groups if self._tensors or self.fast else [[*range(equation.sources.size)]]
            )
        ]
        observed = {n: p for n, p in self._unknowns.parameters.items() if p in readings.inputs}
        direct: dict[str, list[sparse.csr_array]] = {name: [] for name in observed}
        matrices = []
        for source in range(equation.sources.size if observed or observations else 0):
            equation.select(source, states.block[:, source])
            matrices.append(readings.state_matrix())
            for name, parameter in observed.items():
                direct[name].append(readings.parameter_matrix(parameter))
        return (
            batches,
            {n: sparse.vstack(rows, format="csr") for n, rows in direct.items()},
            matrices,
        )

    def _shares(self, operators: int) -> bool:
        """Whether so many operators serve several sources each."""
        return self._equation.is_linear and operators <= max(self._equation.sources.size / 2, 1)

    def _obstacle(self) -> str | None:
        if not self._shares(len(set(self._equation.operator_labels))):
            return "the operator depends on the state or on the source"
        if not self._shares(len(self._solver.groups)):
            return "the sources have Dirichlet conditions on different boundaries"
        if self._boundary_moves:
            return "a Dirichlet value holds an unknown"
        if self._readings.space is not None:
            return "the data are whole fields"
        if not self._readings.is_affine:
            return "the observation is nonlinear in the state (a `transform` is fine)"
        return None

    @functools.cached_property
    def _slope(self) -> Slope:
        self._check_steps()
        return Slope(
            self._equation.residual, self._equation.stack, [*self._unknowns.parameters.values()]
        )

    def _check_steps(self) -> None:
        equation = self._equation
        forms, unknowns = self._readings.forms, list(self._unknowns.parameters.values())
        check_steps(
            [*equation.residual, *forms, *self._boundary.forms], [*unknowns, *equation.states]
        )
        check_steps(
            forms, [u for u in equation.states if symbolic.depends_on(forms, [u])], warn=False
        )

    @functools.cached_property
    def _factories(self) -> list[tuple[str, TermFactory]]:
        self._check_steps()
        equation, factories = self._equation, []
        for name, parameter in self._unknowns.parameters.items():
            if self._tensors:
                terms = tensor_terms(equation, parameter)
            else:
                terms = assembled_terms(equation, parameter, equation.residual)
            factories += [(name, term) for term in terms]
        return factories

    def _detector_loads(self, matrix: sparse.csr_array) -> States:
        """They are kept only if the unknowns change the operator, so that they are solved for again."""
        if self._detectors is not None and self._detectors[0] is matrix:
            return self._detectors[1]
        loads = States(*independent_columns(self._equation.comm, matrix.T.toarray(order="C")))
        self._detectors = (matrix, loads) if self._operator_moves else None
        return loads
