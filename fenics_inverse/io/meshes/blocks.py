"""From the blocks of cells in a mesh file to one mesh with tags."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import dolfinx
import numpy as np
from dolfinx.io.utils import cell_perm_vtk
from scipy import sparse
from scipy.spatial import KDTree

from ...algebra.arrays import Array
from ...geometry.distribute import MeshArrays
from .validity import DIMENSIONS, cell_degree, check_counts, check_mesh, check_volumes, node_count

log = logging.getLogger("fenics_inverse")

UNTAGGED = 2**40  # beyond any tag
_FACETS = {"hexahedron": "quadrilateral", "tetrahedron": "triangle", "interval": "point"}
_TAG_NAMES = re.compile("tags|regions?|materialid|cellentityids|gmsh:physical|medit:ref")

type Names = list[tuple[str, int, int]]  # each group with its dimension and its tag
type Piece = tuple[Array, Sequence[CellBlock]]  # points, and cells that count them from 0


@dataclass(frozen=True)
class CellBlock:
    """Cells of one kind, with their nodes in DOLFINx's order, and a tag for each or None."""

    cell_type: str
    nodes: Array
    tags: Array | None


def vtk_order(cell_type: str, width: int) -> Array:
    """For each of DOLFINx's nodes of a cell, its place in VTK's order."""
    if cell_type in ("point", "interval", "prism", "pyramid"):
        return np.arange(width)
    cell_degree(cell_type, width)
    return np.array(cell_perm_vtk(dolfinx.mesh.CellType[cell_type], width), dtype=int)


def assemble(pieces: Sequence[Piece], names: Names) -> MeshArrays:
    """The cells of the highest dimension, with the tags of those and of their facets."""
    points, blocks = _joined(pieces)
    if not (dim := max((DIMENSIONS[block.cell_type] for block in blocks), default=0)):
        raise ValueError("it has no cells. Was the geometry meshed before it was saved?")
    tops = [block for block in blocks if DIMENSIONS[block.cell_type] == dim]
    if len(kinds := sorted({(b.cell_type, b.nodes.shape[1]) for b in tops})) > 1:
        listing = " and ".join(f"{name} cells of {count} nodes" for name, count in kinds)
        raise ValueError(f"it has mixed cells, {listing}. Mesh it with one kind.")
    cell_type, degree = kinds[0][0], cell_degree(*kinds[0])
    named = {d: {name: tag for name, own, tag in names if own == d} for d in (dim - 1, dim)}
    cells, values = _merged(tops, named[dim])
    used, cells = np.unique(cells, return_inverse=True)
    arrays = MeshArrays(trimmed(points[used], dim), cells, cell_type, degree)
    arrays.facet_names, arrays.cell_names = named[dim - 1], named[dim]
    if (tagged := values != UNTAGGED).any():
        arrays.cell_values = np.where(tagged, values, 0).astype(np.int32)
        arrays.tagged_cells = tagged
    check_mesh(arrays)
    check_volumes(arrays)
    if sides := [b for b in blocks if DIMENSIONS[b.cell_type] == dim - 1 and b.tags is not None]:
        facets, values = merged_facets(sides, cell_type, named[dim - 1])
        if len(values):
            kept = np.isin(facets, used).all(axis=1)
            arrays.facets, arrays.facet_values = np.searchsorted(used, facets[kept]), values[kept]
            if not kept.all():
                log.warning("%d tagged facets are not on the mesh's cells.", (~kept).sum())
    return arrays


def merged_facets(
    sides: Sequence[CellBlock], cell_type: str, names: Mapping[str, int]
) -> tuple[Array, Array]:
    """The vertices of each tagged facet, and its tag."""
    kind = _FACETS.get(cell_type, "interval")
    if any(block.cell_type != kind for block in sides):
        raise ValueError(f"its boundary groups have mixed cells, or none of the type {kind}.")
    corners = [replace(b, nodes=b.nodes[:, : node_count(kind, 1)]) for b in sides]
    facets, values = _merged(corners, names)
    return facets[values != UNTAGGED], values[values != UNTAGGED]


