"""Gmsh's mesh files, of formats 2.2 and 4.1."""

import codecs
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ...algebra.arrays import Array
from ...geometry.distribute import MeshArrays
from ...geometry.meshing import gmsh_model
from ..files import wide_encoding
from .blocks import CellBlock, assemble, check_counts

_CELL_TYPES = {"Line": "interval", "Quadrilateral": "quadrilateral"}


def read_gmsh(path: Path) -> MeshArrays:
    # Gmsh runs any text that is not a mesh as a script, and so too a file of options beside it.
    # So it gets a checked copy, alone in a folder.
    with tempfile.TemporaryDirectory() as folder, gmsh_model() as gmsh:
        copy = Path(folder, "mesh.msh")
        copy.write_bytes(_checked(path.read_bytes()))
        try:
            gmsh.merge(str(copy))
        except Exception as error:  # Gmsh raises nothing narrower
            raise ValueError(
                f"Gmsh finds it damaged: {str(error).replace(str(copy), 'it')}."
            ) from None
        labels, coordinates, _ = gmsh.model.mesh.getNodes()
        order = np.argsort(labels)
        blocks = [
            block
            for entity in gmsh.model.getEntities()
            for block in _blocks(gmsh, labels[order], *entity)
        ]
        groups = gmsh.model.getPhysicalGroups()
        names = {name: group for group in groups if (name := gmsh.model.getPhysicalName(*group))}
    return assemble(coordinates.reshape(-1, 3)[order], blocks, names, gmsh_order=True)


def _blocks(gmsh: Any, labels: Array, dim: int, entity: int) -> list[CellBlock]:
    blocks = []
    codes, _, all_nodes = gmsh.model.mesh.getElements(dim, entity)
    for code, nodes in zip(codes, all_nodes, strict=True):
        title, _, _, width, *_ = gmsh.model.mesh.getElementProperties(code)
        kind = _CELL_TYPES.get(word := title.split()[0], word.lower())
        cells = np.searchsorted(labels, nodes).reshape(-1, width)
        for tag in gmsh.model.getPhysicalGroupsForEntity(dim, entity).tolist() or [0]:
            blocks.append(CellBlock(kind, cells, np.full(len(cells), abs(tag))))
    return blocks


def _checked(content: bytes) -> bytes:
    """Refuse what would have Gmsh take memory for counts that the file cannot hold."""
    if encoding := wide_encoding(content):
        content = content.decode(encoding, errors="replace").encode()
    content = content.removeprefix(codecs.BOM_UTF8).lstrip()
    content = re.sub(rb"\A\$Comments.*?\$EndComments\s*", b"", content, flags=re.DOTALL)
    if not (header := re.match(rb"\$MeshFormat\s+(\d\.?\d?)\s+([01])\s", content)):
        raise ValueError("it does not begin with $MeshFormat, so it is not a Gmsh mesh.")
    version, binary = header[1].decode(), header[2] == b"1"
    if not version.startswith(("2", "4.1")):
        raise ValueError(f"it has format {version}. Save it in format 4.1 or 2.2.")
    if not binary:  # Gmsh misreads mixed line ends.
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    counts = []
    for section in (b"Nodes", b"Elements"):
        start = re.search(rb"\n\$" + section + rb"[ \t\r]*\n", content)
        end = content.rfind(b"$End" + section)
        if not start or end < start.end():
            raise ValueError(f"it has no complete ${section.decode()} section. Is it cut short?")
        head = content[start.end() : start.end() + 100]
        if version == "4.1" and binary:
            claimed = [int.from_bytes(head[i : i + 8], "little") for i in (0, 8)]
        else:
            claimed = [int(word) for word in head.split(b"\n")[0].split()[:2] if word.isdigit()]
        counts.append(max(claimed, default=-1))
        check_counts(*counts)
        if counts[-1] > end - start.end():
            raise ValueError(
                f"it claims {counts[-1]} {section.decode().lower()}, more than it can hold."
            )
    return content
