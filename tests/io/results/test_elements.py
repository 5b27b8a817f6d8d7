"""Output for any element and any cell, against DOLFINx's own evaluation."""

import json
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI

import basix
import dolfinx
import h5py
import numpy as np
import pytest
import pyvista
import ufl
from basix.ufl import element, enriched_element, mixed_element, quadrature_element, real_element
from dolfinx import fem
from scipy.spatial import KDTree
from vtkmodules.vtkCommonCore import reference as vtk_reference

import fenics_inverse as fi
from fenics_inverse.geometry.domain import domain_of
from fenics_inverse.geometry.ordering import is_cellwise, is_nodal
from fenics_inverse.io.results.report import write_folder
from helpers import run

ELEMENTS = {
    "P1": lambda c, d: element("P", c, 1),
    "P3": lambda c, d: element("P", c, 3),
    "DG0": lambda c, d: element("DG", c, 0),
    "DG1": lambda c, d: element("DG", c, 1),
    "scaled": lambda c, d: element("DG", c, 0, basix.LagrangeVariant.legendre),
    "ordered": lambda c, d: element(
        "P", c, 1, dof_ordering=np.roll(range(element("P", c, 1).dim), 1).tolist()
    ),
    "RT": lambda c, d: element("RT", c, 2),
    "N1curl": lambda c, d: element("N1curl", c, 2),
    "own": lambda c, d: element(*(("CR", c, 1) if c[0] == "t" else ("serendipity", c, 3))),
    "tensor": lambda c, d: element("P", c, 1, shape=(d, d)),
    "symmetric": lambda c, d: element("P", c, 2, shape=(d, d), symmetry=True),
    "symmetric DG0": lambda c, d: element("DG", c, 0, shape=(d, d), symmetry=True),
    "mixed": lambda c, d: mixed_element([element("RT", c, 1), element("P", c, 3, shape=(2,))]),
}
CELLS = [
    ("triangle", 1),
    ("triangle", 3),
    ("quadrilateral", 2),
    ("tetrahedron", 2),
    ("hexahedron", 1),
]
ON_TWO_RANKS = """
import fenics_inverse as fi, dolfinx
from fenics_inverse.geometry.domain import domain_of
from fenics_inverse.io.results.report import write_folder
result = fi.load_result("a.h5")
fi.save_result(result, "b.h5")
write_folder(result, result.fields, "two", {}, {}, None, False, None)
fine = fi.refine(domain_of(result["P1"].function_space.mesh))
tagged = fine.facet_tags.find(0)
owned = tagged[tagged < fine.mesh.topology.index_map(1).size_local]
assert list(owned) == list(dolfinx.mesh.exterior_facet_indices(fine.mesh.topology))
"""


def bent(cell, degree):
    """A small mesh with shuffled nodes, which Basix spaces unevenly from degree 3 on."""
    kind, dim = dolfinx.mesh.CellType[cell], 2 + cell.endswith("hedron")
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    nodes = fem.functionspace(create(MPI.COMM_SELF, *[2, 2, 1][:dim], kind), ("P", degree))
    x = nodes.tabulate_dof_coordinates()[:, :dim]
    order = np.random.default_rng(0).permutation(len(x))
    x, cells = (x + 0.1 * np.roll(x, 1, axis=1) ** 2)[order], np.argsort(order)[nodes.dofmap.list]
    if MPI.COMM_WORLD.rank:
        x, cells = x[:0], cells[:0]
    geometry = ufl.Mesh(element("P", cell, degree, shape=(dim,)))
    return dolfinx.mesh.create_mesh(MPI.COMM_WORLD, cells, geometry, x)


def noise(mesh, kind):
    field = fem.Function(fem.functionspace(mesh, kind))
    field.x.array[:] = np.random.default_rng(1).normal(size=len(field.x.array))
    field.x.scatter_forward()
    return field


def result_of(**fields):
    arrays = dict.fromkeys(("data", "predicted", "deviations"), np.ones(1))
    verdict = {"converged": True, "stop_reason": "", "misfit": 1.0, "seconds": 0.0}
    return fi.Result(values=fields, units={}, settings={}, history=[], **arrays, **verdict)


def at(field, reference):
    """The places and the values at a reference point of every cell, in the order of the places."""
    mesh = field.function_space.mesh
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0]]
    x = np.vstack([mesh.geometry.cmaps[0].push_forward(reference[None], n) for n in nodes])
    order = np.argsort(x @ [1, np.pi, np.e])
    return x[order], evaluate(field, x, np.arange(len(x)))[order]


def evaluate(field, x, cells):
    kind = field.function_space.ufl_element()
    if kind.is_mixed or (kind.sub_elements and len(field.function_space.component())):
        return np.hstack([evaluate(part, x, cells) for part in field.split()])
    field = field.collapse() if len(field.function_space.component()) else field
    return field.eval(x, cells, tol=1e-12).reshape(len(x), -1)


