"""A Matérn field as the solution of (κ² - ∇·Θ∇)m = white noise (Lindgren, Rue and Lindström 2011)."""

import math
import warnings
from typing import Any

import basix
import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike

from ..algebra.arrays import Array, global_median
from ..assembly.compilation import compile_form
from ..assembly.local import LocalMatrix, Stack
from ..geometry.evaluation import Evaluation
from ..geometry.spaces import holds_point_values, numbering_of, owned_size
from ..model.parameter import Parameter
from ..model.sensitivity import dof_volumes
from ..solvers.solver import BlockSolver, is_large, with_defaults

# The Robin coefficient over κ, by dimension, that keeps the variance at a wall near that inside.
# In 1D and 3D it is exact for a flat wall. In 2D it is Roininen, Huttunen and Lasanen's (2014).
_WALL = {1: math.sqrt(2) - 1, 2: 1 / 1.42, 3: 1.0}


class MaternFactor:
    """S = A⁻¹M^½, scaled to a deviation of one. A DG field samples a P1 field.

    Attributes:
        length: The present one, or one for each component.
        shortest: The least that the mesh resolves.
    """

    def __init__(
        self,
        parameter: Parameter,
        rows: slice,
        length: Any,
        anisotropy: ArrayLike | None,
        plain_wall: bool,
    ) -> None:
        space, domain = parameter.function_space, parameter.domain
        if (
            not parameter.is_field
            or not holds_point_values(space)
            or space.ufl_element().is_symmetric
        ):
            raise ValueError(
                f"A Matern prior needs a Lagrange or DG field, and {parameter.name!r} is none."
            )
        self.rows, self._dim, self._onto = rows, domain.dim, None
        if space.ufl_element() not in ufl.H1:
            points = space.tabulate_dof_coordinates()[: owned_size(space) // space.dofmap.bs]
            space = domain.space("P", 1, parameter.ufl_shape)
            self._onto = Evaluation(space, points, parameter.name)
        self.size, self._root = owned_size(space), _MassRoot(space)
        self._decay, self.extent = (
            fem.Constant(domain.mesh, np.ones(space.dofmap.bs)),
            domain.extent,
        )
        # A mean would be swayed by the few vast cells that pad an open domain.
        self.shortest = 2 * global_median(domain.comm, dof_volumes(space)) ** (1 / domain.dim)
        if length is not None and np.min(length) < self.shortest and domain.comm.rank == 0:
            warnings.warn(
                f"The mesh of {parameter.name!r} is too coarse for the length {np.min(length):g}.",
                stacklevel=2,
            )
        self._form = compile_form(self._operator(space, anisotropy, plain_wall))
        pattern = fem.create_sparsity_pattern(self._form)
        pattern.finalize()
        matrix = dolfinx.cpp.la.petsc.create_matrix(domain.comm, pattern)
        large = is_large(matrix.size[0], domain.dim)
        self._solver = BlockSolver(matrix, with_defaults({}, symmetric=True, large=large))
        self.set_length(max(domain.extent / 3, self.shortest) if length is None else length)

    @staticmethod
    def deviation(dim: int, decay: Any) -> Any:
        """That of the equation's solution in all of space."""
        return np.sqrt(math.gamma(2 - dim / 2) / (4 * math.pi) ** (dim / 2) / decay ** (4 - dim))

    def set_length(self, length: Any) -> None:
        self.length, self._decay.value[:] = length, math.sqrt(16 - 4 * self._dim) / length
        self._scale = np.resize(1 / self.deviation(self._dim, self._decay.value), (self.size, 1))
        self._solver.matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self._solver.matrix, self._form)
        self._solver.matrix.assemble()
        self._solver.update()

    def apply(self, block: Array) -> Array:
        fields = self._solver.solve(self._scale * self._root.apply(block))
        return fields if self._onto is None else self._onto.apply(fields)

    def transposed(self, block: Array) -> Array:
        loads = block if self._onto is None else self._onto.adjoint(block)
        return self._scale * self._root.transposed(self._solver.solve(loads))

    def _operator(
        self, space: fem.FunctionSpace, anisotropy: ArrayLike | None, plain_wall: bool
    ) -> ufl.Form:
        mesh, u, v = space.mesh, ufl.TrialFunction(space), ufl.TestFunction(space)
        flux, wall = ufl.grad(u), _WALL[2 if plain_wall else self._dim]
        if anisotropy is not None:
            matrix = np.asarray(anisotropy, dtype=float)
            if len(matrix) != mesh.geometry.dim:
                raise ValueError(
                    f"The anisotropy must be {mesh.geometry.dim} by {mesh.geometry.dim}."
                )
            tensor = fem.Constant(mesh, matrix / np.linalg.det(matrix) ** (1 / len(matrix)))
            flux, normal = ufl.dot(flux, tensor), ufl.FacetNormal(mesh)
            wall *= 1 if plain_wall else ufl.sqrt(ufl.dot(normal, tensor * normal))
        masses = [(self._decay[k], u[i] * v[i]) for k, i in enumerate(np.ndindex(u.ufl_shape))]
        inside = ufl.inner(flux, ufl.grad(v)) + sum(decay**2 * mass for decay, mass in masses)
        return inside * ufl.dx + wall * sum(decay * mass for decay, mass in masses) * ufl.ds


class _MassRoot:
    """L with LLᵀ = M to 10⁻⁴: the root of M's diagonal D, times a polynomial in D^-½ M D^-½.

    That matrix has its eigenvalues within those of one cell's (Wathen 1987).
    """

    def __init__(self, space: fem.FunctionSpace) -> None:
        stack, self._numbering = Stack([space]), numbering_of(space)
        form = ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space)) * ufl.dx
        self._mass = LocalMatrix([[form]], stack, stack).assemble()
        self._roots = np.sqrt(self._numbering.collect(self._mass.diagonal()))[:, None]
        element = space.element.basix_element
        points, weights = basix.make_quadrature(element.cell_type, 2 * element.degree)
        basis = np.sqrt(weights)[:, None] * element.tabulate(0, points)[0, ..., 0]
        high, *_, low = np.linalg.svd(basis / np.linalg.norm(basis, axis=0))[1] ** 2
        low, high = low / 1.3, high * 1.1  # for cells that are not straight
        rate = (math.sqrt(high) - math.sqrt(low)) / (math.sqrt(high) + math.sqrt(low))
        self._series = Chebyshev.interpolate(np.sqrt, math.ceil(math.log(1e-3, rate)), (low, high))

    def apply(self, block: Array) -> Array:
        return self._roots * self._polynomial(block)

    def transposed(self, block: Array) -> Array:
        return self._polynomial(self._roots * block)

    def _polynomial(self, block: Array) -> Array:
        """By Clenshaw's recurrence."""
        (offset, slope), numbering = self._series.mapparms(), self._numbering
        block = np.ascontiguousarray(block)

        def mapped(x: Array) -> Array:
            return offset * x + slope / self._roots * numbering.collect(
                self._mass @ numbering.expand(x / self._roots)
            )

        first, *others, last = self._series.coef
        newer, older = last * block, 0 * block
        for coefficient in reversed(others):
            newer, older = coefficient * block + 2 * mapped(newer) - older, newer
        return first * block + mapped(newer) - older
