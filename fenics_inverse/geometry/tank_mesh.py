"""Meshes of tanks that fit the electrodes' edges, and are graded towards them.

The current density is singular at those edges. Gmsh works in units of the tank's radius.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from mpi4py import MPI

import numpy as np

from ..algebra.arrays import Array
from .domain import Domain
from .meshing import check_size, generate, set_size
from .tank import Tank, half_sizes, layout, wall_of


@dataclass(frozen=True)
class Grading:
    """Cells have the size `edge` at electrode edges, and grow at a rate up to `size`."""

    size: float
    edge: float
    growth: float

    def __call__(self, distance: Array) -> Array:
        return np.minimum(self.size, self.edge + self.growth * distance)

    def apply(self, gmsh: Any, edge_points: Array) -> None:
        tags = [gmsh.model.geo.addPoint(*point) for point in edge_points]
        gmsh.model.geo.synchronize()
        distance = gmsh.model.mesh.field.add("Distance")
        gmsh.model.mesh.field.setNumbers(distance, "PointsList", tags)
        set_size(gmsh, f"min({self.size:.12f}, {self.edge:.12f} + {self.growth:.12f}*F{distance})")


def mesh_tank(tank: Tank, size: float | None, comm: MPI.Intracomm) -> Domain:
    """Mesh a tank. Electrode l gets the facet tag l, named "electrode_l".

    Args:
        tank: The tank.
        size: The size of cells far from the electrodes, in m. All others shrink in proportion.
        comm: The ranks that will share the mesh.
    """
    wall = wall_of(tank)
    usual = wall.radius / 20
    size = usual if size is None else size
    check_size(size, wall.area, 2)
    fineness = round(size / usual, 9)
    gap = wall.perimeter / len(tank.electrodes) - tank.electrodes.width
    edge = min(max(min(tank.electrodes.width, 2 * gap), tank.electrodes.width / 4) / 16, usual / 2)
    grading = Grading(fineness / 20, fineness * edge / wall.radius, 0.4 * min(fineness, 1))
    return generate(comm, 2, lambda gmsh: _describe_plane(gmsh, tank, grading), scale=wall.radius)


def _describe_plane(gmsh: Any, tank: Tank, grading: Grading) -> None:
    wall, reach = wall_of(tank), half_sizes(tank)[0]
    centres = layout(tank)[:, 0]
    edges = np.concatenate([centres - reach, centres + reach])
    # Measured from electrode 1 and rounded, so that the unit of length cannot change the mesh.
    breaks = np.append(edges, wall.corners) - edges[0]
    breaks = np.unique(np.round(breaks % wall.perimeter / wall.perimeter, 9) % 1)
    breaks = edges[0] + wall.perimeter * np.append(breaks, 1)
    nodes = []
    for start, end in pairwise(breaks):
        fine = np.linspace(start, end, 2001)
        distance = _around(fine[:, None] - edges, wall.perimeter).min(axis=1) / wall.radius
        cells = np.cumsum(np.diff(fine) / wall.radius / grading((distance[1:] + distance[:-1]) / 2))
        wanted = np.linspace(0, cells[-1], int(np.ceil(cells[-1])), endpoint=False)
        nodes.append(np.interp(wanted, np.append(0, cells), fine))
    along = np.concatenate(nodes)
    lines = add_polygon(gmsh, np.round(wall.points(along) / wall.radius, 10), 0.0)
    grading.apply(gmsh, np.pad(np.round(wall.points(edges) / wall.radius, 10), ((0, 0), (0, 1))))
    middles = (along + np.append(along[1:], breaks[-1])) / 2
    for number, centre in enumerate(centres, 1):
        covered = lines[_around(middles - centre, wall.perimeter) < reach]
        gmsh.model.addPhysicalGroup(1, covered, number, name=f"electrode_{number}")


def add_polygon(gmsh: Any, vertices: Array, z: float) -> Array:
    """A plane surface whose mesh has exactly these boundary nodes. Returns its lines' tags."""
    geo = gmsh.model.geo
    points = [geo.addPoint(x, y, z) for x, y in vertices]
    lines = [geo.addLine(a, b) for a, b in pairwise([*points, points[0]])]
    for line in lines:
        geo.mesh.setTransfiniteCurve(line, 2)
    geo.addPlaneSurface([geo.addCurveLoop(lines)])
    return np.array(lines)


def _around(offset: Array, perimeter: float) -> Array:
    """The shorter way around the wall."""
    return abs((offset + perimeter / 2) % perimeter - perimeter / 2)
