"""A user's own subclass of `Model`. These also run on several ranks."""

import numpy as np
import pytest

import fenics_inverse as fi

TIMES = np.linspace(0, 2, 30)


class Decay(fi.Model):
    """a exp(-bt). Rank 0 owns both numbers, and the data."""

    def forward(self, m):
        return m[0] * np.exp(-m[1] * TIMES) if len(m) else []

    def linearise(self, m):
        curve = np.exp(-m[1] * TIMES) if len(m) else None
        matrix = np.column_stack([curve, -m[0] * TIMES * curve]) if len(m) else np.zeros((0, 0))
        return matrix.dot, matrix.T.dot


@pytest.fixture
def parameters():
    domain = fi.box([0], [1], [4])
    return [fi.Parameter("a", domain, 1.0), fi.Parameter("b", domain, 0.5, positive=True)]


def test_it_passes_the_checks_and_is_inverted(parameters):
    model, noise = Decay(parameters, like=TIMES), fi.Noise(absolute=1e-3)
    assert fi.check_derivatives(model).taylor_rates["b"] == pytest.approx(2, abs=0.05)
    result = fi.reconstruct(model, 3 * np.exp(-2 * TIMES), noise=noise)
    assert [result["a"], result["b"]] == pytest.approx([3, 2], rel=1e-3)


def test_data_of_the_wrong_size_are_named(parameters):
    with pytest.raises(ValueError, match="forward gave 30 values"):
        Decay(parameters, like=np.zeros(20)).predict()
