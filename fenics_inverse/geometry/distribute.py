"""From mesh arrays on one rank to a distributed domain."""

from dataclasses import dataclass, field

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.io import distribute_entity_data

from ..algebra.arrays import Array
from .domain import Domain


@dataclass
class MeshArrays:
    """A whole mesh, with nodes in DOLFINx's order within each cell.

    Attributes:
        points: Shape (nodes, dimension of space).
        cells: Shape (cells, nodes per cell).
        cell_type: Basix's name for the cell.
        facets: The nodes of the tagged facets, shape (facets, nodes per facet).
        facet_values: Their tags.
        cell_values: A tag for every cell.
    """

    points: Array
    cells: Array
    cell_type: str
    degree: int = 1
    facets: Array | None = None
    facet_values: Array | None = None
    cell_values: Array | None = None
    facet_names: dict[str, int] = field(default_factory=dict)
    cell_names: dict[str, int] = field(default_factory=dict)


def distribute(comm: MPI.Intracomm, whole: MeshArrays | None) -> Domain:
    """Partition rank 0's mesh, with the layer of ghost cells that facet integrals need."""
    empty = comm.bcast(whole and _emptied(whole))
    arrays = whole or empty
    element = basix.ufl.element(
        "Lagrange",
        arrays.cell_type,
        arrays.degree,
        shape=(arrays.points.shape[1],),
        lagrange_variant=basix.LagrangeVariant.equispaced,
    )
    mesh = dolfinx.mesh.create_mesh(
        comm,
        arrays.cells.astype(np.int64),
        ufl.Mesh(element),
        np.ascontiguousarray(arrays.points, dtype=float),
        dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2),
    )
    dim = mesh.topology.dim
    return Domain(
        mesh,
        facet_tags=_tags(mesh, dim - 1, arrays.facets, arrays.facet_values),
        cell_tags=_tags(mesh, dim, arrays.cells, arrays.cell_values),
        facet_names=arrays.facet_names,
        cell_names=arrays.cell_names,
    )


def _emptied(whole: MeshArrays) -> MeshArrays:
    parts = {name: v[:0] if isinstance(v, np.ndarray) else v for name, v in vars(whole).items()}
    return MeshArrays(**parts)  # type: ignore[arg-type]


def _tags(
    mesh: dolfinx.mesh.Mesh, dim: int, entities: Array | None, values: Array | None
) -> dolfinx.mesh.MeshTags | None:
    if entities is None or values is None:
        return None
    mesh.topology.create_entities(dim)
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    local, local_values = distribute_entity_data(
        mesh, dim, entities.astype(np.int64), values.astype(np.int32)
    )
    return dolfinx.mesh.meshtags_from_entities(
        mesh, dim, dolfinx.graph.adjacencylist(local), local_values
    )
