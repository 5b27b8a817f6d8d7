"""The cost of contact between materials."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..algebra.arrays import Array, global_sum
from .constants import CONTACT, GAP
from .outlines import Vertices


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
        size, nearness = (
            sum(block.shape[1] for block in moves),
            list(map(self._nearness, level_sets)),
        )
        gradient, hessian = np.zeros(size), np.zeros((size, size))
        for j, k in self._pairs:
            (a, a_slope), (b, b_slope) = nearness[j], nearness[k]
            slopes = {j: a_slope * b, k: a * b_slope}
            jacobian = sparse.hstack(
                [
                    sparse.diags_array(self._roots * slopes.get(i, 0.0)) @ m
                    for i, m in enumerate(moves)
                ]
            )
            gradient += jacobian.T @ (self._roots * a * b)
            hessian += (jacobian.T @ jacobian).toarray()
        return global_sum(self._comm, gradient), global_sum(self._comm, hessian)

    def _nearness(self, level_set: Array) -> tuple[Array, Array]:
        t = np.clip((1 + level_set / self._gap) / 1.5, 0, 1)
        return t * (2 - t), (t > 0) * 2 * (1 - t) / (1.5 * self._gap)