def _joined(pieces: Sequence[Piece]) -> tuple[Array, list[CellBlock]]:
    """Pieces become one mesh where their nodes coincide, and so do cells that share no node.

    Within a piece, nodes at one place stay apart, as they stand for a crack.
    """
    blocks, sizes = [], [len(points) for points, _ in pieces]
    check_counts(sum(sizes))
    for (_, own), size, end in zip(pieces, sizes, np.cumsum(sizes), strict=True):
        for block in (block for block in own if len(block.nodes)):
            if block.nodes.min() < 0 or block.nodes.max() >= size:
                raise ValueError("a cell refers to a node that is not there.")
            blocks.append(replace(block, nodes=block.nodes + (end - size)))
    if not blocks:
        return np.zeros((0, 3)), []
    points, owner = (
        np.vstack([x for x, _ in pieces], dtype=float),
        np.repeat(range(len(sizes)), sizes),
    )
    uses = np.bincount(np.concatenate([block.nodes.ravel() for block in blocks]))
    if not np.isfinite(points[used := np.flatnonzero(uses)]).all():
        raise ValueError("some of its coordinates are not finite.")
    if len(pieces) == 1 and uses.max() > 1:
        return points, blocks
    scale = abs(points[used]).max() or 1
    places, place = np.unique(points[used] / scale, axis=0, return_inverse=True)
    pairs = KDTree(places).query_pairs(1e-14, output_type="ndarray")
    graph = sparse.coo_array((np.ones(len(pairs)), pairs.T), (len(places),) * 2)
    group = sparse.csgraph.connected_components(graph, directed=False)[1][place.ravel()]
    first, same = used[np.unique(group, return_index=True)[1]][group], np.arange(len(points))
    if uses.max() > 1:
        shared = np.isin(group, group[owner[first] != owner[used]])
        if len(np.unique(group[shared] * len(sizes) + owner[used[shared]])) < shared.sum():
            raise ValueError(
                "its pieces meet at a crack, and cannot be joined. Save it in one piece."
            )
        used, first = used[shared], first[shared]
    same[used] = first
    return points, [replace(block, nodes=same[block.nodes]) for block in blocks]


def _merged(blocks: Sequence[CellBlock], names: Mapping[str, int]) -> tuple[Array, Array]:
    """Each cell once, with its tag. One in several groups goes to the smallest."""
    nodes = np.vstack([block.nodes for block in blocks])
    parts = [np.full(len(b.nodes), UNTAGGED) if b.tags is None else b.tags for b in blocks]
    tags = np.concatenate(parts)
    groups, group, sizes = np.unique(tags, return_inverse=True, return_counts=True)
    if len(huge := groups[(groups != UNTAGGED) & (groups != groups.astype(np.int32))]):
        raise ValueError(f"its tag {huge[0]} does not fit in 32 bits.")
    keys = np.sort(nodes, axis=1)
    order = np.lexsort((group, np.where(groups == UNTAGGED, len(tags) + 1, sizes)[group], *keys.T))
    first = np.append(True, (keys[order[1:]] != keys[order[:-1]]).any(axis=1))
    winners = tags[order[first]][np.cumsum(first) - 1]
    if losers := set(tags[order][tags[order] != winners].tolist()) - {UNTAGGED}:
        labels = {tag: repr(name) for name, tag in names.items()}
        log.warning(
            "Groups in the mesh overlap. Shared parts go to the smallest group, and are lost to %s.",
            ", ".join(labels.get(tag, str(tag)) for tag in sorted(losers)),
        )
    # A cell stands where it first appears, whichever of its copies has the tag.
    places = np.minimum.reduceat(order, np.flatnonzero(first))
    return nodes[np.sort(places)], winners[first][np.argsort(places)]


def trimmed(points: Array, dim: int) -> Array:
    """Without the last coordinates, if they are the same everywhere."""
    spans = np.ptp(points / 2, axis=0)
    count = max([dim, *(1 + np.flatnonzero(spans > 1e-12 * spans.max()))])
    return np.array(points[:, :count], dtype=float)


def pick_tags(cell_data: Mapping[str, Array], count: int) -> Array | None:
    """The array of cell data that numbers the regions: one with a usual name, or the only integers."""
    columns = {
        name: a.ravel()
        for name, a in cell_data.items()
        if a.size == len(a) and not name.startswith("vtk") and name != "gmsh:geometrical"
    }
    usual = [name for name in sorted(columns) if _TAG_NAMES.fullmatch(name.lower())]
    found = usual[:1] or [name for name, a in columns.items() if a.dtype.kind in "iu"]
    if len(found) > 1:
        log.warning(
            "The mesh has the integer arrays %s. Name one 'tags' to make it regions.", found
        )
    if len(found) != 1:
        return None
    if len(tags := columns[found[0]]) != count:
        raise ValueError(f"it has {len(tags)} tags for {count} cells.")
    if not ((tags == np.round(tags)) & (abs(tags.astype(float) + 0.5) < 2**31)).all():
        raise ValueError(f"its tags in {found[0]!r} are not all whole numbers of 32 bits.")
    tags = tags.astype(np.int64)
    return np.where(tags == 0, UNTAGGED, tags) if found[0] == "gmsh:physical" else tags
