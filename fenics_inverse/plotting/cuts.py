"""What a picture shows of fields in a volume. Each rank cuts its own cells, and only the cuts meet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
import pyvista

from ..algebra.arrays import Array
from ..geometry.gather import VTK_CELLS, Grid
from .colours import ColourScale
from .planes import Plane

_SAMPLE = 200_000  # values that decide the colours and the planes


@dataclass(frozen=True)
class Cuts:
    """The boundary, the slices, and for each field its isosurfaces with the extremes that they hold."""

    boundary: pyvista.PolyData
    slices: Sequence[tuple[Plane, Grid]]
    isosurfaces: Mapping[str, Sequence[tuple[pyvista.PolyData, float]]]


def to_pyvista(grid: Grid) -> pyvista.UnstructuredGrid:
    """The fields are named by their position in `grid.data`, since VTK takes no empty name."""
    mesh = pyvista.UnstructuredGrid({VTK_CELLS[grid.cell_type][1]: grid.cells}, grid.points)
    mesh.point_data["labels"] = grid.labels
    for index, (name, values) in enumerate(grid.data.items()):
        (mesh.point_data if name in grid.point_data else mesh.cell_data)[str(index)] = values
    return mesh


def sample_of(comm: MPI.Comm, grid: Grid, name: str) -> tuple[Array, Array]:
    """Some of a field's places and values with its extremes among them, the same on every rank."""
    values = grid.data[name]
    known = np.flatnonzero(~np.isnan(values))
    known = known if comm.allreduce(len(known)) else np.arange(len(values))
    chosen = known[:: comm.allreduce(len(known)) // _SAMPLE + 1]
    if len(known):
        chosen = np.union1d(chosen, known[[values[known].argmin(), values[known].argmax()]])
    if name in grid.point_data:
        places = grid.points[chosen]
    else:
        places = grid.points[grid.cells[chosen]].mean(axis=1)
    places, values = (np.concatenate(comm.allgather(own)) for own in (places, values[chosen]))
    places, first = np.unique(places, axis=0, return_index=True)  # several ranks see one node
    return places, values[first]


def cut_up(comm: MPI.Comm, grid: Grid, planes: Sequence[Plane], scale: ColourScale) -> Cuts | None:
    """The cuts of all ranks' grids, on rank 0."""
    corners = np.vstack(comm.allgather(_extremes(grid.points)))
    origins = [_origin(plane, corners) for plane in planes]
    mesh = to_pyvista(grid) if len(grid.cells) else None
    nodal = mesh.cell_data_to_point_data() if mesh is not None and grid.cell_data else mesh
    isosurfaces = {}
    for index, name in enumerate(grid.data):
        own = np.zeros(0) if nodal is None else nodal[str(index)]
        own = own[~np.isnan(own)] if comm.allreduce(int((~np.isnan(own)).sum())) else own
        isosurfaces[name] = [
            (_joined(comm, nodal and nodal.contour([level], scalars=str(index))), extreme)
            for level, extreme in scale.half_way(np.concatenate(comm.allgather(_extremes(own))))
        ]
    slices = [
        _joined(comm, mesh and mesh.slice(axis, origin=origin, generate_triangles=True))
        for (axis, _), origin in zip(planes, origins, strict=True)
    ]
    skin = _joined(comm, mesh and mesh.extract_surface(algorithm="dataset_surface"))
    if comm.rank:
        return None
    flat = [(p, _flat(grid, s, p[0])) for p, s in zip(planes, slices, strict=True) if s.n_cells]
    return Cuts(_outside(skin), flat, isosurfaces)


def _extremes(values: Array) -> Array:
    return np.array([values.min(axis=0), values.max(axis=0)]) if len(values) else values


def _origin(plane: Plane, corners: Array) -> Array:
    axis, position = "xyz".index(plane[0]), plane[1]
    low, high = corners[:, axis].min(), corners[:, axis].max()
    if not low <= position <= high:
        raise ValueError(f"The slice {plane[0]} = {position:g} is outside [{low:g}, {high:g}].")
    margin = 1e-6 * (high - low)
    return np.eye(3)[axis] * np.clip(position, low + margin, high - margin)


def _joined(comm: MPI.Comm, surface: pyvista.PolyData | None) -> pyvista.PolyData:
    """On rank 0, the surfaces of all ranks. Points stay apart, since a field may jump at a crack."""
    parts = [part for part in comm.gather(surface) or () if part is not None and part.n_cells]
    return pyvista.merge(parts, merge_points=False) if parts else pyvista.PolyData()


def _flat(grid: Grid, surface: pyvista.PolyData, axis: str) -> Grid:
    """A slice, with its two coordinates in place of x and y."""
    points = np.pad(np.delete(surface.points, "xyz".index(axis), axis=1), ((0, 0), (0, 1)))
    flat = Grid(points, np.array(surface.regular_faces), "triangle", np.arange(len(points)), {}, {})
    for index, name in enumerate(grid.data):
        data = flat.point_data if name in grid.point_data else flat.cell_data
        data[name] = np.array(surface[str(index)])
    return flat


def _outside(skin: pyvista.PolyData) -> pyvista.PolyData:
    """Without the faces between two ranks, which it has twice."""
    faces, labels = skin.regular_faces, np.sort(skin["labels"][skin.regular_faces])
    _, first, counts = np.unique(labels, axis=0, return_index=True, return_counts=True)
    return pyvista.PolyData.from_regular_faces(skin.points, faces[first[counts == 1]]).clean()
