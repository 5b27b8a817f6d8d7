"""Meshes in VTK's XML format."""

import re
from pathlib import Path

import numpy as np

from ...geometry.distribute import MeshArrays
from ..files import check_expansion
from .blocks import CellBlock, assemble, check_counts, pick_tags

_CELL_TYPES = {
    "point": (1,),
    "interval": (3, 21, 68),
    "triangle": (5, 22, 69),
    "quadrilateral": (9, 23, 28, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (12, 25, 29),
    "prism": (13, 26),
    "pyramid": (14, 27),
}


def read_vtu(path: Path) -> MeshArrays:
    """Tags come from cell data, and names from field data of the form name = [tag, dimension]."""
    content = path.read_bytes()
    if b"UnstructuredGrid" not in content[:2000] or b"</VTKFile>" not in content[-200:]:
        raise ValueError("it is not a complete VTK file of an unstructured grid. Is it cut short?")
    nodes, cells = (
        sum(map(int, re.findall(key + rb"""\s*=\s*["'](\d+)""", content)))
        for key in (b"NumberOfPoints", b"NumberOfCells")
    )
    check_counts(nodes, cells)
    check_expansion(12 * nodes + 16 * cells, path)
    import pyvista  # only now, as it takes a second to load

    with pyvista.VtkErrorCatcher(send_to_logging=False) as catcher, pyvista.vtk_verbosity("off"):
        grid = pyvista.XMLUnstructuredGridReader(path).read()
    if catcher.error_events or (grid.n_points, grid.n_cells) != (nodes, cells):
        raise ValueError("VTK finds it damaged: its arrays do not hold what it claims.")
    tags = pick_tags({name: np.asarray(values) for name, values in grid.cell_data.items()})
    kinds = {code: kind for kind, codes in _CELL_TYPES.items() for code in codes}
    blocks, widths = [], np.diff(grid.cell_offsets)
    for key in np.unique(keys := grid.celltypes + 256 * widths):
        if key % 256 not in kinds:
            raise ValueError(f"it has cells of VTK's type {key % 256}, which is not supported.")
        chosen = np.flatnonzero(keys == key)
        corners = grid.cell_connectivity[grid.cell_offsets[chosen, None] + np.arange(key // 256)]
        blocks.append(CellBlock(kinds[key % 256], corners, None if tags is None else tags[chosen]))
    pairs = {name: np.ravel(values) for name, values in grid.field_data.items()}
    names = {
        n: (int(v[1]), int(v[0])) for n, v in pairs.items() if v.size == 2 and v.dtype.kind in "iu"
    }
    return assemble(np.asarray(grid.points, dtype=float), blocks, names, gmsh_order=False)
