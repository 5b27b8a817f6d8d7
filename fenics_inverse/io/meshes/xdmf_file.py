"""XDMF meshes."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...algebra.arrays import Array
from ...geometry.distribute import MeshArrays
from .blocks import CellBlock, Names, assemble, pick_tags, vtk_order
from .validity import DIMENSIONS, node_count
from .xdmf_document import Document, setting, whole_numbers

# The kinds of cell by XDMF's names, and the names by its codes in a mixed topology.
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
    1: "polyvertex",
    2: "polyline",
    3: "polygon",
    4: "triangle_3",
    5: "quadrilateral_4",
    6: "tetrahedron_4",
    7: "pyramid_5",
    8: "wedge_6",
    9: "hexahedron_8",
    34: "edge_3",
    35: "quadrilateral_9",
    36: "triangle_6",
    37: "quadrilateral_8",
    38: "tetrahedron_10",
    48: "hexahedron_20",
    50: "hexahedron_27",
}


def read_xdmf(path: Path) -> MeshArrays:
    """The first grid, whatever its name. Later grids on its points give tags, as DOLFINx's do.

    Of a series in time, the first step is read. The grids of any other collection are joined.
    """
    document = Document(path)
    pieces: list[tuple[Array, list[CellBlock]]] = []
    first = None
    for top, grid in grids_of(document):
        first = top if first is None else first
        geometry = next(document.children(grid, "Geometry"), None)
        if geometry is None and not pieces:
            raise ValueError("its first grid has no geometry.")
        points = pieces[0][0] if geometry is None else points_of(document, geometry)
        blocks = next((b for x, b in pieces if np.array_equal(x, points)), None)
        if blocks is None and top is not first:
            raise ValueError(
                f"it holds several meshes, {first.get('Name')!r} and {top.get('Name')!r}. Save "
                "each in a file of its own, or all in one spatial collection."
            )
        if blocks is None:
            pieces.append((points, blocks := []))
        blocks += blocks_of(document, grid)
    if not pieces:
        raise ValueError("it has no grid with a topology and a geometry.")
    return assemble(pieces, names_in(document.root))


def grids_of(document: Document) -> Iterator[tuple[Element, Element]]:
    """Each grid with cells, after the topmost one that holds it."""
    domains = list(document.children(document.root, "Domain")) or [document.root]
    tops = [grid for domain in domains for grid in document.children(domain, "Grid")]
    later = False
    for top in [document.root] if document.root.tag == "Grid" else tops:
        if not (later and _is_series(top)):  # which would be fields on the mesh
            for grid in _leaves(document, top):
                later = True
                yield top, grid


def _is_series(grid: Element) -> bool:
    return setting(grid, "CollectionType") == "temporal"


def _leaves(document: Document, grid: Element, depth: int = 0) -> Iterator[Element]:
    if setting(grid, "GridType") == "subset":
        raise ValueError("it has a grid of the type Subset, which is not supported.")
    members = list(document.children(grid, "Grid", depth))
    if next(document.children(grid, "Topology"), None) is not None and not members:
        yield grid
    for member in members[:1] if _is_series(grid) else members:
        yield from _leaves(document, member, depth + 1)


def _items(document: Document, parent: Element) -> list[Array]:
    if not (items := [document.array(item) for item in document.children(parent, "DataItem")]):
        raise ValueError(f"its {parent.tag} has no DataItem.")
    return items


def points_of(document: Document, geometry: Element) -> Array:
    kind = setting(geometry, "GeometryType", "Type", default="xyz")
    if kind not in ("x", "xy", "xyz", "x_y", "x_y_z"):
        raise ValueError(f"its geometry, of type {kind!r}, is not supported.")
    items, width = _items(document, geometry), len(kind.replace("_", ""))
    points = np.column_stack([item.ravel() for item in items]) if "_" in kind else items[0]
    if points.size % width or (points.ndim > 1 and points.shape[-1] != width):
        raise ValueError(f"its geometry of type {kind!r} has the shape {points.shape}.")
    return np.pad(points.reshape(-1, width).astype(float), ((0, 0), (0, 3 - width)))


def blocks_of(document: Document, grid: Element) -> list[CellBlock]:
    topology = next(document.children(grid, "Topology"))
    name = setting(topology, "TopologyType", "Type")
    order = setting(topology, "Order").split()
    if "mesh" in name or order != [str(place) for place in range(len(order))]:
        raise ValueError(f"its topology, of type {name!r}, is structured or has its own Order.")
    nodes = whole_numbers(_items(document, topology)[0])
    if name == "mixed":
        tables = _mixed(nodes.ravel().tolist())
    else:
        word, _, suffix = name.partition("_")
        kind = _CELL_TYPES.get(word, word)
        usual = node_count(kind, 1) if kind in DIMENSIONS else 1
        given = suffix if suffix.isdigit() else setting(topology, "NodesPerElement")
        width = int(given or (nodes.shape[-1] if nodes.ndim > 1 and nodes.shape[-1] > 1 else usual))
        if width < 1 or nodes.size % width:
            raise ValueError(f"its topology of type {name!r} has the shape {nodes.shape}.")
        tables = [(word, np.arange(nodes.size // width), nodes.reshape(-1, width))]
    count = sum(len(rows) for _, rows, _ in tables)
    stated = setting(topology, "NumberOfElements", default=str(count))
    claimed = count if name == "mixed" else int(stated)
    if document.is_whole and claimed != count:
        raise ValueError(f"its topology holds {count} cells, and claims another number.")
    data = {
        attribute.get("Name", ""): _items(document, attribute)[0]
        for attribute in document.children(grid, "Attribute")
        if setting(attribute, "Center") == "cell"
    }
    tags = pick_tags({n: a.ravel() if a.size == count else a for n, a in data.items()}, count)
    base, blocks = int(setting(topology, "BaseOffset", "Offset", default="0")), []
    for word, rows, cells in tables:
        kind = _kind(word, cells.shape[1])
        cells = cells[:, vtk_order(kind, cells.shape[1])] - base
        blocks.append(CellBlock(kind, cells, None if tags is None else tags[rows]))
    return blocks


def _kind(word: str, width: int) -> str:
    kind = _CELL_TYPES.get(word, word)
    if word == "polygon":
        kind = {3: "triangle", 4: "quadrilateral"}.get(width, word)
    # A longer polyline is not a curved edge, and XDMF's larger hexahedra have an order of their own.
    widest = {"polyline": 2, "hex": 27, "hexahedron": 27}.get(word, width)
    if kind not in DIMENSIONS or width > widest:
        raise ValueError(f"its topology, of type {word!r} with {width} nodes, is not supported.")
    return kind


def _mixed(stream: list[int]) -> list[tuple[str, Array, Array]]:
    """Each kind of cell, with the cells' numbers and their nodes."""
    cells: dict[tuple[str, int], list[list[int]]] = {}
    at = number = 0
    while at < len(stream):
        if stream[at] not in _CODES:
            raise ValueError(f"it has a cell of XDMF's type {stream[at]}, which is not supported.")
        word, _, size = _CODES[stream[at]].partition("_")
        at, width = (at + 1, int(size)) if size else (at + 2, max(stream[at + 1], 1))
        if at + width > len(stream):
            raise ValueError("its mixed topology ends within a cell.")
        cells.setdefault((word, width), []).append([number, *stream[at : at + width]])
        at, number = at + width, number + 1
    tables = [(word, np.array(rows)) for (word, _), rows in cells.items()]
    return [(word, table[:, 0], table[:, 1:]) for word, table in tables]


def names_in(root: Element) -> Names:
    """Group names, as meshio stores them."""
    text = "".join(element.text or "" for element in root.iter("Information"))
    found = re.findall(r'key="([^"]*)" dim="(\d)">(-?\d+)<', text)
    return [(name, int(dim), int(tag)) for name, dim, tag in found]
