"""Reading a mesh in any of its formats."""

from pathlib import Path

from mpi4py import MPI

from ...algebra.parallel import from_root, on_root
from ...geometry.distribute import MeshArrays, distribute
from ...geometry.domain import Domain
from ...geometry.meshing import check_lengths
from ..files import MOST_MESH_BYTES, PathLike, blaming, existing_file, file_error
from .gmsh_file import read_gmsh
from .nirfast_files import read_nirfast_mesh
from .vtu_file import read_vtu
from .xdmf_file import read_xdmf
from .xdmf_slabs import read_in_slabs

READERS = {".msh": read_gmsh, ".xdmf": read_xdmf, ".xmf": read_xdmf, ".vtu": read_vtu}
READERS[".node"] = read_nirfast_mesh


def read_mesh(
    path: PathLike, *, scale: float = 1.0, comm: MPI.Intracomm = MPI.COMM_WORLD
) -> Domain:
    r"""Read a Gmsh (2.2 or 4.1), XDMF, VTU or NIRFAST mesh, with its groups as tags.

    A flat mesh that is stored with three coordinates becomes 2D. Under MPI, each rank reads a share
    of a large XDMF file.

    Args:
        path: A .msh, .xdmf or .vtu file with one kind of cell. Or NIRFAST's .node, with its .elem and
            any .region beside it. Each cell then takes the label that most of its nodes have.
        scale: A factor on the coordinates, such as 0.001 from mm to m.
        comm: The ranks that will share the mesh.

    Example:
        >>> from pathlib import Path
        >>> import fenics_inverse as fi
        >>> nodes, cells = "3\n1 0 0 0\n2 5 0 0\n3 0 5 0", "1\n1 2 2 7 1 1 2 3"
        >>> parts = {"MeshFormat": "2.2 0 8", "Nodes": nodes, "Elements": cells}
        >>> _ = Path("mm.msh").write_text("".join(f"${k}\n{v}\n$End{k}\n" for k, v in parts.items()))
        >>> fi.read_mesh("mm.msh", scale=1e-3).extent
        0.005
    """
    check_lengths(scale=scale)

    def read() -> MeshArrays:
        file = existing_file(path, MOST_MESH_BYTES)
        if file.suffix.lower() not in READERS:
            raise file_error(file, "a mesh's name must end in .msh, .xdmf, .vtu or .node.")
        with blaming(file):
            try:
                arrays = READERS[file.suffix.lower()](file)
            except (ValueError, OSError) as error:
                raise file_error(file, error) from error
        arrays.points *= scale
        return arrays

    if comm.size > 1 and READERS.get(Path(path).suffix.lower()) is read_xdmf:
        file = from_root(comm, lambda: existing_file(path, MOST_MESH_BYTES))
        if (domain := read_in_slabs(file, scale, comm)) is not None:
            return domain
    return distribute(comm, on_root(comm, read))
