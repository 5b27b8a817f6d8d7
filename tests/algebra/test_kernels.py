"""The compiled kernels against SciPy, at widths that fill no whole strip."""

import numpy as np
import pytest
from scipy import sparse

from fenics_inverse.algebra import kernels


def rows_of(matrix):
    return kernels.Rows(matrix.indptr[:-1], matrix.indptr[1:], matrix.indices, matrix.data.copy())


@pytest.mark.parametrize("width", [1, 3, 4, 7, 16, 17, 47, 80])
def test_products_with_blocks(width):
    random = np.random.default_rng(0)
    matrix = sparse.random_array((30, 20), density=0.1, format="csr", rng=random)
    left, right = random.normal(size=(30, width)), random.normal(size=(width, 20)).T
    assert kernels.sparse_times_block(rows_of(matrix), right) == pytest.approx(matrix @ right)
    sampled = (left @ right.T)[matrix.nonzero()]
    assert kernels.sampled_product(rows_of(matrix), left, right) == pytest.approx(sampled)
