"""Each reader against the programs that write its format."""

import re
import struct

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import meshio
import numpy as np
import pytest
import pyvista
from vtkmodules import vtkCommonDataModel, vtkIOXML

import fenics_inverse as fi
from fenics_inverse.geometry.meshing import gmsh_model

SQUARE = np.array([[0.0, 0, 0], [2, 0, 0], [2, 1, 0], [0, 1, 0]])
HALVES = np.array([[0, 1, 2], [0, 2, 3]])


def cells(mesh):
    return mesh.geometry.x[mesh.geometry.dofmaps[0]][np.argsort(mesh.topology.original_cell_index)]


def wall(domain):
    return len(dolfinx.mesh.exterior_facet_indices(domain.mesh.topology))


def tagged(mesh, tags):
    """Each tagged entity's tag and midpoint."""
    if tags is None:
        return []
    mesh.topology.create_connectivity(tags.dim, mesh.topology.dim)
    middles = dolfinx.mesh.compute_midpoints(mesh, tags.dim, tags.indices)
    return sorted(np.column_stack([tags.values, middles]).round(7).tolist())


def assert_straight(domain):
    """A wrong order of nodes would bend the cells."""
    cell, degree = domain.mesh.basix_cell(), domain.mesh.geometry.cmaps[0].degree
    nodes = basix.ufl.element("P", cell, degree, basix.LagrangeVariant.equispaced).basix_element
    weights, x = basix.ufl.element("P", cell, 1).tabulate(0, nodes.points)[0], cells(domain.mesh)
    assert np.allclose(weights @ x[:, : weights.shape[1]], x, atol=1e-6)


def from_gmsh(path, dim=2, *, order=1, parts=0, tensor=False, **options):
    with gmsh_model() as gmsh:
        model, occ = gmsh.model, gmsh.model.occ
        occ.addRectangle(0, 0, 0, 1, 1) if dim == 2 else occ.addBox(0, 0, 0, 1, 1, 1)
        occ.synchronize()
        model.addPhysicalGroup(dim, [1], 5, "iron")
        model.addPhysicalGroup(dim - 1, [1, 2], 4, "iron")
        if tensor:
            gmsh.option.setNumber("Mesh.MeshSizeMax", 0.5)
            model.mesh.setTransfiniteAutomatic()
        elif dim == 2:
            model.mesh.setPeriodic(1, [2], [4], [1, 0, 0, 1, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1])
        for name, value in {"MeshSizeMax": 0.5, **options}.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        model.mesh.generate(dim)
        model.mesh.setOrder(order)
        count = sum(map(len, model.mesh.getElements(dim)[1]))
        sides = sum(len(model.mesh.getElements(dim - 1, entity)[1][0]) for entity in (1, 2))
        if parts:
            model.mesh.partition(parts)
        gmsh.write(str(path))
    return fi.read_mesh(path), count, sides


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize(
    "options",
    [
        {"SaveParametric": 1},
        {"SaveParametric": 1, "dim": 3},
        {"parts": 3},
        {"parts": 3, "dim": 3, "PartitionCreateGhostCells": 1},
        {"order": 5},
        {"order": 4, "dim": 3},
        {"order": 4, "tensor": True},
        {"order": 3, "tensor": True, "dim": 3},
    ],
    ids=str,
)
def test_what_gmsh_writes(tmp_path, options, version, binary):
    domain, count, sides = from_gmsh(
        tmp_path / "a.msh", MshFileVersion=version, Binary=binary, **options
    )
    assert (domain.cell_names, domain.facet_names) == ({"iron": 5}, {"iron": 4})
    assert domain.cell_tags.values.tolist() == [5] * count
    assert domain.facet_tags.values.tolist() == [4] * sides
    assert_straight(domain)


def test_incomplete_cells_are_not_taken_for_those_of_a_lower_order(tmp_path):
    with pytest.raises(fi.FileError, match="quadrilateral cells of 16 nodes, which are incomplete"):
        from_gmsh(tmp_path / "a.msh", order=4, tensor=True, SecondOrderIncomplete=1)


@pytest.mark.parametrize("order", "<>")
def test_each_element_of_format_2_has_its_own_group(tmp_path, order):
    nodes = b"".join(struct.pack(f"{order}i3d", 10 * n + 10, *x) for n, x in enumerate(SQUARE))
    rows = struct.pack(f"{order}15i", 2, 2, 2, 1, 3, 1, 10, 20, 30, 2, 9, 1, 10, 30, 40)
    (tmp_path / "a.msh").write_bytes(
        b"$MeshFormat\n2.2 1 8\n%b\n$EndMeshFormat\n$Nodes\n4\n%b\n$EndNodes\n"
        b"$Elements\n2\n%b\n$EndElements\n" % (struct.pack(f"{order}i", 1), nodes, rows)
    )
    domain = fi.read_mesh(tmp_path / "a.msh")
    expected = [[3, 4 / 3, 1 / 3, 0], [9, 2 / 3, 2 / 3, 0]]
    assert np.allclose(tagged(domain.mesh, domain.cell_tags), expected)


