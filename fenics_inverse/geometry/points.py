"""Finding points in a distributed mesh."""

import weakref
from dataclasses import dataclass

from mpi4py import MPI

import dolfinx
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..algebra.arrays import Array, global_sum
from .domain import Domain, find_facets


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
    array, dim = np.asarray(points, dtype=float), domain.mesh.geometry.dim
    if array.ndim == 1 and dim == 1:
        array = array[:, None]
    if array.ndim != 2 or array.shape[1] not in (dim, 3) or not len(array):
        raise ValueError(f"Expected points of shape (n, {dim}), but got {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError("Some coordinates of the points are not finite.")
    return np.ascontiguousarray(np.pad(array, ((0, 0), (0, 3 - array.shape[1]))))


def nearest_entities(
    domain: Domain, dim: int, entities: Array, points: Array
) -> tuple[Array, Array]:
    """The closest of some local entities to each point, and the squared distance to it."""
    if not len(entities) or not len(points):
        return np.full(len(points), -1, dtype=np.int32), np.full(len(points), np.inf)
    mesh, entities = domain.mesh, entities.astype(np.int32)
    tree = dolfinx.geometry.bb_tree(mesh, dim, padding=0.0, entities=entities)
    midpoints = dolfinx.geometry.create_midpoint_tree(mesh, dim, entities)
    nearest = dolfinx.geometry.compute_closest_entity(tree, midpoints, mesh, points)
    return nearest, dolfinx.geometry.squared_distance(mesh, dim, nearest, points)


def nearest_cells(domain: Domain, points: Array) -> tuple[Array, Array]:
    """The owned cell that holds each point, or else a near one, and the squared distance to it."""
    owned = domain.mesh.topology.index_map(domain.dim).size_local
    geometry = domain.mesh.geometry
    flat_sided = geometry.dofmaps[0].shape[1] == domain.dim + 1 and geometry.dim == domain.dim
    if not (flat_sided and owned and len(points)):
        return nearest_entities(domain, domain.dim, np.arange(owned), points)
    if domain not in _finders:
        _finders[domain] = _SimplexFinder(domain.mesh, owned)
    found = [_finders[domain](chunk) for chunk in np.array_split(points, 1 + len(points) // 20_000)]
    cells, distances = map(np.concatenate, zip(*found, strict=True))
    return cells, distances**2


class _SimplexFinder:
    """Barycentric tests, which are far faster than DOLFINx's search for the closest cell."""

    def __init__(self, mesh: dolfinx.mesh.Mesh, owned: int) -> None:
        self._dim = dim = mesh.topology.dim
        self._x, self._nodes = (
            mesh.geometry.x[:, :dim].copy(),
            mesh.geometry.dofmaps[0][:owned].copy(),
        )
        self._boxes = dolfinx.geometry.bb_tree(
            mesh, dim, padding=0.0, entities=np.arange(owned, dtype=np.int32)
        )
        self._midpoints = KDTree(self._x[self._nodes].mean(axis=1), balanced_tree=False)

    def __call__(self, points: Array) -> tuple[Array, Array]:
        hits = dolfinx.geometry.compute_collisions_points(self._boxes, points)
        counts = np.diff(hits.offsets)
        missed = np.flatnonzero(counts == 0)
        near = self._midpoints.query(
            points[missed, : self._dim], k=[1] if len(self._nodes) < 6 else 6
        )[1]
        asking = np.concatenate(
            [np.repeat(np.arange(len(points)), counts), np.repeat(missed, near.shape[1])]
        )
        cells = np.concatenate([hits.array, near.ravel()]).astype(np.int32)
        distances = np.hypot(
            self._distances(points[asking, : self._dim], cells),
            np.linalg.norm(points[asking, self._dim :], axis=1),
        )
        order = np.lexsort((distances, asking))
        best = order[np.searchsorted(asking[order], np.arange(len(points)))]
        return cells[best], distances[best]

    def _distances(self, points: Array, cells: Array) -> Array:
        """Zero inside a cell. Outside, the distance to about the nearest point of the cell."""
        corners = self._x[self._nodes[cells]]
        edges, offsets = corners[:, 1:] - corners[:, :1], points - corners[:, 0]
        weights = np.linalg.solve(edges.transpose(0, 2, 1), offsets[..., None])[..., 0]
        weights = np.column_stack([1 - weights.sum(axis=1), weights])
        clipped = np.maximum(weights, 0)
        moves = clipped / clipped.sum(axis=1, keepdims=True) - weights
        return np.linalg.norm(np.einsum("ci,cij->cj", moves[:, 1:], edges), axis=1) * (
            weights < 0
        ).any(axis=1)


_finders: "weakref.WeakKeyDictionary[Domain, _SimplexFinder]" = weakref.WeakKeyDictionary()


def closest_rank(comm: MPI.Comm, distances: Array) -> tuple[Array, Array]:
    """Which points are this rank's, as the lowest rank nearest to them, and all least distances."""
    least = distances.copy()
    comm.Allreduce(MPI.IN_PLACE, least, MPI.MIN)
    owner = np.where(distances == least, comm.rank, comm.size)
    comm.Allreduce(MPI.IN_PLACE, owner, MPI.MIN)
    return np.flatnonzero(owner == comm.rank), least


def locate(domain: Domain, points: ArrayLike) -> Located:
    """Find a list of points that every rank knows.

    A point on a curved wall lies just outside the mesh, so a tenth of a cell is forgiven.
    """
    positions, mesh = as_points(points, domain), domain.mesh
    cells, squares = nearest_cells(domain, positions)
    mine, least = closest_rank(domain.comm, squares)
    cells = cells[mine]
    far = mine[np.sqrt(least[mine]) > 0.1 * mesh.h(domain.dim, cells)]
    if outside := sorted(domain.comm.allreduce(far.tolist())):
        first = outside[0]
        position = ", ".join(f"{x:g}" for x in positions[first, : mesh.geometry.dim])
        raise ValueError(
            f"Point {first} at ({position}) lies outside the mesh, at a distance of "
            f"{np.sqrt(least[first]):.3g} ({len(outside)} of {len(positions)} points are outside)."
        )
    return Located(mine, cells, pull_back(domain, cells, positions[mine]))


def pull_back(domain: Domain, cells: Array, points: Array) -> Array:
    """The reference coordinates of one point in each cell."""
    geometry = domain.mesh.geometry
    nodes = geometry.x[geometry.dofmaps[0][cells], : geometry.dim]
    points = points[:, : geometry.dim]
    if nodes.shape[1] == domain.dim + 1:
        edges = (nodes[:, 1:] - nodes[:, :1]).transpose(0, 2, 1)
        return np.einsum("cij,cj->ci", np.linalg.pinv(edges), points - nodes[:, 0])
    found = [geometry.cmaps[0].pull_back(x[None], n) for x, n in zip(points, nodes, strict=True)]
    return np.reshape(found, (len(cells), domain.dim))


def nearest_on_boundary(domain: Domain, points: ArrayLike) -> Array:
    """The nearest point of the boundary to each of some that all ranks know, shape (n, 3)."""
    mesh, dim, points = domain.mesh, domain.dim - 1, as_points(points, domain)
    facets, squares = nearest_entities(domain, dim, find_facets(domain, None), points)
    mine = closest_rank(domain.comm, squares)[0]
    corners = mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, dim, facets[mine])]
    nearest = np.zeros_like(points)
    for index, facet in zip(mine, corners, strict=True):
        nearest[index] = points[index] + dolfinx.geometry.compute_distance_gjk(
            facet, points[[index]]
        )
    return global_sum(domain.comm, nearest)
