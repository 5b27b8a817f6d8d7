"""Wild data under a Gaussian prior, and priors with a setting for each entry."""

import contextlib

import numpy as np
import pytest
from ufl import dx

import fenics_inverse as fi

NOISE, SENSORS = fi.Noise(absolute=0.01), np.linspace(0, 1, 40)


def absorption(cells):
    mu = fi.Parameter("mu", V := fi.box([0], [1], [cells]).space("P", 1), 1.0, positive=True)
    sensors = fi.PointValues(SENSORS)
    return fi.ForwardModel(lambda u, v: fi.forms.diffusion(u, v, 0.01, mu, 1.0), V, observe=sensors)


@pytest.fixture(scope="module")
def rod():
    clean = absorption(71).predict({"mu": lambda x: 1 + 0.4 * np.sin(6 * x[0])})
    return absorption(30), NOISE.add_to(clean)


@pytest.mark.parametrize("error", [0.3, -50.0, 1e4])
@pytest.mark.parametrize("deviation", [0.5, None])
def test_a_wild_datum_counts_as_missing(rod, error, deviation):
    (model, data), is_wild = rod, np.arange(40) == 17
    options = {"noise": NOISE, "prior": fi.Matern(length=0.5, deviation=deviation)}
    without = fi.laplace(model, np.where(is_wild, np.nan, data), **options)
    told = pytest.warns(fi.DataWarning, match="gross outlier")
    with told if model.unknowns.comm.rank == 0 else contextlib.nullcontext():
        posterior = fi.laplace(model, data + error * is_wild, **options)
    assert (posterior.outliers, posterior.converged) == ([(0, 17)], True)
    ends, expected = (
        np.array([fi.values_at(end, SENSORS) for end in p.interval("mu")])
        for p in (posterior, without)
    )
    assert ends == pytest.approx(expected, rel=0.01)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("method", [fi.reconstruct, fi.laplace, fi.sample])
def test_each_treatment_of_outliers_is_taken(method):
    data = np.append(2 + 0.01 * np.random.default_rng(0).normal(size=49), 52.0)
    model = fi.LinearModel(np.ones((50, 1)), fi.Parameter("c", fi.box([0], [1], [2]), [0.0]))
    options = {"noise": NOISE, "prior": fi.Gaussian(deviation=10.0)}
    options |= {"draws": 20, "chains": 1} if method is fi.sample else {}
    for outliers, value in {"reject": 2, "student": 2, "huber": 2, "keep": 3}.items():
        found = method(model, data, outliers=outliers, **options)
        assert found["c"] == pytest.approx(value, abs=0.005)


@pytest.mark.parametrize("element", [("P", 1), ("DG", 0)])
def test_each_component_is_the_scalar_field_of_its_settings(element):
    domain, lengths, deviations = fi.box([0], [1], [30]), [0.15, 0.8], [1e-3, 50.0]
    vector = fi.Parameter("m", domain.space(*element, (2,)))
    variances = fi.values_at(
        fi.Matern(length=lengths, deviation=deviations).variance(vector), SENSORS
    )
    scalar = fi.Parameter("m", domain.space(*element))
    for own, length, deviation in zip(variances.T, lengths, deviations, strict=True):
        alone = fi.Matern(length=length, deviation=deviation).variance(scalar)
        assert own == pytest.approx(fi.values_at(alone, SENSORS), rel=1e-6)


def test_a_vector_field_reports_its_settings_and_a_forecast_its_extra_unknown():
    domain = fi.box([0], [1], [20])
    m, q = fi.Parameter("m", domain.space("P", 1, (2,))), fi.Parameter("q", domain, 1.0)

    def model(load):
        return fi.ForwardModel(
            lambda u, v: (u - load) * v * dx, domain.space("P", 1), observe=fi.PointValues(SENSORS)
        )

    prior = fi.Matern(length=[0.3, 0.6], deviation=[1.0, 5.0])
    posterior = fi.laplace(model(m[0]), np.sin(SENSORS), noise=NOISE, prior=prior)
    assert posterior.settings["prior"]["m"]["deviation"] == [1.0, 5.0]
    seen, unseen = fi.values_at(posterior.deviation("m"), [0.5])[0]
    assert (seen, unseen) == (pytest.approx(0.01, abs=0.005), pytest.approx(5, rel=0.03))
    with pytest.raises(ValueError, match="The posterior has no 'q'"):
        posterior.interval(model(q * m[0]))
    with pytest.raises(
        ValueError, match=r"length of 'm' must be a number or have its shape, \(2,\)"
    ):
        fi.Matern(length=[0.3] * 3, deviation=1.0).variance(m)


def test_a_covariance_beside_an_edge_preserving_prior():
    domain = fi.box([0], [1], [20])
    f, c = fi.Parameter("f", V := domain.space("P", 1)), fi.Parameter("c", domain, [0.0, 0.0])
    model = fi.ForwardModel(
        lambda u, v: (u - f - c[0]) * v * dx, V, observe=fi.PointValues(SENSORS), parameters=[f, c]
    )
    prior = {"f": fi.TotalVariation(), "c": fi.Gaussian(covariance=[[4.0, 3.0], [3.0, 9.0]])}
    posterior = fi.laplace(model, NOISE.add_to(SENSORS), prior=prior)
    assert posterior.deviation("c") == pytest.approx([2, 3], rel=0.1)
    draws = [draw["c"] for draw in posterior.samples(400)]
    assert np.corrcoef(np.transpose(draws))[0, 1] == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize(
    "matrix", [1.0, [1.0, 2.0], [[1, 2], [2, 1]], [[1e-12, 1e-13], [0, 1e-12]]]
)
def test_a_bad_covariance_is_refused(matrix):
    with pytest.raises(ValueError, match="covariance must be a symmetric, positive definite"):
        fi.Gaussian(covariance=matrix)


def test_relative_noise_leaves_the_plain_mean():
    model = fi.LinearModel(np.ones((2000, 1)), fi.Parameter("c", fi.box([0], [1], [2]), [1.0]))
    data = (noise := fi.Noise(relative=0.05)).add_to(np.full(2000, 2.0))
    posterior = fi.laplace(model, data, noise=noise, prior=fi.Gaussian(deviation=10.0))
    assert posterior["c"] == pytest.approx(data.mean(), abs=2e-4)
    assert posterior.deviation("c") == pytest.approx(0.1 / 2000**0.5, rel=0.01)


def test_a_stated_level_stays_beside_an_unknown_one():
    c, errors = fi.Parameter("c", fi.box([0], [1], [2]), [1.0]), np.random.default_rng(0).normal
    model = fi.JointModel({name: fi.LinearModel(np.ones((200, 1)), c) for name in "ab"})
    data, noise = {"a": errors(2, 0.01, 200), "b": errors(2, 0.02, 200)}, {"a": NOISE, "b": None}
    posterior = fi.laplace(model, data, noise=noise, prior=fi.Gaussian(deviation=10.0))
    assert posterior.deviations["a"] == pytest.approx(0.01)
    assert posterior.deviation("c") == pytest.approx(
        (200 / 0.01**2 + 200 / 0.02**2) ** -0.5, rel=0.03
    )