def write_vtk(grid, path, *settings):
    writer = vtkIOXML.vtkXMLUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetFileName(str(path))
    for setting in settings:
        getattr(writer, setting)()
    writer.Write()
    return path


@pytest.mark.parametrize("packing", ["None", "ZLib", "LZ4", "LZMA"])
@pytest.mark.parametrize(
    "settings",
    [
        ["SetDataModeToAscii"],
        ["SetDataModeToBinary", "SetHeaderTypeToUInt64"],
        ["EncodeAppendedDataOn", "SetByteOrderToBigEndian"],
        ["EncodeAppendedDataOff"],
    ],
    ids=str,
)
@pytest.mark.parametrize("shape", [(5, 4, 1), (11, 10, 7)])
def test_pixels_and_voxels_however_vtk_packs_them(tmp_path, shape, settings, packing):
    image = pyvista.ImageData(dimensions=shape)
    image["material"] = np.arange(image.n_cells) % 5 - 1
    grid = image.threshold(-9)
    grid.field_data["note"] = ["text"]
    domain = fi.read_mesh(
        write_vtk(grid, tmp_path / "a.vtu", *settings, f"SetCompressorTypeTo{packing}")
    )
    expected = np.column_stack([grid["material"], grid.cell_centers().points])
    assert tagged(domain.mesh, domain.cell_tags) == sorted(expected.tolist())
    assert (np.diff(cells(domain.mesh)[:, :4], axis=1) == [[1, 0, 0], [-1, 1, 0], [1, 0, 0]]).all()


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("name", ["Curve", "Triangle", "Quadrilateral", "Tetra", "Hexahedron"])
def test_lagrange_cells_have_vtk_s_own_order(tmp_path, name, degree):
    cell = getattr(vtkCommonDataModel, f"vtkLagrange{name}")()
    kind = {"Curve": "interval", "Tetra": "tetrahedron"}.get(name, name.lower())
    count = basix.ufl.element("P", kind, degree).dim
    cell.GetPointIds().SetNumberOfIds(count)
    cell.GetPoints().SetNumberOfPoints(count)
    cell.Initialize()
    if name in ("Quadrilateral", "Hexahedron"):
        cell.SetUniformOrderFromNumPoints(count)
    points = np.reshape(cell.GetParametricCoords(), (-1, 3))
    grid = pyvista.UnstructuredGrid([count, *range(count)], [cell.GetCellType()], points)
    path = write_vtk(grid, tmp_path / "a.vtu", "SetDataModeToAscii")
    assert_straight(fi.read_mesh(path))
    if name == "Hexahedron":  # VTK converts a file that claims the old order
        path.write_text(re.sub(r'(Grid" version=)"[\d.]+"', r'\1"1.0"', path.read_text()))
        converted = write_vtk(pyvista.read(path), tmp_path / "b.vtu")
        assert np.allclose(cells(fi.read_mesh(path).mesh), cells(fi.read_mesh(converted).mesh))


def test_pieces_are_joined_without_their_ghosts(tmp_path):
    parts = []
    for flags in ([0, 1], [1, 0]):
        grid = pyvista.UnstructuredGrid({5: HALVES}, SQUARE)
        grid.cell_data["vtkGhostType"], grid.cell_data["part"] = np.uint8(flags), [3 + flags[0]] * 2
        parts.append(write_vtk(grid, tmp_path / "a.vtu", "SetDataModeToAscii").read_text())
    head, tail = parts[0].partition("</Piece>")[0], parts[1].partition("<Piece")[2]
    (tmp_path / "a.vtu").write_text(f"{head}</Piece><Piece{tail}")
    domain = fi.read_mesh(tmp_path / "a.vtu")
    assert (wall(domain), sorted(domain.cell_tags.values)) == (4, [3, 4])


def test_cells_that_share_no_node_are_joined_but_a_crack_stays(tmp_path):
    apart = pyvista.UnstructuredGrid({5: np.arange(6).reshape(2, 3)}, SQUARE[HALVES.ravel()])
    cracked = pyvista.UnstructuredGrid({5: np.array([[0, 1, 2], [0, 4, 5]])}, apart.points)
    walls = [wall(fi.read_mesh(write_vtk(grid, tmp_path / "a.vtu"))) for grid in (apart, cracked)]
    assert walls == [4, 6]


