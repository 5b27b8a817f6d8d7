"""Gmsh's mesh files, of formats 2.2 and 4.1."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...algebra.arrays import Array
from ...geometry.distribute import MeshArrays
from ...geometry.ordering import lattice_nodes
from ..files import decoded
from ..libraries import gmsh_cells, isolated
from .blocks import UNTAGGED, CellBlock, Names, assemble
from .validity import cell_degree, check_counts

_HEADING = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")
_WANTED = ("MeshFormat", "Entities", "PartitionedEntities", "Nodes", "ParametricNodes", "Elements")


def read_gmsh(path: Path) -> MeshArrays:
    """Gmsh would run any other text as a script, so it is given only the sections of a mesh."""
    content = path.read_bytes()
    if is_text := not re.search(rb"\$MeshFormat\s+\S+\s+1\s", content):
        content = re.sub(r"\r+\n?", "\n", decoded(content, path)).encode()
    sections = [(title, body) for title, body in _sections(content) if title != "Comments"]
    if not sections or sections[0][0] != "MeshFormat":
        raise ValueError("it does not begin with $MeshFormat, so it is not a Gmsh mesh.")
    if not (version := sections[0][1].split()[0].decode()).startswith(("2", "4.1")):
        raise ValueError(f"it has format {version}. Save it in format 4.1 or 2.2.")
    given, names, claimed = b"", [], 0
    for title, body in sections:
        if is_text and title in ("Nodes", "Elements"):
            body = _tidied(title, body)
        if title == "Elements" and version != "4.1":
            claimed += int(body.partition(b"\n")[0])
        if title == "PhysicalNames":
            names += _names(decoded(body, path))
        elif title in _WANTED:
            given += f"${title}\n".encode() + body.rstrip(b" \t") + f"$End{title}\n".encode()
    labels, points, parts = isolated(gmsh_cells, given)
    if claimed not in (0, sum(len(rows) for _, rows in parts)):
        raise ValueError("some of its elements have the same number.")
    labels, first = np.unique(labels, return_index=True)
    if len(labels) < len(points):
        raise ValueError("two of its nodes have the same number.")
    blocks = [_block(properties, rows, labels) for properties, rows in parts]
    mesh = assemble([(points[first], blocks)], names)
    mesh.tagged_cells = None  # in Gmsh, cells outside all groups have the tag 0
    return mesh


def _sections(content: bytes) -> Iterator[tuple[str, bytes]]:
    at = 0
    while heading := _HEADING.match(content, at):
        title, closing = heading[1].decode(), b"$End" + heading[1]
        if (end := content.find(closing, heading.end())) < 0:
            raise ValueError(f"it has no complete ${title} section. Is it cut short?")
        yield title, content[heading.end() : end]
        at = end + len(closing)
    if at and b"$" in (rest := content[at:].strip()):
        raise ValueError(f"it has {rest[:20]!r} where a section should begin.")


def _tidied(title: str, text: bytes) -> bytes:
    """A section of nodes or elements. Gmsh would pass over lines that are too many, or repeat."""
    head, *lines = filter(None, map(bytes.strip, text.splitlines()))
    count, *more = map(int, head.split())
    check_counts(max([count, *more[:1]]) if title == "Nodes" else 0)
    if more:  # format 4.1 has a line for each block, and two for each node
        count += more[0] * (2 if title == "Nodes" else 1)
    elif title == "Elements":  # which converters may number from 1 for each type
        lines = [b"%d %b" % (n, line.split(None, 1)[1]) for n, line in enumerate(lines, 1)]
    elif len({line.split()[0] for line in lines}) < len(set(lines)):
        raise ValueError("two of its nodes have the same number.")
    if count > len(text):
        raise ValueError(f"its ${title} section claims more than it can hold.")
    if len(lines) > count:
        raise ValueError(f"its ${title} section holds more than it claims.")
    return b"\n".join([head, *lines, b""])


def _names(text: str) -> Names:
    found = re.findall(r'^\s*(\d+)\s+(-?\d+)\s+"(.*)"\s*$', text, re.MULTILINE)
    if text.split()[:1] != [str(len(found))]:
        raise ValueError("its $PhysicalNames are not each a dimension, a tag and a name in quotes.")
    return [(name, int(dim), abs(int(tag))) for dim, tag, name in found if name]


def _block(properties: Any, rows: Array, labels: Array) -> CellBlock:
    """From rows of a cell's label, its group and its nodes' labels."""
    title, dim, degree, width, points, _ = properties
    kind, order = title.split()[0].lower().replace("line", "interval"), np.arange(width)
    if dim:
        cell_degree(kind, width, degree)
        points = np.reshape(points, (width, dim))
        if kind not in ("triangle", "tetrahedron"):  # Gmsh's others reach from -1 to 1
            points = (points + 1) / 2
        order = np.argsort(lattice_nodes(kind, degree, points))
    rows = rows[np.argsort(rows[:, 0], stable=True)]
    tags = np.where(rows[:, 1], rows[:, 1], UNTAGGED)
    return CellBlock(kind, np.searchsorted(labels, rows[:, 2 + order]), tags)
