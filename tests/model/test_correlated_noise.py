import numpy as np
import pytest

import fenics_inverse as fi
from toys import BLOCK, GRID, source_problem

COVARIANCE = 1e-4 * (0.02 * np.eye(100) + np.exp(-np.linalg.norm(GRID[:, None] - GRID, axis=2)))
DRAWS = np.random.default_rng(0).multivariate_normal(np.zeros(100), COVARIANCE, 2000)[:, None]


def squares(model, data, noise, **options):
    """rᵀC⁻¹r, where the model predicts zero."""
    return 2 * fi.Misfit(model, data, noise, **options).value(model.pack())


def test_misfit_and_gradient_follow_the_covariance():
    model, data, used = source_problem(6), DRAWS[0], np.arange(100) % 7 > 0
    noise = fi.CorrelatedNoise(COVARIANCE)
    expected = data[0, used] @ np.linalg.solve(COVARIANCE[used][:, used], data[0, used])
    assert squares(model, data, noise, mask=used) == pytest.approx(expected)
    misfit, x = fi.Misfit(model, data, noise), model.pack({"load": BLOCK})
    slope = model.layout.comm.allreduce(misfit.gradient(x) @ x)
    assert slope == pytest.approx((misfit.value(1.1 * x) - misfit.value(0.9 * x)) / 0.2)


def test_repeats_give_the_shrunk_covariance():
    repeats, data = DRAWS[1:31, 0], DRAWS[0]
    z = (repeats - repeats.mean(axis=0)) / repeats.std(axis=0, ddof=1)
    products, apart = z[:, :, None] * z[:, None, :], ~np.eye(100, dtype=bool)
    variances = 30 / 29**2 * products.var(axis=0, ddof=1)
    shrinkage = variances[apart].sum() / np.sum(np.corrcoef(repeats.T)[apart] ** 2)
    covariance = np.cov(repeats.T) * np.where(apart, 1 - shrinkage, 1) / 4
    noise = fi.CorrelatedNoise.from_repeats(repeats[:, None], averaged=4)
    expected = data[0] @ np.linalg.solve(covariance, data[0])
    assert squares(source_problem(6), data, noise) == pytest.approx(expected, rel=1e-6)


@pytest.mark.filterwarnings("ignore:The stated noise is too high")
def test_correlation_improves_the_image():
    model, data = source_problem(20), source_problem(75).predict({"load": BLOCK}) + 20 * DRAWS[0]
    right = fi.reconstruct(model, data, noise=fi.CorrelatedNoise(400 * COVARIANCE))
    white = fi.reconstruct(model, data, noise=fi.Noise(absolute=0.2))
    assert right.converged
    assert fi.relative_error(right["load"], BLOCK) < fi.relative_error(white["load"], BLOCK)


def test_coarse_models_error_counts_as_noise():
    coarse, fine, noise = source_problem(7), source_problem(40), fi.Noise(absolute=1e-3)
    places = np.random.default_rng(1).uniform(0.3, 0.7, (20, 2))
    samples = [{"load": fi.Phantom(1.0, (fi.Sphere(p, 0.25), 3.0))} for p in places]
    learnt = fi.CorrelatedNoise.from_models(coarse, fine, samples, noise)
    errors = np.array([(fine.predict(s) - coarse.predict(s))[0] for s in samples])
    left = DRAWS[0, 0] - errors.mean(axis=0)
    expected = left @ np.linalg.solve(1e-6 * np.eye(100) + np.cov(errors.T), left)
    assert squares(coarse, DRAWS[0], learnt) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("covariance", "words"),
    [
        (np.ones((100, 100)), "not positive definite"),
        (np.eye(99), "array of 99"),
        (np.tri(100), "not symmetric"),
        (np.ones(100), "square"),
    ],
)
def test_bad_covariance_is_named(covariance, words):
    with pytest.raises(ValueError, match=words):
        fi.Misfit(source_problem(4), DRAWS[0], fi.CorrelatedNoise(covariance))
