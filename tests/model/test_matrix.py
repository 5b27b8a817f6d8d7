"""These also run on several ranks: see test_parallel.py."""

import numpy as np
import pylops
import pytest
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import fenics_inverse as fi
import zoo

MATRIX = np.random.default_rng(0).normal(size=(7, 12))


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("kind", [np.array, sparse.coo_matrix, aslinearoperator, pylops.MatrixMult])
def test_columns_follow_the_mesh_s_own_order(kind, positive):
    field = fi.Parameter(
        "f", fi.box((0, 0), (3, 2), (3, 2)).space("P", 1), zoo.bumpy, positive=positive
    )
    model = fi.LinearModel(kind(MATRIX), field)
    y, x = np.mgrid[:3, :4].reshape(2, -1)
    assert model.predict() == pytest.approx(MATRIX @ zoo.bumpy([x, y]))
    assert fi.check_derivatives(model).taylor_rate == (
        pytest.approx(2, abs=0.05) if positive else np.inf
    )


def test_petsc_matrix():
    field = fi.Parameter("f", fi.box([0], [1], [11]).space("DG", 0), 2.0)
    owned = field.function_space.dofmap.index_map.size_local
    matrix = PETSc.Mat().createDense((5, (owned, None)))
    matrix.getDenseArray()[:] = 3.0
    matrix.assemble()
    model = fi.LinearModel(matrix, field)
    assert model.predict() == pytest.approx([66] * 5)
    assert fi.check_derivatives(model).adjoint_error < 1e-13


def test_wrong_width_is_named():
    with pytest.raises(ValueError, match="12 columns, but 'f' has 6 unknowns"):
        fi.LinearModel(MATRIX, fi.Parameter("f", fi.box([0], [1], [5]).space("P", 1)))


@pytest.mark.filterwarnings("ignore::fenics_inverse.ConvergenceWarning")
def test_baseline_and_damped_mlsqr_both_reach_the_dense_minimiser():
    x, data = np.linspace(0, 1, 12), np.arange(7.0)
    model = fi.LinearModel(MATRIX, fi.Parameter("f", fi.box([0], [1], [11]).space("P", 1)))
    differences = np.diff(np.eye(12), axis=0)
    expected = np.linalg.solve(
        MATRIX.T @ MATRIX + 3 * 11 * differences.T @ differences, MATRIX.T @ data
    )
    options = {"noise": fi.Noise(absolute=1.0), "prior": fi.Tikhonov(), "damping": 3.0}
    options |= {"discrepancy": 1e-9, "max_iterations": 1, "inner": fi.Stop(tolerance=1e-12)}
    for method in (fi.lagged_lsqr, fi.iterated_mlsqr):
        assert fi.values_at(method(model, data, **options)["f"], x) == pytest.approx(
            expected, abs=1e-6
        )
