"""Eigenvalues and mode shapes against closed forms and dense matrices."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy import linalg
from specimens import check
from ufl import div, dx, grad, inner, sym

import fenics_inverse as fi

LINE, SQUARE = fi.box([0], [np.pi], [24]), fi.box((0, 0), (1, 1), (6, 6))
P3, WALLS = LINE.space("P", 3), [fi.Dirichlet(0.0)]
POINTS = np.array([0.3, 0.9, 1.4, 2.2, 2.9])


def mass(u, v):
    return inner(u, v) * dx


def laplacian(u, v):
    return inner(grad(u), grad(v)) * dx


def string(**options):
    tension = fi.Parameter("tension", LINE.space("P", 1), 1.0, positive=True)
    density = fi.Parameter("density", LINE, 1.0, positive=True)
    return fi.EigenModel(
        lambda u, v: tension * inner(grad(u), grad(v)) * dx,
        lambda u, v: density * u * v * dx,
        P3,
        **{"count": 4, "dirichlet": WALLS} | options,
    )


def test_paines_eigenvalue():
    x = ufl.SpatialCoordinate(LINE.mesh)[0]
    model = fi.EigenModel(
        lambda u, v: laplacian(u, v) + ufl.exp(x) * u * v * dx,
        mass,
        LINE.space("P", 4),
        count=3,
        dirichlet=WALLS,
    )
    assert model.predict().shape == (3,)
    assert model.predict()[0] == pytest.approx(4.89666938, abs=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_random_pencils_equal_the_dense_ones(seed):
    """Other cells, elements, walls and units, with a potential that may make eigenvalues negative."""
    dice, dim = np.random.default_rng(seed), 1 + seed % 3
    length, stiff, heavy = 10.0 ** dice.integers(-6, 7, 3)
    depth, degree = [0, -300, 40][seed // 2], 1 + seed % 2
    walls = [[], WALLS][dice.integers(2)]

    def problem(comm):
        domain = fi.box([0] * dim, [length] * dim, [[14], [4, 4], [3, 3, 3]][dim - 1], comm=comm)
        x, V = ufl.SpatialCoordinate(domain.mesh)[0] / length, domain.space("P", degree)
        a, m = (fem.Constant(domain.mesh, float(own)) for own in (stiff, heavy))
        return (
            lambda u, v: a * (length**2 * inner(grad(u), grad(v)) + depth * x * u * v) * dx,
            lambda u, v: m * u * v * dx,
            V,
        )

    *forms, V = problem(MPI.COMM_SELF)
    K, M = (
        fem.assemble_matrix(fem.form(f(ufl.TrialFunction(V), ufl.TestFunction(V)))).to_dense()
        for f in forms
    )
    scaled = V.tabulate_dof_coordinates()[:, :dim] / length
    free = np.flatnonzero((abs(scaled - 0.5) < 0.499).all(axis=1) | (not walls))
    exact = linalg.eigvalsh(K[np.ix_(free, free)], M[np.ix_(free, free)])[:7]
    found = fi.EigenModel(*problem(MPI.COMM_WORLD), count=7, dirichlet=walls).predict()
    assert found == pytest.approx(exact, rel=1e-9, abs=1e-9 * abs(exact).max())


def test_a_mixed_pencil_has_a_singular_mass():
    spaces = SQUARE.space("RT", 2), SQUARE.space("DG", 1)
    model = fi.EigenModel(
        lambda u, v: (div(u[0]) * v[1] + div(v[0]) * u[1] - inner(u[0], v[0])) * dx,
        lambda u, v: u[1] * v[1] * dx,
        spaces,
        count=3,
    )
    assert model.predict() == pytest.approx(np.pi**2 * np.array([2, 5, 5]), rel=2e-3)
    assert len(model.solve()[0]) == 2


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"data": "frequencies"},
        {"data": "shapes", "sensors": fi.PointValues(POINTS)},
        {
            "data": "shapes",
            "sensors": fi.PointValues(POINTS),
            "measured": np.sin(np.outer([3, 1], POINTS)),
        },
        {
            "data": "shapes",
            "sensors": fi.Functionals(
                lambda u, w: w * u * dx, [1.0, lambda x: x[0] ** 2, lambda x: np.exp(x[0])]
            ),
        },
    ],
)
def test_derivatives(options):
    check(string(**options), {"tension": lambda x: 1 + x[0] / 3})


def test_measured_shapes_pair_with_modes_in_any_order_sign_and_scale():
    measured = np.sin(np.outer([4, 1], POINTS)) * [[-30], [0.01]]
    exact, measured[0, 2] = measured.copy(), np.nan
    options = {"sensors": fi.PointValues(POINTS), "measured": measured}
    assert string(**options).predict() == pytest.approx([16, 1], rel=1e-5)
    assert string(data="shapes", **options).predict() == pytest.approx(exact, rel=1e-3)


def test_shapes_have_length_one_by_default():
    shapes = string(data="shapes", sensors=fi.PointValues(POINTS)).predict()
    exact = np.sin(np.outer([1, 2, 3, 4], POINTS))
    assert abs(np.sum(shapes * exact, axis=1)) == pytest.approx(
        np.linalg.norm(exact, axis=1), rel=1e-6
    )


def elastic(domain, **options):
    lame, shear = (fi.Parameter(name, domain, 3e10, positive=True) for name in ("lame", "shear"))
    return fi.EigenModel(
        lambda u, v: (lame * div(u) * div(v) + 2 * shear * inner(sym(grad(u)), sym(grad(v)))) * dx,
        lambda u, v: 2700 * inner(u, v) * dx,
        domain.space("P", 2, (domain.dim,)),
        **options,
    )


def test_a_free_square_has_three_rigid_modes_and_lames_frequency():
    plate = fi.box((0, 0), (0.01, 0.01), (6, 6))
    values = elastic(plate, count=4).predict()
    assert abs(values[:3]).max() < 1e-9 * values[3]
    model = elastic(plate, count=4, rigid=3, data="frequencies")
    assert abs(model.predict() / ((3e10 / 2700 / 2) ** 0.5 / 0.01) - 1).min() < 1e-3
    check(model)
    with pytest.raises(ValueError, match="`rigid`"):
        elastic(plate, count=4, data="frequencies").predict()
    with pytest.raises(ValueError, match="fewer than 4 rigid"):
        elastic(plate, count=4, rigid=4).predict()


def membrane(**options):
    """Squares keep the two directions alike, so eigenvalues repeat where a = b, and cross elsewhere."""
    mesh = dolfinx.mesh.create_unit_square(
        MPI.COMM_WORLD, 6, 6, dolfinx.mesh.CellType.quadrilateral
    )
    domain = fi.Domain(mesh)
    a, b = (fi.Parameter(name, domain, 1.0, positive=True) for name in "ab")
    return fi.EigenModel(
        lambda u, v: (a * u.dx(0) * v.dx(0) + b * u.dx(1) * v.dx(1)) * dx,
        mass,
        domain.space("P", 4),
        dirichlet=WALLS,
        **options,
    )


def test_steps_from_a_repeated_eigenvalue_with_one_missing():
    i, j = np.meshgrid(range(1, 7), range(1, 7))
    data = np.sort(np.pi**2 * (1.35 * i**2 + 0.9 * j**2), axis=None)[:7]
    model, data[2] = membrane(count=7), np.nan
    assert model.predict()[1] == pytest.approx(model.predict()[2], rel=1e-10)
    result = fi.reconstruct(model, data, noise=fi.Noise(relative=1e-4), trust_noise=True)
    assert result.converged
    assert sorted(float(v) for v in result.values.values()) == pytest.approx([0.9, 1.35], rel=1e-3)


def test_a_measured_shape_picks_its_own_from_a_repeated_eigenvalue():
    points = np.random.default_rng(0).uniform(0.1, 0.9, (12, 2))
    waves = np.array([(2, 1), (1, 3), (1, 2)])
    shapes = np.sin(np.pi * waves[:, None] * points).prod(axis=2)
    options = {"count": 6, "sensors": fi.PointValues(points), "measured": shapes}
    assert membrane(data="shapes", **options).predict() == pytest.approx(shapes, abs=1e-3)
    data = np.pi**2 * waves**2 @ [1.8, 0.8]  # on the way there, eigenvalues cross
    result = fi.laplace(
        membrane(**options), data, noise=fi.Noise(relative=1e-4), prior=fi.Gaussian(deviation=1.0)
    )
    assert (result["a"], result["b"]) == pytest.approx((1.8, 0.8), rel=1e-3)


def test_the_twin_curves_a_drums_wall():
    drum = fi.disk(size=0.25)
    tension = fi.Parameter("tension", drum, 1.0, positive=True)
    model = fi.EigenModel(
        lambda u, v: tension * inner(grad(u), grad(v)) * dx,
        mass,
        drum.space("P", 1),
        count=3,
        dirichlet=WALLS,
    )
    exact = np.array([2.404826, 3.831706, 3.831706]) ** 2
    plain, rich = (abs(own.predict() / exact - 1).max() for own in (model, fi.enriched(model)))
    assert rich < plain / 20
    options = {"noise": fi.Noise(relative=0.002), "prior": fi.Gaussian(deviation=1.0)}
    low, high = fi.laplace(model, 2 * exact, correct=True, **options).interval("tension")
    assert low < 2 < high
    assert "tension" in str(model.derivation())


def test_a_displacement_stretches_a_string():
    stretch = fi.Parameter("stretch", LINE, 0.5)
    model = fi.EigenModel(
        laplacian,
        mass,
        P3,
        count=2,
        dirichlet=WALLS,
        displacement=stretch * ufl.SpatialCoordinate(LINE.mesh),
    )
    assert model.predict() == pytest.approx(np.array([1, 4]) / 1.5**2, rel=1e-7)
    check(model)


@pytest.mark.parametrize(
    ("forms", "options", "words"),
    [
        (
            (lambda u, v: laplacian(u, v) + u.dx(0) * v * dx, mass),
            {},
            "stiffness form is not symmetric",
        ),
        ((laplacian, lambda u, v: -mass(u, v)), {}, "must not be negative"),
        ((lambda u, v: laplacian(u, v) + v * dx, mass), {}, "linear in u"),
        ((laplacian, mass), {"count": 72}, "only 71 free"),
        ((laplacian, mass), {"count": 0}, "whole numbers"),
        ((laplacian, mass), {"dirichlet": [fi.Dirichlet(1.0)]}, "must be 0"),
        ((laplacian, mass), {"data": "shapes"}, "need `sensors`"),
        (
            (laplacian, mass),
            {"sensors": fi.PointValues(POINTS), "measured": np.ones((1, 3))},
            "sensors' shape",
        ),
    ],
)
def test_mistakes_are_named(forms, options, words):
    with pytest.raises(ValueError, match=words):
        fi.EigenModel(*forms, P3, **{"count": 2, "dirichlet": WALLS} | options).predict()


def test_every_mode_of_a_small_space():
    V = fi.box([0], [1], [6]).space("P", 1)
    angles = np.pi * np.arange(1, 6) / 6
    exact = 6 * 36 * (1 - np.cos(angles)) / (2 + np.cos(angles))
    assert fi.EigenModel(laplacian, mass, V, count=5, dirichlet=WALLS).predict() == pytest.approx(
        exact
    )


@pytest.mark.parametrize("rigidity", [1e-9, 1e12])
def test_a_free_beam_in_any_unit(rigidity):
    V, softness = fi.box([0], [1], [20]).space("P", 3), 1 / rigidity
    model = fi.EigenModel(
        lambda u, v: (
            (u[1].dx(0) * v[0].dx(0) + u[0].dx(0) * v[1].dx(0) - softness * u[1] * v[1]) * dx
        ),
        lambda u, v: u[0] * v[0] * dx,
        (V, V),
        count=1,
        rigid=2,
        dirichlet=[fi.Dirichlet(0.0, block=1)],
    )
    assert model.predict() == pytest.approx(rigidity * 4.7300407**4, rel=1e-6, abs=0)
