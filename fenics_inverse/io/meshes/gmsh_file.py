"""Gmsh's mesh files, of formats 2.2 and 4.1.

Gmsh's own reader is not used. It runs scripts that it finds, crashes on damaged files, and keeps
groups only for whole entities.
"""

import codecs
import functools
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...algebra.arrays import Array
from ...geometry.distribute import MeshArrays
from ...geometry.meshing import gmsh_model
from ...geometry.ordering import lattice_nodes
from ..files import wide_encoding
from .blocks import UNTAGGED, CellBlock, assemble
from .gmsh_numbers import Numbers
from .validity import DIMENSIONS, check_counts, degree_of_cell, incomplete

# Straight cells by Gmsh's type, with the place of each of DOLFINx's vertices.
_STRAIGHT = {
    15: ("point", [0]),
    1: ("interval", [0, 1]),
    2: ("triangle", [0, 1, 2]),
    3: ("quadrilateral", [0, 1, 3, 2]),
    4: ("tetrahedron", [0, 1, 2, 3]),
    5: ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6]),
    6: ("prism", list(range(6))),
    7: ("pyramid", list(range(5))),
}
_CURVED = {*range(8, 15), *range(16, 34), *range(36, 67), *range(71, 76), *range(79, 84)}
_CURVED |= {*range(90, 106), 137}
_HEADING = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")
_NAME = re.compile(rb'^\s*(\d+)\s+(-?\d+)\s+"(.*)"\s*$', re.MULTILINE)

type _Groups = dict[tuple[int, int], list[int] | None]  # by entity, with None for ghosts


def read_gmsh(path: Path) -> MeshArrays:
    content, modern, types = _opened(path.read_bytes())
    nodes: list[tuple[Array, Array]] = []
    blocks: list[CellBlock] = []
    names: list[tuple[str, int, int]] = []
    groups: _Groups = {}
    for title, body in _sections(content, modern, types):
        if isinstance(body, bytes):
            names += _names(body)
        elif title.endswith("Entities"):
            groups |= _entities(body, partitioned=title != "Entities")
        elif title == "Elements":
            blocks += _elements_4(body, groups) if modern else _elements_2(body)
        else:
            nodes += _nodes_4(body) if modern else _nodes_2(body, parametric=title != "Nodes")
    if not nodes:
        raise ValueError("it has no nodes. Is it cut short, or was it saved before it was meshed?")
    labels, points = (np.concatenate(parts) for parts in zip(*nodes, strict=True))
    known, first, place = np.unique(labels, return_index=True, return_inverse=True)
    if not np.array_equal(points[first][place], points, equal_nan=True):
        raise ValueError("two of its nodes have the same number.")

    def numbered(block: CellBlock) -> CellBlock:
        found = np.searchsorted(known, block.nodes)
        return replace(block, nodes=np.where(np.append(known, -1)[found] == block.nodes, found, -1))

    mesh = assemble([(points[first], [numbered(block) for block in blocks])], names)
    mesh.tagged_cells = None  # in Gmsh, cells outside all groups have the tag 0
    return mesh


def _opened(content: bytes) -> tuple[bytes, bool, dict[str, str] | None]:
    """The content, whether it has format 4.1, and the types of its numbers if it is binary."""
    if encoding := wide_encoding(content):
        content = content.decode(encoding, errors="replace").encode()
    content = content.removeprefix(codecs.BOM_UTF8).lstrip()
    content = re.sub(rb"\A\$Comments.*?\$EndComments\s*", b"", content, flags=re.DOTALL)
    if not (header := re.match(rb"\$MeshFormat\s+(\d\.?\d?)\s+([01])\s+(\d+)[ \t\r]*\n?", content)):
        raise ValueError("it does not begin with $MeshFormat, so it is not a Gmsh mesh.")
    version, size = header[1].decode(), header[3].decode()
    if not version.startswith(("2", "4.1")):
        raise ValueError(f"it has format {version}. Save it in format 4.1 or 2.2.")
    modern = version == "4.1"
    if header[2] == b"0":
        return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n"), modern, None
    order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(content[header.end() : header.end() + 4])
    if not order or size not in (("4", "8") if modern else ("8",)):
        raise ValueError("the header of its binary data is damaged.")
    return content, modern, {"int": f"{order}i4", "size": f"{order}i{size}", "real": f"{order}f8"}


def _sections(
    content: bytes, modern: bool, types: dict[str, str] | None
) -> Iterator[tuple[str, Numbers | bytes]]:
    """Those that describe the mesh. Each must be read to its end before the next is asked for."""
    wanted = {"Nodes", "Elements"}
    wanted |= {"Entities", "PartitionedEntities"} if modern else {"ParametricNodes"}
    at = 0
    while heading := _HEADING.match(content, at):
        title, start, closing = heading[1].decode(), heading.end(), b"$End" + heading[1]
        if (end := content.find(closing, start)) < 0:
            raise ValueError(f"it has no complete ${title} section. Is it cut short?")
        if title == "PhysicalNames":
            yield title, content[start:end]
        elif title in wanted:
            data = content[start:end]
            if types and not modern:  # the count is text even here
                count, _, data = data.partition(b"\n")
                data = np.array(int(count), types["int"]).tobytes() + data
            body = Numbers(data, types)
            yield title, body
            if not body.exhausted:
                raise ValueError(f"its ${title} section holds more than it claims.")
        at = end + len(closing)
    if (rest := content[at:].strip(b" \t\r\n\0\x1a")) and b"$" in rest:
        raise ValueError(f"it has {rest[:20]!r} where a section should begin.")


