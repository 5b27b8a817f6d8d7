"""The prior's cost of objects and of their contact, and the ways in which their outlines may move."""

import functools
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..algebra.arrays import Array, global_sum
from .constants import CONTACT, GAP, RADIUS, RADIUS_SPREAD, TAIL
from .integrals import Integrals, ball_radius
from .outlines import Outline, Vertices, spread_out

_FINEST = 1.0  # the least gap between two bumps, in cells
_MOST_BUMPS = {1: 8, 2: 40, 3: 80}  # on one object
_BUMP_REACH = 4.0  # in gaps


def size_score(radii: Array, extent: float) -> Array:
    """How many of the prior's deviations some radii are from the likeliest."""
    return np.log(radii / (RADIUS * extent)) / RADIUS_SPREAD


class Shapes:
    """An object costs τ log(1 + β(P/P₀ - 1)/τ), for its perimeter P and that of a ball as large, P₀.

    So the penalty has no units, and rounds an object without shrinking it. The logarithm lets an
    object that is clearly no ball keep its corners. A mild second term favours a middling size,
    because a speck near a sensor can pass for an object farther off.

    Args:
        weight: β.

    Attributes:
        volumes: Those of the objects.
        radii: Those of their balls.
    """

    def __init__(
        self, vertices: Vertices, integrals: Integrals, level_set: Array, weight: float
    ) -> None:
        self._vertices, self._integrals, self._weight = vertices, integrals, weight
        self.level_set, self.outline = level_set, Outline(vertices, level_set)
        self.count, self.owners = self.outline.count, self.outline.owners
        self._dim, self._extent = vertices.domain.dim, vertices.domain.extent
        self.volumes, self._perimeters = self._sizes(level_set)
        self.radii = ball_radius(self.volumes, self._dim)

    def cost(self, level_set: Array) -> float:
        """For these objects, after their outlines have moved a little."""
        volumes, perimeters = self._sizes(level_set)
        radii = ball_radius(volumes, self._dim)
        ragged = TAIL * np.log1p(self._weight * self._excess(volumes, perimeters) / TAIL)
        return float(np.sum(ragged + size_score(radii, self._extent) ** 2 / 2))

    @property
    def occam_cost(self) -> float:
        """Place and size could have been anywhere, while `expansion` takes them to be near."""
        near = (self._dim + 1) / 2 * np.log(np.maximum(self._stiffness, 1))
        return float(np.sum(np.log(self._integrals.volume / self.volumes) + near))

    @property
    def _stiffness(self) -> Array:
        excess = self._excess(self.volumes, self._perimeters)
        return self._weight / (1 + self._weight * excess / TAIL)

    def _excess(self, volumes: Array, perimeters: Array) -> Array:
        ratio = perimeters * ball_radius(volumes, self._dim) / (self._dim * volumes)
        return np.maximum(ratio - 1, 0)

    @functools.cached_property
    def moves(self) -> tuple[sparse.csc_array, Array]:
        """Smooth bumps on the outlines as changes of the level set, and the object of each.

        Those of an object sum to one, and are constant along its normals. So each coefficient is
        a distance by which the outline moves outwards.
        """
        pieces, (near, closest, objects) = self.outline.pieces, self.outline.nearest
        size, fewest, most = len(self.level_set), 2 * self._dim, _MOST_BUMPS[self._dim]
        blocks, owners = [sparse.csr_array((size, 0))], []
        for number in np.unique(pieces.objects):
            own, rows = pieces.objects == number, objects == number
            spacing = _FINEST * float(np.median(pieces.cell_sizes[own]))
            centres, gap = spread_out(pieces.centres[own], spacing, fewest, most)
            reach = _BUMP_REACH * max(gap, spacing / 2)
            tree = KDTree(closest[rows])
            pairs = tree.sparse_distance_matrix(KDTree(centres), reach, output_type="ndarray")
            weights = (1 - pairs["v"] / reach) ** 4 * (1 + 4 * pairs["v"] / reach)  # Wendland's
            weights /= np.bincount(pairs["i"], weights)[pairs["i"]]
            places = near[rows][pairs["i"]], pairs["j"]
            blocks.append(sparse.csr_array((weights, places), shape=(size, len(centres))))
            owners += [number] * len(centres)
        return sparse.hstack(blocks, format="csc"), np.array(owners, dtype=int)

    def expansion(self) -> tuple[Array, Array]:
        """The cost's gradient in the moves, and a positive stand-in for its Hessian."""
        moves, comm = self.moves[0], self._vertices.comm
        if not self.count:
            return np.zeros(0), np.zeros((0, 0))
        tension = self._stiffness * self.radii / (self._dim * self.volumes)
        pressure = tension * (self._dim - 1) / self._dim * self._perimeters / self.volumes
        scores = size_score(self.radii, self._extent)
        pressure -= scores / (RADIUS_SPREAD * self._dim * self.volumes)
        tension, pressure, mass = (
            np.append(each, 0.0)[self.owners]
            for each in (tension, pressure, tension / self.radii**2)
        )
        gradient = moves.T @ self._integrals.pull(self.level_set, tension, pressure)
        stiffness = self._integrals.stiffness(self.level_set, tension, mass)
        hessian = global_sum(comm, (moves.T @ (stiffness @ moves)).toarray())
        # Bumps that overlap are nearly dependent.
        floor = 1e-3 * np.diag(hessian) + 1e-6 / self.radii[self.moves[1]] ** 2
        return global_sum(comm, gradient), hessian + np.diag(floor)

    def _sizes(self, level_set: Array) -> Array:
        if not self.count:
            return np.zeros((2, 0))
        rows = self._integrals.sizes(level_set)
        sums = np.array([np.bincount(self.owners + 1, row, self.count + 1)[1:] for row in rows])
        return np.maximum(global_sum(self._vertices.comm, sums), 1e-12 * self._integrals.volume)


