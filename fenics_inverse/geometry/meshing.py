"""Meshing with Gmsh."""

import ctypes
import functools
import shutil
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, SupportsFloat

from mpi4py import MPI

import numpy as np

from ..algebra.arrays import Array
from ..algebra.lifetime import trim_heap
from ..algebra.parallel import on_root
from ..options import require
from .distribute import MeshArrays, distribute
from .domain import Domain

_SIMPLICES = {1: ("interval", 1), 2: ("triangle", 2), 3: ("tetrahedron", 4)}  # with Gmsh's type
_OPTIONS = {
    "General.Terminal": 0,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.Algorithm3D": 10,  # HXT, which is several times as fast as the default
    "General.NumThreads": 1,  # with more, the mesh would differ from run to run
}
# Frontal-Delaunay gives the best triangles. But inside a wall of some thousands of nodes its first
# points would make slivers, so it rejects them and stops without a word. Plain Delaunay does not.
_ALGORITHMS = 6, 5
_MOST_EXCESS = 4  # the longest edges of sound tetrahedra are up to 2.5 times their size
MOST_NODES = 2e7


def mesh_with_gmsh(
    comm: MPI.Intracomm, dim: int, describe: Callable[[Any], None], *, scale: float = 1.0
) -> Domain:
    """Mesh a geometry with simplices on rank 0, and distribute it.

    Args:
        comm: The ranks that will share the mesh.
        dim: 2 or 3.
        describe: Builds the geometry in the `gmsh` module that it is given. Physical groups of
            facets and of cells become tags.
        scale: The length of Gmsh's unit. Its tolerances are absolute, so shapes are built at a
            size near one, which also gives the same mesh in metres and in millimetres.

    Example:
        >>> from mpi4py import MPI
        >>> import fenics_inverse as fi
        >>> def ellipse(gmsh):
        ...     gmsh.model.occ.addDisk(0, 0, 0, 2, 1)
        ...     gmsh.model.occ.synchronize()
        ...     fi.toolkit.set_gmsh_size(gmsh, "0.2")
        >>> fi.toolkit.mesh_with_gmsh(MPI.COMM_WORLD, 2, ellipse).bounds[1].round(1)
        array([2., 1., 0.])
    """

    def build() -> MeshArrays:
        for algorithm in _ALGORITHMS:
            with gmsh_model() as gmsh:
                gmsh.option.setNumber("Mesh.Algorithm", algorithm)
                describe(gmsh)
                gmsh.model.mesh.generate(dim)
                arrays, excess = _extract(gmsh, dim, scale), _excess(gmsh, dim)
            if excess <= _MOST_EXCESS:
                return arrays
        note = f"Gmsh has left a cell {excess:.3g} times the size that was asked for."
        warnings.warn(note, RuntimeWarning, stacklevel=2)
        return arrays

    domain = distribute(comm, on_root(comm, build))
    trim_heap()
    return domain


def check_lengths(**lengths: float) -> None:
    """Refuse, by its name, a length that is not positive and finite.

    Example:
        >>> import fenics_inverse as fi
        >>> fi.toolkit.check_lengths(radius=0.1, height=-1.0)
        Traceback (most recent call last):
        ValueError: height must be a positive length, but it is -1.0.
    """
    for name, length in lengths.items():
        require(length, SupportsFloat, name, "a number")
        if not 0 < length < np.inf:
            raise ValueError(f"{name} must be a positive length, but it is {length}.")


def check_size(size: float, volume: float, dim: int) -> None:
    """Refuse a cell size that would exhaust the memory, as one in the wrong unit does.

    Example:
        >>> import fenics_inverse as fi
        >>> fi.toolkit.check_size(0.01, volume=1.0, dim=3)  # which passes
    """
    check_lengths(size=size)
    if (nodes := volume / size**dim) > MOST_NODES:
        raise ValueError(
            f"A cell size of {size:g} would give about {nodes:.0e} nodes, and the limit is "
            f"{MOST_NODES:.0e}. Is it in the same unit as the shape?"
        )


@contextmanager
def gmsh_model() -> Iterator[Any]:
    """The `gmsh` module with a new session, which shares nothing with one that is open."""
    try:
        import gmsh
    except OSError as error:
        raise ImportError(
            f"Gmsh cannot load a system library ({error}). On Debian or Ubuntu, install "
            "libglu1-mesa libxcursor1 libxinerama1 libxft2 libxrender1 libgomp1."
        ) from error
    theirs, copies = gmsh.lib, 0
    try:
        while gmsh.isInitialized():
            gmsh.lib = _library_copy(gmsh.libpath, copies := copies + 1)
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        gmsh.lib.gmshModelMeshGenerate = functools.partial(_wait, gmsh.lib["gmshModelMeshGenerate"])
        try:
            for name, value in _OPTIONS.items():
                gmsh.option.setNumber(name, value)
            gmsh.model.add("fenics_inverse")
            yield gmsh
        finally:
            del gmsh.lib.gmshModelMeshGenerate
            if isinstance(sys.exception(), KeyboardInterrupt):  # it may be meshing still
                gmsh.option.setNumber("Mesh.MeshSizeFactor", 1e22)  # which ends that soon in 2D
                with suppress(AttributeError):  # Destroying its globals at exit would then crash.
                    (libc := ctypes.CDLL(None)).on_exit(libc["_exit"], None)
            else:
                gmsh.lib.gmshFinalize(ctypes.byref(ctypes.c_int()))  # gmsh.finalize resets Ctrl-C
    finally:
        gmsh.lib = theirs


