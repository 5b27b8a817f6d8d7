"""Other elements, cells and facets than the plain ones. These also run on several ranks."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl import dx

import fenics_inverse as fi
import random_models
from rods import MIDDLE, bar, laplace, slope


# A sample. `python tests/random_models.py 0 500` is the campaign.
@pytest.mark.parametrize("seed", [1, 3])
def test_a_random_model_agrees_with_plain_dolfinx(seed):
    random_models.check(seed)


def test_a_high_degree_gets_its_quadrature():
    model = fi.ForwardModel(
        lambda u, v: laplace(u, v) - 2 * v * dx,
        bar(2, 6)[1],
        dirichlet=[fi.Dirichlet(0.0)],
        observe=fi.PointValues([0.3]),
    )
    assert model.predict().item() == pytest.approx(0.21)


def test_an_expression_is_evaluated_at_each_of_many_points():
    domain, V, k = bar(4)
    x = np.random.default_rng(0).uniform(size=300)
    model = fi.ForwardModel(
        lambda u, v: k * u.dx(0) * v.dx(0) * dx - v * domain.ds("right"),
        V,
        dirichlet=[fi.Dirichlet(0.05, "left")],
        observe=fi.PointValues(x, lambda u: 1 / u),
    )
    assert model.predict()[0] == pytest.approx(1 / (0.05 + x))
    assert slope(model)[0] == pytest.approx(x / (0.05 + x) ** 2)


def test_field_data_are_in_a_space_that_holds_the_state():
    domain = bar(4)[0]
    x = ufl.SpatialCoordinate(domain.mesh)[0]
    model = fi.ForwardModel(
        lambda u, v: (u - x) * v * dx, domain.space("DG", 1), observe=fi.FieldValues()
    )
    assert fi.values_at(model.predict()[0], [0.05]) == pytest.approx([0.05])


def test_field_data_are_missing_beyond_their_own_mesh():
    model = fi.denoising(fi.Parameter("f", bar(20)[1]))
    camera = fi.interpolate(1.0, fi.box([0], [0.9], [4]).space("P", 1))
    assert fi.Misfit(model, [camera], fi.Noise(absolute=1.0)).count == 19


def test_a_tag_inside_the_mesh_needs_the_inner_measure():
    ghosts = dolfinx.mesh.GhostMode.shared_facet
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 8, ghost_mode=ghosts)
    wire = dolfinx.mesh.locate_entities(mesh, 0, lambda x: np.isclose(x[0], 0.5))
    domain = fi.Domain(
        mesh, facet_tags=dolfinx.mesh.meshtags(mesh, 0, wire, 1), facet_names={"wire": 1}
    )

    def heated(source):
        return fi.ForwardModel(
            lambda u, v: laplace(u, v) - source(v),
            domain.space("P", 1),
            dirichlet=[fi.Dirichlet(0.0)],
            observe=MIDDLE,
        )

    assert heated(lambda v: ufl.avg(v) * domain.dS("wire")).predict().item() == pytest.approx(0.25)
    with pytest.raises(ValueError, match=r"'wire' lie inside the mesh.*domain\.dS"):
        heated(lambda v: v * domain.ds("wire"))


def test_a_moved_mesh_ends_its_models_but_not_its_fields():
    domain, V, k = bar(4)
    model, ends = (
        fi.ForwardModel(lambda u, v: (u - k) * v * dx, V, observe=MIDDLE),
        domain.part("right"),
    )
    assert model.predict().item() == pytest.approx(1)
    domain.mesh.geometry.x[domain.mesh.geometry.x[:, 0] > 0.9, 0] = 2
    with pytest.raises(ValueError, match="mesh has moved"):
        model.predict()
    assert fi.values_at(fi.interpolate(lambda x: x[0], V), [1.5]) == pytest.approx([1.5])
    assert (domain.extent, ends.bounds[1, 0]) == (2, 2)


def test_a_cubic_vector_in_a_mixed_space_takes_its_dirichlet_values():
    mesh = fi.box((0, 0, 0), (1, 1, 1), (1, 1, 2)).mesh
    parts = [
        basix.ufl.element("P", "tetrahedron", 3, shape=(3,)),
        basix.ufl.element("P", "tetrahedron", 1),
    ]
    model = fi.ForwardModel(
        lambda u, v: ufl.inner(u, v) * dx,
        fem.functionspace(mesh, basix.ufl.mixed_element(parts)),
        dirichlet=[fi.Dirichlet(lambda x: x**3 + x[1], component=0)],
        observe=fi.PointValues([(0.3, 0.4, 1.0)]),
    )
    assert model.predict()[0, 0, :3] == pytest.approx([0.427, 0.464, 1.4])
