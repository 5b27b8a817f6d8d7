"""From mesh arrays to a distributed domain."""

from dataclasses import dataclass, field

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.io import distribute_entity_data

from ..algebra.arrays import Array
from .domain import Domain
from .ordering import lattice_element

IN_SHARES_FROM = 100_000  # cells, below which one rank may as well make the whole mesh


@dataclass
class MeshArrays:
    """A whole mesh, with nodes in DOLFINx's order within each cell.

    Attributes:
        points: Shape (nodes, dimension of space).
        cells: Shape (cells, nodes per cell).
        cell_type: Basix's name for the cell.
        facets: The nodes of the tagged facets, a row for each. Their vertices are enough.
        facet_values: Their tags.
        cell_values: A tag for every cell.
        tagged_cells: Whether each cell has its tag. By default all do.
    """

    points: Array
    cells: Array
    cell_type: str
    degree: int = 1
    facets: Array | None = None
    facet_values: Array | None = None
    cell_values: Array | None = None
    tagged_cells: Array | None = None
    facet_names: dict[str, int] = field(default_factory=dict)
    cell_names: dict[str, int] = field(default_factory=dict)


def distribute(comm: MPI.Intracomm, whole: MeshArrays | None) -> Domain:
    """Partition rank 0's mesh, with the layer of ghost cells that facet integrals need."""
    empty = comm.bcast(whole and _emptied(whole))
    return domain_from_shares(comm, whole or empty)


def domain_from_shares(comm: MPI.Intracomm, arrays: MeshArrays) -> Domain:
    """The same where each rank has a share of the points and of the cells, as for `partitioned`."""
    mesh = partitioned(comm, arrays)
    dim, cells, values = mesh.topology.dim, arrays.cells, arrays.cell_values
    if values is not None and arrays.tagged_cells is not None:
        cells, values = cells[arrays.tagged_cells], values[arrays.tagged_cells]
    return Domain(
        mesh,
        facet_tags=tags_from_shares(mesh, dim - 1, arrays.facets, arrays.facet_values),
        cell_tags=tags_from_shares(mesh, dim, cells, values),
        facet_names=arrays.facet_names,
        cell_names=arrays.cell_names,
    )


def partitioned(comm: MPI.Intracomm, share: MeshArrays) -> dolfinx.mesh.Mesh:
    """A mesh from each rank's share of the cells and of the points, which count across ranks."""
    element = basix.ufl.blocked_element(
        lattice_element(share.cell_type, share.degree), (share.points.shape[1],)
    )
    partitioner = dolfinx.mesh.create_cell_partitioner(dolfinx.mesh.GhostMode.shared_facet, 2)
    if comm.size > 1 and comm.allreduce(len(share.cells)) == 1:  # ParMETIS needs a graph with edges
        owners = dolfinx.graph.adjacencylist(np.zeros((len(share.cells), 1), dtype=np.int32))
        partitioner = lambda *_: vars(owners)["_cpp_object"]  # noqa: E731
    return dolfinx.mesh.create_mesh(
        comm,
        share.cells.astype(np.int64),
        ufl.Mesh(element),
        np.ascontiguousarray(share.points, dtype=float),
        partitioner,
    )


def _emptied(whole: MeshArrays) -> MeshArrays:
    parts = {name: v[:0] if isinstance(v, np.ndarray) else v for name, v in vars(whole).items()}
    return MeshArrays(**parts)  # type: ignore[arg-type]


def tags_from_shares(
    mesh: dolfinx.mesh.Mesh, dim: int, entities: Array | None, values: Array | None
) -> dolfinx.mesh.MeshTags | None:
    if entities is None or values is None:
        return None
    mesh.topology.create_entities(dim)
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    # DOLFINx wants a column for every node, though it looks only at the vertices.
    width = len(mesh.geometry.cmaps[0].create_dof_layout().entity_closure_dofs(dim, 0))
    nodes = entities[:, np.arange(width) % entities.shape[1]]
    local, local_values = distribute_entity_data(
        mesh, dim, np.ascontiguousarray(nodes, dtype=np.int64), values.astype(np.int32)
    )
    return dolfinx.mesh.meshtags_from_entities(
        mesh, dim, dolfinx.graph.adjacencylist(local), local_values
    )
