"""NIRFAST's meshes: a .node file of points, an .elem file of cells, and a .region file of labels."""

from pathlib import Path

import numpy as np

from ...algebra.arrays import Array
from ...geometry.distribute import MeshArrays
from ..columns import read_columns
from ..files import file_error
from .validity import check_mesh, check_volumes


def read_nirfast_mesh(path: Path) -> MeshArrays:
    nodes, cells = read_columns(path)[1], _whole_numbers(elements := _beside(path, ".elem"))
    if nodes.shape[1] not in (3, 4) or not np.isin(nodes[:, 0], (0, 1)).all():
        raise file_error(
            path, "each line must have a flag of 0 or 1 for the boundary, and then x, y and z."
        )
    if cells.shape[1] not in (3, 4):
        raise file_error(elements, "each line must have the 3 or 4 nodes of a cell.")
    if cells.min() < 1 or cells.max() > len(nodes):
        raise file_error(
            elements,
            f"it names nodes from {cells.min()} to {cells.max()}, but {path.name} has those from "
            f"1 to {len(nodes)}.",
        )
    if len(unused := np.setdiff1d(np.arange(1, len(nodes) + 1), cells)):
        raise file_error(elements, f"no cell has node {unused[0]}. Is the file cut short?")
    dim = cells.shape[1] - 1
    if nodes[:, 1 + dim :].size and np.ptp(nodes[:, 1 + dim :]):
        raise file_error(
            elements, "its triangles are only a surface, and the light needs a volume."
        )
    mesh = MeshArrays(
        nodes[:, 1 : 1 + dim].copy(), cells - 1, "triangle" if dim == 2 else "tetrahedron"
    )
    if (regions := _beside(path, ".region")).exists():
        if (labels := _whole_numbers(regions)).shape != (len(nodes), 1):
            raise file_error(regions, f"it must have one label for each of the {len(nodes)} nodes.")
        mesh.cell_values = _most_common(labels[mesh.cells, 0])
    check_mesh(mesh)
    check_volumes(mesh)
    if nodes[:, 0].any() and len(inner := _on_the_boundary_unflagged(mesh.cells, nodes[:, 0])):
        raise file_error(
            elements,
            f"node {inner[0] + 1} lies on the boundary, but its flag in {path.name} is 0. Are "
            "cells missing?",
        )
    return mesh


def _beside(path: Path, suffix: str) -> Path:
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)


def _whole_numbers(path: Path) -> Array:
    if not ((rows := read_columns(path)[1]) % 1 == 0).all() or abs(rows).max() >= 2**31:
        raise file_error(path, "it must hold only whole numbers.")
    return rows.astype(np.int64)


def _on_the_boundary_unflagged(cells: Array, flags: Array) -> Array:
    """The files state no counts, so this is what shows that some cells are lost."""
    facets = np.vstack(
        [np.delete(np.sort(cells), corner, axis=1) for corner in range(cells.shape[1])]
    )
    facets, counts = np.unique(facets, axis=0, return_counts=True)
    outer = np.unique(facets[counts == 1])
    return outer[flags[outer] == 0]


def _most_common(labels: Array) -> Array:
    """In each row. Of two that are as common the higher wins, so a small region is not lost."""
    labels = -np.sort(-labels, axis=1)
    counts = (labels[:, :, None] == labels[:, None, :]).sum(axis=2)
    return labels[np.arange(len(labels)), counts.argmax(axis=1)].astype(np.int32)
