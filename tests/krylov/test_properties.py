"""Seeded properties that every least-squares solver must have."""

import numpy as np
import pytest

import fenics_inverse as fi

SOLVERS = {
    "mlsqr": fi.mlsqr,
    "mlsmr": fi.mlsmr,
    "lsqr": lambda a, b: fi.penalised_lsqr(
        a, b, prior=np.eye(a.shape[1]), damping=0.0, stop=fi.Stop(tolerance=1e-13)
    ),
    "flexible": lambda a, b: fi.flexible_golub_kahan(a, b, p=2, discrepancy=0.0),
}
pytestmark = pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)


def test_zero_data_and_zero_operator_give_zero(solve):
    for matrix, data in ((np.ones((4, 3)), np.zeros(4)), (np.zeros((4, 3)), np.ones(4))):
        result = solve(matrix, data)
        assert (result.iterations, result.solution.any()) == (0, False)


def test_breakdown_ends_at_the_exact_solution(solve):
    result = solve(np.diag([2.0, 2, 2, 5, 5]), np.ones(5))
    assert result.iterations == 2
    assert result.solution == pytest.approx([0.5, 0.5, 0.5, 0.2, 0.2])


@pytest.mark.parametrize("seed", range(10))
def test_rank_deficiency_gives_the_least_norm_at_any_scale(solve, seed):
    random = np.random.default_rng(seed)
    rows, columns = random.integers(6, 25, 2)
    rank = random.integers(1, min(rows, columns))
    matrix, data = (
        random.normal(size=(rows, rank)) @ random.normal(size=(rank, columns)),
        random.normal(size=rows),
    )
    expected = np.linalg.pinv(matrix) @ data
    for a, b in ((1, 1), (1e12, 1e-12), (1e-12, 1e12), (1e-12, 1e-12)):
        assert solve(a * matrix, b * data).solution * a / b == pytest.approx(expected, abs=1e-7)
