"""The closed curve around a tank, by distance along it."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ...toolkit import Array

_SHARP_TURN = np.radians(20)


class Circle:
    """Distances run counter-clockwise from the +x axis."""

    def __init__(self, radius: float) -> None:
        self.radius, self.perimeter, self.area = radius, 2 * np.pi * radius, np.pi * radius**2
        self.corners = np.zeros(0)

    def points(self, distances: ArrayLike) -> Array:
        angles = np.asarray(distances) / self.radius
        return self.radius * np.stack([np.cos(angles), np.sin(angles)], axis=-1)

    def distance_at(self, degrees: float) -> float:
        return float(self.radius * np.radians(degrees))


class Outline:
    """A polygon around the origin. Distances run counter-clockwise from its first vertex.

    Attributes:
        radius: That of the circle with the same area.
        corners: The distances of the sharp vertices. A mesh may cut across the others.
    """

    def __init__(self, vertices: ArrayLike) -> None:
        xy = np.asarray(vertices, dtype=float)
        if xy.ndim != 2 or xy.shape[1] != 2 or not np.isfinite(xy).all():
            raise ValueError("The outline must be a list of points [x, y].")
        z = xy @ [1, 1j]
        z = z[z != np.roll(z, -1)]
        sweeps = np.angle(np.roll(z, -1) * z.conj())
        if len(z) < 3 or not z.all() or abs(abs(sweeps.sum()) - 2 * np.pi) > 1e-6 or crosses(z):
            raise ValueError("The outline must go once around the origin, and not cross itself.")
        z = z if sweeps.sum() > 0 else z[::-1]
        self._vertices, sides = np.append(z, z[0]), np.roll(z, -1) - z
        self._distances = np.append(0, np.cumsum(abs(sides)))
        self.perimeter, self.area = self._distances[-1], (z.conj() * sides).imag.sum() / 2
        self.radius = float(np.sqrt(self.area / np.pi))
        self.corners = self._distances[:-1][abs(np.angle(sides / np.roll(sides, 1))) > _SHARP_TURN]

    def points(self, distances: ArrayLike) -> Array:
        z = np.interp(np.mod(distances, self.perimeter), self._distances, self._vertices)
        return np.stack([np.real(z), np.imag(z)], axis=-1)

    def distance_at(self, degrees: float) -> float:
        """Where a ray from the origin first leaves the outline."""
        z = self._vertices * np.exp(-1j * np.radians(degrees))
        sides = np.flatnonzero((z.imag[:-1] <= 0) & (z.imag[1:] > 0))
        fractions = z.imag[sides] / (z.imag[sides] - z.imag[sides + 1])
        reach = (z[sides] + fractions * (z[sides + 1] - z[sides])).real
        first = np.argmin(np.where(reach > 0, reach, np.inf))
        return float(np.interp(sides[first] + fractions[first], np.arange(len(z)), self._distances))


type Wall = Circle | Outline


def crosses(z: Array) -> bool:
    """Whether the polygon with complex corners z, about the origin, crosses itself."""
    sides = (ends := np.roll(z, -1)) - z
    middles = KDTree((z + sides / 2).view(float).reshape(-1, 2))

    def straddles(a: Array, b: Array) -> Array:
        first, second = ((sides[a].conj() * (p - z[a])).imag for p in (z[b], ends[b]))
        return first * second < -1e-20 * abs(z).max() ** 4

    # Of two sides that cross, the middles are no further apart than the longer one is long.
    for batch in np.array_split(np.arange(len(z)), len(z) // 256 + 1):
        near = middles.query_ball_point(middles.data[batch], abs(sides[batch]))
        own, others = np.repeat(batch, [*map(len, near)]), np.concatenate(near)
        if (straddles(own, others) & straddles(others, own)).any():
            return True
    return False
