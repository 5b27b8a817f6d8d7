"""XDMF meshes, with their arrays inline or in HDF5."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...algebra.arrays import Array
from ...geometry.distribute import MeshArrays
from ..files import check_expansion
from ..hdf5 import h5py
from .blocks import DIMENSIONS, CellBlock, Names, assemble, check_counts, pick_tags

# The kinds of cell by XDMF's names, and by its codes in a mixed topology with their node counts.
_CELL_TYPES = {
    "polyvertex": "point",
    "polyline": "interval",
    "edge": "interval",
    "wedge": "prism",
    "tri": "triangle",
    "quad": "quadrilateral",
    "tet": "tetrahedron",
    "hex": "hexahedron",
}
_CODES = {
    1: ("point", None),
    2: ("interval", None),
    4: ("triangle", 3),
    5: ("quadrilateral", 4),
    6: ("tetrahedron", 4),
    7: ("pyramid", 5),
    8: ("prism", 6),
    9: ("hexahedron", 8),
    34: ("interval", 3),
    35: ("quadrilateral", 9),
    36: ("triangle", 6),
    38: ("tetrahedron", 10),
    50: ("hexahedron", 27),
}


def read_xdmf(path: Path) -> MeshArrays:
    """The first grid, whatever its name. Later grids on its points give tags, as DOLFINx's do."""
    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise ValueError(f"it is not complete XML ({error}).") from None
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    if not grids or (geometry := grids[0].find("Geometry")) is None:
        raise ValueError("it has no grid with a topology and a geometry.")
    points = _array(path, geometry).astype(float)
    points = points.reshape(
        -1, 2 if geometry.get("GeometryType", geometry.get("Type")) == "XY" else 3
    )
    check_counts(len(points))
    others = [grid for grid in grids[1:] if grid.find("Geometry") is None]
    blocks = [block for grid in [grids[0], *others] for block in _blocks(path, grid)]
    return assemble(points, blocks, _names(root), gmsh_order=False)


def _blocks(path: Path, grid: ElementTree.Element) -> list[CellBlock]:
    topology = grid.find("Topology")
    assert topology is not None
    nodes = _array(path, topology).astype(np.int64)
    attributes = {
        a.get("Name", ""): a for a in grid.findall("Attribute") if a.get("Center") == "Cell"
    }
    tags = pick_tags({name: _array(path, attribute) for name, attribute in attributes.items()})
    word = (topology.get("TopologyType") or topology.get("Type") or "").lower().partition("_")[0]
    if word == "mixed":
        return _mixed(nodes.ravel().tolist(), tags)
    if (kind := _CELL_TYPES.get(word, word)) not in DIMENSIONS or nodes.ndim != 2:
        raise ValueError(
            f"its topology, of type {word!r} and shape {nodes.shape}, is not supported."
        )
    if tags is not None and len(tags) != len(nodes):
        raise ValueError(f"it has {len(tags)} tags for {len(nodes)} cells.")
    return [CellBlock(kind, nodes, tags)]


def _mixed(stream: list[int], tags: Array | None) -> list[CellBlock]:
    cells: dict[tuple[str, int], list[list[int]]] = {}
    at = number = 0
    while at < len(stream):
        if stream[at] not in _CODES:
            raise ValueError(f"it has a cell of XDMF's type {stream[at]}, which is not supported.")
        kind, width = _CODES[stream[at]]
        at, width = (at + 1, width) if width else (at + 2, max(stream[at + 1], 1))
        cells.setdefault((kind, width), []).append([number, *stream[at : at + width]])
        at, number = at + width, number + 1
    tables = {kind: np.array(rows) for (kind, _), rows in cells.items()}
    return [
        CellBlock(kind, t[:, 1:], None if tags is None else tags[t[:, 0]])
        for kind, t in tables.items()
    ]


def _array(path: Path, parent: ElementTree.Element) -> Array:
    if (item := parent.find("DataItem")) is None:
        raise ValueError(f"its {parent.tag} has no DataItem.")
    shape, text = (
        [int(size) for size in item.get("Dimensions", "").split()],
        (item.text or "").strip(),
    )
    check_counts(0, shape[0] if shape else 0)
    if (form := item.get("Format", "XML")) == "XML":
        whole = item.get("NumberType", item.get("DataType", "Float")).endswith("Int")
        values = np.array(text.split(), dtype=np.int64 if whole else float)
    elif form == "HDF":
        name, _, key = text.rpartition(":")
        if not (heavy := path.parent / name).is_file():
            raise ValueError(f"its arrays are in {heavy}, which is not there.")
        with h5py.File(heavy) as file:
            if key not in file:
                raise ValueError(f"{heavy} has no array {key}.")
            check_expansion(file[key].nbytes, heavy)
            values = file[key][()]
    else:
        raise ValueError(f"its arrays have the format {form!r}. Save them as HDF or XML.")
    if values.size != np.prod(shape, dtype=float):
        raise ValueError(
            f"its {parent.tag} claims the shape {shape}, but holds {values.size} values."
        )
    return values.reshape(shape)


def _names(root: ElementTree.Element) -> Names:
    """Group names, as meshio stores them."""
    text = "".join(element.text or "" for element in root.iter("Information"))
    return {
        name: (int(dim), int(tag))
        for name, dim, tag in re.findall(r'key="([^"]*)" dim="(\d)">(\d+)<', text)
    }
