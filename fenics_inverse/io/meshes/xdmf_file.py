"""XDMF meshes, which VTK reads from a checked copy.

Given the files themselves, it crashes on DOLFINx's tags, rounds DOLFINx's points to single
precision, fails on 10 MB of text, and takes zeros for the numbers that a damaged array lacks.
"""

import io
import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

import h5py
import numpy as np

from ...algebra.arrays import Array
from ...geometry.distribute import MeshArrays
from ..files import MOST_MESH_BYTES, check_expansion, decoded, existing_file
from ..hdf5 import numbers, reading
from ..libraries import isolated, xdmf_grids
from .blocks import CellBlock, Names, assemble
from .validity import check_counts
from .vtu_file import vtk_blocks

_COUNTED = (1, 2, 3, 4, 7)  # VTK's types of cell whose count of nodes stands in a mixed topology
_VERTICES = {"triangle": 3, "quadrilateral": 4, "tetrahedron": 4, "hexahedron": 8}
_LAGRANGE = {5: 69, 9: 70, 10: 71}  # VTK's types of first order, and of any
_THIRD_ORDER = "Triangle_10|Quadrilateral_16|Tetrahedron_20"  # DOLFINx's names, which VTK lacks


def read_xdmf(path: Path) -> MeshArrays:
    """The first grid or collection. Later grids on its points give tags, as DOLFINx's do."""
    root = mesh_xml(path)
    pieces: list[tuple[Array, list[CellBlock]]] = []
    grids = isolated(xdmf_grids, _copy(root, path.parent))
    items = root.findall(".//Topology/DataItem") + root.findall(".//DataItem[@Name]")
    sizes = {math.prod(shape(item)) for item in items}
    for grid in grids:
        points, types, size = grid["points"], grid["types"], grid["connectivity"].size
        if not {size, size + len(types) + np.isin(types, _COUNTED).sum()} & sizes:
            raise ValueError("its topology claims another number of cells than it holds, or none.")
        for code, any_order in _LAGRANGE.items():
            types[types == code] = any_order
        if (blocks := next((b for x, b in pieces if np.array_equal(x, points)), None)) is None:
            pieces.append((points, blocks := []))
        blocks += vtk_blocks(grid)
    if len(pieces) > 1 and len(root.findall("Domain/Grid")) > 1:
        raise ValueError("it holds several meshes. Save each in a file of its own.")
    return assemble(pieces, names_in(root))


def mesh_xml(path: Path) -> Element:
    """The file's XML, without empty grids, later steps in time and fields on nodes."""
    root = fromstring(decoded(path.read_bytes(), path).lstrip())
    for parent in root.findall("Domain") + root.findall(".//Grid"):
        unwanted = {a for a in parent.findall("Attribute") if _setting(a, "Center") != "cell"}
        unwanted.update(parent.findall("Grid/Topology[@NumberOfElements='0']/.."))
        for grid in parent.findall("Grid")[1:]:
            if "temporal" in (_setting(parent, "CollectionType"), _setting(grid, "CollectionType")):
                unwanted.add(grid)
        parent[:] = [c for c in parent if c not in unwanted and c.tag not in ("Set", "Time")]
    for element in root.iter():
        if href := element.get("href"):
            raise ValueError(f"it includes {href}. Save the mesh in one XDMF file.")
        if element.tag.endswith("}include"):  # DOLFINx misspells the namespace
            element.tag = "{http://www.w3.org/2001/XInclude}include"
    for geometry in root.iter("Geometry"):
        width = len(_setting(geometry, "GeometryType", "Type") or "xyz")
        if width <= 3 and any(shape(item)[1:] not in ((), (width,)) for item in geometry):
            raise ValueError(f"its geometry needs {width} coordinates for each point.")
        if width == 1:  # meshio's type X, which VTK lacks. The flat axis is trimmed later.
            geometry.attrib = {"GeometryType": "X_Y"}
            count = shape(geometry[0])[0]
            SubElement(geometry, "DataItem", Dimensions=str(count)).text = "0. " * count
    for topology in root.iterfind(".//Topology[DataItem]"):
        topology[0].set("NumberType", "Int")  # or VTK would cut off decimals
        table, name = shape(topology[0]), _setting(topology, "TopologyType", "Type")
        nodes = table[1] if len(table) == 2 else _VERTICES.get(name)
        if table and nodes and "Dimensions" not in topology.attrib:  # VTK would assume one cell
            topology.attrib.setdefault("NumberOfElements", str(math.prod(table) // nodes))
    return root


def _copy(root: Element, folder: Path) -> bytes:
    """One HDF5 file with all the arrays, and with the XML, which is changed to point to them."""
    with h5py.File(copy := io.BytesIO(), "w") as file:
        for number, item in enumerate(root.findall(".//DataItem")):
            if _setting(item, "Format") == "binary":
                heavy = folder.absolute() / (item.text or "").strip()
                item.text = str(existing_file(heavy, MOST_MESH_BYTES))
            elif "Reference" not in item.attrib:
                file[str(number)] = values = array(item, folder)
                kind = "Float" if values.dtype.kind == "f" else "Int"
                item.attrib |= {"Format": "HDF", "NumberType": kind, "Precision": "8"}
                item.text = f"mesh:/{number}"
        file["xml"] = re.sub(_THIRD_ORDER, lambda name: name[0][:-3], tostring(root, "unicode"))
    return copy.getvalue()


def array(item: Element, folder: Path, rows: slice = slice(None)) -> Array:
    """Some rows of a DataItem."""
    claimed, text = shape(item), (item.text or "").strip()
    check_counts(0, math.prod(claimed[:1]) / 3)
    kind, form = _setting(item, "ItemType", "Type"), _setting(item, "Format") or "xml"
    if kind not in ("", "uniform") or form not in ("xml", "hdf") or len(item):
        raise ValueError(f"it has an array of the kind {kind or form!r}. Save it as HDF or XML.")
    number = _setting(item, "NumberType", "DataType")
    if form == "xml":
        values = np.loadtxt([text.replace("\n", " ")], comments=None) if text else np.zeros(0)
        number = number or ("float" if re.search("[.a-zA-Z]", text) else "int")  # DOLFINx's tags
        values = _shaped(values, claimed)[rows]
    else:
        name, _, key = text.rpartition(":")
        with reading(heavy := existing_file(folder / name, MOST_MESH_BYTES)) as file:
            check_expansion((stored := numbers(file, key)).nbytes, heavy)
            values = _shaped(stored, claimed)[rows]
    if number in ("", "float"):
        return values
    if not ((values == np.round(values)) & (abs(values) < np.float64(2**53))).all():
        raise ValueError("it has an index or a tag that is not a whole number.")
    return values.astype(np.int64)


def _shaped(values: Array, claimed: tuple[int, ...]) -> Array:
    if not claimed or values.size != math.prod(claimed):
        raise ValueError(f"an array claims the shape {claimed}, but holds {values.size} values.")
    return values if values.shape == claimed else np.reshape(values, claimed)


def shape(item: Element) -> tuple[int, ...]:
    return tuple(map(int, item.get("Dimensions", "").split()))


def names_in(root: Element) -> Names:
    """Group names, as meshio stores them."""
    text = "".join(element.text or "" for element in root.iter("Information"))
    found = re.findall(r'key="([^"]*)" dim="(\d)">(-?\d+)<', text)
    return [(name, int(dim), int(tag)) for name, dim, tag in found]


def _setting(element: Element, *names: str) -> str:
    """The first of some attributes that is there, in lower case."""
    return next(filter(None, map(element.get, names)), "").strip().lower()
