import numpy as np
import pytest

import fenics_inverse as fi


@pytest.fixture
def spikes():
    """A, b, the noise's norm, and a solution with 5 of 200 entries set."""
    random = np.random.default_rng(0)
    matrix, truth = random.normal(size=(80, 200)), np.zeros(200)
    truth[::40] = [3, -2, 4, 2, -3]
    noise = 0.05 * random.normal(size=80)
    return matrix, matrix @ truth + noise, np.linalg.norm(noise), truth


def test_with_p_two_it_is_damped_lsqr(spikes):
    matrix, data, level, _ = spikes
    result = fi.flexible_golub_kahan(matrix, data, p=2, discrepancy=20 * level)
    stop = fi.Stop(max_iterations=result.iterations)
    assert result.solution == pytest.approx(
        fi.mlsqr(matrix, data, damping=result.damping, stop=stop).solution
    )


@pytest.mark.parametrize("p", [1.0, 0.5])
def test_small_p_favours_the_spikes_and_meets_the_discrepancy(spikes, p):
    matrix, data, level, truth = spikes
    sparse, plain = (fi.flexible_golub_kahan(matrix, data, p=q, discrepancy=level) for q in (p, 2))
    assert sparse.stop_reason == "discrepancy"
    assert np.linalg.norm(data - matrix @ sparse.solution) == pytest.approx(level)
    assert np.linalg.norm(sparse.solution - truth) < 0.9 * np.linalg.norm(plain.solution - truth)


def test_gcv_finds_the_noise_level_unaided():
    x = np.linspace(0, 1, 300)
    matrix, noise = (
        np.exp(-((x[:, None] - x) ** 2) / 0.005),
        0.1 * np.random.default_rng(0).normal(size=300),
    )
    data = matrix @ (abs(x - 0.4) < 0.03) + noise
    result = fi.flexible_golub_kahan(matrix, data)
    assert result.stop_reason == "gcv"
    assert result.residuals[-1] == pytest.approx(np.linalg.norm(noise), rel=0.05)
