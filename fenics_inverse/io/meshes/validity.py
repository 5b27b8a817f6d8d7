"""What DOLFINx takes on trust about a mesh, and would crash on or get wrong."""

import math

import basix
import numpy as np

from ...geometry.distribute import MeshArrays
from ...geometry.meshing import MOST_NODES
from ...geometry.ordering import lattice_element

MOST_CELLS = 8 * MOST_NODES
HIGHEST_DEGREE = 10
DIMENSIONS = {cell.name: len(basix.topology(cell)) - 1 for cell in basix.CellType}


def check_counts(nodes: float, cells: float = 0) -> None:
    if not (0 <= nodes <= MOST_NODES and 0 <= cells <= MOST_CELLS):
        raise ValueError(
            f"it claims {nodes:.3g} nodes and {cells:.3g} cells, and the limits are "
            f"{MOST_NODES:.0e} and {MOST_CELLS:.1e}."
        )


def node_count(cell_type: str, degree: int) -> int:
    dim = DIMENSIONS[cell_type]
    if cell_type in ("quadrilateral", "hexahedron"):
        return (degree + 1) ** dim
    return math.comb(degree + dim, dim)


def cell_degree(cell_type: str, nodes: int, stated: int | None = None) -> int:
    if cell_type in ("prism", "pyramid") or cell_type not in DIMENSIONS:
        raise ValueError(f"it has {cell_type} cells. Use tetrahedra or hexahedra.")
    for degree in range(1, HIGHEST_DEGREE + 1):
        if stated in (None, degree) and node_count(cell_type, degree) == nodes:
            return degree
    raise ValueError(
        f"it has {cell_type} cells of {nodes} nodes, which are incomplete or above order "
        f"{HIGHEST_DEGREE}. In Gmsh, set Mesh.SecondOrderIncomplete = 0."
    )


def check_mesh(mesh: MeshArrays) -> None:
    dim, (count, width) = DIMENSIONS[mesh.cell_type], mesh.cells.shape
    if not (count and dim) or cell_degree(mesh.cell_type, width) != mesh.degree:
        raise ValueError(f"its cells are not of the type {mesh.cell_type} and order {mesh.degree}.")
    if not dim <= mesh.points.shape[1] <= 3:
        raise ValueError(
            f"its cells are {dim}D, but its points have {mesh.points.shape[1]} coordinates."
        )
    if not np.isfinite(mesh.points).all():
        raise ValueError("some of its coordinates are not finite.")
    for entities, values in ((mesh.cells, mesh.cell_values), (mesh.facets, mesh.facet_values)):
        if entities is not None and values is not None and values.shape != (len(entities),):
            raise ValueError(f"it has {len(values)} tags for {len(entities)} cells or facets.")
    if len(folded := np.flatnonzero((np.diff(np.sort(mesh.cells)) == 0).any(axis=1))):
        raise ValueError(f"its cell number {folded[0] + 1} has no volume, but one node twice.")
    if mesh.degree > 1:
        _check_shared_nodes(mesh)


def check_volumes(mesh: MeshArrays) -> None:
    dim = DIMENSIONS[mesh.cell_type]
    neighbours = [1, 2, 4] if mesh.cell_type == "hexahedron" else [1, 2, 3][:dim]
    points = mesh.points / (abs(mesh.points).max() or 1)
    edges = points[mesh.cells[:, neighbours]] - points[mesh.cells[:, :1]]
    squares, scales = np.linalg.det(edges @ edges.mT), (edges**2).sum(axis=2).prod(axis=1)
    if len(flat := np.flatnonzero(squares <= 1e-15 * scales)):
        raise ValueError(
            f"{len(flat)} of its cells have no volume. The first is number {flat[0] + 1}."
        )


def _check_shared_nodes(mesh: MeshArrays) -> None:
    """Each node lies on one vertex, edge, face or cell, and neighbours agree on which."""
    element = lattice_element(mesh.cell_type, mesh.degree).basix_element
    keys = np.random.default_rng(0).integers(2**59, size=len(mesh.points))
    places, expected = np.empty(mesh.cells.shape, dtype=np.int64), 0
    for entities, dofs in zip(basix.topology(element.cell_type), element.entity_dofs, strict=True):
        sums = keys[mesh.cells[:, entities]].sum(axis=2)  # the same in whichever order
        places[:, np.array(dofs, dtype=int)] = sums[..., None]
        expected += len(np.unique(sums)) * len(dofs[0])
    keys[mesh.cells] = places
    if (keys[mesh.cells] != places).any() or len(np.unique(mesh.cells)) != expected:
        raise ValueError("its curved cells do not share the nodes on their edges and faces.")
