"""Linear posteriors under priors of any width, against dense algebra in sixty digits."""

import decimal
import warnings

from mpi4py import MPI

import numpy as np
import pytest
from ufl import dx

import fenics_inverse as fi

SIGMA, NODES = 1e-3, np.linspace(0, 1, 25)
NOISE, WIDTHS = fi.Noise(absolute=SIGMA), [1e-6, 1e-3, 1.0, 1e2, 1e4, 1e6, 1e8]


def dense(matrix, root, data, rows):
    """The means and deviations of `rows @ x`, for x ~ N(0, root rootᵀ), by one datum after another."""
    exact = np.vectorize(decimal.Decimal, otypes=[object])
    with decimal.localcontext(prec=60):
        matrix, root, data, rows = map(exact, (matrix / SIGMA, root, data / SIGMA, rows))
        covariance, mean = root @ root.T, 0 * root[:, 0]
        for row, datum in zip(matrix, data, strict=True):
            pull = covariance @ row
            gain = pull / (1 + row @ pull)
            mean, covariance = mean + gain * (datum - row @ mean), covariance - np.outer(gain, pull)
        return (rows @ mean).astype(float), np.diag(rows @ covariance @ rows.T).astype(float) ** 0.5


def quietly(method, *arguments, **options):
    """A narrow prior cannot fit the data, which is rightly warned of."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The noise level was not reached")
        return method(*arguments, **options)


def assert_holds(ends, mean, deviation):
    low, high = np.reshape(ends, (2, -1))
    assert (high - low) / 2 == pytest.approx(1.959964 * deviation, rel=3e-3, abs=0)
    assert (abs((low + high) / 2 - mean) < 0.01 * deviation).all()


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize(("count", "size"), [(50, 2), (3, 5), (30, 20)])
def test_short_parameters_with_a_full_covariance(width, count, size):
    matrix = np.vander(np.linspace(0, 1, count), size)
    data = NOISE.add_to(matrix @ np.ones(size))
    p = fi.Parameter("p", fi.box([0], [1], [2]), np.zeros(size))
    covariance = width**2 * 0.6 ** abs(np.subtract.outer(range(size), range(size)))
    prior = fi.Gaussian(covariance=covariance)
    posterior = quietly(fi.laplace, fi.LinearModel(matrix, p), data, noise=NOISE, prior=prior)
    rows = np.vstack([np.eye(size), matrix[1:3]])
    mean, deviation = dense(matrix, np.linalg.cholesky(covariance), data, rows)
    assert posterior.deviation("p") == pytest.approx(deviation[:size], rel=3e-3, abs=0)
    assert_holds(posterior.interval("p"), mean[:size], deviation[:size])
    assert_holds(posterior.interval(fi.LinearModel(matrix[1:3], p)), mean[size:], deviation[size:])
    if size < 20:  # what the data do not see stays at the prior's mean, however loosely it is held
        assert posterior["p"] == pytest.approx(mean[:size], rel=1e-3, abs=1e-6 * min(width, 1))


@pytest.fixture(scope="module", params=[10, 40])
def rod(request):
    """A source and an offset: the model, its matrix, and the root of a Matérn prior's covariance."""
    domain, sensors = fi.box([0], [1], [24]), np.linspace(0.01, 0.8, request.param)
    f, c = fi.Parameter("f", V := domain.space("P", 1)), fi.Parameter("c", domain, 0.0)
    model = fi.ForwardModel(
        lambda u, v: fi.forms.diffusion(u, v, 0.01, 1.0, f + c),
        V,
        observe=fi.PointValues(sensors),
    )
    h, eye, ends = 1 / 24, np.eye(25), np.diag(1.0 * np.isin(NODES, (0, 1)))
    beside, kappa = np.eye(25, k=1) + np.eye(25, k=-1), 12**0.5 / 0.3
    K, M = (2 * eye - ends - beside) / h, h * (4 * eye - 2 * ends + beside) / 6
    matrix = np.maximum(1 - abs(sensors[:, None] - NODES) / h, 0) @ np.linalg.solve(0.01 * K + M, M)
    operator = K + kappa**2 * M + kappa * (2**0.5 - 1) * ends
    root = 2 * kappa**1.5 * np.linalg.solve(operator, np.linalg.cholesky(M))
    return model, np.column_stack([matrix, matrix.sum(axis=1)]), root, M.sum(axis=0)


@pytest.mark.parametrize(
    "widths", [*((width, width) for width in WIDTHS), (1.0, 1e8), (1e-2, 1e6), (1e8, 1e-6)]
)
def test_a_field_beside_a_number(rod, widths):
    model, matrix, root, weights = rod
    data = NOISE.add_to(matrix @ np.append(np.sin(7 * NODES), 1.0))
    prior = {
        "f": fi.Matern(length=0.3, deviation=widths[0]),
        "c": fi.Gaussian(deviation=widths[1]),
    }
    posterior = quietly(fi.laplace, model, data, noise=NOISE, prior=prior)
    whole = np.pad(widths[0] * root, (0, 1)) + np.diag([0] * 25 + [widths[1]])
    rows = np.vstack([np.eye(26), np.append(weights, 0), matrix])
    mean, deviation = dense(matrix, whole, data, rows)
    found = [
        [fi.values_at(end, NODES) for end in posterior.interval("f")],
        *map(posterior.interval, ("c", model.parameters["f"] * dx, model)),
    ]
    assert_holds(np.hstack([np.reshape(ends, (2, -1)) for ends in found]), mean, deviation)


@pytest.mark.slow
def test_the_evidence_and_the_chains_bear_a_vague_number(rod):
    model, matrix, *_ = rod
    data = NOISE.add_to(matrix @ np.append(np.sin(7 * NODES), 1.0))
    priors = [{"f": fi.Matern(length=0.3), "c": fi.Gaussian(deviation=s)} for s in (1e2, 1e8)]
    wide, vague = (fi.laplace(model, data, noise=NOISE, prior=prior) for prior in priors)
    assert vague.deviation("c") == pytest.approx(wide.deviation("c"), rel=0.02)
    with warnings.catch_warnings(action="ignore", category=fi.ConvergenceWarning):  # few draws
        chains = fi.sample(model, data, noise=NOISE, prior=priors[1], draws=100, chains=1)
    assert chains.deviation("c") == pytest.approx(wide.deviation("c"), rel=0.3)


def test_a_prior_beyond_double_precision_is_warned_of():
    p = fi.Parameter("p", fi.box([0], [1], [2], comm=MPI.COMM_SELF), [0.0, 0.0])
    with pytest.warns(fi.ConvergenceWarning, match="too wide"):
        fi.laplace(
            fi.LinearModel(np.ones((1, 2)), p),
            [1.0],
            noise=NOISE,
            prior=fi.Gaussian(deviation=1e13),
        )
