"""Fields in 3D: slices and isosurfaces from PyVista."""

import functools
import logging
import subprocess
import sys
from collections.abc import Sequence

import numpy as np
import pyvista
from matplotlib.axes import Axes

from ..algebra.arrays import Array
from ..geometry.gather import VTK_CELLS, Grid
from .colours import ColourScale

log = logging.getLogger("fenics_inverse")

type Plane = tuple[str, float]

_PROBE = "import pyvista as p; s = p.Plotter(off_screen=True); s.add_mesh(p.Cube()); s.screenshot()"


def to_pyvista(grid: Grid) -> pyvista.UnstructuredGrid:
    """The fields are named by their position in `grid.data`, since VTK takes no empty name."""
    mesh = pyvista.UnstructuredGrid({VTK_CELLS[grid.cell_type][1]: grid.cells}, grid.points)
    for index, (name, values) in enumerate(grid.data.items()):
        (mesh.point_data if name in grid.point_data else mesh.cell_data)[str(index)] = values
    return mesh


def telling_planes(grid: Grid, name: str, scale: ColourScale) -> list[Plane]:
    """Level planes through the strongest features, and one upright plane."""
    places = grid.points if name in grid.point_data else grid.points[grid.cells].mean(axis=1)
    contrast = scale.contrast(grid.data[name])
    centres = []
    for signed in (contrast, -contrast):
        if signed.max() > 0.2 * abs(contrast).max():
            distances = np.linalg.norm(places - places[signed.argmax()], axis=1)
            near = (signed > signed.max() / 2) & (distances < np.ptp(places, axis=0).max() / 4)
            centres.append(places[near].mean(axis=0))
    centres = centres or [places.mean(axis=0)]
    return [*(("z", float(centre[2])) for centre in centres), ("y", float(centres[0][1]))]


def cut(grid: Grid, mesh: pyvista.UnstructuredGrid, plane: Plane) -> Grid:
    """A slice, with its two coordinates in place of x and y."""
    axis, position = "xyz".index(plane[0]), plane[1]
    low, high = grid.points[:, axis].min(), grid.points[:, axis].max()
    if not low <= position <= high:
        raise ValueError(f"The slice {plane[0]} = {position:g} is outside [{low:g}, {high:g}].")
    margin = 1e-6 * (high - low)
    origin = np.eye(3)[axis] * np.clip(position, low + margin, high - margin)
    surface = mesh.slice(plane[0], origin=origin, generate_triangles=True)
    points = np.pad(np.delete(surface.points, axis, axis=1), ((0, 0), (0, 1)))
    result = Grid(points, surface.regular_faces, "triangle", np.arange(len(points)), {}, {})
    for index, name in enumerate(grid.data):
        (result.point_data if name in grid.point_data else result.cell_data)[name] = surface[
            str(index)
        ]
    return result


def draw_scene(
    axes: Axes,
    mesh: pyvista.UnstructuredGrid,
    index: int,
    scale: ColourScale,
    marks: Sequence[Array],
) -> None:
    """Isosurfaces half way to the field's extremes, inside the see-through boundary."""
    axes.set_axis_off()
    if not can_render():
        axes.text(0.5, 0.5, "no renderer for\nthe 3D view", ha="center", transform=axes.transAxes)
        return
    scene = _off_screen_scene()
    surface, name = mesh.extract_surface(algorithm="dataset_surface"), str(index)
    if mesh.get_cell(0).dimension == 2:
        colours = scale.mappable.to_rgba(np.asarray(surface[name]), bytes=True)
        scene.add_mesh(surface, scalars=colours, rgba=True, lighting=False)
    else:
        scene.add_mesh(surface, color="grey", opacity=0.1)
        edges = surface.extract_feature_edges(40, non_manifold_edges=False, manifold_edges=False)
        if edges.n_points:
            scene.add_mesh(edges, color="grey")
        nodal = mesh if name in mesh.point_data else mesh.cell_data_to_point_data()
        for level, extreme in scale.half_way(nodal[name]):
            if (isosurface := nodal.contour([level], scalars=name)).n_points:
                scene.add_mesh(isosurface, color=scale.solid(extreme), smooth_shading=True)
    for points, colour in zip(marks, ("black", "darkorange"), strict=False):
        scene.add_points(points, color=colour, point_size=5)
    scene.add_axes()
    scene.camera_position = "xz"
    scene.camera.azimuth, scene.camera.elevation = 25, 22
    with pyvista.vtk_verbosity("error"):
        axes.imshow(scene.screenshot())
    scene.close()


def _off_screen_scene() -> pyvista.Plotter:
    """VTK warns when it finds no X server, although it then goes on to render through EGL."""
    with pyvista.vtk_verbosity("error"):
        return pyvista.Plotter(off_screen=True, window_size=(520, 520))


@functools.cache
def can_render() -> bool:
    """VTK crashes its process if it finds no OpenGL, so another process tries first."""
    works = subprocess.run([sys.executable, "-c", _PROBE], capture_output=True).returncode == 0
    if not works:
        log.warning(
            "PyVista cannot render here, so figures leave out the 3D view. On Debian or Ubuntu, "
            "install libegl1 and libgl1-mesa-dri."
        )
    return works
