"""A 2D tank for Gmsh, in units of its radius."""

from itertools import pairwise
from typing import Any

import numpy as np

from ...toolkit import Array
from .grading import Grading
from .shape import Tank, half_sizes, layout, wall_of


def describe_plane(gmsh: Any, tank: Tank, grading: Grading) -> None:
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
        distance = around(fine[:, None] - edges, wall.perimeter).min(axis=1) / wall.radius
        cells = np.cumsum(np.diff(fine) / wall.radius / grading((distance[1:] + distance[:-1]) / 2))
        wanted = np.linspace(0, cells[-1], int(np.ceil(cells[-1])), endpoint=False)
        nodes.append(np.interp(wanted, np.append(0, cells), fine))
    along = np.concatenate(nodes)
    lines = add_polygon(gmsh, np.round(wall.points(along) / wall.radius, 10), 0.0)
    grading.apply(gmsh, np.pad(np.round(wall.points(edges) / wall.radius, 10), ((0, 0), (0, 1))))
    middles = (along + np.append(along[1:], breaks[-1])) / 2
    for number, centre in enumerate(centres, 1):
        covered = lines[around(middles - centre, wall.perimeter) < reach]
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


def around(offset: Array, perimeter: float) -> Array:
    """The shorter way around the wall."""
    return abs((offset + perimeter / 2) % perimeter - perimeter / 2)
