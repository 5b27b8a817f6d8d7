"""Meshes in VTK's XML format."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...algebra.arrays import Array
from ...geometry.distribute import MeshArrays
from ..files import check_expansion
from .blocks import CellBlock, Piece, assemble, pick_tags, vtk_order
from .encodings import whole_numbers
from .validity import DIMENSIONS, check_counts, degree_of_cell
from .vtu_arrays import NUMBER_TYPES, VTKFile

# For each kind of cell, VTK's types with their counts of nodes. Lagrange cells have any.
_CELL_TYPES: dict[str, dict[int, int | None]] = {
    "point": {1: 1, 2: None},
    "interval": {3: 2, 4: 2, 21: 3, 35: 4, 68: None},
    "triangle": {5: 3, 6: 3, 7: 3, 22: 6, 34: 7, 69: None},
    "quadrilateral": {7: 4, 8: 4, 9: 4, 23: 8, 28: 9, 70: None},
    "tetrahedron": {10: 4, 24: 10, 71: None},
    "hexahedron": {11: 8, 12: 8, 25: 20, 29: 27, 72: None},
    "prism": {13: 6, 26: 15, 32: 18, 73: None},
    "pyramid": {14: 5, 27: 13},
}
_PIXEL, _VOXEL, _LAGRANGE_HEXAHEDRON = 8, 11, 72
_LEFT_OUT = 1 | 8 | 32  # the flags of ghost cells: duplicate, refined and hidden


def read_vtu(path: Path) -> MeshArrays:
    """Tags come from cell data, and names from field data of the form name = [tag, dimension]."""
    file = VTKFile(path)
    if file.root.get("type") != "UnstructuredGrid":
        raise ValueError("it is not a VTK file of an unstructured grid.")
    nodes, cells = (
        sum(int(piece.get(key, 0)) for piece in file.root.iter("Piece"))
        for key in ("NumberOfPoints", "NumberOfCells")
    )
    check_counts(nodes, cells)
    check_expansion(12 * nodes + 16 * cells, path)
    pieces = [p for p in file.root.iterfind("*/Piece") if int(p.get("NumberOfCells", 0))]
    names = [
        (name, int(pair.flat[1]), int(pair.flat[0]))
        for name, pair in _arrays(file, file.root, "*/FieldData").items()
        if pair.size == 2 and pair.dtype.kind in "iu"
    ]
    return assemble([_piece(file, piece) for piece in pieces], names)


def lagrange_order(cell_type: str, width: int, *, old: bool) -> Array:
    """As `vtk_order`. In `old` files, below version 2.1, two edges of a hexahedron change places."""
    order, places = vtk_order(cell_type, width), np.arange(width)
    if old:
        inner = degree_of_cell(cell_type, width) - 1
        edges = slice(8 + 10 * inner, 8 + 12 * inner)
        places[edges] = np.roll(places[edges], inner)
    return places[order]


def _arrays(file: VTKFile, parent: Element, section: str) -> dict[str, Array]:
    found = parent.iterfind(f"{section}/*")
    return {e.get("Name", ""): file.array(e) for e in found if e.get("type") in NUMBER_TYPES}


def _piece(file: VTKFile, piece: Element) -> Piece:
    points = next(iter(_arrays(file, piece, "Points").values()), np.zeros((0, 0)))
    lists, data = _arrays(file, piece, "Cells"), _arrays(file, piece, "CellData")
    nodes, ends, codes = (
        whole_numbers(lists.get(name, np.zeros(0)).ravel())
        for name in ("connectivity", "offsets", "types")
    )
    count, widths = int(piece.attrib["NumberOfCells"]), np.diff(ends, prepend=0)
    if (
        points.shape != (int(piece.get("NumberOfPoints", 0)), 3)
        or not len(ends) == len(codes) == count
        or widths.min() < 0
        or ends[-1] != len(nodes)
    ):
        raise ValueError("its arrays do not hold what it claims.")
    kept = (widths > 0) | (codes != 0)
    for name, flags in (("vtkGhostType", _LEFT_OUT), ("vtkGhostLevels", 255)):
        if name in data:
            kept &= whole_numbers(data[name]).reshape(count) & flags == 0
    section = piece.find("CellData")
    key = "HigherOrderDegrees"
    degrees = data.pop(key if section is None else section.get(key, key), None)
    version = [int(number) for number in re.findall(r"\d+", file.root.get("version", "0.1"))]
    tags, blocks = pick_tags(data, count), []
    for code, width in {*zip(codes[kept].tolist(), widths[kept].tolist(), strict=True)}:
        chosen = np.flatnonzero(kept & (codes == code) & (widths == width))
        kind = _kind(code, width)
        if degrees is not None and code in (70, 72) and np.ptp(degrees[chosen, : DIMENSIONS[kind]]):
            raise ValueError("its Lagrange cells have different orders along their axes.")
        order = lagrange_order(kind, width, old=code == _LAGRANGE_HEXAHEDRON and version < [2, 1])
        columns = np.arange(width) if code in (_PIXEL, _VOXEL) else order
        rows = nodes[ends[chosen, None] - width + columns]
        blocks.append((chosen, CellBlock(kind, rows, None if tags is None else tags[chosen])))
    return points.astype(float), _in_file_order(blocks)


def _in_file_order(blocks: list[tuple[Array, CellBlock]]) -> list[CellBlock]:
    """One block for each kind, such as for voxels among hexahedra, so that cells keep their order."""
    joined = []
    for kind in sorted({(b.cell_type, b.nodes.shape[1]) for _, b in blocks}):
        alike = [(rows, b) for rows, b in blocks if (b.cell_type, b.nodes.shape[1]) == kind]
        order = np.argsort(np.concatenate([rows for rows, _ in alike]))
        tags = [b.tags for _, b in alike if b.tags is not None]
        nodes = np.vstack([b.nodes for _, b in alike])[order]
        joined.append(CellBlock(kind[0], nodes, np.concatenate(tags)[order] if tags else None))
    return joined


def _kind(code: int, width: int) -> str:
    for kind, widths in _CELL_TYPES.items():
        if width and widths.get(code, 0) in (width, None):
            return kind
    raise ValueError(
        f"it has cells of VTK's type {code} with {width} nodes, which are not supported."
    )
