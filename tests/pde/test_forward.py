"""These also run on several ranks: see test_parallel.py."""

import re

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl import ds, dx, grad, inner

import fenics_inverse as fi
import zoo
from fenics_inverse import forms
from fenics_inverse.algebra.operators import multiply

POINTS = np.array(zoo.SENSORS)


@pytest.fixture
def V():
    return zoo.square().space("P", 1)


def laplace(u, v):
    return inner(grad(u), grad(v)) * dx


def test_quadratic_solution_is_exact_and_the_later_condition_wins():
    model = fi.ForwardModel(
        lambda u, v: forms.diffusion(u, v, 1.0, source=-4.0),
        zoo.square().space("P", 2),
        dirichlet=[fi.Dirichlet(7.0, "left"), fi.Dirichlet(lambda x: x[0] ** 2 + x[1] ** 2)],
        observe=fi.PointValues(POINTS),
    )
    assert model.predict()[0] == pytest.approx((POINTS**2).sum(axis=1))


def test_nonlinear_state_has_its_closed_form():
    # ((1 + u) u')' = 0 with u(0) = 0 and u(1) = 1.
    x = np.array([0.25, 0.5])
    model = fi.ForwardModel(
        lambda u, v: forms.diffusion(u, v, 1 + u),
        fi.box([0], [1], [8]).space("P", 1),
        dirichlet=[fi.Dirichlet(0, "left"), fi.Dirichlet(1, "right")],
        observe=fi.PointValues(x),
    )
    assert model.predict()[0] == pytest.approx(np.sqrt(1 + 3 * x) - 1)


def test_null_space_gives_the_solution_of_mean_zero(V):
    model = fi.ForwardModel(
        lambda u, v: laplace(u, v) - v * ds(2) + v * ds(1),
        V,
        null_space=fi.NullSpace(),
        observe=fi.PointValues(POINTS),
    )
    assert model.predict()[0] == pytest.approx(POINTS[:, 0] - 0.5)


def test_rigid_motions_as_a_null_space():
    domain = zoo.square()
    model = fi.ForwardModel(
        lambda u, v: inner(ufl.sym(grad(u)), grad(v)) * dx - v[0] * ds(2) + v[0] * ds(1),
        domain.space("P", 1, (2,)),
        null_space=fi.NullSpace((1, 0), (0, 1), lambda x: np.array([-x[1], x[0]])),
        observe=fi.PointValues(POINTS),
    )
    assert model.predict()[0] == pytest.approx((POINTS - 0.5) * [1, 0])


def test_a_region_can_be_grounded():
    domain = zoo.square()
    ends = fi.Regions(domain, ["left", "right"])
    model = fi.ForwardModel(
        lambda u, v, i: forms.complete_electrode(u, v, 2.0, 0.25, i, electrodes=ends.measure),
        (domain.space("P", 1), ends),
        sources=[ends.function([0, 3])],
        dirichlet=[fi.Dirichlet(0.0, "left", block=1)],
        observe=fi.PointValues(POINTS),
    )
    assert model.solve()[0][1] == pytest.approx([0, 3 * (0.25 + 1 / 2 + 0.25)])


def test_one_factorisation_serves_all_sources_and_both_derivatives():
    model = zoo.field_data()
    x = model.pack()
    data, jacobian = model.evaluate(x), model.jacobian(x)
    multiply(jacobian, multiply(jacobian, data, transpose=True))
    assert model.counts == {"factorisations": 1, "solves": 1 + 3 * 2}  # one tests for singularity


def test_adjoint_form_is_the_transpose_of_the_tangent():
    model = zoo.everywhere()
    V = model.parameters["yield"].function_space
    a, b = fi.interpolate(zoo.bumpy, V), fi.interpolate(zoo.FLUXES[1], V)

    def pair(form, test, trial):
        return V.mesh.comm.allreduce(fem.assemble_scalar(fem.form(form(test, trial))))

    assert pair(model.adjoint_form, a, b) == pytest.approx(pair(model.tangent_form, b, a))
    assert pair(model.adjoint_form, a, b) != pytest.approx(pair(model.tangent_form, a, b))


@pytest.mark.parametrize("build", [zoo.diffusion, zoo.everywhere, zoo.nonlinear])
def test_petsc_options_pass_through(build, caplog):
    iterative = build(petsc_options={"pc_type": "jacobi", "ksp_rtol": 1e-13})
    assert iterative.predict() == pytest.approx(build().predict(), rel=1e-8)
    fi.check_derivatives(iterative)
    starved = build(petsc_options={"pc_type": "jacobi", "ksp_max_it": 1}).predict()
    assert starved == pytest.approx(iterative.predict(), rel=1e-8)
    assert MPI.COMM_WORLD.rank or re.search("DIVERGED.*direct solver takes over", caplog.text)


def test_a_known_coefficient_may_change_and_a_parameter_does_not(V):
    known, load = fem.Constant(V.mesh, 1.0), fi.Parameter("load", V, 3.0)
    model = fi.ForwardModel(
        lambda u, v: forms.diffusion(u, v, 1.0, known, load), V, observe=fi.PointValues(POINTS)
    )
    assert model.is_linear
    assert model.predict({"load": 8.0}) == pytest.approx(np.full((1, 4), 8))
    known.value = 2.0
    assert model.predict() == pytest.approx(np.full((1, 4), 1.5))


