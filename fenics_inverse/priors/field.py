"""A prior bound to one field."""

import functools

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from ..algebra.arrays import Array, global_any, global_sum
from ..algebra.lifetime import kept_with
from ..assembly.compilation import compile_form
from ..geometry.domain import domain_of, find_facets, placement
from ..geometry.ordering import is_cellwise
from ..geometry.spaces import cell_dofs, holds_point_values, local_size, owned_size
from ..geometry.transfer import interpolate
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
from .prior import Prior
from .regulariser import Regulariser, Scale
from .threshold import ThresholdRule


class FieldPrior:
    """The compiled forms of R and M for one space, with room for one M and its factors.

    Lagged priors share it, and each loads its own values before it uses any of these.

    Attributes:
        free: Zero where the field is pinned, and one elsewhere.
        holder: Whose M is in `matrix`.
        is_factorised: Whether the solver is up to date with it.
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
        self._field = fem.Function(space)
        self.regulariser = Regulariser(prior, self._field, domain)
        self.pins = self._pin()
        self.holder: object = None
        self.is_factorised = False

    def density(self) -> Array | None:
        """The present values of the prior's `density`, on each cell."""
        if self.prior.density is None:
            return None
        values = interpolate(self.prior.density, self.domain.space("DG", 0)).x.array.copy()
        if global_any(self.domain.comm, ~(values > 0)):
            raise ValueError("The prior's density must be positive everywhere.")
        return values

    def load(self, deviation: Array, scale: Scale) -> None:
        """Give the forms a field, as the owned entries of its deviation from the reference."""
        self._field.x.array[: len(deviation)] = deviation
        self._field.x.scatter_forward()
        self.regulariser.set_scale(scale)

    def value(self) -> float:
        """R of the loaded field, times the prior's weight."""
        return float(global_sum(self.domain.comm, fem.assemble_scalar(self.forms[0])))

    def solve(self, loads: Array) -> Array:
        """The inverse of `matrix` on a block, or one multigrid cycle."""
        while not self.is_factorised:
            try:
                self._solvers[0].update()
                self.is_factorised = True
            except SolveError:  # M is nearly singular, and CHOLMOD refuses any negative pivot
                if len(self._solvers) == 1:
                    raise
                del self._solvers[0]
        return self._solvers[0].solve(loads)

    @functools.cached_property
    def thresholds(self) -> ThresholdRule:
        return ThresholdRule(self.prior, self.regulariser.gradient, self._field)

    @functools.cached_property
    def matrix(self) -> PETSc.Mat:
        pattern = fem.create_sparsity_pattern(self.forms[1])
        pattern.finalize()
        return dolfinx.cpp.la.petsc.create_matrix(self.domain.comm, pattern)

    @functools.cached_property
    def forms(self) -> list[fem.Form]:
        """R and M, as `Regulariser.forms` writes them."""
        return [compile_form(form) for form in self.regulariser.forms()]

    @functools.cached_property
    def _solvers(self) -> list[BlockSolver]:
        """From the first choice to the last resort."""
        prior, large = self.prior, is_large(self.matrix.size[0], self.domain.dim, one_cycle=True)
        multigrid = large if prior.solver is None else prior.solver == "multigrid"
        choices = [{**(MULTIGRID_CYCLE if multigrid else CHOLESKY), **(prior.petsc_options or {})}]
        if not (multigrid or prior.petsc_options) and has_cholmod(self.matrix):
            choices.insert(0, dict(CHOLMOD))
        return [BlockSolver(self.matrix, options) for options in choices]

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
    return bound
