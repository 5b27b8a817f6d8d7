"""Meshes that the ranks read or make in shares, against the same from rank 0."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl

import fenics_inverse as fi
from fenics_inverse.geometry import shapes
from fenics_inverse.io.meshes import xdmf_slabs

COMM = MPI.COMM_WORLD
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(xdmf_slabs, "IN_SHARES_FROM", 0)
    return COMM.bcast(tmp_path) / "a.xdmf"


def moments(domain):
    """The counts, and for each tag the integral of a function with no symmetry."""
    mesh, found = domain.mesh, {}
    x = ufl.SpatialCoordinate(mesh)
    weight = ufl.exp(sum((k + 1) * x[k] for k in range(len(x))) / 9)
    for name, tags in (("dx", domain.cell_tags), ("ds", domain.facet_tags)):
        values = set() if tags is None else set().union(*COMM.allgather(tags.values.tolist()))
        for tag in sorted(values):
            own = dolfinx.mesh.meshtags(mesh, tags.dim, tags.find(tag), 1)
            form = weight * ufl.Measure(name, mesh, subdomain_data=own)(1)
            found[name, tag] = COMM.allreduce(dolfinx.fem.assemble_scalar(dolfinx.fem.form(form)))
    counts = {dim: mesh.topology.index_map(dim).size_global for dim in (0, domain.dim)}
    return found | counts | {"points": mesh.geometry.index_map().size_global, "width": len(x)}


def assert_as_from_one_rank(path, monkeypatch):
    shared = xdmf_slabs.read_in_slabs(path, 2.0, COMM)
    monkeypatch.setattr(xdmf_slabs, "IN_SHARES_FROM", 10**9)
    whole = fi.read_mesh(path, scale=2.0)
    assert moments(shared) == pytest.approx(moments(whole))
    assert (shared.cell_names, shared.facet_names) == (whole.cell_names, whole.facet_names)
    return moments(shared)


def write_with_meshio(path, points, cells, **options):
    if COMM.rank == 0:
        import meshio

        meshio.write(path, meshio.Mesh(points, cells, **options))
    COMM.barrier()


def plate():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 5, 4)
    return mesh.geometry.x.copy(), mesh.geometry.dofmaps[0].astype(int)


@pytest.mark.parametrize("kind", ["tetrahedron", "hexahedron"])
def test_dolfinx_file_with_tags(path, monkeypatch, kind):
    mesh = dolfinx.mesh.create_unit_cube(COMM, 4, 3, 2, dolfinx.mesh.CellType[kind])
    mesh.topology.create_connectivity(2, 3)
    with dolfinx.io.XDMFFile(COMM, path, "w") as file:
        file.write_mesh(mesh)
        for dim, where in ((3, lambda x: x[0] < 0.6), (2, lambda x: x[2] < 0.01)):
            chosen = dolfinx.mesh.locate_entities(mesh, dim, where)
            tags = 1 + (dolfinx.mesh.compute_midpoints(mesh, dim, chosen)[:, 0] > 0.25)
            tags = dolfinx.mesh.meshtags(mesh, dim, chosen, tags.astype(np.int32))
            tags.name = f"tags_{dim}"
            file.write_meshtags(tags, mesh.geometry)
    found = assert_as_from_one_rank(path, monkeypatch)
    assert {("dx", 1), ("dx", 2), ("ds", 1), ("ds", 2)} <= set(found)


def test_flat_meshio_file_with_unused_points(path, monkeypatch):
    points, cells = plate()
    write_with_meshio(
        path,
        np.vstack([[9, 9, 9], points]),
        {"triangle": cells + 1},
        cell_data={"gmsh:physical": [3 + np.arange(len(cells)) % 2]},
        field_data={"fat": np.array([3, 2])},
    )
    found = assert_as_from_one_rank(path, monkeypatch)
    assert (found["points"], found["width"], ("dx", 4) in found) == (30, 2, True)


@pytest.mark.parametrize("oddity", ["repeated cell", "loose cells", "text"])
def test_odd_files_are_left_to_one_rank(path, oddity):
    points, cells = plate()
    if oddity == "repeated cell":
        cells = np.vstack([cells, cells[:1, ::-1]])
    if oddity == "loose cells":
        points, cells = points[cells.ravel()], np.arange(cells.size).reshape(-1, 3)
    write_with_meshio(path, points, {"triangle": cells})
    if oddity == "text" and COMM.rank == 0:
        import meshio

        meshio.write(path, meshio.read(path), data_format="XML")
    COMM.barrier()
    assert xdmf_slabs.read_in_slabs(path, 1.0, COMM) is None
    assert moments(fi.read_mesh(path)) == {0: 30, 2: 40, "points": 30, "width": 2}


@pytest.mark.parametrize("fault", ["missing node", "not finite", "flat cell"])
def test_a_fault_in_one_share_is_named_on_every_rank(path, fault):
    points, cells = plate()
    if fault == "missing node":
        cells[-1, 0] = 99
    if fault == "not finite":
        points[-1, 0] = np.nan
    if fault == "flat cell":
        points[cells[-1, 0]] = points[cells[-1, 1:]].mean(axis=0)
    write_with_meshio(path, points, {"triangle": cells})
    assert xdmf_slabs.read_in_slabs(path, 1.0, COMM) is None
    with pytest.raises(ValueError, match=r"a\.xdmf"):
        fi.read_mesh(path)


@pytest.mark.parametrize("cells", [(5,), (3, 4), (2, 3, 5)])
def test_a_box_in_shares(cells, monkeypatch):
    arguments = np.zeros(len(cells)), 1 + np.arange(len(cells)), cells
    whole = moments(fi.box(*arguments))
    monkeypatch.setattr(shapes, "IN_SHARES_FROM", 0)
    assert moments(fi.box(*arguments)) == pytest.approx(whole)
