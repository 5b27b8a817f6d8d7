"""A prior bound to one field."""

import functools
import math
import warnings
from collections.abc import Sequence

import dolfinx.fem.petsc
import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ..algebra.arrays import Array, global_any, global_max, global_sum
from ..algebra.lifetime import kept_with
from ..assembly.compilation import compile_form
from ..geometry.domain import domain_of, placement
from ..geometry.spaces import holds_point_values, owned_size
from ..geometry.transfer import interpolate
from ..model.parameter import Parameter
from ..solvers import solver
from .prior import Prior, fixes_constants
from .regions import Partition
from .regulariser import LEAST_SHIFT, Regulariser, Scale
from .threshold import ThresholdRule

# Beside its levels, a sound penalty may leave a few fields free, such as ramps or rotations.
_FEW_FREE = 5


class FieldPrior:
    """The compiled forms of R and M for one space, with room for one M and its factors.

    Lagged priors share it, and each loads its own values before it uses any of these.

    Args:
        spaces: Those of all the fields that the penalty is written in.
        own: Which of them M is for.

    Attributes:
        constants: The owned entries of the constant fields, a column for each component.
        costless: Which of those the penalty's own form does not charge for.
        free: Zero where the field is pinned, known or constant, and one elsewhere.
        slope: The t of a field that varies by one across the domain.
        holder: Whose M is in `matrix`.
        is_factorised: Whether the solver is up to date with it.
    """

    def __init__(self, prior: Prior, *spaces: fem.FunctionSpace, own: int = 0) -> None:
        self.prior, self.spaces, self.space = prior, spaces, spaces[own]
        self.domain = domain_of(self.space)
        self.placement = placement(self.domain)
        self._fields = [fem.Function(space) for space in spaces]
        self.partition = partition = Partition(prior, self.space)
        self.free = 1.0 * ~(partition.is_held | partition.pinned)
        self.regulariser = Regulariser(prior, self._fields, self._fields[own], partition.cells)
        self.thresholds = ThresholdRule(prior, self.regulariser, self._fields[own])
        self.holder: object = None
        self.is_factorised = False
        self.constants, self.slope = _constants(self.space), 1 / self.domain.extent
        self.costless = np.ones(self.constants.shape[1], dtype=bool)
        if self.regulariser.is_form:
            self._examine(own)
        self.fixes_constants = fixes_constants(prior) or not self.costless.any()
        if not (prior.free_level or self.fixes_constants):
            raise ValueError(
                "With free_level=False nothing fixes the field's constant. Set `pinned` or `shift`."
            )

    def density(self) -> Array:
        """The present values of the prior's `density`, on each cell."""
        if self.prior.density is None:
            return np.ones(1)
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

    def value(self, deviation: Array, scale: Scale) -> float:
        """R, times the prior's weight."""
        self.load(deviation, scale)
        return float(global_sum(self.domain.comm, fem.assemble_scalar(self.forms[0])))

    def cost(self) -> float:
        """About 2R of a field that varies by one across the domain, whatever the prior's weight."""
        scale = Scale(self.slope, 1.0, density := self.density(), True, 1 / self.prior.weight)
        if self.regulariser.is_form or self.regulariser.knee != 1:
            cones = np.concatenate([_cone(space) for space in self.spaces])
            return 2 * (self.value(cones, scale) - self.value(0 * cones, scale))
        self.regulariser.set_scale(scale)
        return self.regulariser.stiffness * global_max(self.domain.comm, density)

    def assemble(self, deviation: Array, scale: Scale) -> Array:
        """Put M in `matrix`, with a multiple of the identity where the field is not free.

        Returns:
            The shift of its diagonal. Whatever the units, that diagonal over N² is like a mass.
        """
        domain, matrix = self.domain, self.matrix
        self.load(deviation, scale)
        self.holder, self.is_factorised = None, False
        matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(matrix, self.forms[1]).assemble()
        held = matrix.owner_range[0] + np.flatnonzero(self.free == 0)
        matrix.zeroRowsColumns(held.astype(PETSc.IntType), self.regulariser.stiffness)
        shift = matrix.getDiagonal()
        if global_any(domain.comm, ~(shift.array_r > 0)):
            raise ValueError(
                "The penalty's lagged matrix is not positive. The penalty must be finite, must act "
                "on every part and component of the field, and must rise as that leaves zero."
            )
        if self.regulariser.is_form or self.prior.regions:
            shift.scale(LEAST_SHIFT * matrix.size[0] ** (-2 / domain.dim) / (2 * domain.dim))
            matrix.setDiagonal(shift, PETSc.InsertMode.ADD_VALUES)
        return shift.array_r.copy()

    def solve(self, loads: Array) -> Array:
        """The inverse of `matrix` on a block, or one multigrid cycle."""
        while not self.is_factorised:
            try:
                self._solvers[0].update()
                self.is_factorised = True
            except solver.SolveError:  # M is nearly singular, and CHOLMOD refuses a negative pivot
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
    def _solvers(self) -> list[solver.BlockSolver]:
        """From the first choice to the last resort."""
        prior, matrix = self.prior, self.matrix
        is_large = solver.is_large(matrix.size[0], self.domain.dim, one_cycle=True)
        multigrid = is_large if prior.solver is None else prior.solver == "multigrid"
        usual = solver.MULTIGRID_CYCLE if multigrid else solver.CHOLESKY
        choices = [{**usual, **(prior.petsc_options or {})}]
        if not (multigrid or prior.petsc_options) and solver.has_cholmod(matrix):
            choices.insert(0, dict(solver.CHOLMOD))
        return [solver.BlockSolver(matrix, options) for options in choices]

    def _examine(self, own: int) -> None:
        """Find a form's `slope`, and the fields for which it charges no more than rounding."""
        comm, scale = self.domain.comm, Scale(1.0, 1.0, self.density(), True)
        self.load(np.concatenate(cones := [_cone(space) for space in self.spaces]), scale)
        self.slope, costs = self.regulariser.mean_slope() or self.slope, []
        size = 0.5 * self.regulariser.knee / self.slope
        for field in (0 * self.free, cones[own], *self.constants.T):
            cones[own] = field
            costs.append(self.value(size * np.concatenate(cones), scale))
        rise, *others = np.array(costs[1:]) - costs[0]
        if not rise > 0:
            raise ValueError("The penalty must be finite, and must rise as the field leaves zero.")
        self.costless = np.abs(others) <= 1e-20 * rise
        # With the shift S, the trace of SM⁻¹ counts the fields that nothing else holds.
        roots = np.sqrt(self.assemble(0 * np.concatenate(cones), scale))[:, None]
        draws = roots * np.random.default_rng(comm.rank).normal(size=(len(roots), 16))
        count = global_sum(comm, np.sum(draws * self.solve(draws)) / 16)
        if count > (self.costless.sum() + _FEW_FREE) * len(self.partition.kinds):
            warnings.warn(
                f"The penalty charges nothing for about {count:.0f} independent fields, so their "
                "noise is not damped. Does it act along one direction only, or miss the jumps of "
                "a DG field? Add a term that does, as in (f.dx(0)**2 + 0.01 * f.dx(1)**2) * dx.",
                stacklevel=2,
            )


def bind(prior: Prior, parameter: Parameter, coupled: Sequence[Parameter]) -> FieldPrior:
    """A parameter keeps its last prior's forms and solver, so a series compiles them once.

    A user's form is examined anew, because the functions and constants in it may have changed.
    """
    bound, where = kept_with(parameter).get(FieldPrior), placement(parameter.domain)
    if (
        bound
        and bound.prior is prior
        and bound.placement is where
        and not bound.regulariser.is_form
    ):
        return bound
    spaces, own = (
        [p.function_space for p in coupled],
        [p.name for p in coupled].index(parameter.name),
    )
    kept_with(parameter)[FieldPrior] = bound = FieldPrior(prior, *spaces, own=own)
    return bound


def _cone(space: fem.FunctionSpace) -> Array:
    """The owned entries of a field with values, slopes and curvature: a distance, over the extent."""
    domain, ones = domain_of(space), np.ones(math.prod(space.value_shape))
    tip, extent = ([0.7, 0.3] @ domain.bounds)[:, None], domain.extent
    cone = interpolate(lambda x: np.outer(ones, np.linalg.norm(x - tip, axis=0) / extent), space)
    return cone.x.array[: owned_size(space)].copy()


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
