"""VTK's XML files, which ParaView and PyVista open."""

import html
import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np

from ...geometry.gather import VTK_CELLS, Grid
from ..meshes.blocks import vtk_order
from ..meshes.vtu_file import CELL_TYPES


def write_vtu(grid: Grid, path: Path) -> None:
    from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkUnstructuredGrid
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    nodes, (vertices, code) = grid.cells, VTK_CELLS[grid.cell_type]
    if grid.degree > 1:
        code = next(c for c, n in CELL_TYPES[grid.cell_type].items() if n in (nodes.shape[1], None))
        order = vtk_order(grid.cell_type, nodes.shape[1])
        order[: len(vertices)] = np.arange(len(vertices))  # these are in VTK's order already
        nodes = nodes[:, np.argsort(order)]
    mesh, points, cells = vtkUnstructuredGrid(), vtkPoints(), vtkCellArray()
    points.SetData(numpy_to_vtk(grid.points))
    connectivity = numpy_to_vtkIdTypeArray(nodes.astype(np.int64).ravel(), deep=True)
    cells.SetData(nodes.shape[1], connectivity)
    mesh.SetPoints(points)
    mesh.SetCells(code, cells)
    for name, values in grid.data.items():
        (array := numpy_to_vtk(values)).SetName(html.escape(_legal(name)))  # VTK would not
        (mesh.GetCellData() if name in grid.cell_data else mesh.GetPointData()).AddArray(array)
    writer = vtkXMLUnstructuredGridWriter()
    writer.SetInputData(mesh)
    writer.SetDataModeToBinary()
    writer.SetHeaderTypeToUInt64()
    writer.SetCompressorTypeToNone()
    writer.WriteToOutputStringOn()  # VTK would only log a full disk
    if not writer.Write():
        raise OSError("VTK could not write the fields")
    path.write_text(writer.GetOutputString(), encoding="utf-8")


def write_pvtu(grid: Grid, pieces: list[str], path: Path) -> None:
    """The index of the ranks' files, which all hold arrays like this grid's."""
    root = Element("VTKFile", type="PUnstructuredGrid", version="1.0")
    index, points = SubElement(root, "PUnstructuredGrid"), {"Points": grid.points}
    sections = {"PPoints": points, "PPointData": grid.point_data, "PCellData": grid.cell_data}
    for title, arrays in sections.items():
        section = SubElement(index, title)
        for name, array in zip(map(_legal, arrays), arrays.values(), strict=True):
            kind, width = array.dtype.name.title(), str(math.prod(array.shape[1:]))
            SubElement(section, "PDataArray", type=kind, Name=name, NumberOfComponents=width)
    index.extend(Element("Piece", Source=piece) for piece in pieces)
    ElementTree(root).write(path, encoding="utf-8")


def _legal(name: str) -> str:
    """Without the characters that XML cannot hold."""
    return re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", "?", name)
