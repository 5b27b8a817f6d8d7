"""Finding points in a distributed mesh."""

from dataclasses import dataclass

from mpi4py import MPI

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from ..algebra.arrays import Array, global_sum
from ..algebra.lifetime import kept_with
from .cells import CellFinder
from .domain import Domain, find_facets, placement
from .values import as_numbers

# A point on a curved wall lies just outside the mesh, so this fraction of a cell is forgiven.
FORGIVEN = 0.1


@dataclass(frozen=True)
class Located:
    """The points that this rank answers for. Each point has exactly one such rank.

    Attributes:
        points: Their positions in the list that was given.
        cells: The owned cell that holds each.
        reference: Their coordinates in the reference cell, shape (points, dim).
    """

    points: Array
    cells: Array
    reference: Array


def as_points(points: ArrayLike, domain: Domain) -> Array:
    """Points as an array of shape (n, 3)."""
    array, dim = as_numbers(points, "points"), domain.mesh.geometry.dim
    if array.ndim == 1 and dim == 1:
        array = array[:, None]
    if array.ndim != 2 or array.shape[1] not in (dim, 3) or not len(array):
        raise ValueError(f"Expected points of shape (n, {dim}), but got {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError("Some coordinates of the points are not finite.")
    return np.ascontiguousarray(np.pad(array, ((0, 0), (0, 3 - array.shape[1]))))


def cell_finder(domain: Domain) -> CellFinder:
    """All ranks must ask for it, because any of them may have moved the mesh."""
    known = kept_with(placement(domain))
    if CellFinder not in known:
        known[CellFinder] = CellFinder(domain.mesh)
    return known[CellFinder]


def closest_rank(comm: MPI.Comm, distances: Array) -> tuple[Array, Array]:
    """Which points are this rank's, as the lowest rank nearest to them, and all least distances."""
    least = distances.copy()
    comm.Allreduce(MPI.IN_PLACE, least, MPI.MIN)
    owner = np.where(distances == least, comm.rank, comm.size)
    comm.Allreduce(MPI.IN_PLACE, owner, MPI.MIN)
    return np.flatnonzero(owner == comm.rank), least


def locate(domain: Domain, points: ArrayLike) -> Located:
    """Find a list of points that every rank knows."""
    positions, mesh = as_points(points, domain), domain.mesh
    found = cell_finder(domain)(positions)
    mine, least = closest_rank(domain.comm, found.distances)
    cells = found.cells[mine]
    far = mine[least[mine] > FORGIVEN * mesh.h(domain.dim, cells)]
    if outside := sorted(domain.comm.allreduce(far.tolist())):
        first = outside[0]
        position = ", ".join(f"{x:g}" for x in positions[first, : mesh.geometry.dim])
        raise ValueError(
            f"Point {first} at ({position}) lies outside the mesh, at a distance of "
            f"{least[first]:.3g} ({len(outside)} of {len(positions)} points are outside)."
        )
    return Located(mine, cells, found.reference[mine])


def nearest_on_boundary(domain: Domain, points: ArrayLike) -> Array:
    """The nearest point of the boundary to each of some that all ranks know, shape (n, 3).

    Example:
        >>> import fenics_inverse as fi
        >>> fi.toolkit.nearest_on_boundary(fi.box((0, 0), (1, 1), (2, 2)), [(0.3, 0.9)])
        array([[0.3, 1. , 0. ]])
    """
    mesh, dim, points = domain.mesh, domain.dim - 1, as_points(points, domain)
    facets, squares = np.full(len(points), -1, dtype=np.int32), np.full(len(points), np.inf)
    if len(own := find_facets(domain, None)):
        tree = dolfinx.geometry.bb_tree(mesh, dim, padding=0.0, entities=own)
        midpoints = dolfinx.geometry.create_midpoint_tree(mesh, dim, own)
        facets = dolfinx.geometry.compute_closest_entity(tree, midpoints, mesh, points)
        squares = dolfinx.geometry.squared_distance(mesh, dim, facets, points)
    mine = closest_rank(domain.comm, squares)[0]
    corners = mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, dim, facets[mine])]
    nearest = np.zeros_like(points)
    for index, facet in zip(mine, corners, strict=True):
        step = dolfinx.geometry.compute_distance_gjk(facet, points[[index]])
        nearest[index] = points[index] + step
    return global_sum(domain.comm, nearest)
