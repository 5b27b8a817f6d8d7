"""Fields on lines and in the plane."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.tri import Triangulation
from scipy import sparse

from ..algebra.arrays import Array
from ..geometry.gather import Grid
from .colours import ColourScale


def draw_plane(
    axes: Axes, grid: Grid, name: str, scale: ColourScale, unit: str, along: str = "xy"
) -> None:
    values, mappable = grid.data[name], scale.mappable
    style = {"norm": mappable.norm, "cmap": mappable.cmap}
    if grid.cell_type == "interval":
        means = values if name in grid.cell_data else values[grid.cells].mean(axis=1)
        axes.add_collection(LineCollection(grid.points[grid.cells, :2], array=means, lw=5, **style))
        axes.autoscale()
    else:
        colour_in(axes, grid, values, in_cells=name in grid.cell_data, **style)
    axes.set(aspect="equal", xlabel=labelled(along[0], unit), ylabel=labelled(along[1], unit))
    axes.locator_params(nbins=5)


def colour_in(axes: Axes, grid: Grid, values: Array, *, in_cells: bool, **style: Any) -> Any:
    if in_cells:
        faces = np.repeat(values, grid.cells.shape[1] - 2)
        return axes.tripcolor(triangles(grid), facecolors=faces, **style)
    return axes.tripcolor(triangles(grid), values, shading="gouraud", **style)


def triangles(grid: Grid) -> Triangulation:
    """Each quadrilateral gives two."""
    corners = [0, 1, 2, 0, 2, 3] if grid.cells.shape[1] == 4 else [0, 1, 2]
    return Triangulation(*grid.points.T[:2], grid.cells[:, corners].reshape(-1, 3))


def draw_line(axes: Axes, grid: Grid, name: str, **style: object) -> None:
    """A field on a line, or on an open curve by the distance along it."""
    path = _path(grid)
    assert path is not None
    points = grid.points[path]
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    along = along if np.ptp(points[:, 1:], axis=0).any() else points[:, 0]
    if name in grid.point_data:
        axes.plot(along, grid.data[name][path], **style)
    else:
        position = np.argsort(path)[grid.cells].min(axis=1)
        axes.stairs(grid.data[name][np.argsort(position)], along, baseline=None, **style)


def is_line(grid: Grid) -> bool:
    return grid.cell_type == "interval" and _path(grid) is not None


def labelled(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit else name


def _path(grid: Grid) -> Array | None:
    """The points in order from one end, if the cells form a single open curve."""
    degrees = np.bincount(grid.cells.ravel())
    if len(ends := np.flatnonzero(degrees == 1)) != 2 or degrees.max() > 2:
        return None
    graph = sparse.coo_array((np.ones(len(grid.cells)), grid.cells.T), (len(degrees),) * 2)
    start = min(ends, key=lambda point: tuple(grid.points[point]))
    path = sparse.csgraph.depth_first_order(graph, start, directed=False)[0]
    return path if len(path) == len(grid.points) else None