def _wait(function: Callable[..., None], *arguments: Any) -> None:
    """Gmsh is deaf to Ctrl-C, but a wait for its thread is not."""
    (thread := threading.Thread(target=function, args=arguments, daemon=True)).start()
    thread.join()


@functools.cache
def _library_copy(library: str, number: int) -> ctypes.CDLL:
    """Gmsh again, with global variables of its own.

    Its interface can neither list the options nor restore the bounding box, so a session cannot be
    lent and handed back. A library loads anew only from another file.
    """
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        try:
            copy = shutil.copyfile(library, Path(folder, f"{number}_{Path(library).name}"))
            return ctypes.CDLL(str(copy))
        except OSError as error:
            raise RuntimeError(
                f"A Gmsh session is open, and a second one cannot be loaded beside it ({error}). "
                "Call gmsh.finalize() first."
            ) from error


def set_gmsh_size(gmsh: Any, formula: str) -> None:
    """Set the cell size to a formula in x, y, z and the fields F1, F2, ... It is checked afterwards.

    Example:
        >>> from mpi4py import MPI
        >>> import fenics_inverse as fi
        >>> def graded(gmsh):
        ...     gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
        ...     gmsh.model.occ.synchronize()
        ...     fi.toolkit.set_gmsh_size(gmsh, "0.02 + 0.2 * x")
        >>> domain = fi.toolkit.mesh_with_gmsh(MPI.COMM_WORLD, 2, graded)
    """
    field = gmsh.model.mesh.field.add("MathEval")
    gmsh.model.mesh.field.setString(field, "F", formula)
    gmsh.model.mesh.field.setAsBackgroundMesh(field)
    gmsh.model.setAttribute("size", [str(field)])


def gmsh_simplices(gmsh: Any, dim: int) -> tuple[Array, Array]:
    """The nodes that the simplices use, shape (n, 3), and the simplices.

    Example:
        >>> from mpi4py import MPI
        >>> import fenics_inverse as fi
        >>> def square(gmsh):
        ...     gmsh.model.occ.addRectangle(0, 0, 0, 1, 1)
        ...     gmsh.model.occ.synchronize()
        ...     gmsh.model.mesh.generate(2)
        ...     nodes, triangles = fi.toolkit.gmsh_simplices(gmsh, 2)
        ...     print(nodes.shape[1], triangles.shape[1])
        >>> domain = fi.toolkit.mesh_with_gmsh(MPI.COMM_WORLD, 2, square)
        3 3
    """
    labels, coordinates, _ = gmsh.model.mesh.getNodes()
    corners = gmsh.model.mesh.getElementsByType(_SIMPLICES[dim][1])[1]
    used, cells = np.unique(corners, return_inverse=True)
    order = np.argsort(labels)
    points = coordinates.reshape(-1, 3)[order[np.searchsorted(labels[order], used)]]
    return points, cells.reshape(-1, dim + 1)


def _excess(gmsh: Any, dim: int) -> float:
    """The largest ratio of a cell's longest edge to the size that was set at its corners."""
    if "size" not in gmsh.model.getAttributeNames():
        return 0.0
    view, (field,) = gmsh.plugin.run("NewView"), gmsh.model.getAttribute("size")
    gmsh.plugin.setNumber("MeshSizeFieldView", "MeshSizeField", int(field))
    gmsh.plugin.run("MeshSizeFieldView")
    _, nodes, values, *_ = gmsh.view.getHomogeneousModelData(view, 0)
    sizes = np.zeros(int(nodes.max()) + 1)
    sizes[nodes] = values * gmsh.option.getNumber("Mesh.MeshSizeFactor")
    cells, corners = gmsh.model.mesh.getElementsByType(_SIMPLICES[dim][1])
    longest = gmsh.model.mesh.getElementQualities(cells, "maxEdge")
    return np.max(longest / sizes[corners].reshape(len(cells), dim + 1).max(axis=1), initial=0.0)


def _extract(gmsh: Any, dim: int, scale: float) -> MeshArrays:
    (points, cells), (cell_type, code) = gmsh_simplices(gmsh, dim), _SIMPLICES[dim]
    labels, corners = gmsh.model.mesh.getElementsByType(code)
    used = np.unique(corners)
    arrays = MeshArrays(points[:, :dim] * scale, cells, cell_type)
    facets, values = [], []
    for _, tag in gmsh.model.getPhysicalGroups(dim - 1):
        arrays.facet_names[gmsh.model.getPhysicalName(dim - 1, tag)] = tag
        for entity in gmsh.model.getEntitiesForPhysicalGroup(dim - 1, tag):
            nodes = gmsh.model.mesh.getElementsByType(_SIMPLICES[dim - 1][1], entity)[1]
            facets.append(np.searchsorted(used, nodes).reshape(-1, dim))
            values.append(np.full(len(facets[-1]), tag))
    if facets:
        arrays.facets, arrays.facet_values = np.vstack(facets), np.concatenate(values)
    if groups := gmsh.model.getPhysicalGroups(dim):
        arrays.cell_values = np.zeros(len(cells), dtype=np.int32)
        for _, tag in groups:
            arrays.cell_names[gmsh.model.getPhysicalName(dim, tag)] = tag
            for entity in gmsh.model.getEntitiesForPhysicalGroup(dim, tag):
                own = np.isin(labels, gmsh.model.mesh.getElementsByType(code, entity)[0])
                if arrays.cell_values[own].any():
                    raise ValueError(
                        "Two physical groups share cells, but a cell has only one tag."
                    )
                arrays.cell_values[own] = tag
        arrays.tagged_cells = arrays.cell_values != 0
    return arrays
