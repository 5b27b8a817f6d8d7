"""Exact total variation as a weighted ℓ1 norm of differences, and its shrinkage."""

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from ..algebra.arrays import Array, global_sum
from ..assembly.compilation import compile_form
from ..geometry.domain import domain_of
from ..geometry.ordering import is_cellwise, is_nodal
from ..geometry.spaces import cell_dofs, local_size, numbering_of
from ..geometry.transfer import Value, interpolate
from ..jit import compiled

type _Built = tuple[sparse.csr_array, Array, Array]  # G, w and the distances that G spans


class Differences:
    """TV(f) = Σ wₖ|Gₖf|.

    G is the gradient in each cell for P1, and the jump over each interior
    facet for DG0, divided by the distance between its cells' midpoints.

    Attributes:
        spacing: The mean distance that a difference spans.
    """

    def __init__(self, space: fem.FunctionSpace, density: Value | None) -> None:
        domain, simplices = domain_of(space.mesh), space.mesh.ufl_cell().is_simplex
        if space.value_shape or not simplices or not (is_cellwise(space) or is_nodal(space)):
            raise ValueError("Exact total variation needs a scalar P1 or DG0 field on simplices.")
        self._numbering = numbering_of(space)
        factor = interpolate(1.0 if density is None else density, domain.space("DG", 0))
        build = _across_facets if is_cellwise(space) else _within_cells
        self._matrix, self._weights, spans = build(space, factor)
        self._width = 1 if is_cellwise(space) else domain.mesh.geometry.dim
        total, count = global_sum(domain.comm, np.array([spans.sum(), len(spans)]))
        self.spacing = total / count

    def __call__(self, field: Array) -> Array:
        """Gf, shape (differences, components)."""
        return (self._matrix @ self._numbering.expand(field)).reshape(-1, self._width)

    def adjoint(self, differences: Array) -> Array:
        """Gᵀ(w d)."""
        return self._numbering.collect(
            self._matrix.T @ (self._weights[:, None] * differences).ravel()
        )

    def value(self, field: Array) -> float:
        local = self._weights @ np.linalg.norm(self(field), axis=1)
        return float(global_sum(self._numbering.comm, local))


def shrink(differences: Array, threshold: float) -> Array:
    """The d that minimises threshold·|d| + ½|d - differences|², row by row."""
    lengths = np.linalg.norm(differences, axis=1, keepdims=True)
    return differences * (1 - threshold / np.maximum(lengths, threshold))


def _across_facets(space: fem.FunctionSpace, factor: fem.Function) -> _Built:
    sizes = ufl.avg(factor) * ufl.TrialFunction(space)("+") * ufl.TestFunction(space)("-") * ufl.dS
    *pairs, sizes = sparse.find(fem.assemble_matrix(compile_form(sizes)).to_scipy(ghosted=True))
    spans = np.linalg.norm(np.subtract(*space.tabulate_dof_coordinates()[pairs]), axis=1)
    matrix = _rows(space, np.column_stack([1 / spans, -1 / spans]), np.column_stack(pairs))
    return matrix, sizes * spans, spans


def _within_cells(space: fem.FunctionSpace, factor: fem.Function) -> _Built:
    mesh, constants, dim = space.mesh, factor.function_space, space.mesh.topology.dim
    cells = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
    gradient, midpoint = ufl.grad(ufl.TestFunction(space)), constants.element.interpolation_points
    slopes = compiled(mesh.comm, fem.Expression, gradient, midpoint, comm=mesh.comm)
    dofs = np.repeat(cell_dofs(space)[cells], mesh.geometry.dim, axis=0)
    sizes = fem.assemble_vector(compile_form(factor * ufl.TestFunction(constants) * ufl.dx)).array
    weights = sizes[constants.dofmap.list[cells, 0]]
    return _rows(space, slopes.eval(mesh, cells), dofs), weights, mesh.h(dim, cells)


def _rows(space: fem.FunctionSpace, entries: Array, dofs: Array) -> sparse.csr_array:
    starts = dofs.shape[1] * np.arange(len(dofs) + 1)
    return sparse.csr_array((entries.ravel(), dofs.ravel(), starts), (len(dofs), local_size(space)))