@pytest.mark.parametrize("encoding", ["ASCII", "HDF5"])
@pytest.mark.parametrize(
    ("dim", "order", "tensor"),
    [(2, 1, False), (2, 2, False), (2, 2, True), (3, 2, False), (3, 2, True)],
)
def test_what_dolfinx_writes(tmp_path, dim, order, tensor, encoding):
    mesh = from_gmsh(tmp_path / "a.msh", dim, order=order, tensor=tensor)[0].mesh
    some, values = np.int32([0, 2, 3]), np.int32([0, -4, 7])
    tags = [dolfinx.mesh.meshtags(mesh, d, some, values) for d in (dim, dim - 1)]
    kind = dolfinx.io.XDMFFile.Encoding[encoding]
    with dolfinx.io.XDMFFile(MPI.COMM_WORLD, tmp_path / "a.xdmf", "w", kind) as file:
        file.write_mesh(mesh)
        for tag, name in zip(tags, "ab", strict=True):
            tag.name = name
            file.write_meshtags(tag, mesh.geometry)
        file.write_function(dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0))))
    domain = fi.read_mesh(tmp_path / "a.xdmf")
    assert_straight(domain)
    for got, given in zip((domain.cell_tags, domain.facet_tags), tags, strict=True):
        assert np.allclose(tagged(domain.mesh, got), tagged(mesh, given), atol=1e-5)
    with dolfinx.io.VTKFile(MPI.COMM_WORLD, tmp_path / "a.pvd", "w") as file:
        file.write_mesh(mesh)
    again = fi.read_mesh(next(tmp_path.glob("*.vtu")))
    assert np.allclose(cells(again.mesh), mesh.geometry.x[mesh.geometry.dofmaps[0]])
    assert again.cell_tags is None