@pytest.mark.parametrize(("cell", "degree"), CELLS)
def test_any_field_is_saved_and_loaded(tmp_path, cell, degree):
    mesh = bent(cell, degree)
    fields = {name: noise(mesh, make(cell, mesh.topology.dim)) for name, make in ELEMENTS.items()}
    fi.save_result(result_of(**fields, part=fields["mixed"].sub(1)), tmp_path / "a.h5")
    loaded, inside = (
        fi.load_result(tmp_path / "a.h5"),
        np.array([0.1, 0.2, 0.35][: mesh.topology.dim]),
    )
    for name, field in (fields | {"part": fields["mixed"].sub(1)}).items():
        assert loaded[name].function_space.ufl_element() == field.function_space.ufl_element(), name
        assert np.allclose(np.hstack(at(loaded[name], inside)), np.hstack(at(field, inside))), name


@pytest.mark.parametrize(("cell", "degree"), [*CELLS, ("hexahedron", 2), ("hexahedron", 3)])
def test_any_field_is_reported(tmp_path, cell, degree):
    mesh = bent(cell, degree)
    fields = {name: noise(mesh, make(cell, mesh.topology.dim)) for name, make in ELEMENTS.items()}
    write_folder(result_of(**fields), fields, tmp_path, {}, {}, None, False)
    grid, vertices = pyvista.read(tmp_path / "result.vtu"), basix.geometry(mesh.basix_cell())

    def places(reference):
        found = np.zeros((grid.n_cells, 3))
        for number, x in enumerate(found):
            weights, own = np.zeros(64), grid.GetCell(number)
            own.EvaluateLocation(
                vtk_reference(0), np.pad(reference, (0, 3 - len(reference))), x, weights
            )
        return found

    for name, field in fields.items():
        reference = vertices[1] if name in grid.point_data else vertices.mean(axis=0)
        x, values = at(field, reference)
        distances, rows = KDTree(
            grid.points if name in grid.point_data else places(reference)
        ).query(x)
        assert distances.max() < 1e-9
        assert np.allclose(grid[name][rows].reshape(values.shape), values), name
    inside = np.array([0.1, 0.2, 0.35][: mesh.topology.dim])
    assert KDTree(places(inside)).query(at(fields["P1"], inside)[0])[0].max() < 1e-9


def test_quadrature_and_real_fields(tmp_path):
    mesh = bent("triangle", 1)
    rule = fem.Function(fem.functionspace(mesh, quadrature_element("triangle", degree=3)))
    rule.x.array[:] = rule.function_space.tabulate_dof_coordinates()[:, 0]
    fields = {"rule": rule, "real": noise(mesh, real_element("triangle", (2,)))}
    fi.save_result(result_of(**fields), tmp_path / "a.h5")
    loaded = fi.load_result(tmp_path / "a.h5")
    x = loaded["rule"].function_space.tabulate_dof_coordinates()[:, 0]
    assert loaded["rule"].x.array == pytest.approx(x)
    assert loaded["real"].x.array == pytest.approx(fields["real"].x.array)
    fi.write_report(loaded, tmp_path)
    grid = pyvista.read(tmp_path / "result.vtu")
    assert grid["rule"] == pytest.approx(grid.cell_centers().points[:, 0])
    assert np.allclose(grid["real"], fields["real"].x.array)


def test_a_custom_element_is_drawn_and_saved(tmp_path):
    mini = enriched_element([element("P", "triangle", 1), element("Bubble", "triangle", 3)])
    field = noise(bent("triangle", 1), mini)
    assert fi.plot(field, show=False).axes[0].collections
    fi.save_result(result_of(f=field), tmp_path / "a.h5")
    loaded, points = fi.load_result(tmp_path / "a.h5")["f"], [(0.3, 0.4), (0.7, 0.6), (0.4, 0.8)]
    assert fi.values_at(loaded, points) == pytest.approx(fi.values_at(field, points))


@pytest.mark.parametrize(("symmetry", "entries"), [(True, [1, 2, 3]), (None, [1, 2, 2.5, 3])])
def test_each_entry_of_a_tensor_is_drawn_on_curved_cells(symmetry, entries):
    field = noise(
        bent("triangle", 2), element("DG", "triangle", 0, shape=(2, 2), symmetry=symmetry)
    )
    field.x.array.reshape(-1, len(entries))[:] = entries
    drawn = [
        strip.axes[0].collections[0].get_array() for strip in fi.plot(field, show=False).subfigs
    ]
    assert [values.tolist() for values in drawn] == [[entry] * 32 for entry in entries]


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_only_p1_is_nodal_and_only_dg0_cellwise(cell):
    kinds = {name: make(cell, 2) for name, make in ELEMENTS.items()}
    kinds |= {"real": real_element(cell, ()), "rule": quadrature_element(cell, degree=0)}
    kinds |= {"RT1": element("RT", cell, 1), "S": element("serendipity", "quadrilateral", 1)}
    if cell == "quadrilateral":  # of area one, so the scaled constant is one too
        del kinds["scaled"]
    mesh = bent(cell, 1)
    spaces = {n: fem.functionspace(mesh, e) for n, e in kinds.items() if e.cell_type.name == cell}
    assert [name for name, space in spaces.items() if is_nodal(space)] == ["P1", "tensor"]
    assert [name for name, space in spaces.items() if is_cellwise(space)] == [
        "DG0",
        "symmetric DG0",
    ]


