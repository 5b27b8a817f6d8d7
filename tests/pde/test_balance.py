"""An unknown load on a free body is sought among the balanced ones. These also run on several ranks."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl import ds, dx, grad, inner, sym

import fenics_inverse as fi

pytestmark = pytest.mark.filterwarnings("error")

SENSORS = fi.PointValues(np.random.default_rng(0).random((60, 2)))
NOISE = fi.Noise(absolute=1e-3)


def wave(x):
    return np.cos(np.pi * x[0])


def square(cells):
    return fi.box((0, 0), (1, 1), (cells, cells))


def insulated(domain, load, **options):
    return fi.ForwardModel(
        lambda u, v, *source: inner(grad(u), grad(v)) * dx - load(v, *source),
        domain.space("P", 2),
        null_space=fi.NullSpace(),
        observe=SENSORS,
        **options,
    )


def heated(domain, measure=dx, sink=0.0, **options):
    q = fi.Parameter("q", domain.space("P", 1), **{"initial": 0.0} | options)
    return insulated(domain, lambda v: (q - sink) * v * measure)


def shaded(domain):
    q = fi.Parameter("q", domain.space("P", 1), 0.0)
    return insulated(domain, lambda v, s: q * s * v * dx, sources=[1.0, lambda x: x[1], 2.0])


def floating(domain):
    V = domain.space("P", 1, (2,))
    q = fi.Parameter("q", V, (0.0, 0.0))
    return fi.ForwardModel(
        lambda u, v: (inner(sym(grad(u)), sym(grad(v))) - inner(q, v)) * dx,
        domain.space("P", 2, (2,)),
        null_space=fi.NullSpace((1, 0), (0, 1), lambda x: np.array([-x[1], x[0]])),
        observe=SENSORS,
    )


def cooled(domain):
    q, g = fi.Parameter("q", domain.space("P", 1), 0.0), fi.Parameter("g", domain, 0.0)
    return insulated(domain, lambda v: q * v * dx + g * v * ds)


def inverted(make, truth, method=fi.reconstruct, **options):
    model, data = make(square(10)), NOISE.add_to(make(square(13)).predict(truth))
    result = method(model, data, noise=NOISE, **options)
    assert result.converged
    assert model.predict(result.values) == pytest.approx(result.predicted, abs=1e-10)
    return model, result


def integral(form):
    compiled = fi.toolkit.compile_form(form)
    return compiled.mesh.comm.allreduce(fem.assemble_scalar(compiled))


@pytest.mark.parametrize(
    ("make", "truth"),
    [
        (lambda domain: heated(domain, initial=1.0), wave),
        (lambda domain: heated(domain, ds), wave),
        (lambda d: heated(d, sink=1.0, initial=5.0, positive=True), lambda x: 1 + 0.8 * wave(x)),
        (shaded, wave),
        (floating, lambda x: np.array([wave(x), x[1] - 0.5])),
    ],
    ids=["volume", "wall", "positive", "several", "rigid"],
)
def test_the_load_is_found_and_its_derivatives_hold(make, truth):
    model, result = inverted(make, {"q": truth})
    assert fi.relative_error(result["q"], truth) < 0.2
    assert fi.check_derivatives(model, hessian=True).adjoint_error < 1e-10


def test_two_unknown_loads_balance_each_other_unless_one_is_fixed():
    result = inverted(cooled, {"q": lambda x: 1 + wave(x), "g": -0.25})[1]
    assert result["g"] == pytest.approx(-0.25, abs=0.02)
    assert integral(result["q"] * dx) == pytest.approx(-4 * result["g"])
    result = inverted(cooled, {"q": wave}, prior={"g": fi.Fixed()})[1]
    assert result["g"] == 0
    assert integral(result["q"] * dx) == pytest.approx(0, abs=1e-12)


def test_a_load_of_the_user_s_own_must_still_balance():
    model = inverted(heated, {"q": wave})[0]
    with pytest.raises(ValueError, match="does not sum to zero"):
        model.predict({"q": 1.0})
    with pytest.raises(fi.SolveError, match="needs a sink"):
        fi.reconstruct(heated(square(4), initial=1.0, positive=True), np.ones((1, 60)), noise=NOISE)


def test_a_homogeneous_fit_is_balanced_too():
    fit = fi.fit_homogeneous(heated(square(4), sink=2.0), np.zeros((1, 60)), noise=NOISE)
    assert fit["q"].x.array == pytest.approx(2.0)


def test_a_source_may_cancel_a_sink_to_round_off():
    assert abs(heated(square(4), sink=0.1 + 0.2, initial=0.3).predict()).max() < 1e-14


def test_the_amplitude_of_a_nearly_balanced_load_stays_free():
    def make(domain):
        shape = ufl.cos(np.pi * ufl.SpatialCoordinate(domain.mesh)[0]) + 1e-3
        return fi.Reparametrised(heated(domain), {"q": fi.Parameter("a", domain, 1.0) * shape})

    assert inverted(make, {"a": 3.0})[1]["a"] == pytest.approx(3, rel=0.01)


def test_a_model_made_of_models_keeps_the_balance():
    domain = square(4)
    a, b = fi.Parameter("a", domain, 1.0), fi.Parameter("b", domain, 0.0)
    ramp = fi.Reparametrised(
        heated(domain), {"q": a**2 * ufl.SpatialCoordinate(domain.mesh)[0] - b}
    )
    joint = fi.JointModel({"one": ramp, "other": ramp})
    assert fi.check_derivatives(joint, hessian=True).hessian_rate > 2.7
    misfit = fi.Misfit(ramp, np.zeros((1, 60)), NOISE)
    values = misfit.unpack(ramp.pack())
    assert values["b"] == pytest.approx(values["a"] ** 2 / 2)
    assert misfit.value(ramp.pack()) == pytest.approx(
        np.sum((ramp.predict(values) / 1e-3) ** 2) / 2
    )


def test_a_source_on_a_coarser_mesh_is_kept_in_balance():
    fine, coarse = heated(square(10)), fi.Parameter("c", square(5).space("P", 1), 0.0)
    model = fi.Reparametrised(fine, {"q": coarse})
    result = fi.reconstruct(
        model, NOISE.add_to(heated(square(13)).predict({"q": wave})), noise=NOISE
    )
    assert fi.relative_error(result["c"], wave) < 0.2
    assert model.predict(result.values) == pytest.approx(result.predicted, abs=1e-10)


def test_the_posterior_is_conditioned_on_the_balance():
    domain = square(4)
    x, c = ufl.SpatialCoordinate(domain.mesh), fi.Parameter("c", domain, [0.0, 0.0, 0.0])
    model = insulated(domain, lambda v: (c[0] + c[1] * x[0] + c[2] * x[1]) * v * dx)
    widths, basis = np.array([1.0, 2.0, 0.5]), np.array([[-0.5, 1, 0], [-0.5, 0, 1]]).T
    J = np.column_stack([model.predict({"c": column}).ravel() for column in basis.T]) / 0.1
    covariance = np.linalg.inv(J.T @ J + basis.T @ (basis / widths[:, None] ** 2))
    data = fi.Noise(absolute=0.1).add_to(0.1 * (J @ [2.0, 1.0])[None])
    posterior = fi.laplace(
        model, data, noise=fi.Noise(absolute=0.1), prior=fi.Gaussian(deviation=widths), cutoff=1e-6
    )
    assert posterior["c"] == pytest.approx(basis @ covariance @ J.T @ data[0] / 0.1)
    assert posterior.deviation("c") ** 2 == pytest.approx(np.diag(basis @ covariance @ basis.T))
    assert posterior.samples(1)[0]["c"] @ [1, 0.5, 0.5] == pytest.approx(0, abs=1e-12)
