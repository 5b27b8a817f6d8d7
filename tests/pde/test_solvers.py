"""The solvers that large states get, against factorisations of the same small problems."""

import logging

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from petsc4py import PETSc
from ufl import div, dot, dS, ds, dx, grad, inner, sym

import fenics_inverse as fi
from fenics_inverse.model.warm_start import warm_started
from fenics_inverse.pde.nonlinear import newton

COMM = MPI.COMM_WORLD


def cube(cells, size=1.0):
    return fi.box((0, 0, 0), (size,) * 3, (cells,) * 3)


def square(cells):
    return fi.box((0, 0), (1, 1), (cells, cells))


def coefficient(domain, scale=1.0):
    size = np.ptp(domain.bounds, axis=0).max()
    rough = lambda x: scale * (1 + 9 * (np.hypot(x[0] / size - 0.4, x[1] / size - 0.6) < 0.25))  # noqa: E731
    return fi.Parameter("m", domain.space("P", 1), rough, positive=True)


def mixed_space(domain, *parts):
    elements = [basix.ufl.element(f, domain.mesh.basix_cell(), d, shape=s) for f, d, s in parts]
    return fem.functionspace(domain.mesh, basix.ufl.mixed_element(elements))


def many_sources(cells=8):
    domain, random = cube(cells), np.random.default_rng(0)
    m = coefficient(domain)
    return fi.ForwardModel(
        lambda u, v: m * inner(grad(u), grad(v)) * dx + u * v * ds,
        domain.space("P", 1),
        sources=fi.PointSources(random.uniform(size=(19, 3))),
        observe=fi.PointValues(random.uniform(size=(3, 3))),
    )


def steel(cells=6, rollers=False):
    """In metres and pascals."""
    domain = cube(cells, 0.01)
    m, V = coefficient(domain, 8e10), domain.space("P", 1, (3,))
    held = [fi.Dirichlet((0, 0, 0), "bottom")]
    if rollers:
        planes = [lambda x, k=k: x[k] < 1e-9 for k in range(3)]
        held = [fi.Dirichlet(0.0, plane, component=k) for k, plane in enumerate(planes)]
    return fi.ForwardModel(
        lambda u, v, load: (
            (2 * m * inner(sym(grad(u)), grad(v)) + 1e11 * div(u) * div(v)) * dx
            - dot(load, v) * domain.ds("top")
        ),
        V,
        sources=[(1e6, 0, 0), (0, 0, -1e6)],
        dirichlet=held,
        observe=fi.FieldValues(),
    )


def rollers():
    return steel(rollers=True)


def stokes(cells=10, viscosity=1e13):
    """Ice, with its viscosity in Pa s."""
    domain = square(cells)
    m = coefficient(domain, viscosity)

    def residual(state, test):
        (u, p), (v, q) = state, test
        return (2 * m * inner(sym(grad(u)), grad(v)) - p * div(v) - q * div(u) - 1e4 * v[0]) * dx

    return fi.ForwardModel(
        residual,
        (domain.space("P", 2, (2,)), domain.space("P", 1)),
        dirichlet=[fi.Dirichlet((0, 0), "bottom")],
        observe=fi.FieldValues(lambda state: state[0]),
    )


def darcy(cells=12):
    domain = square(cells)
    m = coefficient(domain)

    def residual(state, test):
        (u, p), (v, q) = ufl.split(state), ufl.split(test)
        return (dot(u, v) / m - p * div(v) - q * div(u) + q) * dx

    return fi.ForwardModel(
        residual,
        mixed_space(domain, ("RT", 1, None), ("DG", 0, None)),
        observe=fi.PointValues([(0.31, 0.42), (0.7, 0.63)], lambda state: ufl.split(state)[1]),
    )


def transport(cells=14):
    domain = square(cells)
    m, x = coefficient(domain, 0.1), ufl.SpatialCoordinate(domain.mesh)
    flow = ufl.as_vector([1.2 - x[1], x[0]])
    out = ufl.max_value(dot(flow, ufl.FacetNormal(domain.mesh)), 0)
    return fi.ForwardModel(
        lambda u, v: (
            (m * u * v - u * dot(flow, grad(v)) - v) * dx
            + ufl.jump(out * u) * ufl.jump(v) * dS
            + out * u * v * ds
        ),
        domain.space("DG", 1),
        observe=fi.FieldValues(),
    )


def drift(cells=8):
    domain = cube(cells)
    m = coefficient(domain)
    return fi.ForwardModel(
        lambda u, v: (m * inner(grad(u), grad(v)) + (0.3 * u.dx(0) - 1) * v) * dx + u * v * ds,
        domain.space("P", 1),
        observe=fi.FieldValues(),
    )


def modulated_light(cells=7):
    domain = cube(cells)
    m = coefficient(domain)
    return fi.ForwardModel(
        lambda u, v: (inner(grad(u), grad(v)) + (m + 3j) * inner(u, v)) * dx + inner(u, v) * ds,
        domain.space("P", 1),
        sources=fi.PointSources([(0.2, 0.3, 0.4)]),
        observe=fi.PointValues([(0.8, 0.7, 0.6)]),
        dtype=complex,
    )


def waves(cells=10):
    domain = cube(cells)
    m = coefficient(domain, 40.0)
    return fi.ForwardModel(
        lambda u, v: (inner(grad(u), grad(v)) - m * u * v - v) * dx,
        domain.space("P", 1),
        observe=fi.FieldValues(),
    )


@pytest.fixture
def make_large(monkeypatch):
    return lambda: monkeypatch.setattr("fenics_inverse.solvers.costs.is_large", lambda *_: True)


