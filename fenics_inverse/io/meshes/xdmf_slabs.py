"""A large XDMF mesh, of which each rank reads a slab.

This covers what DOLFINx and meshio write: one grid of straight cells in HDF5, with its tags there or
in further grids. Anything else, and any fault, is left to the reader of whole files.
"""

import logging
from pathlib import Path
from xml.etree.ElementTree import Element

from mpi4py import MPI

import numpy as np

from ...algebra.arrays import Array, global_any, global_sum
from ...algebra.numbering import Numbering
from ...algebra.parallel import on_all
from ...geometry.distribute import IN_SHARES_FROM, MeshArrays, domain_from_shares, tags_from_shares
from ...geometry.domain import Domain
from ..files import check_expansion
from ..hdf5 import numbers, reading
from .blocks import UNTAGGED, CellBlock, merged_facets, trimmed
from .validity import DIMENSIONS, check_mesh, check_volumes, node_count
from .xdmf_document import Document, setting
from .xdmf_file import blocks_of, grids_of, names_in, points_of

log = logging.getLogger("fenics_inverse")


class _Slabs(Document):
    """Each array is this rank's share of its rows."""

    is_whole = False

    def __init__(self, path: Path, comm: MPI.Comm) -> None:
        super().__init__(path)
        self._comm = comm

    def array(self, item: Element) -> Array:
        shape = tuple(map(int, _dimensions(item)))
        is_uniform = setting(item, "ItemType", "Type") in ("", "uniform")
        if setting(item, "Format") != "hdf" or not is_uniform:
            raise ValueError("its arrays are not plain ones in HDF5")
        heavy, key = self.heavy_file(item)
        with reading(heavy) as file:
            check_expansion((rows := numbers(file, key)).nbytes, heavy)
            if rows.shape != shape:
                raise ValueError("an array is stored in another shape than it claims")
            first, last = (len(rows) * (self._comm.rank + k) // self._comm.size for k in (0, 1))
            return np.asarray(rows[first:last])


def read_in_slabs(path: Path, scale: float, comm: MPI.Intracomm) -> Domain | None:
    """The mesh, or None if it is small or rank 0 must read it."""
    try:
        if (parts := on_all(comm, lambda: _read(_Slabs(path, comm)))) is None:
            return None
        share, tagged = _checked(comm, *parts)
    except (ValueError, OSError, LookupError, StopIteration) as reason:
        if comm.rank == 0:
            log.info("One rank reads all of %s: %s", path, reason)
        return None
    share.points = share.points * scale
    domain = domain_from_shares(comm, share)
    if tagged is not None:
        domain.cell_tags = tags_from_shares(domain.mesh, domain.dim, tagged.nodes, tagged.tags)
    return domain


def _read(document: _Slabs) -> tuple[Array, list[CellBlock], list[tuple[str, int, int]]] | None:
    grids = [grid for _, grid in grids_of(document)]
    topologies = [next(document.children(grid, "Topology")) for grid in grids]
    shapes = [_dimensions(next(document.children(t, "DataItem"))) for t in topologies]
    if int(shapes[0][0]) < IN_SHARES_FROM:
        return None
    geometries = {each for grid in grids for each in document.children(grid, "Geometry")}
    if len(geometries) != 1 or any(len(shape) != 2 or shape[1] == "1" for shape in shapes):
        raise ValueError("it has several sets of points, or a mixed topology")
    (geometry,) = geometries
    if any(len(_dimensions(item)) != 2 for item in document.children(geometry, "DataItem")):
        raise ValueError("its points are not stored as a table")
    blocks = [block for grid in grids for block in blocks_of(document, grid)]
    return points_of(document, geometry), blocks, list(names_in(document.root))


def _dimensions(item: Element) -> list[str]:
    return item.get("Dimensions", "").split()


def _checked(
    comm: MPI.Intracomm, points: Array, blocks: list[CellBlock], names: list[tuple[str, int, int]]
) -> tuple[MeshArrays, CellBlock | None]:
    """This rank's share, and of the tagged cells. Each error is raised on all ranks."""
    top, dim = blocks[0], DIMENSIONS[blocks[0].cell_type]
    tagged = [b for b in blocks if DIMENSIONS[b.cell_type] == dim and b.tags is not None]
    kinds = {(b.cell_type, b.nodes.shape[1]) for b in blocks if DIMENSIONS[b.cell_type] >= dim}
    if kinds != {(top.cell_type, node_count(top.cell_type, 1))} or len(tagged) > 1:
        raise ValueError("its cells are curved, mixed or tagged twice")
    if any(b is not top and b.tags is None and b.cell_type == top.cell_type for b in blocks):
        raise ValueError("its cells are in several grids")
    count = comm.allreduce(len(points))
    if global_any(comm, any(((b.nodes < 0) | (b.nodes >= count)).any() for b in blocks)):
        raise ValueError("a cell refers to a node that is not there")
    seen, cells = np.unique(top.nodes, return_inverse=True)
    mine = Numbering(comm, len(points), seen)
    own = MeshArrays(mine.expand(points), cells, top.cell_type)
    on_all(comm, lambda: check_mesh(own))
    on_all(comm, lambda: check_volumes(own))
    keys = _sent_home(comm, top.nodes)
    is_odd = len(np.unique(keys)) < len(keys) or len(seen) == top.nodes.size
    if tagged and tagged[0] is not top:
        others = _sent_home(comm, tagged[0].nodes)
        is_odd |= len(np.unique(others)) < len(others) or not np.isin(others, keys).all()
    if global_any(comm, is_odd):
        raise ValueError("its cells repeat or share no nodes, or its tags are on other cells")
    used = mine.collect(np.ones(len(seen))) > 0
    first = sum(comm.allgather(int(used.sum()))[: comm.rank])
    labels = np.where(used, first + np.cumsum(used) - 1, -1)

    def renumbered(nodes: Array) -> Array:
        some, places = np.unique(nodes, return_inverse=True)
        return Numbering(comm, len(points), some).expand(labels).astype(np.int64)[places]

    corners = np.vstack(comm.allgather([own.points.min(axis=0), own.points.max(axis=0)]))
    named = {d: {name: tag for name, its, tag in names if its == d} for d in (dim - 1, dim)}
    share = MeshArrays(
        points[used, : trimmed(corners, dim).shape[1]],
        renumbered(top.nodes),
        top.cell_type,
        facet_names=named[dim - 1],
        cell_names=named[dim],
    )
    if sides := [b for b in blocks if DIMENSIONS[b.cell_type] == dim - 1 and b.tags is not None]:
        # They are few, and a facet may be in several groups.
        every = [block for own in comm.allgather(sides) for block in own]
        facets, values = merged_facets(every, top.cell_type, named[dim - 1])
        facets = renumbered(facets[comm.rank :: comm.size])
        if global_any(comm, facets < 0):
            raise ValueError("some tagged facets are not on its cells")
        if len(values):
            share.facets, share.facet_values = facets, values[comm.rank :: comm.size]
    for block in tagged:
        assert block.tags is not None
        if global_sum(comm, np.sum(kept := block.tags != UNTAGGED)):
            return share, CellBlock(top.cell_type, renumbered(block.nodes[kept]), block.tags[kept])
    return share, None


def _sent_home(comm: MPI.Intracomm, cells: Array) -> Array:
    """A hash of each cell, on the rank that it picks. Equal cells meet there."""
    mixed = cells.astype(np.uint64) + np.uint64(1)
    for _ in range(2):
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    keys = mixed.sum(axis=1)
    by_rank = [keys[keys % comm.size == rank] for rank in range(comm.size)]
    return np.concatenate(comm.alltoall(by_rank))