@pytest.mark.parametrize(
    ("name", "version"), [("tensor", 1), ("ordered", 1), ("symmetric", 2), ("RT", 2)]
)
def test_a_file_has_the_lowest_format_that_holds_it(tmp_path, name, version):
    field = noise(bent("triangle", 1), ELEMENTS[name]("triangle", 2))
    fi.save_result(result_of(f=field), tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5") as file:
        assert json.loads(file["fenics_inverse_result"][()])["format"] == version


def test_format_2_keeps_opening():
    """The file holds (x, y) in RT, and a symmetric [[x, 2], [2, y]]. Never regenerate it."""
    result = fi.load_result(Path(__file__).with_name("result_format_2.h5"))
    x, flux = at(result["flux"], np.array([0.2, 0.3]))
    assert np.allclose(flux, x[:, :2])
    assert np.allclose(
        at(result["tensor"], np.array([0.2, 0.3]))[1], np.insert(flux, [1, 1], 2, axis=1)
    )


def test_a_posterior_with_joint_and_complex_data_keeps_opening():
    """Both ends were read twice, to 0.01 and to 0.01/√2. Never regenerate the file."""
    result = fi.load_result(Path(__file__).with_name("posterior_format_2.h5"))
    assert np.array_equal(result.data["b"], [[1j, 2j]])
    assert fi.values_at(result.deviation("f"), [0, 1]) == pytest.approx(0.01 / np.sqrt(3), rel=1e-3)
    assert (result.uncertainty["kind"], len(result.uncertainty["samples"])) == ("Laplace", 3)


def test_cells_with_no_tag_do_not_get_the_tag_0(tmp_path):
    mesh = bent("triangle", 1)
    fi.Domain(mesh, cell_tags=dolfinx.mesh.meshtags(mesh, 2, np.int32([1, 4]), np.int32([0, -2])))
    fi.save_result(result_of(f=noise(mesh, ("P", 1))), tmp_path / "a.h5")
    tags = domain_of(fi.load_result(tmp_path / "a.h5")["f"].function_space.mesh).cell_tags
    assert sorted(tags.values) == [-2, 0]


def test_files_that_are_open_elsewhere(tmp_path):
    domain = fi.box((0, 0), (1, 1), (2, 2))
    fi.save_result(result_of(f=fi.interpolate(3.0, domain.space("P", 1))), tmp_path / "a.h5")
    with dolfinx.io.XDMFFile(domain.comm, tmp_path / "b.xdmf", "w") as file:
        file.write_mesh(domain.mesh)

    def check():
        assert fi.load_result(tmp_path / "a.h5")["f"].x.array.tolist() == [3] * 9
        assert fi.read_mesh(tmp_path / "b.xdmf").extent == 1

    for mode in ("r", "r+"):
        with h5py.File(tmp_path / "a.h5", mode), h5py.File(tmp_path / "b.h5", mode):
            check()
    script = "import h5py; held = [h5py.File(n + '.h5', 'r+') for n in 'ab']; print(); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-uc", script], cwd=tmp_path, **pipes) as other:
        assert other.stdout.readline()
        check()
        other.communicate(b"\n")


@pytest.mark.ranks
def test_two_ranks_load_save_report_and_refine(tmp_path):
    mesh = bent("quadrilateral", 2)
    wall = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: np.full(x.shape[1], True))
    fi.Domain(mesh, facet_tags=dolfinx.mesh.meshtags(mesh, 1, wall, 0))
    fields = {name: noise(mesh, make("quadrilateral", 2)) for name, make in ELEMENTS.items()}
    fi.save_result(result_of(**fields), tmp_path / "a.h5")
    run("-c", ON_TWO_RANKS, ranks=2, cwd=tmp_path)
    write_folder(result_of(**fields), fields, tmp_path, {}, {}, None, False)
    loaded, inside = fi.load_result(tmp_path / "b.h5"), np.array([0.1, 0.3])
    one, two = (pyvista.read(folder / "result.vtu") for folder in (tmp_path, tmp_path / "two"))
    for name, field in fields.items():
        assert np.allclose(at(loaded[name], inside)[1], at(field, inside)[1]), name
        assert np.allclose(one[name], two[name]), name
