"""The evidence and the classical rules, against a dense SVD."""

from mpi4py import MPI

import numpy as np
import pytest

import fenics_inverse as fi
from fenics_inverse.algebra.operators import operator, vector
from fenics_inverse.krylov.evidence import weigh_evidence

PLACES = np.linspace(0, 1, 200)
BLUR = np.exp(-(((PLACES[:, None] - PLACES) / 0.06) ** 2)) / 20
DATA = BLUR @ np.sin(9 * PLACES**2) + 0.01 * np.random.default_rng(0).standard_normal(200)
LEFT, VALUES, _ = np.linalg.svd(BLUR)
DAMPINGS = np.geomspace(1e-9, 10, 3000)
KEPT = DAMPINGS[:, None] / (VALUES**2 + DAMPINGS[:, None])
SQUARES = (LEFT.T @ DATA) ** 2


def test_evidence_is_that_of_the_dense_matrix():
    comm = MPI.COMM_SELF
    matrix = operator(comm, (200, 200), BLUR.__matmul__, BLUR.T.__matmul__)
    identity = operator(comm, (200, 200), np.copy, np.copy)
    signs = np.random.default_rng(1).choice([-1.0, 1.0], 200)
    found = weigh_evidence(matrix, vector(comm, DATA), identity, signs, 200, 0.0, 0.9)
    best = np.argmin(200 * np.log(KEPT @ SQUARES) - np.log(KEPT).sum(axis=1))
    assert found.converged
    assert found.deviation == pytest.approx(np.sqrt(KEPT[best] @ SQUARES / 200), rel=0.02)
    assert found.freedom == pytest.approx(200 - KEPT[best].sum(), abs=1.5)


@pytest.fixture(scope="module")
def basis():
    stop = fi.Stop(max_iterations=60)
    return fi.mlsqr(BLUR, DATA, stop=stop, keep_basis=True, reorthogonalise=True).basis


@pytest.mark.parametrize("rule", ["gcv", "upre", "discrepancy", "l-curve"])
def test_rule_picks_the_dense_matrixs_damping(basis, rule):
    residuals, fitted = KEPT**2 @ SQUARES, 200 - KEPT.sum(axis=1)
    sizes = (VALUES / (VALUES**2 + DAMPINGS[:, None])) ** 2 @ SQUARES
    dx, dy = np.gradient(np.log(residuals)), np.gradient(np.log(sizes))
    scores = {
        "gcv": residuals / (200 - fitted) ** 2,
        "upre": residuals + 2e-4 * fitted,
        "discrepancy": abs(residuals - 200e-4),
        "l-curve": (np.gradient(dx) * dy - dx * np.gradient(dy)) / np.hypot(dx, dy) ** 3,
    }
    found = basis.choose(rule, deviation=0.01).damping
    assert found == pytest.approx(DAMPINGS[scores[rule].argmin()], rel=0.1)


def test_rules_are_drawn(basis, tmp_path):
    figure = fi.plot_choices(basis, deviation=0.01, path=tmp_path / "choices.png")
    assert [axes.get_title() for axes in figure.axes] == ["L-curve", "GCV", "UPRE"]
    with pytest.raises(ValueError, match="deviation"):
        basis.choose("upre")