def _names(text: bytes) -> list[tuple[str, int, int]]:
    def decoded(name: bytes) -> str:
        try:
            return name.decode()
        except UnicodeDecodeError:
            return name.decode("cp1252", errors="replace")

    found = _NAME.findall(text)
    if text.split()[:1] != [b"%d" % len(found)]:
        raise ValueError("its $PhysicalNames are not each a dimension, a tag and a name in quotes.")
    return [(decoded(name), int(dim), abs(int(tag))) for dim, tag, name in found if name]


def _entities(numbers: Numbers, partitioned: bool) -> _Groups:
    groups: _Groups = {}
    if partitioned:
        numbers.one("size")
        ghosts = numbers.take("int", 2 * numbers.one("size"))[::2].tolist()
        groups = {(dim, tag): None for tag in ghosts for dim in range(4)}
    for dim, count in enumerate(numbers.take("size", 4).tolist()):
        for _ in range(count):
            entity, parent_dim = numbers.one("int"), dim
            if partitioned:
                parent_dim = numbers.take("int", 2)[0]
                numbers.counted("int")
            numbers.take("real", 6 if dim else 3)
            tags = sorted(set(abs(numbers.counted("int")).tolist()))
            # A cut between partitions carries the groups of the region that it cuts.
            groups[dim, entity] = tags if parent_dim == dim else []
            if dim:
                numbers.counted("int")
    return groups


def _nodes_4(numbers: Numbers) -> Iterator[tuple[Array, Array]]:
    blocks, total = numbers.take("size", 4)[:2].tolist()
    check_counts(total)
    for _ in range(blocks):
        dim, _, parametric = numbers.take("int", 3).tolist()
        labels, width = numbers.counted("size"), 3 + max(dim, 0) * bool(parametric)
        yield labels, numbers.take("real", width * len(labels)).reshape(-1, width)[:, :3]


def _nodes_2(numbers: Numbers, parametric: bool) -> Iterator[tuple[Array, Array]]:
    check_counts(count := numbers.one("int"))
    if not parametric:
        yield numbers.nodes(count)
        return
    for _ in range(count):
        yield numbers.nodes(1)
        dim = int(numbers.take("int", 2)[0])
        numbers.take("real", dim if dim < 3 else 0)


def _elements_4(numbers: Numbers, groups: _Groups) -> Iterator[CellBlock]:
    blocks, total = numbers.take("size", 4)[:2].tolist()
    check_counts(0, total)
    for _ in range(blocks):
        dim, entity, code = numbers.take("int", 3).tolist()
        kind, order = _cell(code)
        width = 1 + len(order)
        rows = numbers.take("size", numbers.one("size") * width).reshape(-1, width)
        nodes, total = rows[:, 1 + order], total - len(rows)
        if (tags := groups.get((dim, entity), [])) is not None:
            for tag in tags or [0]:
                yield CellBlock(kind, nodes, np.full(len(nodes), tag) if tag else None)
    if total:
        raise ValueError("its $Elements section does not hold as many as it claims.")


def _elements_2(numbers: Numbers) -> Iterator[CellBlock]:
    check_counts(0, left := numbers.one("int"))
    while left > 0:
        # As text, a row has a label, the type and the count of tags. In binary, a header has the
        # type, the count of rows and that of tags.
        first, second, count = numbers.take("int", 3, peek=True).tolist()
        kind, order = _cell(first if numbers.binary else second)
        if count < 0 or (numbers.binary and second < 1):
            raise ValueError("an element has a count below zero.")
        width = count + len(order)
        if not numbers.binary:
            rows = numbers.run(3 + width, slice(1, 3), left)[:, 3:]
        else:
            blocks = numbers.run(3 + second * (1 + width), slice(0, 3), left // second)
            rows = blocks[:, 3:].reshape(-1, 1 + width)[:, 1:]
        left -= len(rows)
        tags = np.where(rows[:, 0], abs(rows[:, 0]), UNTAGGED) if count else None
        yield CellBlock(kind, rows[:, count + order], tags)


@functools.cache
def _cell(code: int) -> tuple[str, Array]:
    """The kind of cell of one of Gmsh's types, and the place of each of DOLFINx's nodes."""
    if code in _STRAIGHT:
        return _STRAIGHT[code][0], np.array(_STRAIGHT[code][1])
    if code not in _CURVED:
        raise ValueError(f"it has cells of Gmsh's type {code}, which is not supported.")
    with gmsh_model() as gmsh:
        title, dim, degree, width, points, _ = gmsh.model.mesh.getElementProperties(code)
    kind = title.split()[0].lower().replace("line", "interval")
    if kind not in DIMENSIONS or degree_of_cell(kind, width) != degree:
        raise incomplete(kind, width)
    points = np.reshape(points, (width, dim))
    if kind not in ("triangle", "tetrahedron"):  # Gmsh's others reach from -1 to 1
        points = (points + 1) / 2
    return kind, np.argsort(lattice_nodes(kind, degree, points))
