"""These also run on several ranks: see test_parallel.py."""

import numpy as np
import pytest
from dolfinx import fem
from ufl import ds, dx, grad, inner

import fenics_inverse as fi
import zoo
from fenics_inverse.algebra.operators import multiply, operator


@pytest.mark.parametrize("build", zoo.ALL)
def test_taylor_rate_is_two_and_adjoint_is_exact(build):
    model = build()
    check = fi.check_derivatives(model)
    assert model.route == ("fast" if build in zoo.FAST else "general")
    assert list(check.taylor_rates.values()) == pytest.approx([2] * len(model.parameters), abs=0.05)
    assert check.adjoint_error < 1e-11


@pytest.mark.parametrize("build", zoo.FAST)
def test_fast_route_equals_general_route(build):
    fast, general = build(), build(route="general")
    x = fast.pack()
    random = np.random.default_rng(0)
    change, data = random.normal(size=len(x)), random.normal(size=len(fast.evaluate(x)))
    for point in (x, x + 0.2 * random.normal(size=len(x))):
        first, second = fast.jacobian(point), general.jacobian(point)
        solves = fast.counts["solves"]
        for vector, transpose in ((change, False), (data, True)):
            expected = multiply(second, vector, transpose=transpose)
            assert multiply(first, vector, transpose=transpose) == pytest.approx(
                expected, abs=1e-10
            )
        assert fast.counts["solves"] == solves
        blocks = zip(
            fast.jacobian_of_blocks(point),
            general.jacobian_of_blocks(point),
            (change, data),
            strict=True,
        )
        for ours, theirs, vector in blocks:
            block = np.column_stack([vector, vector**2])
            assert ours(block) == pytest.approx(theirs(block), abs=1e-9)
        assert fast.gradient(point, data) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("build", [zoo.field_data, zoo.nonlinear, zoo.diffusion])
def test_jacobian_stays_at_its_point(build):
    model = build()
    x = model.pack()
    jacobian = model.jacobian(x)
    before = multiply(jacobian, np.ones_like(x))
    model.jacobian(x + 1)
    assert multiply(jacobian, np.ones_like(x)) == pytest.approx(before, rel=1e-7)


@pytest.mark.parametrize("kind", ["fast", "general", "nonlinear", "transient"])
def test_derivatives_stay_with_the_constants_of_their_point(kind):
    V = zoo.square(3).space("P", 1)
    kappa, leak = fi.Parameter("kappa", V, zoo.bumpy), fem.Constant(V.mesh, 1.0)
    wall = fem.Constant(V.mesh, 1.0)
    left = fem.locate_dofs_geometrical(V, lambda x: x[0] < 1e-9)
    shared = {"observe": fi.PointValues(zoo.SENSORS), "dirichlet": [fem.dirichletbc(wall, left, V)]}

    def residual(u, v):
        return (
            kappa * inner(grad(u), grad(v)) + leak * (u**3 if kind == "nonlinear" else u) * v
        ) * dx

    if kind == "transient":
        model = fi.TransientModel(
            lambda u, v, t: fi.Dt(u) * v * dx + residual(u, v),
            V,
            times=[0, 0.1, 0.2],
            initial=0.0,
            **shared,
        )
    else:
        model = fi.ForwardModel(residual, V, route=kind if kind == "general" else None, **shared)
    x = model.pack()
    kept = model.jacobian(x), model.hessian(x, np.ones(model.layout.owned))
    before, data = [multiply(matrix, x) for matrix in kept], model.predict()
    leak.value, wall.value = 5.0, 2.0
    model.jacobian(x)
    for matrix, product in zip(kept, before, strict=True):
        assert multiply(matrix, x) == pytest.approx(product, rel=1e-9)
    assert (float(leak), float(wall)) == (5.0, 2.0)
    assert model.predict() != pytest.approx(data, rel=0.1)


def test_dependence_hidden_from_ufl_is_caught():
    V = zoo.square().space("P", 1)
    kappa, copy = fi.Parameter("kappa", V, 1.0), fi.interpolate(1.0, V)

    class Sly(fi.ForwardModel):
        def evaluate(self, x):
            copy.x.array[:] = self.unpack(x)["kappa"].x.array
            return super().evaluate(x)

    model = Sly(
        lambda u, v: kappa * inner(grad(u), grad(v)) * dx + (copy * u - 1) * v * dx + u * v * ds,
        V,
        observe=fi.PointValues(zoo.SENSORS),
    )
    with pytest.raises(fi.DerivativeError, match=r"not the derivative.*kappa 1\.0"):
        fi.check_derivatives(model)


@pytest.mark.parametrize(
    ("forward", "backward", "message"),
    [(1.01, 1.01, "not the derivative"), (1, 1.00001, "adjoint")],
)
def test_slightly_wrong_derivative_is_caught(forward, backward, message):
    model = zoo.diffusion()
    right = model.jacobian(model.pack())
    model.jacobian = lambda _: operator(
        right.comm.tompi4py(),
        right.local_size,
        lambda x: forward * multiply(right, x),
        lambda y: backward * multiply(right, y, transpose=True),
    )
    with pytest.raises(fi.DerivativeError, match=message):
        fi.check_derivatives(model)
