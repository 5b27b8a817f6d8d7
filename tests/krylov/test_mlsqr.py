import numpy as np
import pytest
from scipy.sparse.linalg import lsmr, lsqr

import fenics_inverse as fi


@pytest.fixture
def problem():
    """A, b, M⁻¹ and L⁻¹, for M = LᵀL."""
    random = np.random.default_rng(0)
    factor_inverse = np.linalg.inv(np.eye(25) + 0.1 * np.triu(random.normal(size=(25, 25))))
    matrix, data = random.normal(size=(40, 25)), random.normal(size=40)
    return matrix, data, factor_inverse @ factor_inverse.T, factor_inverse


@pytest.mark.parametrize("reorthogonalise", [False, True])
@pytest.mark.parametrize("damping", [0.0, 3.0])
@pytest.mark.parametrize("steps", [1, 4, 9])
def test_equals_scipy_on_the_factorised_problem(problem, steps, damping, reorthogonalise):
    matrix, data, inverse, factor_inverse = problem
    expected = lsqr(matrix @ factor_inverse, data, damping**0.5, 0, 0, 0, steps)
    result = fi.mlsqr(
        matrix,
        data,
        prior_inverse=inverse,
        damping=damping,
        stop=fi.Stop(max_iterations=steps),
        reorthogonalise=reorthogonalise,
    )
    assert result.stop_reason == "max_iterations"
    assert result.solution == pytest.approx(factor_inverse @ expected[0], abs=1e-11)
    assert result.residuals[-1] == pytest.approx(np.linalg.norm(data - matrix @ result.solution))
    assert result.optimality[-1] == pytest.approx(expected[7] / (expected[5] * expected[4]))


def test_discrepancy_stops_at_the_first_step_below_or_exactly_on_it(problem):
    matrix, data, *_ = problem
    residuals = fi.mlsqr(matrix, data, stop=fi.Stop(max_iterations=5)).residuals
    level = (residuals[2] + residuals[3]) / 2
    plain = fi.mlsqr(matrix, data, stop=fi.Stop(discrepancy=level))
    exact = fi.mlsqr(matrix, data, stop=fi.Stop(discrepancy=level, interpolate=True))
    assert (plain.iterations, plain.stop_reason) == (3, "discrepancy")
    assert np.linalg.norm(data - matrix @ exact.solution) == pytest.approx(level)


def test_stall_ends_an_inconsistent_problem(problem):
    result = fi.mlsqr(*problem[:2], stop=fi.Stop(stall=0.01, stall_steps=3))
    gains = 1 - np.array(result.residuals[3:]) / result.residuals[:-3]
    assert result.stop_reason == "stall"
    assert gains[-1] <= 0.01 < gains[:-1].min()


def test_reorthogonalisation_ends_in_n_steps_where_round_off_would_not():
    matrix = np.diag(np.geomspace(1, 1e-6, 20))
    errors = [
        abs(
            fi.mlsqr(
                matrix, matrix.sum(1), stop=fi.Stop(max_iterations=20), reorthogonalise=r
            ).solution
            - 1
        ).max()
        for r in (True, False)
    ]
    assert errors[0] < 1e-8 < 0.1 < errors[1]


def test_mistakes_are_named(problem):
    matrix, data, inverse, _ = problem
    with pytest.raises(ValueError, match="40 rows, but there are 39 data"):
        fi.mlsqr(matrix, data[1:])
    with pytest.raises(ValueError, match="not positive definite"):
        fi.mlsqr(matrix, data, prior_inverse=-inverse)
    with pytest.raises(ValueError, match="not finite"):
        fi.mlsqr(matrix, data * np.nan)


@pytest.mark.parametrize("damping", [0.0, 3.0])
@pytest.mark.parametrize("steps", [1, 4, 9])
def test_mlsmr_equals_scipy_on_the_factorised_problem(problem, steps, damping):
    matrix, data, inverse, factor_inverse = problem
    expected = lsmr(matrix @ factor_inverse, data, damping**0.5, 0, 0, 0, steps)
    stop = fi.Stop(max_iterations=steps)
    result = fi.mlsmr(matrix, data, prior_inverse=inverse, damping=damping, stop=stop)
    assert result.solution == pytest.approx(factor_inverse @ expected[0], abs=1e-11)
    assert result.residuals[-1] == pytest.approx(np.linalg.norm(data - matrix @ result.solution))
    if not damping:  # SciPy's LSMR leaves the damping out of ‖Ā‖
        assert result.optimality[-1] == pytest.approx(expected[4] / (expected[5] * expected[3]))


def test_baseline_equals_scipy_on_the_stacked_problem_with_rule_s2(problem):
    matrix, data, *_ = problem
    differences = np.diff(np.eye(25), axis=0)
    stacked = np.vstack([matrix, 3 * differences])
    expected = lsqr(stacked, np.pad(data, (0, 24)), atol=1e-3, btol=0)
    stop = fi.Stop(tolerance=1e-3)
    result = fi.penalised_lsqr(
        matrix, data, prior=differences.T @ differences, damping=9, stop=stop
    )
    assert (result.stop_reason, result.iterations) == ("tolerance", expected[2])
    assert result.solution == pytest.approx(expected[0])


def test_one_basis_gives_the_solution_for_any_damping(problem):
    matrix, data, inverse, _ = problem
    stop = fi.Stop(max_iterations=7)
    basis = fi.mlsqr(matrix, data, prior_inverse=inverse, stop=stop, keep_basis=True).basis
    vectors = np.column_stack(basis.vectors)
    assert vectors.T @ np.linalg.solve(inverse, vectors) == pytest.approx(np.eye(7), abs=1e-12)
    for damping in (0.0, 0.5, 200.0):
        direct = fi.mlsqr(matrix, data, prior_inverse=inverse, stop=stop, damping=damping)
        assert basis.solution(damping) == pytest.approx(direct.solution)
        assert basis.residual(damping, steps=3) == pytest.approx(direct.residuals[3])
