"""Exact total variation as a weighted ℓ1 norm of differences, and its shrinkage."""

import math

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from ..algebra.arrays import Array, global_sum
from ..geometry.domain import Domain, domain_of
from ..geometry.ordering import is_cellwise, is_nodal
from ..geometry.spaces import cell_dofs, local_size, numbering_of
from ..geometry.transfer import Value, interpolate
from ..jit import compiled


class Differences:
    """TV(f) = Σ wₖ|Gₖf|.

    G is the gradient in each cell for P1, and the jump over each interior
    facet for DG0, divided by the distance between its cells' midpoints.

    Attributes:
        spacing: The mean distance that a difference spans.
    """

    def __init__(self, space: fem.FunctionSpace, density: Value | None) -> None:
        domain = domain_of(space.mesh)
        simplices = domain.mesh.ufl_cell().is_simplex
        if space.value_shape or not simplices or not (is_cellwise(space) or is_nodal(space)):
            raise ValueError("Exact total variation needs a scalar P1 or DG0 field on simplices.")
        self._numbering = numbering_of(space)
        cells = domain.space("DG", 0)
        factors = interpolate(1.0 if density is None else density, cells).x.array[
            cells.dofmap.list[:, 0]
        ]
        build = _across_facets if is_cellwise(space) else _within_cells
        self._matrix, self._weights, spans = build(domain, space, factors)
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


def _across_facets(
    domain: Domain, space: fem.FunctionSpace, factors: Array
) -> tuple[sparse.csr_array, Array, Array]:
    dim, mesh = domain.dim, domain.mesh
    neighbours = mesh.topology.connectivity(dim - 1, dim)
    owned = mesh.topology.index_map(dim - 1).size_local
    facets = np.flatnonzero(np.diff(neighbours.offsets)[:owned] == 2).astype(np.int32)
    pairs = neighbours.array[neighbours.offsets[facets, None] + np.arange(2)]
    dofs = space.dofmap.list[pairs, 0]
    spans = np.linalg.norm(np.diff(space.tabulate_dof_coordinates()[dofs], axis=1)[:, 0], axis=1)
    entries = (
        np.column_stack([1 / spans, -1 / spans]).ravel(),
        dofs.ravel(),
        2 * np.arange(len(dofs) + 1),
    )
    matrix = sparse.csr_array(entries, shape=(len(dofs), local_size(space)))
    return matrix, _sizes(domain, dim - 1, facets) * spans * factors[pairs].mean(axis=1), spans


def _within_cells(
    domain: Domain, space: fem.FunctionSpace, factors: Array
) -> tuple[sparse.csr_array, Array, Array]:
    mesh = domain.mesh
    cells = np.arange(mesh.topology.index_map(domain.dim).size_local, dtype=np.int32)
    midpoint = domain.space("DG", 0).element.interpolation_points
    gradient = ufl.grad(ufl.TestFunction(space))
    slopes = compiled(mesh.comm, fem.Expression, gradient, midpoint, comm=mesh.comm).eval(
        mesh, cells
    )
    dofs = np.repeat(cell_dofs(space)[cells], mesh.geometry.dim, axis=0)
    entries = (slopes.ravel(), dofs.ravel(), dofs.shape[1] * np.arange(len(dofs) + 1))
    matrix = sparse.csr_array(entries, shape=(len(dofs), local_size(space)))
    return matrix, _sizes(domain, domain.dim, cells) * factors[cells], mesh.h(domain.dim, cells)


def _sizes(domain: Domain, dim: int, simplices: Array) -> Array:
    """Lengths, areas or volumes."""
    corners = domain.mesh.geometry.x[dolfinx.mesh.entities_to_geometry(domain.mesh, dim, simplices)]
    edges = corners[:, 1 : dim + 1] - corners[:, :1]
    return np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1))) / math.factorial(dim)
