"""The cell that holds a point, and where in it, for straight and for curved cells."""

from dataclasses import dataclass

import basix
import dolfinx
import numpy as np
from scipy.spatial import KDTree

from ..algebra.arrays import Array

_POINTS_AT_ONCE = 20_000
_NEIGHBOURS = 8


@dataclass
class Found:
    """For each point, the owned cell that holds it, or else a near one.

    Attributes:
        cells: The cell, or -1 if this rank has none.
        distances: How far outside that cell the point is.
        reference: Its coordinates in the reference cell, shape (points, dim).
        inside: The point itself, or about the nearest one of the cell, shape (points, 3).
    """

    cells: Array
    distances: Array
    reference: Array
    inside: Array


class CellFinder:
    """Maps points back to the reference cell, which is far faster than DOLFINx's search.

    That search also takes a curved cell for the hull of its nodes, and has absolute tolerances.

    Attributes:
        affine: Whether the cells are straight simplices.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh) -> None:
        self._dim, self._simplex = mesh.topology.dim, mesh.ufl_cell().is_simplex
        owned = mesh.topology.index_map(self._dim).size_local
        self._x, self._nodes = mesh.geometry.x.copy(), mesh.geometry.dofmaps[0][:owned].copy()
        self._element = mesh.ufl_domain().ufl_coordinate_element().basix_element
        self._centre = basix.geometry(mesh.basix_cell()).mean(axis=0)
        self._flat = mesh.geometry.dim
        self.affine = self._nodes.shape[1] == self._dim + 1
        cells = np.arange(owned, dtype=np.int32)
        self._boxes = dolfinx.geometry.bb_tree(mesh, self._dim, padding=0.0, entities=cells)
        self._midpoints = KDTree(self._x[self._nodes].mean(axis=1), balanced_tree=False)

    def __call__(self, points: Array) -> Found:
        count = len(points)
        found = Found(
            np.full(count, -1, dtype=np.int32),
            np.full(count, np.inf),
            np.zeros((count, self._dim)),
            np.array(points),
        )
        for start in range(0, count if len(self._nodes) else 0, _POINTS_AT_ONCE):
            batch = np.arange(start, min(start + _POINTS_AT_ONCE, count))
            hits = dolfinx.geometry.compute_collisions_points(self._boxes, points[batch])
            self._try(found, points, np.repeat(batch, np.diff(hits.offsets)), hits.array)
            missed = batch[found.distances[batch] > 0]
            ranks = np.arange(1, min(_NEIGHBOURS, len(self._nodes)) + 1)
            near = self._midpoints.query(points[missed], k=ranks)[1]
            self._try(found, points, np.repeat(missed, len(ranks)), near.ravel())
        return found

    def _try(self, found: Found, points: Array, asking: Array, cells: Array) -> None:
        """Keep, for each point, the best of some pairs of a point and a cell."""
        if not len(cells):
            return
        nodes = self._x[self._nodes[cells]]
        origins = nodes[:, 0].copy()
        nodes, offsets = nodes - origins[:, None], points[asking] - origins
        reference, inside = self._pull_back(nodes, offsets)
        distances = np.linalg.norm(inside - offsets, axis=1)
        distances[distances < 1e-12 * abs(nodes).max(axis=(1, 2))] = 0
        order = np.lexsort((distances, asking))
        best = order[np.unique(asking[order], return_index=True)[1]]
        best = best[distances[best] < found.distances[asking[best]]]
        won = asking[best]
        found.cells[won], found.distances[won] = cells[best], distances[best]
        found.reference[won], found.inside[won] = reference[best], (inside + origins)[best]

    def _pull_back(self, nodes: Array, points: Array) -> tuple[Array, Array]:
        """Newton's method, held inside the cell. Only its last step may leave it."""
        held, free = np.tile(self._centre, (len(points), 1)), np.empty((len(points), self._dim))
        moving = np.arange(len(points))
        for _ in range(1 if self.affine else 30):
            table = self._element.tabulate(1, held[moving])[..., 0]
            mapped = np.einsum("dpn,pnx->pxd", table, nodes[moving])
            slopes, gap = mapped[:, : self._flat, 1:], points[moving] - mapped[..., 0]
            free[moving] = held[moving] + _least_squares(slopes, gap[:, : self._flat])
            before, held[moving] = held[moving], self.clipped(free[moving])
            if not len(moving := moving[abs(held[moving] - before).max(axis=1) > 1e-9]):
                break
        return free, np.einsum("pn,pnx->px", self._element.tabulate(0, held)[0, ..., 0], nodes)

    def clipped(self, reference: Array) -> Array:
        if not self._simplex:
            return np.clip(reference, 0, 1)
        weights = np.maximum(np.column_stack([1 - reference.sum(axis=1), reference]), 0)
        return weights[:, 1:] / weights.sum(axis=1, keepdims=True)


def _least_squares(matrices: Array, targets: Array) -> Array:
    if matrices.shape[1] == matrices.shape[2] and np.linalg.det(matrices).all():
        return np.linalg.solve(matrices, targets[..., None])[..., 0]
    return np.einsum("pij,pj->pi", np.linalg.pinv(matrices), targets)
