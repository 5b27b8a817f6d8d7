from mpi4py import MPI

import numpy as np
import pytest

from fenics_inverse.algebra.arrays import global_median, independent_columns
from fenics_inverse.algebra.elimination import Elimination

COMM = MPI.COMM_SELF


def test_dependent_columns_are_merged_and_nearly_dependent_ones_are_not():
    random = np.random.default_rng(0)
    block = random.normal(size=(40, 3)) @ random.normal(size=(3, 7)) * np.geomspace(1e-9, 1, 7)
    basis, mixing = independent_columns(COMM, block)
    assert basis.shape == (40, 3)
    assert basis @ mixing == pytest.approx(block, rel=1e-9)
    assert independent_columns(COMM, block * (1 + 1e-9 * random.normal(size=(40, 7))))[1] is None


@pytest.mark.parametrize("penalties", [0, 2, 6])
def test_elimination_equals_the_stacked_least_squares_problem(penalties):
    random = np.random.default_rng(1)
    columns, penalty, data = (random.normal(size=s) for s in ((20, 4), (penalties, 4), 20))
    best, squares, *_ = np.linalg.lstsq(np.vstack([columns, penalty]), np.pad(data, (0, penalties)))
    elimination = Elimination(COMM, columns, penalty)
    assert elimination.solve(data) == pytest.approx(best)
    assert np.sum(elimination.project(data) ** 2) == pytest.approx(squares[0])


@pytest.mark.parametrize("values", [[3.0], [1, 1, 1, 5], [4, -2, 9, 0.5], np.arange(101.0) ** 3])
def test_median(values):
    assert global_median(COMM, np.array(values, dtype=float)) == np.median(values)
