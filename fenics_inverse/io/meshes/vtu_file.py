"""Meshes in VTK's XML format."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...geometry.distribute import MeshArrays
from ..files import check_expansion, decoded
from ..libraries import isolated, vtk_pieces
from .blocks import CellBlock, assemble, pick_tags, vtk_order
from .validity import DIMENSIONS, check_counts

# For each kind of cell, VTK's types with their counts of nodes. Lagrange cells have any. The first
# that fits is the one to write.
CELL_TYPES: dict[str, dict[int, int | None]] = {
    "point": {1: 1, 2: None},
    "interval": {3: 2, 21: 3, 68: None, 4: 2, 35: 4},
    "triangle": {5: 3, 22: 6, 69: None, 6: 3, 7: 3, 34: 7},
    "quadrilateral": {9: 4, 28: 9, 70: None, 7: 4, 8: 4, 23: 8},
    "tetrahedron": {10: 4, 24: 10, 71: None},
    "hexahedron": {12: 8, 29: 27, 72: None, 11: 8, 25: 20},
    "prism": {13: 6, 26: 15, 32: 18, 73: None},
    "pyramid": {14: 5, 27: 13},
}
_IN_OUR_ORDER = (8, 11)  # pixels and voxels
_LEFT_OUT = 1 | 8 | 32  # the flags of ghost cells: duplicate, refined and hidden


def read_vtu(path: Path) -> MeshArrays:
    """Tags come from cell data, and names from field data of the form name = [tag, dimension]."""
    content = path.read_bytes()
    if b"<AppendedData" not in content:
        content = re.sub(r"<\?xml.*?>", "", decoded(content, path), count=1).encode()
    if b"</VTKFile>" not in content:
        raise ValueError("it is not a complete VTK file. Is it cut short?")
    nodes = sum(map(int, re.findall(rb"NumberOfPoints=.\s*(\d+)", content)))
    check_counts(nodes)
    check_expansion(12 * nodes, path)
    # Numbers in text keep all their digits.
    content = re.sub(rb"Float32(?=[^<>]*ascii)", b"Float64", content.lstrip())
    pieces = isolated(vtk_pieces, content)
    if b"<AppendedData" not in content and b"ascii" in content:
        _check_text(content, pieces)
    names = [
        (name, int(pair.flat[1]), int(pair.flat[0]))
        for piece in pieces[:1]
        for name, pair in piece["names"].items()
        if pair.size == 2 and pair.dtype.kind in "iu"
    ]
    return assemble([(piece["points"], vtk_blocks(piece)) for piece in pieces], names)


def _check_text(content: bytes, pieces: list[dict[str, Any]]) -> None:
    """VTK stops once it has enough numbers, so one too many would shift the rest in silence."""
    found = ElementTree.fromstring(content).iterfind("*/Piece")
    full = [element for element in found if int(element.attrib["NumberOfCells"])]
    for element, piece in zip(full, pieces, strict=True):
        for section, read in (("Points", {}), ("Cells", piece), ("CellData", piece["data"])):
            for array in element.iterfind(f"{section}/*[@format='ascii']"):
                values = read.get(array.get("Name", "")) if section != "Points" else piece["points"]
                words = (array.text or "").split()
                if values is not None and np.array(words, values.dtype).size > values.size:
                    raise ValueError("its arrays hold more than it claims.")


def vtk_blocks(piece: dict[str, Any]) -> list[CellBlock]:
    codes, offsets, data, degrees = (piece[key] for key in ("types", "offsets", "data", "degrees"))
    widths, blocks = np.diff(offsets), []
    kept = ((widths > 0) | (codes != 0)) & (data.get("vtkGhostType", 0) & _LEFT_OUT == 0)
    tags = pick_tags(data, len(codes))
    for width in np.unique(widths[kept]).tolist():
        alike = kept & (widths == width)
        kinds = {code: _kind(code, width) for code in np.unique(codes[alike]).tolist()}
        for kind in set(kinds.values()):
            chosen = alike & np.isin(codes, [code for code in kinds if kinds[code] == kind])
            is_lagrange, dim = chosen & np.isin(codes, (70, 72)), DIMENSIONS[kind] or 1
            if degrees is not None and np.ptp(degrees[is_lagrange, :dim], axis=1).any():
                raise ValueError("its Lagrange cells have different orders along their axes.")
            plain = np.isin(codes[chosen, None], _IN_OUR_ORDER)
            columns = np.where(plain, np.arange(width), vtk_order(kind, width))
            nodes = piece["connectivity"][offsets[:-1][chosen, None] + columns].astype(np.int64)
            blocks.append(CellBlock(kind, nodes, None if tags is None else tags[chosen]))
    return blocks


def _kind(code: int, width: int) -> str:
    for kind, widths in CELL_TYPES.items():
        if width and widths.get(code, 0) in (width, None):
            return kind
    raise ValueError(
        f"it has cells of VTK's type {code} with {width} nodes, which are not supported."
    )
