"""Whole fields on one rank, which only pictures and small files need."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import basix
import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from ..algebra.arrays import Array
from .ordering import (
    geometry_table,
    lattice_element,
    lattice_nodes,
    part_columns,
    reoriented,
    scalar_part,
    subcells,
)
from .spaces import cell_dofs, stored_components

# From DOLFINx's order of a cell's vertices to VTK's, and VTK's number for the cell.
VTK_CELLS = {
    "interval": ([0, 1], 3),
    "triangle": ([0, 1, 2], 5),
    "quadrilateral": ([0, 1, 3, 2], 9),
    "tetrahedron": ([0, 1, 2, 3], 10),
    "hexahedron": ([0, 1, 3, 2, 4, 5, 7, 6], 12),
}


@dataclass
class Grid:
    """Fields at the nodes or in the cells of a mesh. A tensor's components stand row by row.

    Attributes:
        points: Shape (n, 3).
        cells: Their vertices in VTK's order, and then any further nodes in DOLFINx's.
        labels: Each point's number in the mesh as it was given.
        degree: That of the geometry, whose nodes are evenly spaced in the reference cell.
    """

    points: Array
    cells: Array
    cell_type: str
    labels: Array
    point_data: dict[str, Array]
    cell_data: dict[str, Array]
    degree: int = 1

    @property
    def data(self) -> dict[str, Array]:
        return self.point_data | self.cell_data

    def component(self, index: int) -> "Grid":
        """The same grid with one component of its vector fields."""
        return replace(
            self,
            point_data={name: values[:, index] for name, values in self.point_data.items()},
            cell_data={name: values[:, index] for name, values in self.cell_data.items()},
        )

    def straightened(self) -> "Grid":
        """Curved cells are cut into straight ones between their nodes."""
        if self.degree == 1:
            return self
        order = VTK_CELLS[self.cell_type][0]
        pieces = lattice_nodes(self.cell_type, self.degree, subcells(self.cell_type, self.degree))
        columns = np.argsort(_node_order(self.cell_type, self.cells.shape[1]))[pieces[:, order]]
        return replace(
            self,
            cells=self.cells[:, columns].reshape(-1, len(order)),
            cell_data={n: np.repeat(v, len(pieces), axis=0) for n, v in self.cell_data.items()},
            degree=1,
        )


def local_grid(fields: Mapping[str, fem.Function]) -> Grid:
    """This rank's cells, for fields on one mesh.

    Continuous fields are taken at the mesh's nodes, and others at the cells' centres.
    """
    mesh = next(iter(fields.values())).function_space.mesh
    cell_type, degree = mesh.topology.cell_name(), mesh.geometry.cmaps[0].degree
    if cell_type not in VTK_CELLS:
        raise ValueError(f"Fields on {cell_type} cells cannot be drawn or written.")
    own = mesh.geometry.dofmaps[0][: mesh.topology.index_map(mesh.topology.dim).size_local]
    order = _node_order(cell_type, own.shape[1])
    nodes, first, cells = np.unique(own[:, order], return_index=True, return_inverse=True)
    reference = lattice_element(cell_type, degree).basix_element.points[order]
    points = mesh.geometry.x[nodes].astype(float)
    if degree > 2:  # the mesh's own nodes may be spaced otherwise
        points = (geometry_table(mesh, reference)[0] @ mesh.geometry.x[own]).reshape(-1, 3)[first]
    labels = mesh.geometry.input_global_indices[nodes]
    grid = Grid(points, cells.reshape(own.shape), cell_type, labels, {}, {}, degree)
    for name, field in fields.items():
        field = whole_function(field)
        space, element = field.function_space, field.function_space.ufl_element()
        rows = reoriented(space, field.x.array[cell_dofs(space)[: len(own)]])
        if is_continuous(element):
            values = _evaluate(element, rows, reference, mesh)
            data, values = grid.point_data, values.reshape(-1, values.shape[2])[first]
        else:
            centre = reference.mean(axis=0, keepdims=True)
            data, values = grid.cell_data, _evaluate(element, rows, centre, mesh)[:, 0]
        data[name] = values if field.ufl_shape else values[:, 0]
    return grid


def whole_function(function: fem.Function) -> fem.Function:
    """A part such as `u.sub(1)` shares its parent's array, and gets one of its own."""
    space = function.function_space
    if not len(space.component()):
        return function
    # `collapse` misplaces a vector's unknowns where an edge or a face has several.
    whole = fem.Function(fem.functionspace(space.mesh, space.ufl_element()), name=function.name)
    whole.x.array[cell_dofs(whole.function_space)] = function.x.array[cell_dofs(space)]
    return whole