class Contact:
    """½w ∫ (a(φⱼ) a(φₖ))² dx / gᵈ for some pairs, where a rises from 0 at a distance g to 1 inside.

    Materials on opposite sides of the background can hide each other's effect, and unopposed they
    would grow into each other. Clear data still outweigh this cost, so they may touch.

    Args:
        masses: Each vertex's share of the volume.
        values: Those of the background and of each material.
    """

    def __init__(self, vertices: Vertices, masses: Array, values: Sequence[float]) -> None:
        sides = np.sign(np.subtract(values[1:], values[0]))
        self._pairs = np.argwhere(np.triu(np.outer(sides, sides) < 0)).tolist()
        self._comm, self._gap = vertices.comm, GAP * vertices.domain.extent
        self._roots = np.sqrt(CONTACT * abs(masses) / self._gap**vertices.domain.dim)

    def cost(self, level_sets: Sequence[Array]) -> float:
        near = [self._nearness(phi)[0] for phi in level_sets]
        squares = sum(np.sum((self._roots * near[j] * near[k]) ** 2) for j, k in self._pairs)
        return float(global_sum(self._comm, squares)) / 2

    def expansion(
        self, level_sets: Sequence[Array], moves: Sequence[sparse.sparray]
    ) -> tuple[Array, Array]:
        """The gradient and the Gauss–Newton Hessian, for the moves of all materials in turn."""
        size = sum(block.shape[1] for block in moves)
        nearness = [self._nearness(phi) for phi in level_sets]
        gradient, hessian = np.zeros(size), np.zeros((size, size))
        for j, k in self._pairs:
            (a, a_slope), (b, b_slope) = nearness[j], nearness[k]
            slopes = {j: a_slope * b, k: a * b_slope}
            rows = [sparse.diags_array(self._roots * slopes.get(i, 0.0)) for i in range(len(moves))]
            jacobian = sparse.hstack([row @ block for row, block in zip(rows, moves, strict=True)])
            gradient += jacobian.T @ (self._roots * a * b)
            hessian += (jacobian.T @ jacobian).toarray()
        return global_sum(self._comm, gradient), global_sum(self._comm, hessian)

    def _nearness(self, level_set: Array) -> tuple[Array, Array]:
        t = np.clip((1 + level_set / self._gap) / 1.5, 0, 1)
        return t * (2 - t), (t > 0) * 2 * (1 - t) / (1.5 * self._gap)