def test_meshio_s_series_in_time(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with meshio.xdmf.TimeSeriesWriter("a.xdmf") as writer:
        writer.write_points_cells(SQUARE, [("triangle", HALVES)])
        for time in (1, 2):
            writer.write_data(time, {"u": np.zeros(4)}, {"tags": [np.array([time, 7])]})
    domain = fi.read_mesh("a.xdmf")
    assert np.array_equal(cells(domain.mesh), SQUARE[HALVES])
    assert sorted(domain.cell_tags.values) == [1, 7]


def test_dolfinx_s_cells_of_third_order(tmp_path):
    mesh = from_gmsh(tmp_path / "a.msh", order=3, tensor=True)[0].mesh
    with dolfinx.io.XDMFFile(MPI.COMM_WORLD, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
    again = fi.read_mesh(tmp_path / "a.xdmf").mesh
    assert np.array_equal(cells(again), mesh.geometry.x[mesh.geometry.dofmaps[0]])


@pytest.mark.parametrize("form", ["XML", "HDF", "Binary"])
def test_meshio_s_mixed_cells_keep_every_digit(tmp_path, monkeypatch, form):
    monkeypatch.chdir(tmp_path)
    blocks, tags = [("line", [[0, 1]]), ("triangle", HALVES)], {"tags": [[7], [1, 2]]}
    meshio.write("my mésh.xdmf", meshio.Mesh(SQUARE / 3, blocks, cell_data=tags), data_format=form)
    domain = fi.read_mesh("my mésh.xdmf")
    assert np.array_equal(cells(domain.mesh), SQUARE[HALVES] / 3)
    assert (sorted(domain.cell_tags.values), list(domain.facet_tags.values)) == ([1, 2], [7])


def item(values, more=""):
    words = " ".join(map(str, np.ravel(values)))
    return f'<DataItem Dimensions="{np.size(values)}" {more}>{words}</DataItem>'


def grid(nodes=HALVES, geometry=None, settings='TopologyType="Triangle"', more=""):
    geometry = geometry or f"<Geometry>{item(SQUARE)}</Geometry>"
    return f"<Grid><Topology {settings}>{item(nodes)}</Topology>{geometry}{more}</Grid>"


def read_xdmf(folder, body):
    text = f'<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>{body}</Domain></Xdmf>'
    (folder / "a.xdmf").write_text(text)
    return fi.read_mesh(folder / "a.xdmf")


def collection(kind, *grids):
    return f'<Grid GridType="Collection" CollectionType="{kind}">{"".join(grids)}</Grid>'


REFERENCE = (
    '<Geometry><DataItem Reference="XML">/Xdmf/Domain/DataItem[@Name="x"]</DataItem></Geometry>'
)
SPELLINGS = {
    "flat": grid(),
    "from one": grid(HALVES + 1, settings='Type="triangle" BaseOffset="1"'),
    "mixed": grid([4, 0, 1, 2, 3, 3, 0, 2, 3], settings='TopologyType="Mixed" Dimensions="2"'),
    "by axis": grid(geometry=f'<Geometry Type="X_Y_Z">{"".join(map(item, SQUARE.T))}</Geometry>'),
    "reference": item(SQUARE, 'Name="x"') + grid(geometry=REFERENCE),
    "included": f"<Geometry>{item(SQUARE)}</Geometry>"
    + grid(geometry='<xi:include xpointer="xpointer(/Xdmf/Domain/Geometry)"/>'),
    "binary": grid(
        geometry='<Geometry><DataItem Dimensions="4 3" Format="Binary" Endian="Big" Seek="3">'
        "x.bin</DataItem></Geometry>"
    ),
    "in time": collection(
        "Temporal", grid(), grid(geometry=f"<Geometry>{item(2 * SQUARE)}</Geometry>")
    ),
    "in space": collection(
        "Spatial", *(grid([0, 1, 2], f"<Geometry>{item(SQUARE[h])}</Geometry>") for h in HALVES)
    ),
    "at nodes": grid(more=f'<Attribute Name="tags">{item([1, 2, 3, 4])}</Attribute>'),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_xdmf_s_ways_to_say_the_same(tmp_path, spelling):
    (tmp_path / "x.bin").write_bytes(b"abc" + SQUARE.astype(">f4").tobytes())
    domain = read_xdmf(tmp_path, SPELLINGS[spelling])
    assert np.array_equal(cells(domain.mesh), SQUARE[HALVES])
    assert (wall(domain), domain.cell_tags) == (4, None)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (grid() + grid(geometry=f"<Geometry>{item(2 * SQUARE)}</Geometry>"), "several meshes"),
        (grid(settings='Type="2DSMesh"'), "structured"),
        (
            grid(settings='Type="Polyline" NodesPerElement="3" Dimensions="2"'),
            "type 4 with 3 nodes",
        ),
        (grid(settings='Type="Triangle" NumberOfElements="1"'), "claims another number"),
        (grid(geometry='<Geometry><DataItem ItemType="HyperSlab"/></Geometry>'), "hyperslab"),
        (grid(geometry=REFERENCE), "lacks its cells or its points"),
        (grid(geometry='<xi:include href="b.xml"/>'), "includes b.xml"),
        (grid([4, 0, 1, 2, 4, 0, 2, 3], settings='Type="Mixed"'), "claims another number"),
        (grid().replace("2.0 1.0", "2,0 1.0"), "'2,0'"),
        (grid().replace("2.0 1.0", "2.0"), "holds 11 values"),
        (grid(HALVES + 0.5), "whole"),
        ('<Grid><xi:include xpointer="xpointer(//Grid)"/></Grid>', "lacks its cells"),
        (grid(more=f'<Attribute Name="tags" Center="Cell">{item([1, 2.5])}</Attribute>'), "whole"),
    ],
    ids=range(13),
)
def test_the_rest_of_xdmf_is_refused_by_name(tmp_path, body, message):
    with pytest.raises(fi.FileError, match=message):
        read_xdmf(tmp_path, body)


def test_meshio_s_points_on_a_line(tmp_path):
    meshio.write(
        tmp_path / "a.xdmf", meshio.Mesh([[0.0], [0.1], [0.3]], {"line": [[0, 1], [1, 2]]})
    )
    mesh = fi.read_mesh(tmp_path / "a.xdmf").mesh
    assert (mesh.geometry.dim, cells(mesh)[..., 0].tolist()) == (1, [[0, 0.1], [0.1, 0.3]])


@pytest.mark.parametrize("encoding", ["ASCII", "HDF5"])
def test_dolfinx_s_tags_on_nothing(tmp_path, monkeypatch, encoding):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mesh").mkdir()  # the name of the copy that VTK reads
    mesh = fi.box((0, 0), (1, 1), (2, 2)).mesh
    with dolfinx.io.XDMFFile(
        mesh.comm, "a.xdmf", "w", dolfinx.io.XDMFFile.Encoding[encoding]
    ) as file:
        file.write_mesh(mesh)
        file.write_meshtags(
            dolfinx.mesh.meshtags(mesh, 1, np.int32([]), np.int32([])), mesh.geometry
        )
    domain = fi.read_mesh("a.xdmf")
    assert (wall(domain), domain.facet_tags) == (8, None)
