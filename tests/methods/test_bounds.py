"""A bound restricts, and does nothing else."""

import numpy as np
import pytest
from scipy import optimize
from ufl import dx

import fenics_inverse as fi

NOISE = fi.Noise(absolute=0.01)
MATRIX = np.vander(np.linspace(0, 1, 30), 4)
STEP = fi.Phantom(0.0, (fi.Block([0.301], [0.601]), 1.0))


def cubic(initial=(0.0,) * 4, **options):
    return fi.LinearModel(MATRIX, fi.Parameter("p", fi.box([0], [1], [4]), initial, **options))


def column(cells, initial=0.5, **options):
    V = fi.box([0], [1], [cells]).space("P", 1)
    f = fi.Parameter("f", V, initial, **options)
    return fi.ForwardModel(
        lambda u, v: fi.forms.diffusion(u, v, 0.01, 1.0, f),
        V,
        observe=fi.PointValues(np.linspace(0, 1, 60)),
    )


@pytest.fixture(scope="module")
def data():
    return NOISE.add_to(column(331).predict({"f": STEP}))


@pytest.mark.parametrize("bounds", [(0, 1.5), (0, 1e20), (-1e20, 1e20), (-1e20, None)])
def test_values_are_used_as_given(bounds):
    values = np.array([0.0, 1e-19, 0.3, 1.5])
    model = cubic(values, bounds=bounds)
    assert model.unpack(model.pack())["p"] == pytest.approx(values, rel=1e-15, abs=0)
    assert fi.check_derivatives(model).adjoint_error < 1e-12


@pytest.mark.parametrize("prior", [None, fi.Matern(length=0.3, deviation=1.0)])
@pytest.mark.parametrize(("positive", "offset"), [(False, 0.0), (True, 1.0)])
def test_a_bound_that_is_not_reached_changes_nothing(data, prior, positive, offset):
    free, bounded = (
        fi.reconstruct(
            column(60, positive=positive, bounds=b), data + offset, noise=NOISE, prior=prior
        )
        for b in (None, (-50, 1e3))
    )
    assert bounded["f"].x.array == pytest.approx(free["f"].x.array, abs=1e-9)


@pytest.mark.filterwarnings("ignore::fenics_inverse.ConvergenceWarning")
@pytest.mark.parametrize("prior", [None, fi.Gaussian(deviation=1e3), fi.Gaussian(deviation=1e7)])
@pytest.mark.parametrize("seed", range(3))
def test_numbers_reach_the_bounded_least_squares_fit(prior, seed):
    data = NOISE.add_to(MATRIX @ [0.0, 1.0, 0.0, 0.5], seed=seed)
    result = fi.reconstruct(cubic(bounds=(0, 1)), data, noise=NOISE, prior=prior)
    assert result["p"] == pytest.approx(
        optimize.lsq_linear(MATRIX, data, (0, 1), "bvls").x, abs=1e-6
    )
    assert not result.unseen


def test_a_field_leaves_one_bound_and_reaches_both_but_keeps_its_pin(data):
    prior = fi.TotalVariation(pinned="left", free_level=False)
    result = fi.reconstruct(column(100, 0.0, bounds=(0, 1)), data, noise=NOISE, prior=prior)
    assert result.converged
    assert fi.values_at(result["f"], [0.0]) == pytest.approx(0, abs=1e-15)
    assert fi.relative_error(result["f"], STEP) < 0.2
    assert np.ptp(result["f"].x.array) <= 1


def test_the_mode_of_a_gaussian_field_is_that_of_the_truncated_posterior(data):
    prior, model = fi.Matern(length=0.3, deviation=1.0), column(40, bounds=(0, 1))
    result = fi.reconstruct(model, data, noise=NOISE, prior=prior)
    alone = prior._alone(model.parameters["f"])[1]
    root = alone.apply(np.eye(alone.size))
    whitening = np.linalg.inv(np.linalg.cholesky(root @ root.T))
    matrix = fi.to_scipy(model.jacobian(model.pack())) @ np.eye(41) / 0.01
    load = np.append(data.ravel() / 0.01, whitening @ np.full(41, 0.5))
    exact = optimize.lsq_linear(np.vstack([matrix, whitening]), load, (0, 1), "bvls").x
    assert result.stop_reason == "settled"
    assert result["f"].x.array == pytest.approx(exact, abs=1e-5)


def test_an_optimiser_that_knows_no_bounds_is_not_stuck_beyond_them():
    truth, model = [0.1, 0.9, 0.3, 0.5], cubic([0.5] * 4, bounds=(0, 1))
    misfit = fi.Misfit(model, MATRIX @ truth, NOISE)
    found = optimize.minimize(misfit.value, model.pack(), jac=misfit.gradient, method="BFGS")
    assert model.unpack(found.x)["p"] == pytest.approx(truth, abs=1e-3)


def test_the_one_value_of_a_region_stops_on_its_bound():
    domain = fi.box([0], [1], [20])
    domain.tag_cells({"core": fi.Block([0.3], [0.6])})
    f = fi.Parameter("f", domain.space("DG", 0), 0.5, bounds=(0, 1))
    model, truth = fi.LinearModel(np.eye(20), f), fi.Phantom(0.4, (fi.Block([0.3], [0.6]), 1.0))
    clean = model.predict({"f": truth})
    data, prior = clean + 0.01 * (clean == 1), fi.TotalVariation(regions={"core": "constant"})
    result = fi.reconstruct(model, data, noise=NOISE, trust_noise=True, prior=prior)
    assert result.predicted == pytest.approx(clean, abs=1e-6)
    assert not result.unseen


def test_a_sum_of_correlated_bounded_numbers_has_the_interval_of_the_cut_gaussian():
    line = fi.Parameter("m", fi.box([0], [1], [1]), [2.0, 2.0], bounds=(1.8, 2.5))
    matrix, dice = np.vander(np.linspace(0, 1, 10), 2), np.random.default_rng(0)
    data = matrix @ [1.82, 1.82]
    covariance = np.linalg.inv(matrix.T @ matrix / 0.2**2 + np.eye(2) / 0.4**2)
    mean = covariance @ (matrix.T @ data / 0.2**2 + 2 / 0.4**2)
    draws = dice.multivariate_normal(mean, covariance, 10**5)
    sums = draws[((draws > 1.8) & (draws < 2.5)).all(axis=1)].sum(axis=1)
    options = {"noise": fi.Noise(absolute=0.2), "prior": fi.Gaussian(deviation=0.4)}
    posterior = fi.laplace(fi.LinearModel(matrix, line), data, **options)
    ends = posterior.interval((line[0] + line[1]) * dx, draws=2000)
    assert ends == pytest.approx(np.quantile(sums, [0.025, 0.975]), abs=0.02)