def test_masked_and_missing_data_do_not_count():
    model = zoo.diffusion()
    data, mask = model.predict() + 2, np.ones((3, 4), dtype=bool)
    data[0, 0], data[1, 1], mask[1, 1] = np.nan, 1e9, False
    misfit = fi.Misfit(model, data, fi.Noise(absolute=0.5), mask=mask)
    assert misfit.value(model.pack()) == pytest.approx(10 * 4**2 / 2)


def test_noise_on_fields_is_standard_normal():
    V = zoo.square(60).space("P", 1)
    noisy = fi.Noise(relative=0.1).add_to([fi.interpolate(5.0, V)] * 2, seed=3)
    assert fi.relative_error(noisy[0], 5.0) == pytest.approx(0.1, rel=0.05)
    assert fi.relative_error(noisy[0], noisy[1]) == pytest.approx(0.1 * 2**0.5, rel=0.05)


def other_mesh():
    return fi.Parameter("k", zoo.square().space("P", 1), 1.0)


@pytest.mark.parametrize(
    ("residual", "options", "message"),
    [
        (lambda u, v: laplace(u, v) + u * v * ds(9), {}, "no facet tag 9"),
        (lambda u, v: u * v * dx(1), {}, "no cell tag 1"),
        (lambda u, v: u * dx, {}, "does not use the test function"),
        (lambda u, v: u * v * dx - u * dx, {}, "exactly once"),
        (lambda u, v: u * v, {}, "Multiply each term by a measure"),
        (lambda u, v: ufl.TrialFunction(u.function_space) * v * dx, {}, "wrong rank"),
        (lambda u, v: other_mesh() * u * v * dx, {}, "different meshes"),
        (lambda u, v: other_mesh() * u * v * dx(u.function_space.mesh), {}, "'k' lives on another"),
        (lambda u, v: laplace(u, v) - v * dx, {}, "singular.*NullSpace"),
        (
            lambda u, v: laplace(u, v) - v * dx,
            {"null_space": fi.NullSpace()},
            "does not sum to zero",
        ),
        (lambda u, v: u * v * dx, {"null_space": fi.NullSpace()}, "does not send the null space"),
        (laplace, {"sources": [1.0]}, r"called with 3 argument.*\(u, v, source\)"),
        (
            laplace,
            {"observe": fi.PointValues([(0, 0), (1.2, 0.5)])},
            r"Point 1 at \(1.2, 0.5\) lies outside",
        ),
        (laplace, {"dirichlet": [fi.Dirichlet(0, lambda x: x[0] > 9)]}, "true on no facet"),
    ],
)
def test_mistakes_are_named(V, residual, options, message):
    with pytest.raises((ValueError, TypeError, fi.SolveError), match=message):
        fi.ForwardModel(residual, V, **{"observe": fi.PointValues(POINTS), **options}).predict()


def test_mistakes_with_parameters_are_named(V):
    unused, observe = fi.Parameter("spare", V, 1.0), fi.PointValues(POINTS)
    with pytest.raises(ValueError, match="'spare' is used by neither"):
        fi.ForwardModel(laplace, V, observe=observe, parameters=[unused])
    with pytest.raises(ValueError, match="declared positive"):
        fi.Parameter("kappa", V, positive=True)
    with pytest.raises(ValueError, match="Did you mean 'kappa'"):
        zoo.diffusion().predict({"kapa": 1.0})
    with pytest.raises(ValueError, match=r"shape \(4, 3\), but the model predicts shape \(3, 4\)"):
        fi.reconstruct(zoo.diffusion(), np.ones((4, 3)), noise=fi.Noise(relative=0.01))


@pytest.mark.parametrize("build", [zoo.diffusion, zoo.electrodes, zoo.field_data])
def test_large_problems_switch_to_multigrid_and_keep_their_derivatives(build, monkeypatch):
    exact = build().predict()
    monkeypatch.setattr("fenics_inverse.solvers.costs.is_large", lambda *_: True)
    model = build()
    assert fi.check_derivatives(model, tolerance=1e-7).taylor_rate == pytest.approx(2, abs=0.1)
    assert model._solver.tangents[0].solver.strategy.name == "CG with multigrid"
    assert build is zoo.field_data or model.predict() == pytest.approx(exact, rel=1e-6)


def test_multigrid_keeps_readings_that_are_many_orders_below_the_largest(monkeypatch):
    def readings():
        V = fi.box((0, 0), (40, 4), (200, 20)).space("P", 1)
        return fi.ForwardModel(
            lambda u, v: fi.forms.diffusion(u, v, 1.0, 1.0),
            V,
            sources=fi.PointSources([(1, 2)]),
            observe=fi.PointValues([(3, 2), (39, 2)]),
        ).predict()[0]

    near, far = readings()
    assert far < 1e-15 * near
    monkeypatch.setattr("fenics_inverse.solvers.costs.is_large", lambda *_: True)
    assert readings() == pytest.approx([near, far], rel=1e-4, abs=0)


def test_slips_in_giving_values_say_what_to_change():
    model, V = zoo.diffusion(), fi.box((0, 0), (1, 1), (4, 4)).space("P", 1)
    with pytest.raises(TypeError, match="by name"):
        model.predict(2.0)
    with pytest.raises(TypeError, match="as a pair"):
        fi.Phantom(1.0, fi.Sphere((0, 0), 1), 3.0)
    with pytest.raises(TypeError, match="one NumPy array x"):
        fi.interpolate(lambda x, y: x, V)
    with pytest.raises(TypeError, match="the result first"):
        fi.save_result("result.h5", None)
    assert (fi.interpolate(lambda x: 3.0, V).x.array == 3).all()
