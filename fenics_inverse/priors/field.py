"""A prior bound to one field: its value, and its matrix reassembled in place."""

import functools

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem

from ..algebra.arrays import Array, global_sum
from ..algebra.lifetime import kept_with
from ..algebra.operators import multiply
from ..assembly.compilation import compile_form
from ..geometry.domain import domain_of, find_facets, placement
from ..geometry.ordering import is_cellwise
from ..geometry.spaces import cell_dofs, holds_point_values, local_size, owned_size
from ..model.parameter import Parameter
from ..solvers.solver import (
    CHOLESKY,
    CHOLMOD,
    MULTIGRID_CYCLE,
    BlockSolver,
    SolveError,
    has_cholmod,
    is_large,
)
from .prior import Prior, TotalVariation
from .regulariser import Regulariser
from .threshold import ThresholdRule

_RELIEF_FROM = 0.5


class FieldPrior:
    """R and M for one field. Vectors are the owned entries of its deviation from the reference.

    Attributes:
        matrix: M times the prior's weight, with rows and columns of the identity where pinned.
        free: Zero where the field is pinned, and one elsewhere.
    """

    def __init__(self, prior: Prior, space: fem.FunctionSpace) -> None:
        continuous = holds_point_values(space) and space.ufl_element() in ufl.H1
        if not (continuous or is_cellwise(space)):
            raise ValueError(
                "A prior needs a continuous Lagrange field, such as P1, or a DG0 field."
            )
        self.prior, self.space = prior, space
        self.domain = domain = domain_of(space.mesh)
        self.placement = placement(domain)
        self._field = field = fem.Function(space)
        self._regulariser = regulariser = Regulariser(prior, field, domain)
        self._value_form, self._matrix_form = map(compile_form, regulariser.forms())
        self._rule = ThresholdRule(prior, regulariser, field)
        self._pins = self._pin()
        pattern = fem.create_sparsity_pattern(self._matrix_form)
        pattern.finalize()
        self.matrix = dolfinx.cpp.la.petsc.create_matrix(domain.comm, pattern)
        large = is_large(self.matrix.size[0], domain.dim, one_cycle=True)
        multigrid = large if prior.solver is None else prior.solver == "multigrid"
        options = MULTIGRID_CYCLE if multigrid else CHOLESKY
        self._fallback = BlockSolver(self.matrix, {**options, **(prior.petsc_options or {})})
        is_plain = not (multigrid or prior.petsc_options) and has_cholmod(self.matrix)
        self._solver = BlockSolver(self.matrix, CHOLMOD) if is_plain else self._fallback
        self._factorised = False
        self.reset()

    def reset(self, unit: float = 1.0) -> None:
        """Forget any earlier run, and take the size that the field is expected to vary by."""
        self._rule.reset()
        self._regulariser.relief.value = 0.0
        if unit != self.unit:
            self._regulariser.set_unit(unit)
        self._regulariser.set_threshold(self._rule.fixed or unit / self.domain.extent)
        self._regulariser.read_density()

    def restore(self, threshold: float) -> None:
        """Take up an earlier run at its last threshold."""
        self._regulariser.set_threshold(threshold)
        self._rule.note_restored(threshold != self.unit / self.domain.extent)

    @property
    def unit(self) -> float:
        return self._regulariser.unit

    @property
    def threshold(self) -> float:
        return float(self._regulariser.threshold.value)

    def adapt(self, deviation: Array, *, provisional: bool = False) -> None:
        """Let the threshold follow the field. A provisional one makes this field look smooth."""
        self._set(deviation)
        if threshold := self._rule.provisional() if provisional else self._rule():
            self._regulariser.set_threshold(threshold)

    def relieve_edges(self, deviation: Array) -> None:
        """Charge less for this field's steep edges. Total variation charges for their height.

        The reweighting is that of the penalty τ log(1 + t/τ), with τ half the slope of a typical edge.
        """
        if isinstance(self.prior, TotalVariation):
            self._set(deviation)
            first, second = global_sum(
                self.domain.comm, np.array([fem.assemble_scalar(f) for f in self._moments])
            )
            self._regulariser.relief.value = first / (_RELIEF_FROM * second) if second else 0.0

    @functools.cached_property
    def _moments(self) -> list[fem.Form]:
        gradient = self._regulariser.gradient
        return [compile_form(gradient.integral(gradient.length(self._field) ** p)) for p in (1, 2)]

    def value(self, deviation: Array) -> float:
        """R times the prior's weight."""
        self._set(deviation)
        return float(global_sum(self.domain.comm, fem.assemble_scalar(self._value_form)))

    def assemble(self, deviation: Array) -> None:
        """Lag the diffusivity at this field."""
        self._set(deviation)
        self.matrix.zeroEntries()
        diagonal = float(self._regulariser.flat.value) * self.domain.extent ** (self.domain.dim - 2)
        dolfinx.fem.petsc.assemble_matrix(
            self.matrix, self._matrix_form, bcs=self._pins, diag=diagonal
        )
        self.matrix.assemble()
        self._factorised = False

    def apply(self, deviation: Array) -> Array:
        """M times a vector."""
        return self.free * multiply(self.matrix, self.free * deviation)

    def solve(self, load: Array) -> Array:
        """M⁻¹ times a vector, or one multigrid cycle on it."""
        return self.solve_block(load[:, None])[:, 0]

    def solve_block(self, loads: Array) -> Array:
        if not self._factorised:
            try:
                self._solver.update()
            except SolveError:  # M is nearly singular, and CHOLMOD refuses any negative pivot
                self._solver = self._fallback
                self._solver.update()
            self._factorised = True
        return self.free[:, None] * self._solver.solve(self.free[:, None] * loads)

    def _set(self, deviation: Array) -> None:
        self._field.x.array[: len(deviation)] = deviation
        self._field.x.scatter_forward()

    def _pin(self) -> list[fem.DirichletBC]:
        space, domain = self.space, self.domain
        self.free = np.ones(owned_size(space))
        if self.prior.pinned is None:
            return []
        facets = find_facets(domain, self.prior.pinned)
        marked = fem.Function(space)
        if is_cellwise(space):
            cells = dolfinx.mesh.compute_incident_entities(
                domain.mesh.topology, facets, domain.dim - 1, domain.dim
            )
            marked.x.array[cell_dofs(space)[cells]] = 1
        else:
            nodes = fem.locate_dofs_topological(space, domain.dim - 1, facets)
            marked.x.array.reshape(-1, space.dofmap.bs)[nodes] = 1
        marked.x.scatter_reverse(dolfinx.la.InsertMode.add)
        marked.x.scatter_forward()
        self.free[marked.x.array[: len(self.free)] > 0] = 0
        nodes = np.flatnonzero(marked.x.array[: local_size(space) : space.dofmap.bs])
        return [fem.dirichletbc(fem.Function(space), nodes.astype(np.int32))]


def bind(prior: Prior, parameter: Parameter) -> FieldPrior:
    """A parameter keeps its last prior's forms and solver, so a series compiles them once."""
    bound, where = kept_with(parameter).get(FieldPrior), placement(parameter.domain)
    if bound is None or bound.prior is not prior or bound.placement is not where:
        bound = kept_with(parameter)[FieldPrior] = FieldPrior(prior, parameter.function_space)
    bound.reset()
    return bound