def answers(model):
    """The data, a tangent's and an adjoint's."""
    x = model.pack()
    data, (apply, adjoint) = model.evaluate(x), model.linearise(np.exp(x))
    return data, apply(np.exp(x) * np.sin(3 * x)), adjoint(data)


def assert_same(ours, theirs, within=1e-7):
    for mine, other in zip(ours, theirs, strict=True):
        gap, size = (COMM.allreduce(np.sum(abs(a) ** 2)) for a in (mine - other, other))
        assert 0 < size < np.inf
        assert gap <= within**2 * size


def solver_of(model):
    return model._solver.tangents[0].solver


@pytest.mark.parametrize(
    ("build", "name", "most_steps"),
    [
        (many_sources, "CG with multigrid", 40),
        (steel, "CG with multigrid", 60),
        (rollers, "CG with multigrid", 60),
        (drift, "BiCGStab with multigrid", 50),
        (transport, "GMRES with ILU", 30),
        (stokes, "GMRES with a field split", 250),
        (darcy, "GMRES with a field split", 150),
        (modulated_light, "GMRES with a field split", 80),
    ],
)
def test_each_kind_of_large_state_has_its_solver(build, name, most_steps, make_large, caplog):
    expected = answers(small := build())
    assert solver_of(small).strategy.is_direct
    make_large()
    assert_same(answers(large := build()), expected)
    assert solver_of(large).strategy.name == name
    assert 0 < solver_of(large).steps <= most_steps
    assert not caplog.text


@pytest.mark.parametrize(("build", "sizes"), [(steel, (6, 13)), (stokes, (10, 32))])
def test_the_steps_hardly_grow_at_ten_times_the_size(build, sizes, make_large):
    make_large()
    steps = []
    for cells in sizes:
        (model := build(cells)).predict()
        steps.append(solver_of(model).steps)
    assert steps[1] <= 1.6 * steps[0]


def test_a_solver_that_fails_gives_way_with_a_word(make_large, caplog):
    expected = answers(waves())
    make_large()
    with caplog.at_level(logging.WARNING):
        assert_same(answers(waves()), expected)
    if COMM.rank == 0:
        (word,) = caplog.messages
        assert word.startswith("CG with multigrid failed.")
        assert word.endswith("A direct solver takes over.")


@pytest.mark.parametrize("shape", [(), (3,)])
def test_multigrid_does_not_hide_that_a_state_is_not_unique(shape, make_large):
    make_large()
    m = coefficient(domain := cube(6))
    x = ufl.SpatialCoordinate(domain.mesh) - ufl.as_vector([0.5] * 3)
    model = fi.ForwardModel(
        lambda u, v: (m * inner(grad(u), grad(v)) - inner(x if shape else x[0], v)) * dx,
        domain.space("P", 1, shape),
        observe=fi.FieldValues(),
    )
    with pytest.raises(fi.SolveError, match="singular"):
        model.predict()


def test_multigrid_gives_way_quietly_once_a_factorisation_would_be_cheaper(caplog):
    domain = cube(19)
    m = coefficient(domain)
    model = fi.ForwardModel(
        lambda u, v: (m * inner(grad(u), grad(v)) - v) * dx + u * v * ds,
        domain.space("P", 1),
        observe=fi.FieldValues(),
    )
    first = answers(model)
    assert solver_of(model).strategy.name == "CG with multigrid"
    for _ in range(10):
        later = answers(model)
    assert solver_of(model).strategy.is_direct
    assert_same(later, first, 1e-9)
    assert not caplog.text


@pytest.mark.parametrize("large", [False, True])
def test_a_nonlinear_state_follows_from_the_last_tangent(large, make_large, monkeypatch):
    if large:
        make_large()
    m = coefficient(domain := cube(5))

    def build():
        return fi.ForwardModel(
            lambda u, v: (m * (1 + u**2) * inner(grad(u), grad(v)) - 9 * v) * dx,
            domain.space("P", 1),
            dirichlet=[fi.Dirichlet(1.0, "left")],
            observe=fi.FieldValues(),
        )

    model, plain, outcomes, original = warm_started(build()), build(), [], newton.chord_solve
    points = [model.pack() + shift for shift in (0.1, -0.2, -7.0)]
    expected = [plain.evaluate(x) for x in points]

    def noted(*arguments):
        state, solved = original(*arguments)
        outcomes.append(solved)
        return state, solved

    monkeypatch.setattr(newton, "FROM_UNKNOWNS", 0)
    monkeypatch.setattr(newton, "chord_solve", noted)
    answers(model)
    assert_same([model.evaluate(x) for x in points], expected, 1e-9)
    assert outcomes == [True, True, False]  # the last is too far, and Newton's method takes over


@pytest.mark.skipif(
    COMM.size > 1 or not PETSc.Sys.hasExternalPackage("cholmod"),
    reason="needs CHOLMOD and one rank",
)
@pytest.mark.parametrize(
    ("build", "name"),
    [
        (many_sources, "CHOLMOD"),
        (steel, "CHOLMOD"),
        (waves, "A direct solver"),
        (stokes, "A direct solver"),
    ],
)
def test_cholmod_takes_definite_matrices_only(build, name, monkeypatch, caplog, capfd):
    ours = answers(model := build())
    assert solver_of(model).strategy.name == name
    monkeypatch.setattr("fenics_inverse.pde.system.has_cholmod", lambda _: False)
    assert_same(ours, answers(build()), 1e-10)
    assert not caplog.text
    assert capfd.readouterr() == ("", "")
