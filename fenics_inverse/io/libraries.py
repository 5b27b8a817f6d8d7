"""The readers of Gmsh, VTK and SciPy, in a process of their own.

On a damaged file they may crash, loop, or take all the memory that it claims. So this module is
run as a script, within limits, and imports nothing of the package.
"""

import itertools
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

_SPARE = 2**30  # Gmsh takes a node 0 for one without a label, and gives it this one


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


def gmsh_cells(path: str) -> tuple[Any, Any, list[Any]]:
    """The nodes' labels and points, and for each type of cell its properties and a table.

    A row has a cell's label, a group or 0, and the labels of its nodes. In format 2 each cell has its
    own group, which Gmsh keeps only if it takes it for the entity.
    """
    import gmsh

    by_cell = Path(path).read_bytes().split(None, 2)[1].startswith(b"2")
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("Mesh.SwitchElementTags", by_cell)
    gmsh.option.setNumber("Mesh.PartitionConvertMsh2", 0)
    gmsh.option.setNumber("Mesh.FirstNodeTag", _SPARE)
    _merge(gmsh, path)
    model = gmsh.model
    tables: dict[int, list[Any]] = defaultdict(list)
    for dim, entity in model.getEntities():
        groups = [entity] if by_cell else model.getPhysicalGroupsForEntity(dim, entity)
        if entity < 0:  # which would stand for all entities
            model.setTag(dim, entity, entity := _SPARE - entity)
        is_cut = model.getParent(dim, entity)[0] > dim  # with the groups of the region that it cuts
        if not (is_cut or model.getType(dim, entity).startswith("Ghost")):
            for code, labels, nodes in zip(*model.mesh.getElements(dim, entity), strict=True):
                rows = np.c_[labels, nodes.reshape(len(labels), -1) % _SPARE].astype(int)
                tables[code] += [np.insert(rows, 1, abs(tag), 1) for tag in list(groups) or [0]]
    labels, points, _ = model.mesh.getNodes(returnParametricCoord=False)
    parts = [(model.mesh.getElementProperties(code), np.vstack(tables[code])) for code in tables]
    return labels.astype(int) % _SPARE, points.reshape(-1, 3), parts


def _merge(gmsh: Any, path: str, entities: int = 0) -> None:
    """meshio leaves out the entities that have no nodes of their own, so they are made if need be."""
    gmsh.model.add("mesh")
    for dim, tag in itertools.product(range(4), range(entities)):
        gmsh.model.addDiscreteEntity(dim, tag + 1)
    try:
        gmsh.merge(path)
    except Exception as error:  # Gmsh has no class of its own
        unknown = re.match(r"Unknown entity (\d+)", str(error))
        if not unknown or int(unknown[1]) <= entities:
            raise
        _merge(gmsh, path, 2 * int(unknown[1]))


def vtk_pieces(path: str) -> list[dict[str, Any]]:
    """The arrays of each piece that has cells."""
    pieces = _vtk_pieces(path)
    if errors := [piece for piece in pieces if isinstance(piece, str)]:
        raise ValueError(errors[0])
    # VTK reads as many cells as a piece claims. It must fail to find one more.
    claim, file = rb"(NumberOfCells=.\s*)([1-9]\d*)", Path(path)
    file.write_bytes(re.sub(claim, lambda m: b"%b%d" % (m[1], int(m[2]) + 1), file.read_bytes()))
    if not all(isinstance(piece, str) for piece in _vtk_pieces(path)):
        raise ValueError("it holds more cells than it claims")
    return pieces


def _vtk_pieces(path: str) -> list[Any]:
    """The same, with the error that VTK logs in place of a piece that it cannot read."""
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    vtkOutputWindow.SetInstance(log := vtkStringOutputWindow())
    reader, pieces = vtkXMLUnstructuredGridReader(), []
    reader.SetFileName(path)
    reader.UpdateInformation()
    reader.GetPointDataArraySelection().DisableAllArrays()
    for number in range(count := max(reader.GetNumberOfPieces(), 1)):
        reader.UpdatePiece(number, count, 0)
        if error := re.search(r"ERROR.*\n.*?: (.*)", log.GetOutput()):
            pieces.append(error[1])
            vtkOutputWindow.SetInstance(log := vtkStringOutputWindow())
        elif (grid := reader.GetOutput()).GetNumberOfCells():
            pieces.append(_vtk_arrays(grid))
    return pieces


def xdmf_grids(path: str) -> list[dict[str, Any]]:
    """The arrays of each grid, from an HDF5 file that holds the XML too."""
    import h5py
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    with h5py.File(path) as file:
        (xml := Path(f"{path}.xdmf")).write_bytes(file["xml"][()])
    (reader := vtkXdmfReader()).SetFileName(str(xml))
    reader.Update()
    return _vtk_leaves(reader.GetOutputDataObject(0))


def _vtk_leaves(data: Any) -> list[dict[str, Any]]:
    if data and data.IsA("vtkMultiBlockDataSet"):
        blocks = map(data.GetBlock, range(data.GetNumberOfBlocks()))
        return [leaf for block in blocks for leaf in _vtk_leaves(block)]
    if not (data and data.IsA("vtkUnstructuredGrid") and data.GetPoints()):
        raise ValueError("a grid is structured, or lacks its cells or its points")
    return [_vtk_arrays(data)]


def _vtk_arrays(grid: Any) -> dict[str, Any]:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    def named(data: Any) -> dict[str, Any]:
        arrays = map(data.GetArray, range(data.GetNumberOfArrays()))
        return {a.GetName() or "": vtk_to_numpy(a) for a in arrays if a is not None}

    degrees = grid.GetCellData().GetHigherOrderDegrees()
    return {
        "points": vtk_to_numpy(grid.GetPoints().GetData()),
        "connectivity": vtk_to_numpy(grid.GetCells().GetConnectivityArray()),
        "offsets": vtk_to_numpy(grid.GetCells().GetOffsetsArray()),
        "types": np.array([*map(grid.GetCellType, range(grid.GetNumberOfCells()))]),
        "degrees": None if degrees is None else vtk_to_numpy(degrees),
        "data": named(grid.GetCellData()),
        "names": named(grid.GetFieldData()),
    }


def load_mat(path: str) -> dict[str, Any]:
    from scipy.io import loadmat

    return loadmat(path)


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
