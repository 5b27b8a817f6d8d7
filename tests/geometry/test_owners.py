"""Several Domains on one mesh. These also run on several ranks."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from dolfinx import fem
from ufl import ds, dx

import fenics_inverse as fi
from fenics_inverse.geometry.domain import domain_of
from rods import MIDDLE, laplace

ENDS = fi.PointValues([0.0, 1.0])


def end_of(rod, position, number=1):
    facets = dolfinx.mesh.locate_entities_boundary(rod, 0, lambda x: np.isclose(x[0], position))
    return fi.Domain(rod, facet_tags=dolfinx.mesh.meshtags(rod, 0, facets, number))


def held(space, tag=1):
    return fi.ForwardModel(
        lambda u, v: laplace(u, v) - v * dx, space, dirichlet=[fi.Dirichlet(0.0, tag)], observe=ENDS
    ).predict()[0]


def cooled(space, more=0, observe=ENDS):
    return fi.ForwardModel(
        lambda u, v: laplace(u, v) - v * dx + u * v * ds(1) + (more and more(v)),
        space,
        observe=observe,
    ).predict()[0]


@pytest.fixture
def rod():
    return dolfinx.mesh.create_unit_interval(MPI.COMM_WORLD, 8)


def test_a_tag_is_that_of_the_domain_that_made_the_space(rod):
    left, right = end_of(rod, 0), end_of(rod, 1)
    assert held(left.space("P", 1)) == pytest.approx([0, 0.5])
    assert held(right.space("P", 1)) == pytest.approx([0.5, 0])
    assert cooled(left.space("P", 1)) == pytest.approx([1, 1.5])
    assert cooled(right.space("P", 1)) == pytest.approx([1.5, 1])
    far = fi.Functionals(lambda u: u * right.ds(1))
    assert cooled(left.space("P", 1), observe=far) == pytest.approx(1.5)


def test_a_domain_with_no_tags_or_with_other_tags_takes_none_away(rod):
    early, plain = fi.Domain(rod).space("P", 1), fem.functionspace(rod, ("P", 1))
    end_of(rod, 0), end_of(rod, 0), end_of(rod, 1, number=2)
    fi.Domain(rod).tag_cells({"half": fi.Block([0], [0.5])})
    fi.Parameter("wind", fi.Domain(rod))
    for space in (early, plain):
        assert held(space) == pytest.approx([0, 0.5])
        assert held(space, 2) == pytest.approx([0.5, 0])
        assert cooled(space) == pytest.approx([1, 1.5])


def test_a_tag_with_two_meanings_is_refused(rod):
    left, right, plain = end_of(rod, 0), end_of(rod, 1), fem.functionspace(rod, ("P", 1))
    for solve in (held, cooled):
        with pytest.raises(ValueError, match="different places in 2 Domains"):
            solve(plain)
    with pytest.raises(ValueError, match="different places in 2 Domains"):
        cooled(left.space("P", 1), lambda v: v * right.ds(1))
    sensor = fi.Parameter("sensor", fi.Regions(right, [1]), 1.0)
    with pytest.raises(ValueError, match="beyond that part"):
        cooled(left.space("P", 1), lambda v: sensor * v * left.ds(1))


def test_a_field_is_saved_with_the_tags_of_its_own_domain(rod, tmp_path):
    left, _ = end_of(rod, 0), end_of(rod, 1)
    f = fi.Parameter("f", left.space("P", 1))
    model = fi.ForwardModel(lambda u, v: (u - f) * v * dx, left.space("P", 1), observe=ENDS)
    result = fi.reconstruct(model, np.ones((1, 2)), noise=fi.Noise(absolute=0.1), trust_noise=True)
    fi.save_result(result, path := rod.comm.bcast(tmp_path / "result.h5"))
    saved = domain_of(fi.load_result(path)["f"].function_space)
    assert held(saved.space("P", 1)) == pytest.approx([0, 0.5])


def test_a_prior_is_pinned_at_the_tag_of_its_own_domain(rod):
    left, _ = end_of(rod, 0), end_of(rod, 1)
    f = fi.Parameter("f", left.space("P", 1))
    model = fi.ForwardModel(lambda u, v: (u - f) * v * dx, left.space("P", 1), observe=MIDDLE)
    prior, noise = fi.Tikhonov(pinned=1, free_level=False, reference=0.0), fi.Noise(absolute=0.01)
    result = fi.reconstruct(model, [[1.0]], noise=noise, trust_noise=True, prior=prior)
    assert fi.values_at(result["f"], [0, 1]) == pytest.approx([0, 1], abs=0.05)
