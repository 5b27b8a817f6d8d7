"""The objects of a level set, their outlines, and the distance to those.

A level set is an array of values at this rank's vertices, ghosts included. An outline has one
dimension less than the mesh, so every rank holds all of it.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..algebra.arrays import Array, global_sum
from ..geometry.domain import Domain
from ..geometry.spaces import numbering_of

_NEAREST = 4  # pieces that are tried for each vertex


class Vertices:
    """The vertices of a mesh, and which of them share a cell.

    Attributes:
        points: Shape (local, dimension).
        reach: The distance from an outline beyond which a level set is constant.
    """

    def __init__(self, domain: Domain) -> None:
        self.domain, self.comm, self.space = domain, domain.comm, domain.space("P", 1)
        self.numbering = numbering_of(self.space)
        self.points = self.space.tabulate_dof_coordinates()[:, : domain.mesh.geometry.dim]
        self.cells = self.space.dofmap.list[: domain.mesh.topology.index_map(domain.dim).size_local]
        self.pairs = np.array(list(itertools.combinations(range(self.cells.shape[1]), 2))).T
        self.reach = max(domain.extent / 8, 3 * domain.largest_cell)

    def components(self, inside: Array) -> tuple[Array, int]:
        """The number of each vertex's connected part of a set, or -1, and how many there are."""
        first, second = (self.cells[:, ends].ravel() for ends in self.pairs)
        joined = inside[first] & inside[second]
        local = _connected(len(inside), first[joined], second[joined])[1]
        kept, local[inside] = np.unique(local[inside], return_inverse=True)
        counts = self.comm.allgather(len(kept))
        own = np.where(inside, local + sum(counts[: self.comm.rank]), -1)
        theirs = self.numbering.expand(own[: self.numbering.owned]).astype(int)
        links = np.unique(np.array([own, theirs])[:, own != theirs], axis=1)
        count, numbers = _connected(sum(counts), *np.hstack(self.comm.allgather(links)))
        return np.append(numbers, -1)[own], count


@dataclass(frozen=True, eq=False)
class Pieces:
    """An outline as one flat disk in each cell that it cuts. In 2D those are its exact segments.

    Attributes:
        objects: The number of the object that each bounds.
        cell_sizes: The diameter of each one's cell.
    """

    centres: Array
    normals: Array
    radii: Array
    objects: Array
    cell_sizes: Array


