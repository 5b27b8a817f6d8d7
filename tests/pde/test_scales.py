"""Each row, column and field in its own scale. These also run on several ranks."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy import optimize
from ufl import div, ds, dx, grad, inner

import fenics_inverse as fi
from rods import MIDDLE, bar, laplace


def test_a_penalty_hides_neither_a_source_nor_a_wind():
    _, V, k = bar(50)
    model = fi.ForwardModel(
        lambda u, v, f: laplace(u, v) + ((k - 1) * u.dx(0) - f) * v * dx + 1e20 * (u - 1) * v * ds,
        V,
        sources=[8.0, 16.0],
        observe=MIDDLE,
    )
    assert model.predict()[:, 0] == pytest.approx([2, 3])
    windy = (0.5 - np.expm1(2.5) / np.expm1(5)) / 5
    assert model.predict({"k": 6.0})[:, 0] - 1 == pytest.approx([8 * windy, 16 * windy], rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"snes_type": "newtontr"}, {"snes_rtol": 1e-8}])
def test_a_penalty_does_not_end_newton_s_method(options):
    domain, V, _ = bar(16)
    x = ufl.SpatialCoordinate(domain.mesh)[0]
    model = fi.ForwardModel(
        lambda u, v: (1 + u**2) * u.dx(0) * v.dx(0) * dx + 1e16 * (u - 3 * x) * v * ds,
        V,
        observe=MIDDLE,
        petsc_options=options,
    )
    assert model.predict().item() == pytest.approx(
        optimize.brentq(lambda u: u + u**3 / 3 - 6, 0, 3)
    )


def test_a_tiny_field_converges_beside_a_huge_one():
    V = bar()[1]
    model = fi.ForwardModel(
        lambda w, t: (
            ((w[0] - 1e15) * t[0] + (ufl.exp(1e15 * w[1]) - 1e-13 * w[0]) * t[1]) * dx(degree=2)
        ),
        (V, V),
        observe=fi.PointValues([0.5], lambda w: 1e15 * w[1]),
    )
    assert model.predict().item() == pytest.approx(np.log(100))


def test_every_source_of_an_iterative_solve_is_checked():
    model = fi.ForwardModel(
        lambda u, v, f: laplace(u, v) - f * v * dx,
        bar(100)[1],
        sources=[lambda x: 8 + 0 * x[0], lambda x: np.sin(np.pi * x[0])],
        dirichlet=[fi.Dirichlet(0.0)],
        observe=MIDDLE,
        petsc_options={"ksp_type": "cg", "pc_type": "jacobi", "ksp_max_it": 5},
    )
    assert model.predict()[0, 0] == pytest.approx(1)


def test_a_large_indefinite_operator_falls_back_to_a_direct_solver(monkeypatch):
    monkeypatch.setattr("fenics_inverse.solvers.costs.is_large", lambda *_: True)
    _, V, k = bar(4000)
    model = fi.ForwardModel(
        lambda u, v: laplace(u, v) - k * u * v * dx,
        V,
        dirichlet=[fi.Dirichlet(1.0, "left")],
        observe=MIDDLE,
    )
    assert model.predict({"k": 400.0}).item() == pytest.approx(np.cos(10) / np.cos(20), rel=1e-3)


def test_an_operator_that_turns_singular_later_is_refused():
    _, V, k = bar()
    model = fi.ForwardModel(
        lambda u, v: laplace(u, v) + k * u * v * dx - v.dx(0) * dx, V, observe=MIDDLE
    )
    model.predict()
    with pytest.raises(fi.SolveError, match="singular"):
        model.predict({"k": 0.0})


@pytest.mark.parametrize(("viscosity", "length"), [(1e14, 1e3), (1e21, 1e6), (1e-14, 1e-6)])
def test_enclosed_stokes_flow_in_any_units(viscosity, length):
    domain = fi.box((0, 0), (length, length), (4, 4))
    eta, size = (
        fi.Parameter("eta", domain.space("P", 1), viscosity, positive=True),
        fem.Constant(domain.mesh, length),
    )

    def residual(state, test):
        (u, p), (v, q) = state, test
        return (eta * inner(grad(u), grad(v)) - p * div(v) - q * div(u)) * dx

    def readings(state):
        return (state[0][0], state[1] * size / eta)

    model = fi.ForwardModel(
        residual,
        (domain.space("P", 2, (2,)), domain.space("P", 1)),
        dirichlet=[fi.Dirichlet(lambda x: (x[1] / length * (1 - x[1] / length), 0))],
        null_space=fi.NullSpace(),
        observe=fi.PointValues([(0.3 * length, 0.2 * length)], readings),
    )
    assert model.predict().ravel() == pytest.approx([0.16, 0.4])
    assert fi.check_derivatives(model).taylor_rate == pytest.approx(2, abs=0.1)


def test_a_null_space_must_agree_with_the_dirichlet_conditions():
    for null_space, message in ((fi.NullSpace(), "no constant free"), (fi.NullSpace(1.0), "moves")):
        with pytest.raises(ValueError, match=message):
            fi.ForwardModel(
                laplace,
                bar()[1],
                dirichlet=[fi.Dirichlet(0.0)],
                null_space=null_space,
                observe=MIDDLE,
            )


def test_an_unbalanced_source_of_a_nonlinear_state_is_refused():
    model = fi.ForwardModel(
        lambda u, v: (1 + u.dx(0) ** 2) * u.dx(0) * v.dx(0) * dx - v * dx,
        bar()[1],
        null_space=fi.NullSpace(),
        observe=MIDDLE,
    )
    with pytest.raises(ValueError, match="does not sum to zero"):
        model.predict()


@pytest.mark.parametrize("squeeze", [0.05, 0.6])
def test_a_neo_hookean_block_is_compressed_with_no_help(squeeze):
    def residual(u, v):
        F = ufl.variable(ufl.Identity(2) + grad(u))
        volume = ufl.ln(ufl.det(F))
        return inner(ufl.diff(inner(F, F) / 2 - volume + 2 * volume**2, F), grad(v)) * dx

    model = fi.ForwardModel(
        residual,
        fi.box((0, 0), (1, 1), (24, 24)).space("P", 1, (2,)),
        dirichlet=[
            fi.Dirichlet(0.0, ["left", "right"], component=0),
            fi.Dirichlet((0, 0), "bottom"),
            fi.Dirichlet((0, -squeeze), "top"),
        ],
        observe=fi.PointValues([(0.3, 0.4)]),
    )
    assert model.predict().ravel() == pytest.approx([0, -0.4 * squeeze], abs=1e-10)


def test_the_load_is_stepped_up_when_newton_s_method_fails():
    model = fi.ForwardModel(
        lambda u, v: (u + u**5 - 1e5 - 10) * v * dx,
        bar()[1],
        observe=MIDDLE,
        petsc_options={"snes_max_it": 7},
    )
    assert model.predict().item() == pytest.approx(10)


def test_a_state_that_does_not_exist_is_reported():
    model = fi.ForwardModel(lambda u, v: (ufl.exp(u) + 1) * v * dx, bar()[1], observe=MIDDLE)
    with pytest.raises(fi.SolveError, match="Newton's method failed for source 0"):
        model.predict()


def test_a_fluid_at_rest_converges_although_its_velocity_is_round_off():
    domain = fi.box((0, 0), (1, 1), (4, 4))

    def residual(state, test):
        (u, p), (v, q) = state, test
        return (
            inner(grad(u), grad(v)) + inner(grad(u) * u, v) - p * div(v) - q * div(u) + v[1]
        ) * dx

    model = fi.ForwardModel(
        residual,
        (domain.space("P", 2, (2,)), domain.space("P", 1)),
        dirichlet=[fi.Dirichlet((0, 0))],
        null_space=fi.NullSpace(((0, 0), 1.0), ground=lambda state: state[1] * dx),
        observe=fi.PointValues([(0.3, 0.2)], lambda state: state[1]),
    )
    assert model.predict().item() == pytest.approx(0.3)


def test_a_transform_follows_a_constant_and_an_unseen_parameter_passes_the_check():
    domain, V, k = bar()
    gain = fem.Constant(domain.mesh, 2.0)
    model = fi.ForwardModel(
        lambda u, v: k * u.dx(0) * v.dx(0) * dx,
        V,
        dirichlet=[fi.Dirichlet(lambda x: x[0] / 3)],
        observe=fi.PointValues([0.3], transform=lambda y: gain * y),
    )
    gain.value = 5.0
    assert model.predict().item() == pytest.approx(0.5)
    assert fi.check_derivatives(model).adjoint_error < 1e-8
