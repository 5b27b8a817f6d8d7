import numpy as np
import pytest
import ufl

import fenics_inverse as fi


def test_a_parabola_has_the_closed_form():
    # On a uniform grid, the P1 projection of x² is x² - h²/6 at every node.
    fine = fi.interpolate(lambda x: x[0] ** 2, fi.box([0], [1], [7]).space("P", 2))
    found = fi.project(fine, fi.box([0], [1], [5]).space("P", 1))
    assert fi.relative_error(found, lambda x: x[0] ** 2 - 0.2**2 / 6) < 1e-10


def test_cell_means_keep_a_stripe_that_the_midpoints_miss():
    space = fi.box((0, 0), (1, 1), (1, 1)).space("DG", 0)
    stripe = fi.Phantom(0.0, (fi.Block((0.4, 0), (0.6, 1)), 1.0))
    assert not fi.interpolate(stripe, space).x.array.any()
    assert fi.project(stripe, space, degree=40).x.array == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize("element", [("P", 1, (3,)), ("DG", 1, (3,)), ("N1curl", 2)])
def test_a_field_that_the_space_holds_is_unchanged_in_any_unit(element):
    domain = fi.box((0, 0, 0), (1e-6, 2e-6, 1e-6), (2, 2, 2))
    x, space = ufl.SpatialCoordinate(domain.mesh), domain.space(*element)
    field = ufl.as_vector([x[1], 2 * x[2] + x[0], -x[0]])
    assert fi.relative_error(fi.project(field, space), field) < 1e-8


def test_another_domain_is_refused():
    small = fi.interpolate(np.pi, fi.box([0], [1], [8]).space("P", 1))
    with pytest.raises(ValueError, match="does not cover"):
        fi.project(small, fi.box([0], [100], [8]).space("P", 1))
