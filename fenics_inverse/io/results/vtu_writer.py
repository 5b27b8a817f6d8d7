"""VTK's XML files, which ParaView and PyVista open."""

import html
import re
from pathlib import Path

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
        (array := numpy_to_vtk(values)).SetName(_escaped(name))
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
    lines = ['<VTKFile type="PUnstructuredGrid" version="1.0">', "<PUnstructuredGrid>"]
    sections = {
        "PPoints": {"Points": grid.points},
        "PPointData": grid.point_data,
        "PCellData": grid.cell_data,
    }
    for title, arrays in sections.items():
        lines.append(f"<{title}>")
        for name, array in arrays.items():
            shape = f'NumberOfComponents="{array.shape[1] if array.ndim > 1 else 1}"'
            lines.append(
                f'<PDataArray type="{array.dtype.name.title()}" Name="{_escaped(name)}" {shape}/>'
            )
        lines.append(f"</{title}>")
    lines += [f'<Piece Source="{_escaped(piece)}"/>' for piece in pieces]
    path.write_text("\n".join([*lines, "</PUnstructuredGrid>", "</VTKFile>\n"]), encoding="utf-8")


def _escaped(name: str) -> str:
    """VTK writes a name into its XML as it stands. Some characters XML cannot hold at all."""
    return html.escape(re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", "?", name))
