from mpi4py import MPI

import numpy as np
import pytest

import fenics_inverse as fi
from fenics_inverse.materials.errors import Errors
from fenics_inverse.materials.integrals import Integrals
from fenics_inverse.materials.outlines import Outline, Vertices
from fenics_inverse.materials.shapes import Shapes


@pytest.fixture(scope="module")
def plane():
    vertices = Vertices(domain := fi.box((0, 0), (1, 1), (48, 48)))
    return vertices, Integrals(vertices, domain.space("DG", 0))


def disk(vertices, centre, radius):
    return radius - np.linalg.norm(vertices.points - centre, axis=1)


def test_distances_and_objects_follow_from_any_level_set(plane):
    vertices, _ = plane
    exact = np.maximum(disk(vertices, (0.3, 0.5), 0.2), disk(vertices, (0.75, 0.5), 0.15))
    outline = Outline(vertices, exact * (3 + vertices.points[:, 1]))
    assert outline.count == 2
    near = abs(exact) < 0.1
    assert outline.distances()[near] == pytest.approx(exact[near], abs=2e-3)


def test_an_ellipse_has_its_area_and_costs_its_perimeter(plane):
    vertices, integrals = plane
    a, b = 0.35, 0.15
    level_set = 1 - np.linalg.norm((vertices.points - 0.5) / (a, b), axis=1)
    level_set = Outline(vertices, level_set).distances()
    shapes, free = (Shapes(vertices, integrals, level_set, weight) for weight in (1e-3, 0.0))
    ramanujan = np.pi * (3 * (a + b) - np.sqrt((3 * a + b) * (a + 3 * b)))
    assert shapes.volumes == pytest.approx([np.pi * a * b], rel=5e-3)
    excess = 1e3 * (shapes.cost(level_set) - free.cost(level_set))
    assert 1 + excess == pytest.approx(ramanujan / (2 * np.pi * np.sqrt(a * b)), rel=0.01)


def test_the_costs_gradient_and_the_covers_slope_match_differences(plane):
    vertices, integrals = plane
    level_set = Outline(
        vertices, 0.25 - abs(vertices.points - (0.5, 0.45)) @ (0.8, 1.3)
    ).distances()
    shapes = Shapes(vertices, integrals, level_set, 80.0)
    moves = shapes.moves[0]
    step = 1e-6 * np.cos(np.arange(moves.shape[1]))
    ends = level_set + moves @ step, level_set - moves @ step
    slope = shapes.expansion()[0] @ step
    assert (shapes.cost(ends[0]) - shapes.cost(ends[1])) / 2 == pytest.approx(slope, rel=1e-4)
    change = (integrals.cover(ends[0]) - integrals.cover(ends[1])) / 2
    assert integrals.cover_slope(level_set)(moves) @ step == pytest.approx(change, abs=1e-10)


def test_the_errors_match_a_dense_covariance_and_are_learnt_from_a_draw():
    random = np.random.default_rng(0)
    specks = random.normal(size=(900, 300)) * 0.98 ** np.arange(300)
    residual = 2 * (random.normal(size=900) + 3 * specks @ random.normal(size=300))
    errors = Errors(MPI.COMM_SELF, np.zeros((900, 0)), np.zeros(0), 900, 0.1).with_specks(specks)
    for _ in range(30):
        errors = errors.learn(errors.products(residual[:, None]), np.zeros(0), np.zeros((0, 0)))
    assert (errors.level, np.sqrt(errors.unevenness)) == pytest.approx((2, 3), rel=0.12)
    covariance = errors.level**2 * (np.eye(900) + errors.unevenness * specks @ specks.T)
    assert errors.cost(residual) == pytest.approx(
        residual @ np.linalg.solve(covariance, residual) / 2
    )
    assert errors.log_determinant == pytest.approx(np.linalg.slogdet(covariance)[1])
