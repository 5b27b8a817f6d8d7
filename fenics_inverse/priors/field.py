"""A prior bound to one field."""

import functools
import math
from collections.abc import Sequence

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
from .prior import Prior, fixes_constants
from .regulariser import LEAST_SHIFT, Regulariser, Scale
from .threshold import ThresholdRule


class FieldPrior:
    """The compiled forms of R and M for one space, with room for one M and its factors.

    Lagged priors share it, and each loads its own values before it uses any of these.

    Args:
        spaces: Those of all the fields that the penalty is written in.
        own: Which of them M is for.

    Attributes:
        constants: The owned entries of the constant fields, a column for each component.
        costless: Which of those the penalty's own form does not charge for.
        free: Zero where the field is pinned, and one elsewhere.
        holder: Whose M is in `matrix`.
        is_factorised: Whether the solver is up to date with it.
    """

    def __init__(self, prior: Prior, *spaces: fem.FunctionSpace, own: int = 0) -> None:
        self.prior, self.spaces, self.space = prior, spaces, spaces[own]
        self.domain = domain_of(self.space)
        self.placement = placement(self.domain)
        self._fields = [fem.Function(space) for space in spaces]
        self._own = own
        self.regulariser = Regulariser(prior, self._fields, self._fields[own])
        self.thresholds = ThresholdRule(prior, self.regulariser, self._fields[own])
        self.pins = self._pin()
        self.holder: object = None
        self.is_factorised = False
        self.constants = _constants(self.space)
        self.costless = np.ones(self.constants.shape[1], dtype=bool)
        if self.regulariser.is_form:
            self.costless = self._costless()
        self.fixes_constants = fixes_constants(prior) or not self.costless.any()
        if not (prior.free_level or self.fixes_constants):
            raise ValueError(
                "With free_level=False nothing fixes the field's constant. Set `pinned` or `shift`."
            )

    def density(self) -> Array | None:
        """The present values of the prior's `density`, on each cell."""
        if self.prior.density is None:
            return None
        values = interpolate(self.prior.density, self.domain.space("DG", 0)).x.array.copy()
        if global_any(self.domain.comm, ~(values > 0)):
            raise ValueError("The prior's density must be positive everywhere.")
        return values

    def load(self, deviation: Array, scale: Scale) -> None:
        """Give the forms the owned entries of their fields' deviations, one after the other."""
        for field in self._fields:
            own, deviation = np.split(deviation, [owned_size(field.function_space)])
            field.x.array[: len(own)] = own
            field.x.scatter_forward()
        self.regulariser.set_scale(scale)

    def value(self) -> float:
        """R of the loaded fields, times the prior's weight."""
        return float(global_sum(self.domain.comm, fem.assemble_scalar(self.forms[0])))

    def assemble(self) -> None:
        """Put M of the loaded fields in `matrix`, with a multiple of the identity at the pins."""
        domain, matrix = self.domain, self.matrix
        pinned = float(self.regulariser.flat.value) * domain.extent ** (domain.dim - 2)
        matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(matrix, self.forms[1], bcs=self.pins, diag=pinned)
        matrix.assemble()
        diagonal = matrix.getDiagonal()
        if global_any(domain.comm, ~(diagonal.array_r > 0)):
            raise ValueError(
                "The penalty's lagged matrix is not positive. The penalty must be finite, must act "
                "on every part and component of the field, and must rise as that leaves zero."
            )
        if self.regulariser.is_form:  # whatever its units, the diagonal over N² is like a mass
            diagonal.scale(LEAST_SHIFT * matrix.size[0] ** (-2 / domain.dim) / (2 * domain.dim))
            matrix.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
        self.is_factorised = False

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

    def _costless(self) -> Array:
        """Whether each constant costs no more than rounding, beside a rough field."""
        scale, dice = Scale(1.0, 1.0, None, True), np.random.default_rng(self.domain.comm.rank)
        rough = [dice.normal(size=owned_size(space)) for space in self.spaces]
        self.load(np.concatenate(rough), scale)
        size, costs = 0.5 * self.regulariser.knee / self.thresholds.mean_slope(), []
        for own in (0 * self.free, rough[self._own], *self.constants.T):
            rough[self._own] = own
            self.load(size * np.concatenate(rough), scale)
            costs.append(self.value())
        rise, *others = np.array(costs[1:]) - costs[0]
        if not rise > 0:
            raise ValueError("The penalty must be finite, and must rise as the field leaves zero.")
        return np.abs(others) <= 1e-20 * rise

    def _pin(self) -> list[fem.DirichletBC]:
        space, domain = self.space, self.domain
        self.free = np.ones(owned_size(space))
        if self.prior.pinned is None:
            return []
        if not (
            is_cellwise(space) or (holds_point_values(space) and space.ufl_element() in ufl.H1)
        ):
            raise ValueError("`pinned` needs a continuous Lagrange field, such as P1, or DG0.")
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


def bind(prior: Prior, parameter: Parameter, coupled: Sequence[Parameter]) -> FieldPrior:
    """A parameter keeps its last prior's forms and solver, so a series compiles them once.

    A user's form is examined anew, because the functions and constants in it may have changed.
    """
    bound, where = kept_with(parameter).get(FieldPrior), placement(parameter.domain)
    if (
        bound is None
        or bound.prior is not prior
        or bound.placement is not where
        or bound.regulariser.is_form
    ):
        spaces, own = (
            [p.function_space for p in coupled],
            [p.name for p in coupled].index(parameter.name),
        )
        bound = kept_with(parameter)[FieldPrior] = FieldPrior(prior, *spaces, own=own)
    return bound


def _constants(space: fem.FunctionSpace) -> Array:
    """The owned entries of independent constant fields, which span them all."""
    owned, width, shape = owned_size(space), space.dofmap.bs, space.value_shape
    if holds_point_values(space):
        return np.tile(np.eye(width), (owned // width, 1))
    units = np.eye(math.prod(shape)).reshape(-1, *shape)
    columns = np.array([interpolate(unit, space).x.array[:owned] for unit in units]).T
    gram = global_sum(space.mesh.comm, columns.T @ columns)  # a symmetric tensor repeats some
    ranks = [np.linalg.matrix_rank(gram[:k, :k], rtol=1e-10) for k in range(1, len(gram) + 1)]
    return columns[:, np.diff(ranks, prepend=0) > 0]
