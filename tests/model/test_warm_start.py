"""No answer of a model depends on earlier calls. A run or a `Misfit` owns its last state."""

import warnings

import numpy as np
import pytest
from ufl import dx, grad, inner

import fenics_inverse as fi
import zoo
from fenics_inverse.algebra.operators import multiply
from fenics_inverse.model.warm_start import warm_started
from fenics_inverse.pde.nonlinear import newton

ROD = fi.box([0], [1], [10])
SENSORS = fi.PointValues([0.3, 0.8])


def bistable(**options):
    """u³ - u = a has two stable roots for |a| < 0.38, and the start chooses the upper one."""
    a = fi.Parameter("a", ROD, initial=0.1)
    return fi.ForwardModel(
        lambda u, v: (inner(grad(u), grad(v)) + inner(u * u * u - u - a, v)) * dx,
        ROD.space("P", 1),
        initial_state=1.0,
        observe=SENSORS,
        **options,
    )


def complex_valued():
    return bistable(dtype=complex)


def joint():
    return fi.JointModel({"one": bistable(), "other": bistable()})


def reparametrised():
    b = fi.Parameter("b", ROD, initial=0.1)
    return fi.Reparametrised(bistable(), {"a": b + 0.01 * b**3})


def wrapped():
    class Wrapper(fi.Model):
        def forward(self, m):
            return inside.forward(m)

        def linearise(self, m):
            return inside.linearise(m)

        def curvature(self, m, weights):
            return inside.curvature(m, weights)

    inside = bistable()
    return Wrapper(list(inside.parameters.values()), inside.predict())


def transient():
    a = fi.Parameter("a", ROD, initial=0.1)
    return fi.TransientModel(
        lambda u, v, t: (inner(grad(u), grad(v)) + (fi.Dt(u) + u**3 - u - a) * v) * dx,
        ROD.space("P", 1),
        times=[0, 0.1, 0.2],
        initial=1.0,
        observe=SENSORS,
    )


def root(a, which):
    return np.sort(np.roots([1, 0, -1, -a]).real)[which]


@pytest.mark.parametrize("build", [bistable, complex_valued, joint, reparametrised, wrapped])
def test_a_view_follows_its_branch_and_the_model_keeps_its_own(build):
    model = build()
    (name,), first, second = model.parameters, warm_started(model), warm_started(model)

    def state(view, value):
        data = view.predict({name: value})
        return (data["other"] if isinstance(data, dict) else data)[0, 0]

    upper, lower = (pytest.approx(root(0.1, which), abs=1e-4) for which in (-1, 0))
    assert state(first, 0.1) == upper
    state(first, -3.0)
    assert [state(view, 0.1) for view in (first, model, second, first)] == [
        lower,
        upper,
        upper,
        lower,
    ]
    state(model, -3.0)
    assert [state(view, 0.1) for view in (model, second)] == [upper, upper]


def test_experiments_that_share_an_equation_keep_their_own_states():
    shared, b = bistable(), fi.Parameter("b", ROD, initial=0.1)
    parts = {
        "pushed": fi.Reparametrised(shared, {"a": b - 3}),
        "free": fi.Reparametrised(shared, {"a": b}),
    }
    view = warm_started(fi.JointModel(parts))
    for value in (0.1, 0.2):
        assert view.predict({"b": value})["free"] == pytest.approx(root(value, -1))


def test_derivatives_stay_on_their_branch():
    model = bistable()
    view, x, ones = warm_started(model), model.pack(), np.ones(model.unknowns.owned)
    view.predict({"a": -3.0})
    weights = np.ones(model.layout.owned)
    kept = [(owner.jacobian(x), owner.hessian(x, weights)) for owner in (view, model)]
    view.predict({"a": 3.0})
    view.jacobian(x)
    for (jacobian, hessian), u in zip(kept, (root(0.1, 0), root(0.1, -1)), strict=True):
        slope = 1 / (3 * u**2 - 1)
        assert multiply(jacobian, ones) == pytest.approx(slope * weights)
        assert multiply(hessian, ones) == pytest.approx(-12 * u * slope**3 * ones)


class Caller:
    """Makes calls on a model or on a misfit, and keeps operators to apply later."""

    def __init__(self, model, data=None):
        self.model, self.kept = model, []
        self.misfit = None if data is None else fi.Misfit(model, data, fi.Noise(absolute=0.1))

    def __call__(self, kind, x):
        model, misfit = self.model, self.misfit
        weights = np.cos(np.arange(model.layout.owned))
        match kind:
            case 0:
                return misfit.residual(x) if misfit else model.evaluate(x)
            case 1:
                return misfit.gradient(x) if misfit else model.gradient(x, weights)
            case 2:
                self.kept.append((misfit or model).jacobian(x))
            case 3:
                self.kept.append(misfit.hessian(x) if misfit else model.hessian(x, weights))
        products = [
            multiply(A, multiply(A, np.ones(len(x))), transpose=True) for A in self.kept[-3:]
        ]
        return np.concatenate([[], *products])


@pytest.mark.parametrize(
    ("seed", "build", "shifts"),
    [
        (0, bistable, [-3, -0.2, 0, 0, 3]),
        (1, bistable, [-3, -0.2, 0, 0, 3]),
        (2, reparametrised, [-3, -0.2, 0, 0, 3]),
        (3, transient, [-1, 0, 1]),
        (4, zoo.nonlinear, [-0.3, 0, 0.3]),
        (5, zoo.diffusion, [-0.3, 0, 0.3]),
        (6, zoo.field_data, [-0.3, 0, 0.3]),
    ],
)
@pytest.mark.slow
def test_random_calls_on_one_model_equal_those_on_fresh_ones(seed, build, shifts, monkeypatch):
    monkeypatch.setattr(newton, "FROM_UNKNOWNS", 0 if seed % 2 == 0 else np.inf)
    random, shared, fresh = np.random.default_rng(seed), build(), build()
    data, start = fresh.predict(), fresh.pack()
    callers = [Caller(shared), Caller(shared, data), Caller(shared, data)]
    alone = [Caller(fresh), Caller(build(), data), Caller(build(), data)]
    expected = {shift: build().evaluate(start + shift) for shift in set(shifts)}
    for number in range(40):
        who, kind, shift = random.integers(3), random.integers(5), random.choice(shifts)
        ours, theirs = (each[who](kind, start + shift) for each in (callers, alone))
        assert ours == pytest.approx(theirs, rel=1e-6, abs=1e-6)
        if number % 3 == 0:
            assert shared.evaluate(start + shift) == pytest.approx(expected[shift], rel=1e-8)


def test_a_run_neither_feels_nor_leaves_a_state():
    def run(model, a):
        with warnings.catch_warnings(action="ignore"):
            data = bistable().predict({"a": a})
            return fi.reconstruct(model, data, noise=fi.Noise(absolute=1e-3), start={"a": a / 2})

    used = bistable()
    assert run(used, -3.0)["a"] == pytest.approx(-3.0, abs=0.02)
    assert used.predict() == pytest.approx(root(0.1, -1))
    assert run(used, 0.2)["a"] == pytest.approx(run(bistable(), 0.2)["a"], rel=1e-9)
