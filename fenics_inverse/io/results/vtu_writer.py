"""VTK's XML files, which ParaView and PyVista open."""

import base64
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...algebra.arrays import Array
from ...geometry.gather import VTK_CELLS, Grid
from ..meshes.vtu_file import lagrange_order

_TYPES = {"float64": "Float64", "int64": "Int64", "uint8": "UInt8"}
# VTK's numbers for curved cells: of second order, which more programs read, and of any.
_CURVED = {
    "interval": (21, 68),
    "triangle": (22, 69),
    "quadrilateral": (28, 70),
    "tetrahedron": (24, 71),
    "hexahedron": (29, 72),
}


def write_vtu(grid: Grid, path: Path) -> None:
    root = _root("UnstructuredGrid")
    sizes = {"NumberOfPoints": str(len(grid.points)), "NumberOfCells": str(len(grid.cells))}
    piece = ElementTree.SubElement(root[0], "Piece", sizes)
    nodes, (count, width) = grid.cells, grid.cells.shape
    vertices, code = VTK_CELLS[grid.cell_type]
    if grid.degree > 1:
        code = _CURVED[grid.cell_type][grid.degree > 2]
        order = lagrange_order(grid.cell_type, width, old=code == 72)
        order[: len(vertices)] = np.arange(len(vertices))  # these are in VTK's order already
        nodes = nodes[:, np.argsort(order)]
    cells = {
        "connectivity": nodes.ravel().astype(np.int64),
        "offsets": width * np.arange(1, count + 1),
        "types": np.full(count, code, dtype=np.uint8),
    }
    for title, arrays in (_sections(grid) | {"Cells": cells}).items():
        section = ElementTree.SubElement(piece, title)
        for name, array in arrays.items():
            element = ElementTree.SubElement(
                section, "DataArray", _attributes(name, array), format="binary"
            )
            raw = array.astype(array.dtype.newbyteorder("<")).tobytes()
            element.text = base64.b64encode(len(raw).to_bytes(8, "little") + raw).decode()
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _root(kind: str) -> ElementTree.Element:
    root = ElementTree.Element(
        "VTKFile", type=kind, version="1.0", byte_order="LittleEndian", header_type="UInt64"
    )
    ElementTree.SubElement(root, kind)
    return root


def _sections(grid: Grid) -> dict[str, dict[str, Array]]:
    return {
        "Points": {"Points": grid.points},
        "PointData": grid.point_data,
        "CellData": grid.cell_data,
    }


def _attributes(name: str, array: Array) -> dict[str, str]:
    components = {"NumberOfComponents": str(array.shape[1])} if array.ndim > 1 else {}
    printable = re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", "?", name)  # XML cannot hold these
    return {"type": _TYPES[array.dtype.name], "Name": printable, **components}


def write_pvtu(grid: Grid, pieces: list[str], path: Path) -> None:
    """The index of the ranks' files, which all hold arrays like this grid's."""
    root = _root("PUnstructuredGrid")
    for title, arrays in _sections(grid).items():
        section = ElementTree.SubElement(root[0], f"P{title}")
        for name, array in arrays.items():
            ElementTree.SubElement(section, "PDataArray", _attributes(name, array))
    for piece in pieces:
        ElementTree.SubElement(root[0], "Piece", Source=piece)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
