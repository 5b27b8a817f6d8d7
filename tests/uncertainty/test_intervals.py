"""Deviations and intervals of what is not Gaussian, against closed forms, and after loading."""

import numpy as np
import pytest
from scipy import stats
from ufl import dx

import fenics_inverse as fi

NOISE, TAILS = fi.Noise(absolute=0.01), [0.025, 0.975]


def first_of_two(**options):
    p = fi.Parameter("p", fi.box([0], [1], [2]), [1.0, 1.0], **options)
    return fi.LinearModel(np.array([[1.0, 0.0]]), p), p


@pytest.mark.parametrize("width", [1e-6, 1.0, 3.0])
def test_an_unseen_positive_entry_is_log_normal(width):
    model, p = first_of_two(positive=True)
    posterior = fi.laplace(model, [1.0], noise=NOISE, prior=fi.Gaussian(deviation=width))
    exact = np.sqrt(np.expm1(width**2) * np.exp(width**2))
    assert posterior.deviation("p")[1] == pytest.approx(exact, rel=1e-6)
    assert posterior.interval(p[1] * dx) == pytest.approx(stats.lognorm(width).ppf(TAILS), rel=0.05)


@pytest.mark.filterwarnings("ignore:The noise level was not reached")
@pytest.mark.parametrize("datum", [1.0, 1.495, 1.52, 3.0])
def test_a_bounded_entry_is_a_truncated_gaussian(datum):
    model, p = first_of_two(bounds=(0.0, 1.5))
    posterior = fi.laplace(model, [datum], noise=NOISE, prior=fi.Gaussian(deviation=2.0))
    spread = np.array([(1e4 + 1 / 4) ** -0.5, 2.0])
    centre = np.array([(1e4 * datum + 1 / 4) * spread[0] ** 2, 1.0])
    exact = stats.truncnorm(-centre / spread, (1.5 - centre) / spread, centre, spread)
    assert posterior.deviation("p") == pytest.approx(exact.std(), rel=1e-2)
    assert np.array(posterior.interval("p")) == pytest.approx(exact.ppf(np.c_[TAILS]))
    # The quantiles of 400 draws scatter by 0.012.
    assert posterior.interval(p[1] * dx) == pytest.approx(exact.ppf(np.c_[TAILS])[:, 1], abs=0.04)


def test_draws_follow_the_ridge_that_the_data_fix():
    domain = fi.box([0], [1], [2])
    a, b = (fi.Parameter(name, domain, 1.0, positive=True) for name in "ab")
    model = fi.ForwardModel(
        lambda u, v: (u - a - b) * v * dx, domain.space("P", 1), observe=fi.PointValues([0.5])
    )
    posterior = fi.laplace(model, [2.0], noise=NOISE, prior=fi.Gaussian(deviation=0.25))
    # The Gaussian's own draws would reach 2.16.
    assert np.ravel(posterior.interval(model)) == pytest.approx([1.9804, 2.0196], abs=0.006)


def test_a_functional_with_no_slope_at_the_mode():
    model, p = first_of_two()
    posterior = fi.laplace(model, [1.0], noise=NOISE, prior=fi.Gaussian(deviation=1.0))
    square = (p[1] - 1) ** 2 * dx
    assert posterior.interval(square, 0.8) == pytest.approx(stats.chi2(1).ppf([0.1, 0.9]), abs=0.5)
    assert posterior.interval(square, draws=0) == (0, 0)
    with pytest.warns(fi.ConvergenceWarning, match="linearised"):
        posterior.interval(p[1] ** 0.5 * dx)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("method", [fi.laplace, fi.sample])
def test_intervals_are_the_same_after_loading(method, tmp_path):
    domain, places = fi.box([0], [1], [12]), np.linspace(0, 1, 7)
    f = fi.Parameter("f", V := domain.space("P", 1), 1.0, positive=True, bounds=(0.5, 3.0))
    c = fi.Parameter("c", domain, 0.0)
    model = fi.ForwardModel(lambda u, v: (u - f - c) * v * dx, V, observe=fi.PointValues(places))
    prior = {"f": fi.Matern(length=0.5, deviation=0.5), "c": fi.Gaussian(deviation=0.3)}
    options = {"draws": 10, "chains": 1, "sampler": "pcn"} if method is fi.sample else {}
    found = method(model, 1 + places, noise=NOISE, prior=prior, **options)
    fi.save_result(found, path := domain.comm.bcast(tmp_path) / "found.h5")
    loaded = fi.load_result(path)
    assert np.allclose(loaded.interval("c", 0.77), found.interval("c", 0.77))
    for level in (0.9, 0.95):
        for old, new in zip(found.interval("f", level), loaded.interval("f", level), strict=True):
            assert fi.values_at(new, places) == pytest.approx(fi.values_at(old, places))
    if method is fi.sample:
        with pytest.raises(ValueError, match="saved with the levels"):
            loaded.interval("f", 0.77)
