"""A 3D tank for Gmsh.

The wall is meshed flat, unrolled, where the electrodes are plain rectangles or disks. It is then
bent around the outline and closed with two lids. So any outline works without solid geometry.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ...toolkit import Array, gmsh_simplices
from .grading import Grading
from .plane import add_polygon, around
from .shape import Tank, half_sizes, layout, wall_of

_TOLERANCE = 1e-6


class _Strip:
    """The unrolled wall in units of the radius, cut open as far as can be from electrodes' edges."""

    def __init__(self, tank: Tank) -> None:
        self._wall = wall = wall_of(tank)
        self.round = tank.electrodes.shape == "round"
        self.reach, places = half_sizes(tank) / wall.radius, layout(tank) / wall.radius
        self.length, self.height = wall.perimeter / wall.radius, (tank.height or 0.0) / wall.radius
        corners = wall.corners / wall.radius
        along, reach = places[:, 0], self.reach[0]
        edges = np.concatenate([along - reach, along + reach, corners])
        trials = along[0] + np.linspace(0, self.length, 1024, endpoint=False)
        clearances = around(trials[:, None] - edges, self.length).min(axis=1)
        self._seam = trials[clearances.round(9).argmax()]
        self.corners = (corners - self._seam) % self.length
        self.centres = np.column_stack([(along - self._seam) % self.length, places[:, 1]])

    def bend(self, flat: Array) -> Array:
        radius = self._wall.radius
        on_wall = self._wall.points((flat[:, 0] + self._seam) * radius) / radius
        return np.column_stack([on_wall, flat[:, 1]])

    def edge_points(self, spacing: float) -> Array:
        """Points on the electrodes' edges, except where those are the tank's rim."""
        count = 8 * int(np.ceil(2 * self.reach.max() / spacing))
        turn = np.exp(2j * np.pi * np.arange(count) / count)
        outline = np.column_stack([turn.real, turn.imag])
        if not self.round:
            outline /= abs(outline).max(axis=1, keepdims=True)
        points = (self.centres[:, None] + self.reach * outline).reshape(-1, 2)
        return points[abs(points[:, 1] - self.height / 2) < self.height / 2 - _TOLERANCE]


def describe_solid(gmsh: Any, tank: Tank, grading: Grading) -> None:
    strip = _Strip(tank)
    edges = strip.edge_points(grading.edge)
    flat, patches = _mesh_wall(gmsh, strip, grading, edges)
    patches = {tag: strip.bend(flat)[triangles] for tag, triangles in patches.items()}
    lids = []
    for z in (0.0, strip.height):
        rim = flat[abs(flat[:, 1] - z) < _TOLERANCE]
        with _scratch_model(gmsh):
            add_polygon(gmsh, strip.bend(rim[rim[:, 0].argsort()[:-1]])[:, :2], z)
            grading.apply(gmsh, strip.bend(edges))
            gmsh.model.mesh.generate(2)
            points, triangles = gmsh_simplices(gmsh, 2)
            lids.append(points[triangles])
    bare = len(strip.centres) + 1
    patches[bare] = np.vstack([patches[bare], *lids])

    corners = np.vstack(list(patches.values())).reshape(-1, 3)
    first = [min(close) for close in KDTree(corners).query_ball_point(corners, _TOLERANCE)]
    kept, nodes = np.unique(first, return_inverse=True)
    for tag in patches:
        gmsh.model.addDiscreteEntity(2, tag)
    gmsh.model.mesh.addNodes(2, bare, 1 + np.arange(len(kept)), corners[kept].ravel())
    ends = np.cumsum([3 * len(patch) for patch in patches.values()])
    for tag, part in zip(patches, np.split(1 + nodes, ends[:-1]), strict=True):
        gmsh.model.mesh.addElementsByType(tag, 2, [], part)
    gmsh.model.mesh.reclassifyNodes()
    gmsh.model.geo.addVolume([gmsh.model.geo.addSurfaceLoop(list(patches))])
    grading.apply(gmsh, strip.bend(edges))
    for number in range(1, bare):
        gmsh.model.addPhysicalGroup(2, [number], number, name=f"electrode_{number}")


def _mesh_wall(
    gmsh: Any, strip: _Strip, grading: Grading, edges: Array
) -> tuple[Array, dict[int, Array]]:
    """The flat nodes, and the triangles of each electrode and then of the bare wall."""
    with _scratch_model(gmsh):
        occ, (half_width, half_height) = gmsh.model.occ, strip.reach
        whole = [(2, occ.addRectangle(0, 0, 0, strip.length, strip.height))]
        pieces: list[tuple[int, int]] = []
        numbers: list[int] = []
        for number, (centre, z) in enumerate(strip.centres, 1):
            for s in centre + strip.length * np.arange(-1, 2):
                if not -half_width < s < strip.length + half_width:
                    continue
                if strip.round:
                    shape = [(2, occ.addDisk(s, z, 0, half_width, half_width))]
                else:
                    corner = s - half_width, z - half_height, 0
                    shape = [(2, occ.addRectangle(*corner, *2 * strip.reach))]
                if not half_width < s < strip.length - half_width:
                    shape = occ.intersect(shape, occ.copy(whole))[0]
                pieces, numbers = pieces + shape, numbers + [number] * len(shape)
        folds = [
            (1, occ.addLine(occ.addPoint(s, 0, 0), occ.addPoint(s, strip.height, 0)))
            for s in strip.corners
        ]
        everything, *parts = occ.fragment(whole, pieces + folds)[1]
        occ.synchronize()
        owners = {surface: len(strip.centres) + 1 for _, surface in everything}
        for number, part in zip(numbers, parts, strict=False):
            owners |= {surface: number for _, surface in part}
        shift = np.eye(4)
        shift[0, 3] = strip.length
        gmsh.model.mesh.setPeriodic(1, _seam(gmsh, strip.length), _seam(gmsh, 0.0), shift.ravel())
        copies = np.vstack([edges + np.array([k * strip.length, 0]) for k in (-1, 0, 1)])
        grading.apply(gmsh, np.pad(copies, ((0, 0), (0, 1))))
        gmsh.model.mesh.generate(2)
        points, triangles = gmsh_simplices(gmsh, 2)
        labels, owner = gmsh.model.mesh.getElementsByType(2)[0], np.zeros(len(triangles), dtype=int)
        for surface, number in owners.items():
            owner[np.isin(labels, gmsh.model.mesh.getElementsByType(2, surface)[0])] = number
    return points[:, :2], {int(number): triangles[owner == number] for number in np.unique(owner)}


def _seam(gmsh: Any, s: float) -> list[int]:
    """The lines on one end of the strip, from the bottom up."""
    found = gmsh.model.getEntitiesInBoundingBox(s - 1e-5, -1e9, -1, s + 1e-5, 1e9, 1, dim=1)
    return sorted((tag for _, tag in found), key=lambda tag: gmsh.model.getBoundingBox(1, tag)[1])


@contextmanager
def _scratch_model(gmsh: Any) -> Iterator[None]:
    current = gmsh.model.getCurrent()
    gmsh.model.add("fenics_inverse_scratch")
    yield  # An error ends the session. After Ctrl-C, Gmsh may still be at work on this model.
    gmsh.model.remove()
    gmsh.model.setCurrent(current)
