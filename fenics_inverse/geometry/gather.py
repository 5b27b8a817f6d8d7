"""Whole fields on one rank, which only pictures and small files need."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import ufl
from dolfinx import fem

from ..algebra.arrays import Array
from .domain import domain_of
from .ordering import is_cellwise, is_nodal
from .transfer import interpolate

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
    """Fields on straight-sided cells.

    Attributes:
        points: Shape (n, 3).
        cells: Their vertices in VTK's order.
        labels: Each point's number in the mesh as it was given.
    """

    points: Array
    cells: Array
    cell_type: str
    labels: Array
    point_data: dict[str, Array]
    cell_data: dict[str, Array]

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


def local_grid(fields: Mapping[str, fem.Function]) -> Grid:
    """This rank's cells, for fields on one mesh. Other spaces are reduced to P1 or DG0."""
    domain = domain_of(next(iter(fields.values())).function_space.mesh)
    mesh, owned = domain.mesh, domain.mesh.topology.index_map(domain.dim).size_local
    order = VTK_CELLS[mesh.topology.cell_name()][0]
    nodes, first, cells = np.unique(
        mesh.geometry.dofmaps[0][:owned, order], return_index=True, return_inverse=True
    )
    labels = mesh.geometry.input_global_indices[nodes]
    grid = Grid(
        mesh.geometry.x[nodes],
        cells.reshape(owned, len(order)),
        mesh.topology.cell_name(),
        labels,
        {},
        {},
    )
    for name, field in fields.items():
        space = field.function_space
        if not (is_nodal(space) or is_cellwise(space)):
            element = ("P", 1) if space.ufl_element() in ufl.H1 else ("DG", 0)
            space = domain.space(*element, field.ufl_shape)
            field = interpolate(field, space)
        values = field.x.array.reshape(-1, space.dofmap.bs) if field.ufl_shape else field.x.array
        if is_cellwise(space):
            grid.cell_data[name] = values[space.dofmap.list[:owned, 0]]
        else:
            grid.point_data[name] = values[space.dofmap.list[:owned, order].ravel()[first]]
    return grid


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
    )
