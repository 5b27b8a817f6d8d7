"""The toolkit, used as a new application would use it."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem

import fenics_inverse as fi
from fenics_inverse import toolkit


def test_a_shape_of_ones_own_is_meshed_and_integrated():
    seen = {}

    def ell(gmsh):
        occ = gmsh.model.occ
        occ.cut([(2, occ.addRectangle(0, 0, 0, 2, 2))], [(2, occ.addRectangle(1, 1, 0, 1, 1))])
        occ.synchronize()
        toolkit.set_gmsh_size(gmsh, "0.1")
        gmsh.model.mesh.generate(2)
        points, cells = toolkit.gmsh_simplices(gmsh, 2)
        seen["areas"] = abs(np.linalg.det(np.diff(points[cells, :2], axis=1))) / 2

    domain = toolkit.mesh_with_gmsh(MPI.COMM_SELF, 2, ell, scale=0.01)
    assert seen["areas"].sum() == pytest.approx(3)
    assert seen["areas"].mean() == pytest.approx(np.sqrt(3) / 4 * 0.1**2, rel=0.15)
    form = toolkit.compile_form(ufl.SpatialCoordinate(domain.mesh)[0] * domain.dx())
    assert fem.assemble_scalar(form) == pytest.approx(2.5e-6)


def test_sizes_that_cannot_be_meshed_are_named():
    with pytest.raises(ValueError, match="depth must be a positive length"):
        toolkit.check_lengths(width=1.0, depth=-1.0)
    with pytest.raises(ValueError, match=r"1e\+09 nodes"):
        toolkit.check_size(1e-3, volume=1.0, dim=3)


def test_rows_run_down_from_the_top_left():
    domain = fi.box((0, 0), (4, 1), (8, 2))
    shape = toolkit.grid_shape(domain)
    assert shape == (3, 9)
    places = toolkit.pixel_coordinates(domain, np.array([[0.0, 1.0], [1.0, 0.0]]), shape)
    assert places.T.tolist() == [[0, 0], [2, 2]]


def test_a_table_of_ones_own_is_written_whole_and_read_in_si_units(tmp_path):
    path = tmp_path / "log.csv"
    with toolkit.replacing(path) as scratch:
        scratch.write_bytes(b"probe,voltage [mV]\r\n1,2.5\r\n2,-4")
        with pytest.raises(FileNotFoundError, match="no such file"):
            toolkit.existing_file(path)
    assert toolkit.read_lines(path)[1:] == ["1,2.5", "2,-4"]
    table = toolkit.from_root(MPI.COMM_SELF, lambda: toolkit.read_table(path, {"voltage": "V"}))
    assert isinstance(table, toolkit.Table)
    assert table.columns["voltage"] == pytest.approx([2.5e-3, -4e-3])
    assert str(toolkit.file_error(path, "odd.", table.lines[1])) == f"{path}, line 3: odd."
