"""From the blocks of cells in a mesh file to one mesh with tags."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import basix
import dolfinx
import numpy as np
from dolfinx.io.utils import cell_perm_gmsh, cell_perm_vtk

from ...algebra.arrays import Array
from ...geometry.distribute import MeshArrays
from ...geometry.meshing import MOST_NODES

log = logging.getLogger("fenics_inverse")

MOST_CELLS = 8 * MOST_NODES
DIMENSIONS = {
    "point": 0,
    "interval": 1,
    "triangle": 2,
    "quadrilateral": 2,
    "tetrahedron": 3,
    "hexahedron": 3,
    "prism": 3,
    "pyramid": 3,
}

type Names = Mapping[str, tuple[int, int]]  # the dimension and the tag of each group


@dataclass(frozen=True)
class CellBlock:
    """Cells of one kind, with a tag for each or None. A tag of zero is no group."""

    cell_type: str
    nodes: Array
    tags: Array | None


def check_counts(nodes: float, cells: float = 0) -> None:
    if not (0 <= nodes <= MOST_NODES and 0 <= cells <= MOST_CELLS):
        raise ValueError(
            f"it claims {nodes:.3g} nodes and {cells:.3g} cells, and the limits are "
            f"{MOST_NODES:.0e} and {MOST_CELLS:.1e}."
        )


def assemble(
    points: Array, blocks: Sequence[CellBlock], names: Names, *, gmsh_order: bool
) -> MeshArrays:
    """The cells of the highest dimension, with the tags of those and of their facets."""
    blocks = [block for block in blocks if len(block.nodes)]
    if not (dim := max((DIMENSIONS[block.cell_type] for block in blocks), default=0)):
        raise ValueError("it has no cells. Was the geometry meshed before it was saved?")
    tops = [block for block in blocks if DIMENSIONS[block.cell_type] == dim]
    if len(kinds := sorted({(b.cell_type, b.nodes.shape[1]) for b in tops})) > 1:
        listing = " and ".join(f"{name} cells of {count} nodes" for name, count in kinds)
        raise ValueError(f"it has mixed cells, {listing}. Mesh it with one kind.")
    if any(block.nodes.min() < 0 or block.nodes.max() >= len(points) for block in blocks):
        raise ValueError("a cell refers to a node that is not there.")
    cell_type, degree = kinds[0][0], _degree(*kinds[0])
    named = {
        d: {name: tag for name, (own, tag) in names.items() if own == d} for d in (dim - 1, dim)
    }
    cells, cell_values = _merged(tops, gmsh_order, named[dim])
    used, cells = np.unique(cells, return_inverse=True)
    arrays = MeshArrays(
        _trimmed(points[used], dim),
        cells,
        cell_type,
        degree,
        cell_values=cell_values,
        facet_names=named[dim - 1],
        cell_names=named[dim],
    )
    _check_volumes(arrays, dim)
    if sides := [b for b in blocks if DIMENSIONS[b.cell_type] == dim - 1 and b.tags is not None]:
        if len({(b.cell_type, b.nodes.shape[1]) for b in sides}) > 1:
            raise ValueError("its boundary groups have mixed cells.")
        facets, values = _merged(sides, gmsh_order, named[dim - 1])
        if values is not None:
            kept = np.isin(facets, used).all(axis=1) & (values != 0)
            arrays.facets, arrays.facet_values = np.searchsorted(used, facets[kept]), values[kept]
    return arrays


def _degree(cell_type: str, nodes: int) -> int:
    if cell_type in ("prism", "pyramid"):
        raise ValueError(f"it has {cell_type} cells. Use tetrahedra or hexahedra.")
    for degree in (1, 2, 3):
        element = basix.create_element(
            basix.ElementFamily.P,
            basix.CellType[cell_type],
            degree,
            basix.LagrangeVariant.equispaced,
        )
        if element.dim == nodes:
            return degree
    raise ValueError(
        f"it has {cell_type} cells of {nodes} nodes, which are incomplete or above third order. "
        "In Gmsh, set Mesh.SecondOrderIncomplete = 0."
    )


def _merged(
    blocks: Sequence[CellBlock], gmsh_order: bool, names: Mapping[str, int]
) -> tuple[Array, Array | None]:
    """Each cell once, in DOLFINx's order. One in several groups goes to the smallest."""
    nodes = np.vstack([block.nodes for block in blocks])
    tags = np.concatenate(
        [np.zeros(len(b.nodes), int) if b.tags is None else b.tags for b in blocks]
    )
    if nodes.shape[1] > 1:
        kind = dolfinx.mesh.CellType[blocks[0].cell_type]
        nodes = nodes[:, (cell_perm_gmsh if gmsh_order else cell_perm_vtk)(kind, nodes.shape[1])]
    groups, group, sizes = np.unique(tags, return_inverse=True, return_counts=True)
    keys = np.sort(nodes, axis=1)
    order = np.lexsort((np.where(groups == 0, len(tags) + 1, sizes)[group], *keys.T))
    first = np.append(True, (keys[order[1:]] != keys[order[:-1]]).any(axis=1))
    if losers := set(tags[order[~first]].tolist()) - {0}:
        labels = {tag: repr(name) for name, tag in names.items()}
        log.warning(
            "Groups in the mesh overlap. Shared parts go to the smallest group, and are lost to %s.",
            ", ".join(labels.get(tag, str(tag)) for tag in sorted(losers)),
        )
    kept = np.sort(order[first])
    return nodes[kept], tags[kept].astype(np.int32) if tags.any() else None


def _trimmed(points: Array, dim: int) -> Array:
    """Without the last coordinates, if they are the same everywhere."""
    if not np.isfinite(points).all():
        raise ValueError("some of its coordinates are not finite.")
    spans = np.ptp(points, axis=0)
    count = max([dim, *(1 + np.flatnonzero(spans > 1e-12 * spans.max()))])
    return np.array(points[:, :count], dtype=float)


def _check_volumes(arrays: MeshArrays, dim: int) -> None:
    if arrays.points.shape[1] < dim:
        raise ValueError(
            f"its cells are {dim}D, but its points have {arrays.points.shape[1]} coordinates."
        )
    neighbours = [1, 2, 4] if arrays.cell_type == "hexahedron" else [1, 2, 3][:dim]
    edges = arrays.points[arrays.cells[:, neighbours]] - arrays.points[arrays.cells[:, :1]]
    squares, scales = (
        np.linalg.det(edges @ edges.transpose(0, 2, 1)),
        (edges**2).sum(axis=2).prod(axis=1),
    )
    if len(flat := np.flatnonzero(squares <= 1e-15 * scales)):
        raise ValueError(
            f"{len(flat)} of its cells have no volume. The first is number {flat[0] + 1}."
        )


def pick_tags(cell_data: Mapping[str, Array]) -> Array | None:
    """The array of cell data that numbers the regions: one with a usual name, or the only integers."""
    columns = {name: a.ravel() for name, a in cell_data.items() if a.size == len(a)}
    usual = (
        "gmsh:physical",
        "cellentityids",
        "region",
        "regions",
        "tags",
        "materialid",
        "medit:ref",
    )
    for name in sorted(columns):
        if name.lower() in usual:
            return columns[name].astype(np.int64)
    integers = [
        name for name, a in columns.items() if a.dtype.kind in "iu" and name != "gmsh:geometrical"
    ]
    if len(integers) > 1:
        log.warning(
            "The mesh has the integer arrays %s. Name one 'tags' to make it regions.", integers
        )
    return columns[integers[0]].astype(np.int64) if len(integers) == 1 else None
