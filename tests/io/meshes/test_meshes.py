import dolfinx
import meshio
import numpy as np
import pytest

import fenics_inverse as fi
from fenics_inverse.geometry.meshing import gmsh_model
from helpers import data_path


def volume(domain):
    return fi.Regions(domain, None).sizes[0]


def write_gmsh(path, dim=2, *, groups=True, version=4.1, binary=False, order=1, quads=False):
    """A disk of radius 1, or a unit cube, with the boundary group "rim"."""
    with gmsh_model() as gmsh:
        gmsh.model.occ.addDisk(0, 0, 0, 1, 1) if dim == 2 else gmsh.model.occ.addBox(
            0, 0, 0, 1, 1, 1
        )
        gmsh.model.occ.synchronize()
        if groups:
            gmsh.model.addPhysicalGroup(dim, [1], 7, name="body")
            gmsh.model.addPhysicalGroup(dim - 1, [1], 3, name="rim")
        options = {
            "MshFileVersion": version,
            "Binary": binary,
            "MeshSizeMax": 0.5,
            "ElementOrder": order,
        }
        for name, value in (options | {"SubdivisionAlgorithm": (dim - 1) * quads}).items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(dim)
        gmsh.write(str(path))
    return path


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("groups", [False, True])
def test_gmsh_formats(tmp_path, groups, version, binary):
    domain = fi.read_mesh(
        write_gmsh(tmp_path / "a.msh", groups=groups, version=version, binary=binary, order=2)
    )
    assert (domain.mesh.geometry.dim, volume(domain)) == (2, pytest.approx(np.pi, rel=1e-3))
    if groups:
        assert fi.Regions(domain, ["rim"]).sizes == pytest.approx(2 * np.pi, rel=1e-3)
        assert domain.cell_names == {"body": 7}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("suffix", [".msh", ".vtu", ".xdmf"])
@pytest.mark.parametrize(
    ("dim", "order", "quads"), [(2, 2, True), (3, 2, False), (3, 1, True), (3, 2, True)]
)
def test_each_kind_of_cell_solves_a_problem_and_is_written(tmp_path, dim, order, quads, suffix):
    path = write_gmsh(tmp_path / "a.msh", dim, order=order, quads=quads, version=2.2)
    if suffix != ".msh":
        mesh = meshio.read(path)
        meshio.write(path := path.with_suffix(suffix), mesh)
    domain = fi.read_mesh(path, scale=2.0)
    assert volume(domain) == pytest.approx(4 * np.pi if dim == 2 else 8, rel=1e-3)
    assert fi.Regions(domain, [3]).sizes == pytest.approx(4 * np.pi if dim == 2 else 4, rel=1e-3)
    if suffix == ".msh":
        plane = fi.interpolate(lambda x: x[0] + 2 * x[1], domain.space("P", order))
        assert fi.values_at(plane, [(0.3, 0.4, 0.5)[:dim]]) == pytest.approx(1.1)
        fi.plot(plane, path=tmp_path / "a.png")


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_gmsh_text_as_an_editor_saves_it(tmp_path, version, encoding):
    path = write_gmsh(tmp_path / "a.msh", version=version)
    clean, ends = fi.read_mesh(path), ["\n", "\r\n", "\r"]
    lines = [line + ends[n % 3] for n, line in enumerate(path.read_text().splitlines())]
    path.write_bytes("".join(lines).encode(encoding))
    edited = fi.read_mesh(path)
    assert volume(edited) == volume(clean)
    assert edited.facet_names == {"rim": 3}


def test_dolfinx_s_own_xdmf_with_tags(tmp_path):
    source = fi.box((0, 0), (2, 3), (3, 3))
    with dolfinx.io.XDMFFile(source.comm, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(source.mesh)
        file.write_meshtags(source.facet_tags, source.mesh.geometry)
    assert fi.Regions(fi.read_mesh(tmp_path / "a.xdmf"), [1, 4]).sizes == pytest.approx([3, 2])


def test_others_files_load_or_name_the_cause():
    for path in sorted(data_path("meshes").glob("*/*.[mx][sd][hm]*")):
        if path.name == "mixedtriquad.msh":
            with pytest.raises(fi.FileError, match=r"mixed cells, quadrilateral.* and triangle"):
                fi.read_mesh(path)
        else:
            assert volume(fi.read_mesh(path)) > 0, path


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("suffix", [".msh", ".vtu", ".xdmf"])
def test_a_file_cut_anywhere_is_refused(tmp_path, suffix):
    path = write_gmsh(tmp_path / "a.msh", binary=True, version=2.2)
    if suffix != ".msh":
        mesh = meshio.read(path)
        meshio.write(path := path.with_suffix(suffix), mesh)
    whole = path.read_bytes()
    for length in np.linspace(0, len(whole) - 5, 12).astype(int):
        path.write_bytes(whole[:length])
        with pytest.raises(fi.FileError, match=f"a{suffix}"):
            fi.read_mesh(path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (
            "a.msh",
            "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n1000000000000\n$EndNodes\n",
            "claims 1e\\+12 nodes",
        ),
        (
            "a.msh",
            "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 9000000 1 1\n$EndNodes\n",
            "more than it can hold",
        ),
        ("a.msh", "Point(1) = {0, 0, 0};\n", "not a Gmsh mesh"),
        (
            "a.vtu",
            '<VTKFile type="UnstructuredGrid"><Piece NumberOfPoints="1000000000000"/></VTKFile>',
            "claims",
        ),
        (
            "a.vtu",
            '<VTKFile type="UnstructuredGrid"><Piece NumberOfPoints="19000000"/></VTKFile>',
            "proportion",
        ),
        (
            "a.xdmf",
            '<Grid><Topology/><Geometry><DataItem Dimensions="1000000000000 3"/></Geometry></Grid>',
            "claims",
        ),
        ("a.stl", "solid", "must end in"),
    ],
)
def test_absurd_files_are_refused(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(fi.FileError, match=message):
        fi.read_mesh(tmp_path / name)


def test_a_size_in_the_wrong_unit_is_refused():
    with pytest.raises(ValueError, match="same unit"):
        fi.cylinder(25, 50, size=0.0015)
