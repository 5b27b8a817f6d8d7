"""Residuals as DOLFINx scripts have them, against the same ones written as functions."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl import dot, ds, dx, grad, inner

import fenics_inverse as fi

POINTS, SOURCES = [0.2, 0.7], [1.0, 0.0, 3.0]
SLOW = [pytest.param(kind, marks=pytest.mark.slow) for kind in ("transient", "complex")]


@pytest.fixture(scope="module")
def V():
    return fi.box([0], [1], [5]).space("P", 1)


@pytest.fixture(scope="module")
def k(V):
    return fi.Parameter("k", V, lambda x: 1 + x[0], positive=True)


def model_of(residual, space, kind, **options):
    """Of a residual F(u, v, s), with a term that makes the model transient or complex."""

    def first(blocks):
        return blocks[0] if isinstance(blocks, tuple) else blocks

    def damped(u, v, s):
        return residual(u, v, s) + 2j * inner(first(u), first(v)) * dx

    def evolving(u, v, t, s):
        return residual(u, v, s) + fi.Dt(first(u)) * first(v) * dx

    options |= {"sources": SOURCES, "observe": fi.PointValues(POINTS)}
    if kind == "transient":
        return fi.TransientModel(evolving, space, times=[0, 0.1, 0.2], initial=0.5, **options)
    if kind == "complex":
        return fi.ForwardModel(damped, space, dtype=complex, **options)
    return fi.ForwardModel(residual, space, **options)


def assert_same(model, reference):
    assert model.predict() == pytest.approx(reference.predict(), rel=1e-10, abs=1e-13)


@pytest.mark.parametrize("kind", ["steady", "transient", "complex"])
def test_every_way_to_write_a_residual_gives_one_model(V, k, kind):
    def written(u, v, s):
        return k * inner(grad(u), grad(v)) * dx + u * v * ds - s * v * dx

    def energy(u, s):
        return k / 2 * dot(grad(u), grad(u)) * dx + u**2 / 2 * ds - s * u * dx

    trial, test = ufl.TrialFunction(V), ufl.TestFunction(V)
    uh, f = fem.Function(V), fem.Constant(V.mesh, 7.0)
    a, L = ufl.system(written(trial, test, f))
    F = ufl.derivative(energy(uh, f), uh, test)
    reference = model_of(written, V, kind)
    for residual, space in [
        (lambda u, v, s: ufl.action(a, u) - s * test * dx, V),
        (lambda u, v, s: ufl.action(ufl.action(a, u), v) - s * v * dx, V),
        (lambda u, v, s: ufl.replace(a - L, {trial: u, test: v, f: s}), V),
        (lambda u, v, s: ufl.replace(F, {uh: u, f: s}), V),
        (lambda u, v, s: ufl.replace(F, {f: s}), uh),
        (lambda u, v, s: ufl.derivative(energy(u, s), u, v), V),
        (lambda u, v, s: ufl.derivative(energy(u, s), u), V),
    ]:
        assert_same(model_of(residual, space, kind), reference)


@pytest.mark.parametrize("kind", ["steady", *SLOW])
def test_a_mixed_function_space_is_a_tuple_of_spaces(V, k, kind):
    """Its blocks have one element, so that only their places tell them apart."""

    def written(state, tests, s):
        (u, p), (v, q) = state, tests
        return (k * inner(grad(u), grad(v)) + (3 * u - p - s) * v + (2 * p - u) * q) * dx

    def energy(u, p, s):
        return (k / 2 * dot(grad(u), grad(u)) + 1.5 * u**2 - u * p + p**2 - s * u) * dx

    W = ufl.MixedFunctionSpace(V, V.clone())
    tests, f = ufl.TestFunctions(W), fem.Constant(V.mesh, 7.0)
    F, own = written(ufl.TrialFunctions(W), tests, f), list(map(fem.Function, W.ufl_sub_spaces()))
    reference = model_of(written, (V, V), kind)
    for residual, space in [
        (written, W),
        (lambda u, v, s: ufl.replace(ufl.action(ufl.lhs(F), u) - ufl.rhs(F), {f: s}), W),
        (lambda u, v, s: ufl.derivative(energy(*u, s), u, v), W),
        (lambda u, v, s: ufl.derivative(energy(*own, s), own, tests), own),
    ]:
        assert_same(model_of(residual, space, kind), reference)


def test_a_form_itself_is_a_residual(V, k):
    W = ufl.MixedFunctionSpace(V, V.clone())
    (v, q), own = ufl.TestFunctions(W), list(map(fem.Function, W.ufl_sub_spaces()))

    def blocks(u, p):
        return [(k * inner(grad(u), grad(v)) + (u - p) * v) * dx, (2 * p - 6) * q * dx]

    F = sum(blocks(*ufl.TrialFunctions(W)))
    for residual, space in [
        (F, W),
        (ufl.lhs(F) == ufl.rhs(F), W),
        (blocks(*own), own),
        (sum(blocks(*own)) == 0, own),
    ]:
        model = fi.ForwardModel(residual, space, observe=fi.PointValues(POINTS))
        assert model.predict() == pytest.approx(np.full((1, 2), 3.0))


def test_newton_starts_from_the_state_function_and_leaves_it(V):
    uh = fem.Function(V)
    for start in (-1.5, 1.5):
        uh.x.array[:] = start
        F = (uh**2 - 4) * ufl.TestFunction(V) * dx
        model = fi.ForwardModel(F, uh, observe=fi.PointValues([0.5]))
        assert model.predict().item() == pytest.approx(2 * np.sign(start))
        assert (uh.x.array == start).all()


def test_a_real_energy_of_a_complex_state_is_stationary_in_both_parts(V, k):
    def energy(u):
        return ufl.real(k / 2 * inner(grad(u), grad(u)) + abs(u) ** 2 / 2 - inner(1 + 2j, u)) * dx

    options = {"observe": fi.PointValues(POINTS), "dtype": complex, "initial_state": 1.0}
    uh = fem.Function(V)
    for residual, space in [
        (lambda u, v: ufl.derivative(energy(u), u, v), V),
        (ufl.derivative(energy(uh), uh), uh),
    ]:
        model = fi.ForwardModel(residual, space, **options)
        assert model.predict() == pytest.approx(np.full((1, 2), 1 + 2j))
    with pytest.raises(ValueError, match=r"`dot`, or put ufl\.real"):
        fi.ForwardModel(lambda u, v: ufl.derivative(inner(u, u) * dx, u, v), V, **options)


def test_what_cannot_be_taken_is_refused_with_the_way_that_works(V):
    def refused(message, residual, space, model=fi.ForwardModel, **options):
        with pytest.raises((ValueError, TypeError), match=message):
            model(residual, space, **{"observe": fi.PointValues(POINTS), **options})

    uh, v = fem.Function(V, name="uh"), ufl.TestFunction(V)
    F, J = (uh - 1) * v * dx, fi.Functionals(lambda u: u * uh * dx)
    refused("give it in place of its space", F, V)
    refused(r"'uh'.*ufl\.replace\(J", F, uh, observe=J)
    refused("wrong rank", ufl.derivative(F, uh) == -F, uh)
    refused(r"ufl\.replace\(F, \{f: source\}\)", F, uh, sources=SOURCES)
    refused("MixedFunctionSpace", lambda u, _: (u[0] + u[1]) * v * dx, (V, V))
    refused("MixedFunctionSpace", lambda u, _: ufl.derivative(u[0] * u[1] * dx, u), (V, V))
    in_time = {"model": fi.TransientModel, "times": [0, 1], "initial": 0.0}
    refused(r"u_old: u - dt \* Dt\(u\)", F, uh, **in_time)
    wh = fem.Function(fem.functionspace(V.mesh, ("P", 1, (2,))))
    w = ufl.TestFunction(wh.function_space)
    refused(r"ufl\.split", inner(wh, w) * dx + wh.sub(0) * w[1] * dx, wh)
