"""A large XDMF mesh, of which each rank reads a slab.

This covers what DOLFINx and meshio write: one grid of straight cells in HDF5, with its tags there or
in further grids. Anything else, and any fault, is left to the reader of whole files. DOLFINx's own
reader would leave a flat mesh in 3D, and takes every index on trust.
"""

from pathlib import Path
from xml.etree.ElementTree import Element

from mpi4py import MPI

import numpy as np

from ...algebra.arrays import Array, global_any
from ...algebra.numbering import Numbering
from ...algebra.parallel import on_all
from ...geometry.distribute import IN_SHARES_FROM, MeshArrays, domain_from_shares, tags_from_shares
from ...geometry.domain import Domain
from .blocks import UNTAGGED, CellBlock, Names, merged_facets, pick_tags, trimmed, vtk_order
from .validity import DIMENSIONS, check_mesh, check_volumes, node_count
from .xdmf_file import array, mesh_xml, names_in, shape


def read_in_slabs(path: Path, scale: float, comm: MPI.Intracomm) -> Domain | None:
    """The mesh, or None if rank 0 must read it."""
    try:
        share, tagged = _checked(comm, *on_all(comm, lambda: _read(path, comm)))
    except (ValueError, OSError, LookupError, SyntaxError):
        return None
    share.points = share.points * scale
    domain = domain_from_shares(comm, share)
    domain.cell_tags = tags_from_shares(domain.mesh, domain.dim, *tagged)
    return domain


def _read(path: Path, comm: MPI.Comm) -> tuple[Array, list[CellBlock], Names]:
    def slab(parent: Element) -> Array:
        if (item := parent[0]).get("Format") != "HDF":
            raise ValueError("its arrays are not in HDF5")
        rows = (shape(item)[0] * (comm.rank + k) // comm.size for k in (0, 1))
        return array(item, path.parent, slice(*rows))

    root, blocks = mesh_xml(path), list[CellBlock]()
    (geometry,) = root.findall(".//Geometry[DataItem]")
    for grid in root.iter("Grid"):
        (topology,) = grid.findall("Topology")
        kind = topology.attrib["TopologyType"].lower().replace("polyline", "interval")
        count, width = shape(topology[0])
        if width != node_count(kind, 1) or {"BaseOffset", "Offset", "Order"} & set(topology.attrib):
            raise ValueError("its cells are curved, or numbered in their own way")
        if not blocks and count < IN_SHARES_FROM:
            raise ValueError("it is small")
        nodes = slab(topology)[:, vtk_order(kind, width)]
        data = {each.get("Name", ""): slab(each) for each in grid.findall("Attribute")}
        blocks.append(CellBlock(kind, nodes, pick_tags(data, len(nodes))))
    return slab(geometry), blocks, names_in(root)


def _checked(
    comm: MPI.Intracomm, points: Array, blocks: list[CellBlock], names: Names
) -> tuple[MeshArrays, tuple[Array | None, Array | None]]:
    """This rank's share, and its tagged cells with their tags. Errors are raised on all ranks."""
    top, dim, count = blocks[0], DIMENSIONS[blocks[0].cell_type], comm.allreduce(len(points))
    full = [block for block in blocks if DIMENSIONS[block.cell_type] >= dim]
    if len(full) > 1 and [block.tags is None for block in full] != [True, False]:
        raise ValueError("its cells are in several grids, or tagged twice")
    if global_any(comm, any(((b.nodes < 0) | (b.nodes >= count)).any() for b in blocks)):
        raise ValueError("a cell refers to a node that is not there")
    seen, cells = np.unique(top.nodes, return_inverse=True)
    mine = Numbering(comm, len(points), seen)
    own = MeshArrays(mine.expand(points), cells, top.cell_type)
    on_all(comm, lambda: check_mesh(own))
    on_all(comm, lambda: check_volumes(own))
    keys = [_sent_home(comm, block.nodes) for block in full]
    is_odd = any(len(np.unique(each)) < len(each) for each in keys) or len(seen) == cells.size
    if global_any(comm, is_odd or not np.isin(keys[-1], keys[0]).all()):
        raise ValueError("its cells repeat or share no nodes, or its tags are on other cells")
    used = mine.collect(np.ones(len(seen))) > 0
    first = sum(comm.allgather(int(used.sum()))[: comm.rank])
    labels = np.where(used, first + np.cumsum(used) - 1, -1)

    def renumbered(nodes: Array) -> Array:
        some, places = np.unique(nodes, return_inverse=True)
        return Numbering(comm, len(points), some).expand(labels).astype(np.int64)[places]

    corners = np.vstack(comm.allgather([own.points.min(axis=0), own.points.max(axis=0)]))
    width = trimmed(corners, dim).shape[1]
    share = MeshArrays(points[used, :width], renumbered(top.nodes), top.cell_type)
    share.facet_names = {name: tag for name, its, tag in names if its == dim - 1}
    share.cell_names = {name: tag for name, its, tag in names if its == dim}
    if sides := [b for b in blocks if DIMENSIONS[b.cell_type] == dim - 1 and b.tags is not None]:
        # They are few, and a facet may be in several groups.
        every = [block for own in comm.allgather(sides) for block in own]
        facets, values = merged_facets(every, top.cell_type, share.facet_names)
        facets = renumbered(facets[comm.rank :: comm.size])
        if global_any(comm, facets < 0):
            raise ValueError("some tagged facets are not on its cells")
        if len(values):
            share.facets, share.facet_values = facets, values[comm.rank :: comm.size]
    if (tags := full[-1].tags) is None or not global_any(comm, kept := tags != UNTAGGED):
        return share, (None, None)
    return share, (renumbered(full[-1].nodes[kept]), tags[kept])


def _sent_home(comm: MPI.Intracomm, cells: Array) -> Array:
    """A hash of each cell, on the rank that it picks. Equal cells meet there."""
    mixed = cells.astype(np.uint64) + np.uint64(1)
    for _ in range(2):
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    keys = mixed.sum(axis=1)
    by_rank = [keys[keys % comm.size == rank] for rank in range(comm.size)]
    return np.concatenate(comm.alltoall(by_rank))
