"""What a picture shows of fields in a volume. Each rank cuts its own cells, and only the cuts meet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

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
            (comm.gather(_contour(nodal, str(index), level)), extreme)
            for level, extreme in scale.half_way(np.concatenate(comm.allgather(_extremes(own))))
        ]
    slices = [
        comm.gather(None if mesh is None else _slice(grid, mesh, *pair))
        for pair in zip(planes, origins, strict=True)
    ]
    if (skins := comm.gather(None if mesh is None else _skin(grid, mesh))) is None:
        return None
    joined = [_joined([part for part in parts or () if part is not None]) for parts in slices]
    return Cuts(
        _outside([skin for skin in skins if skin is not None]),
        [(plane, part) for plane, part in zip(planes, joined, strict=True) if part is not None],
        {
            name: [(_merged(parts or ()), extreme) for parts, extreme in own]
            for name, own in isosurfaces.items()
        },
    )


def _extremes(values: Array) -> Array:
    return np.array([values.min(axis=0), values.max(axis=0)]) if len(values) else values


def _origin(plane: Plane, corners: Array) -> Array:
    axis, position = "xyz".index(plane[0]), plane[1]
    low, high = corners[:, axis].min(), corners[:, axis].max()
    if not low <= position <= high:
        raise ValueError(f"The slice {plane[0]} = {position:g} is outside [{low:g}, {high:g}].")
    margin = 1e-6 * (high - low)
    return np.eye(3)[axis] * np.clip(position, low + margin, high - margin)


def _slice(grid: Grid, mesh: pyvista.UnstructuredGrid, plane: Plane, origin: Array) -> Grid | None:
    """With its two coordinates in place of x and y."""
    surface = mesh.slice(plane[0], origin=origin, generate_triangles=True)
    if not surface.n_cells:
        return None
    points = np.pad(np.delete(surface.points, "xyz".index(plane[0]), axis=1), ((0, 0), (0, 1)))
    faces = np.array(surface.regular_faces)
    result = Grid(points, faces, "triangle", np.arange(len(points)), {}, {})
    for index, name in enumerate(grid.data):
        data = result.point_data if name in grid.point_data else result.cell_data
        data[name] = np.array(surface[str(index)])
    return result


def _joined(parts: Sequence[Grid]) -> Grid | None:
    """None if the plane passes between the pieces of a mesh."""
    if not parts:
        return None
    starts = np.cumsum([0, *(len(part.points) for part in parts)])
    data = {name: np.concatenate([part.data[name] for part in parts]) for name in parts[0].data}
    return replace(
        parts[0],
        points=np.vstack([part.points for part in parts]),
        cells=np.vstack([part.cells + start for part, start in zip(parts, starts, strict=False)]),
        labels=np.arange(starts[-1]),
        point_data={name: data[name] for name in parts[0].point_data},
        cell_data={name: data[name] for name in parts[0].cell_data},
    )


def _contour(mesh: pyvista.UnstructuredGrid | None, name: str, level: float) -> Array:
    """The corners of an isosurface's triangles."""
    if mesh is None or not (surface := mesh.contour([level], scalars=name)).n_cells:
        return np.zeros((0, 3, 3))
    surface = surface.triangulate()
    return np.array(surface.points)[surface.regular_faces]


def _merged(parts: Sequence[Array]) -> pyvista.PolyData:
    points, faces = np.unique(np.vstack(parts).reshape(-1, 3), axis=0, return_inverse=True)
    if not len(points):
        return pyvista.PolyData()
    return pyvista.PolyData.from_regular_faces(points, faces.reshape(-1, 3))


def _skin(grid: Grid, mesh: pyvista.UnstructuredGrid) -> tuple[Array, Array]:
    """The labels and the places of the corners of each face that only one of these cells has."""
    surface = mesh.extract_surface(algorithm="dataset_surface", pass_pointid=True)
    faces = np.array(surface["vtkOriginalPointIds"])[surface.regular_faces]
    return grid.labels[faces], grid.points[faces]


def _outside(skins: Sequence[tuple[Array, Array]]) -> pyvista.PolyData:
    """Without the faces between two ranks."""
    labels, corners = map(np.concatenate, zip(*skins, strict=True))
    _, first, counts = np.unique(np.sort(labels), axis=0, return_index=True, return_counts=True)
    labels, corners = labels[first[counts == 1]], corners[first[counts == 1]]
    _, first, faces = np.unique(labels, return_index=True, return_inverse=True)
    return pyvista.PolyData.from_regular_faces(
        corners.reshape(-1, 3)[first], faces.reshape(labels.shape)
    )
