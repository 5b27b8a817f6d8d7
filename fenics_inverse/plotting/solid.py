"""A view in 3D, rendered by PyVista."""

import functools
import logging
import subprocess
import sys
from collections.abc import Sequence

import numpy as np
import pyvista
from matplotlib.axes import Axes

from ..algebra.arrays import Array
from ..geometry.gather import Grid
from .colours import ColourScale
from .cuts import Cuts, to_pyvista

log = logging.getLogger("fenics_inverse")

_PROBE = "import pyvista as p; s = p.Plotter(off_screen=True); s.add_mesh(p.Cube()); s.screenshot()"


def draw_scene(
    axes: Axes, shown: Cuts | Grid, name: str, scale: ColourScale, marks: Sequence[Array]
) -> None:
    """A field's isosurfaces inside the see-through boundary, or its colours on a surface."""
    axes.set_axis_off()
    if not can_render():
        axes.text(0.5, 0.5, "no renderer for\nthe 3D view", ha="center", transform=axes.transAxes)
        return
    # VTK warns when it finds no X server, although it then goes on to render through EGL.
    with pyvista.vtk_verbosity("error"):
        scene = pyvista.Plotter(off_screen=True, window_size=(800, 800))
    if isinstance(shown, Grid):
        surface = to_pyvista(shown).extract_surface(algorithm="dataset_surface")
        values = np.asarray(surface[str(list(shown.data).index(name))])
        colours = scale.mappable.to_rgba(values, bytes=True)
        scene.add_mesh(surface, scalars=colours, rgba=True, lighting=False)
    else:
        scene.add_mesh(shown.boundary, color="grey", opacity=0.1)
        edges = shown.boundary.extract_feature_edges(
            40, non_manifold_edges=False, manifold_edges=False
        )
        if edges.n_points:
            scene.add_mesh(edges, color="grey")
        for isosurface, extreme in shown.isosurfaces[name]:
            if isosurface.n_points:
                scene.add_mesh(isosurface.clean(), color=scale.solid(extreme), smooth_shading=True)
    for points, colour in zip(marks, ("black", "darkorange"), strict=False):
        scene.add_points(points, color=colour, point_size=7)
    scene.camera_position = "xz"
    scene.camera.azimuth, scene.camera.elevation = 25, 22
    with pyvista.vtk_verbosity("error"):
        axes.imshow(_cropped(scene.screenshot()))
    turn = pyvista.array_from_vtkmatrix(scene.camera.GetViewTransformMatrix())
    scene.close()
    _draw_directions(axes, turn[:2, :3].T)


def _cropped(image: Array) -> Array:
    """Without the empty margins."""
    rows, columns = np.nonzero((image != image[0, 0]).any(axis=2))
    if not len(rows):
        return image
    return image[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]


def _draw_directions(axes: Axes, directions: Array) -> None:
    """Arrows for x, y and z in the lower left corner, each given as it appears on the page."""
    arrow = {"arrowstyle": "<-", "shrinkA": 0, "shrinkB": 0, "color": "0.3"}
    style = {"arrowprops": arrow, "ha": "center", "va": "center"}
    for name, direction in zip("xyz", directions, strict=True):
        axes.annotate(name, (0, 0), 28 * direction, "axes fraction", "offset points", **style)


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
