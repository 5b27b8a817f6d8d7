"""These also run on several ranks: see test_parallel.py."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem

import fenics_inverse as fi


def plane(x):
    return 1 + 2 * x[0] - x[1]


def test_transfer_is_exact_for_a_plane_although_the_meshes_stick_out_of_each_other():
    coarse = fi.interpolate(plane, fi.disk(size=0.3).space("P", 1))
    for space in (fi.disk(size=0.11).space(*element) for element in (("P", 1), ("DG", 0))):
        assert fi.relative_error(fi.interpolate(coarse, space), plane) < 1e-13


def test_transfer_refuses_a_mesh_in_another_unit():
    small = fi.interpolate(plane, fi.disk(1.0, size=0.3).space("P", 1))
    with pytest.raises(ValueError, match="does not cover"):
        fi.interpolate(small, fi.disk(1000.0, size=300).space("P", 1))


def test_sides_of_a_box_have_their_areas():
    domain = fi.box((0, 0, 0), (1, 2, 3), (2, 3, 2))
    assert fi.Regions(domain, ["top", "left", "back"]).sizes == pytest.approx([2, 6, 3])


def test_unknown_tag_is_refused():
    with pytest.raises(ValueError, match=r"no facet tag 'lid'.*1 \(left\)"):
        fi.box((0, 0), (1, 1), (3, 3)).ds("lid")


def test_expression_with_no_mesh_in_it_and_with_another_mesh():
    space, other = (fi.box([0], [1], [4]).space("P", 1) for _ in range(2))
    assert fi.interpolate(ufl.as_ufl(2.0) ** 3, space).x.array == pytest.approx(8)
    with pytest.raises(ValueError, match="belongs to another mesh"):
        fi.interpolate(2 * fi.interpolate(1.0, other), space)


def test_points_just_outside_bent_quadrilaterals_are_forgiven():
    kind = dolfinx.mesh.CellType.quadrilateral
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [(-1, -1), (1, 1)], (6, 6), kind)
    mesh.geometry.x[:, :2] *= np.sqrt(1 - mesh.geometry.x[:, [1, 0]] ** 2 / 2)
    field = fi.interpolate(lambda x: x[0], fi.Domain(mesh).space("P", 1))
    angles = np.radians(np.arange(0, 360, 3))
    rim = np.column_stack([np.cos(angles), np.sin(angles)])
    assert fi.values_at(field, rim) == pytest.approx(rim[:, 0], abs=0.03)
    assert fi.values_at(field, 0.9 * rim) == pytest.approx(0.9 * rim[:, 0], abs=1e-9)


def test_a_mixed_space_with_edge_elements_takes_a_field_from_another_mesh():
    parts = [basix.ufl.element("RT", "triangle", 1), basix.ufl.element("P", "triangle", 1)]
    first, second = (
        fem.functionspace(fi.box((0, 0), (1, 1), (n, n)).mesh, basix.ufl.mixed_element(parts))
        for n in (3, 4)
    )
    field = fi.interpolate(fi.interpolate(lambda x: (x[0], x[1], 2 * x[0]), first), second)
    assert fi.values_at(field, [(0.3, 0.6)])[0] == pytest.approx([0.3, 0.6, 0.6])


@pytest.mark.parametrize("cells", [1, 2, 3])
def test_a_mesh_may_have_fewer_cells_than_there_are_ranks(cells):
    assert fi.Regions(fi.box([0], [2], [cells]), None).sizes == pytest.approx([2])