class Outline:
    """Where one level set changes its sign.

    Attributes:
        count: How many objects it has.
        inside: The object that holds each vertex, or -1.
    """

    def __init__(self, vertices: Vertices, level_set: Array) -> None:
        self._vertices, self._level_set = vertices, level_set
        self.inside, self.count = vertices.components(level_set > 0)

    @functools.cached_property
    def pieces(self) -> Pieces:
        """In an order that does not depend on the ranks."""
        vertices, (cells, crossed, ways) = self._vertices, self._cuts
        values, corners = self._level_set[cells], vertices.points[cells]
        first, second = vertices.pairs
        edges = corners[:, second] - corners[:, first]
        crossings = corners[:, first] + ways[..., None] * edges
        centres = (crossed[..., None] * crossings).sum(axis=1) / crossed.sum(axis=1)[:, None]
        rises = (values[:, second] - values[:, first])[..., None]
        slopes = (np.linalg.pinv(edges, rcond=1e-8) @ rises)[..., 0]
        local = (
            centres,
            slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300),
            (crossed * np.linalg.norm(crossings - centres[:, None], axis=2)).max(axis=1),
            self.inside[cells].max(axis=1),
            np.linalg.norm(edges, axis=2).max(axis=1),
        )
        whole = [np.concatenate(vertices.comm.allgather(part)) for part in local]
        order = np.lexsort(np.round(whole[0] / vertices.reach, 6).T)
        return Pieces(*(part[order] for part in whole))

    @functools.cached_property
    def nearest(self) -> tuple[Array, Array, Array]:
        """The vertices within reach, and for each the nearest point of the outline and its object."""
        pieces, points = self.pieces, self._vertices.points
        if not len(pieces.radii):
            return np.zeros(0, dtype=int), points[:0], np.zeros(0, dtype=int)
        tree = KDTree(pieces.centres)
        found = tree.query(points, _NEAREST, distance_upper_bound=self._vertices.reach)[1]
        near = np.flatnonzero(found[:, 0] < len(pieces.radii))
        found = np.where(found[near] < len(pieces.radii), found[near], found[near, :1])
        offsets, normals = points[near, None] - pieces.centres[found], pieces.normals[found]
        along = offsets - normals * (offsets * normals).sum(axis=2, keepdims=True)
        lengths = np.maximum(np.linalg.norm(along, axis=2), 1e-300)
        along *= (np.minimum(pieces.radii[found], lengths) / lengths)[..., None]
        best = np.arange(len(near)), np.linalg.norm(offsets - along, axis=2).argmin(axis=1)
        return near, pieces.centres[found[best]] + along[best], pieces.objects[found[best]]

    @functools.cached_property
    def owners(self) -> Array:
        """The object that holds each vertex or is nearest to it, or -1 if none is within reach."""
        near, _, objects = self.nearest
        owners = np.full(len(self.inside), -1)
        owners[near] = objects
        return self._agreed(np.where(self.inside >= 0, self.inside, owners)).astype(int)

    def distances(self) -> Array:
        """The level set of the same objects that is the distance from their outlines."""
        near, closest, _ = self.nearest
        reach = self._vertices.reach
        distances = np.full(len(self.inside), reach)
        distances[near] = np.linalg.norm(self._vertices.points[near] - closest, axis=1)
        distances = distances.clip(1e-9 * reach, reach)
        distances = self._agreed(np.where(self.inside >= 0, distances, -distances))
        # The pieces cut the corners, so each pass would shrink an object.
        cells, crossed, ways = self._cuts
        first, second = (distances[cells[:, ends]] for ends in self._vertices.pairs)
        objects = np.broadcast_to(self.inside[cells].max(axis=1, keepdims=True), crossed.shape)
        shifts = (first + ways * (second - first))[crossed]
        sums = [np.bincount(objects[crossed], weights, self.count) for weights in (shifts, None)]
        total, count = global_sum(self._vertices.comm, np.array(sums))
        return distances - np.append(total / np.maximum(count, 1), 0)[self.owners]

    @functools.cached_property
    def _cuts(self) -> tuple[Array, Array, Array]:
        """The cells that are cut, which of their pairs of vertices are, and how far from the first."""
        vertices, positive = self._vertices, self._level_set[self._vertices.cells] > 0
        cells = vertices.cells[positive.any(axis=1) & ~positive.all(axis=1)]
        first, second = (self._level_set[cells[:, ends]] for ends in vertices.pairs)
        crossed = (first > 0) != (second > 0)
        return cells, crossed, first / np.where(crossed, first - second, np.inf)

    def _agreed(self, local: Array) -> Array:
        return self._vertices.numbering.expand(local[: self._vertices.numbering.owned])


def spread_out(points: Array, spacing: float, least: int, most: int) -> tuple[Array, float]:
    """Some of the points, each the farthest from those before it, and about how far apart they are."""
    chosen, gaps = [0], np.linalg.norm(points - points[0], axis=1)
    while len(chosen) < min(most, len(points)) and (len(chosen) < least or gaps.max() > spacing):
        # Rounded, so that round-off does not choose among the ties of a regular mesh.
        chosen.append(int(np.argmax(gaps >= (1 - 1e-6) * gaps.max())))
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return points[chosen], float(gaps.max())


def _connected(size: int, first: Array, second: Array) -> tuple[int, Array]:
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(size, size))
    return connected_components(graph, directed=False)
