"""Gmsh's and VTK's readers, in a process of their own.

On a damaged file they may crash, loop, or take all the memory that it claims. So this module is
run as a script, within limits, and imports nothing of the package.
"""

import os
import pickle
import re
import resource
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np


def isolated[T](reader: Callable[[str], T], content: bytes) -> T:
    """What a reader of this module makes of a file's content. Any failure is a ValueError."""
    settings = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:  # where Gmsh finds no script of options
        (path := Path(folder, "mesh")).write_bytes(content)
        command = [sys.executable, "-P", __file__, reader.__name__, str(path)]
        done = subprocess.run(
            command, input=b"", capture_output=True, env=os.environ | settings, process_group=0
        )
        if not done.returncode:
            return pickle.loads(path.read_bytes())
    last = done.stderr.decode(errors="replace").replace(str(path), "it").strip().split("\n")[-1]
    cause = last.split(": ", 1)[-1] if done.returncode == 1 else "its reader broke down"
    raise ValueError(f"it cannot be read ({cause[:200].rstrip('. ')}). Is it damaged or cut short?")


def gmsh_4(path: str, *, by_cell: bool = False) -> tuple[Any, Any, list[Any]]:
    """The nodes' labels and points, and for each type of cell its properties and a table.

    A row has a group, or 0, and a cell's nodes. The rows follow the cells' labels.
    """
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("Mesh.SwitchElementTags", by_cell)
    gmsh.option.setNumber("Mesh.PartitionConvertMsh2", 0)
    gmsh.merge(path)
    model, tables, parts = gmsh.model, defaultdict(list), []
    for dim, entity in model.getEntities():
        groups = [entity] if by_cell else model.getPhysicalGroupsForEntity(dim, entity)
        is_cut = model.getParent(dim, entity)[0] > dim  # with the groups of the region that it cuts
        if not (is_cut or model.getType(dim, entity).startswith("Ghost")):
            for code, labels, nodes in zip(*model.mesh.getElements(dim, entity), strict=True):
                rows = np.column_stack([labels, nodes.reshape(len(labels), -1)]).astype(np.int64)
                tables[code] += [np.insert(rows, 1, tag, axis=1) for tag in list(groups) or [0]]
    for code in tables:
        rows = np.vstack(tables[code])
        parts.append(
            (model.mesh.getElementProperties(code), rows[rows[:, 0].argsort(stable=True), 1:])
        )
    labels, points, _ = model.mesh.getNodes(returnParametricCoord=False)
    return labels.astype(np.int64), points.reshape(-1, 3), parts


def gmsh_2(path: str) -> tuple[Any, Any, list[Any]]:
    """In format 2 each cell has its own group, which Gmsh keeps only if it takes it for the entity."""
    return gmsh_4(path, by_cell=True)


def vtk_pieces(path: str) -> list[dict[str, Any]]:
    """The arrays of each piece that has cells."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    def copy(array: Any) -> Any:
        return None if array is None else np.array(vtk_to_numpy(array))

    def named(data: Any) -> dict[str, Any]:
        arrays = map(data.GetArray, range(data.GetNumberOfArrays()))
        return {array.GetName() or "": copy(array) for array in arrays if array is not None}

    vtkOutputWindow.SetInstance(log := vtkStringOutputWindow())  # VTK raises no errors
    reader, pieces = vtkXMLUnstructuredGridReader(), []
    reader.SetFileName(path)
    reader.UpdateInformation()
    reader.GetPointDataArraySelection().DisableAllArrays()
    for number in range(count := max(reader.GetNumberOfPieces(), 1)):
        reader.UpdatePiece(number, count, 0)
        if error := re.search(r"ERROR.*\n.*?: (.*)", log.GetOutput()):
            raise ValueError(error[1])
        if (grid := reader.GetOutput()).GetNumberOfCells():
            arrays = {
                "points": grid.GetPoints().GetData(),
                "connectivity": grid.GetCells().GetConnectivityArray(),
                "offsets": grid.GetCells().GetOffsetsArray(),
                "degrees": grid.GetCellData().GetHigherOrderDegrees(),
            }
            piece = {name: copy(array) for name, array in arrays.items()}
            piece["types"] = np.array([*map(grid.GetCellType, range(grid.GetNumberOfCells()))])
            pieces.append(piece | {"data": named(grid.GetCellData())})
            pieces[-1]["names"] = named(grid.GetFieldData())
    return pieces


def _serve(name: str, path: Path) -> None:
    size = path.stat().st_size
    limits = {resource.RLIMIT_CORE: 0, resource.RLIMIT_CPU: 10 + size // 10**5}  # in seconds
    if sys.platform == "linux":
        limits[resource.RLIMIT_DATA] = 2**30 + 200 * size
    for kind, most in limits.items():
        now, hard = resource.getrlimit(kind)
        resource.setrlimit(kind, (most if now < 0 else min(most, now), hard))
    path.write_bytes(pickle.dumps(globals()[name](str(path))))


if __name__ == "__main__":
    _serve(sys.argv[1], Path(sys.argv[2]))