def is_continuous(element: Any) -> bool:
    if element.sub_elements:
        return all(map(is_continuous, element.sub_elements))
    return not (element.is_quadrature or element.is_real) and element in ufl.H1


def _node_order(cell_type: str, count: int) -> list[int]:
    vertices = VTK_CELLS[cell_type][0]
    return [*vertices, *range(len(vertices), count)]


def _evaluate(element: Any, rows: Array, points: Array, mesh: dolfinx.mesh.Mesh) -> Array:
    """From each cell's coefficients to its values, shape (cells, reference points, components)."""
    if element.sub_elements:
        parts = [
            _evaluate(part, rows[:, columns], points, mesh)
            for part, columns in zip(element.sub_elements, part_columns(element), strict=True)
        ]
        if element.is_symmetric and scalar_part(element) is not element:
            parts = [parts[index] for index in stored_components(element)]
        return np.concatenate(parts, axis=2)
    if element.is_real:
        return rows[:, None]
    if element.is_quadrature:  # it has no values between its points, so their mean stands in
        return np.average(rows, axis=1, weights=element.custom_quadrature()[1])[:, None, None]
    basis = element.basix_element
    values = np.tensordot(rows, basis.tabulate(0, points.astype(basis.dtype))[0], (1, 1))
    if basis.map_type == basix.MapType.identity:
        return values
    x = mesh.geometry.x[mesh.geometry.dofmaps[0][: len(rows)], : mesh.geometry.dim]
    forth = np.einsum("jpn,cni->cpij", geometry_table(mesh, points)[1:], x)
    square = forth.shape[2] == forth.shape[3]
    size = np.linalg.det(forth) if square else np.sqrt(np.linalg.det(forth.mT @ forth))
    if basis.map_type == basix.MapType.L2Piola:
        return values / size[..., None]
    contravariant = "contravariant" in basis.map_type.name.lower()
    matrix = forth / size[..., None, None] if contravariant else np.linalg.pinv(forth).mT
    if len(basis.value_shape) == 1:
        return (matrix @ values[..., None])[..., 0]
    tensors = matrix @ values.reshape(*values.shape[:2], *basis.value_shape) @ matrix.mT
    return tensors.reshape(*values.shape[:2], matrix.shape[2] ** 2)


def gather(fields: Mapping[str, fem.Function]) -> Grid | None:
    """The whole mesh on rank 0, in an order that does not depend on the number of ranks."""
    comm = next(iter(fields.values())).function_space.mesh.comm
    if (parts := comm.gather(local_grid(fields))) is None:
        return None
    labels, first = np.unique(np.concatenate([part.labels for part in parts]), return_index=True)
    cells = np.searchsorted(labels, np.vstack([part.labels[part.cells] for part in parts]))
    order = np.lexsort(np.sort(cells, axis=1).T[::-1])

    def joined(name: str, rows: Array) -> Array:
        return np.concatenate([part.data[name] for part in parts])[rows]

    return Grid(
        np.vstack([part.points for part in parts])[first],
        cells[order],
        parts[0].cell_type,
        labels,
        {name: joined(name, first) for name in parts[0].point_data},
        {name: joined(name, order) for name in parts[0].cell_data},
        parts[0].degree,
    )
