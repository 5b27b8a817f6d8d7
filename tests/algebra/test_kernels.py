"""Both twins of the kernels against dense algebra, at widths that fill no whole strip."""

import os

import numpy as np
import pytest
from scipy import linalg, sparse

from fenics_inverse.algebra.kernels import Rows, kernels, plain, vector
from helpers import run

each_twin = pytest.mark.parametrize("twin", [plain, vector], ids=["plain", "vector"])


def rows_of(dense):
    """With a gap after each row, as a triangle of a larger matrix has."""
    matrix = sparse.csr_array(np.column_stack([dense, np.full(len(dense), np.nan)]))
    return Rows(matrix.indptr[:-1], matrix.indptr[1:] - 1, matrix.indices, matrix.data.copy())


def values_of(rows):
    return rows.values[~np.isnan(rows.values)]


def scattered(random, *shape):
    return random.normal(size=shape) * (random.uniform(size=shape) < 0.15)


@each_twin
@pytest.mark.parametrize("width", [1, 3, 4, 7, 16, 17, 47, 80])
def test_products_with_blocks(twin, width):
    random = np.random.default_rng(0)
    matrix, product = scattered(random, 30, 20), np.full((30, width), np.nan)
    left, right = random.normal(size=(30, width)), random.normal(size=(20, width))
    twin.multiply(rows_of(matrix), right, product, -2.0, False)
    assert product == pytest.approx(-2 * matrix @ right)
    twin.sample(rows := rows_of(matrix), left, right)
    assert values_of(rows) == pytest.approx((left @ right.T)[matrix.nonzero()])


@each_twin
@pytest.mark.parametrize("width", [1, 4, 16])
def test_strips_with_ghosts(twin, width):
    random = np.random.default_rng(0)
    matrix = scattered(random, 20, 23) + 5 * np.eye(20, 23)
    square, inverse = matrix[:, :20], 1 / matrix.diagonal()
    (loads, x), (a, b) = random.normal(size=(2, 23, width)), random.normal(size=(2, 1, width))

    twin.sweep(rows_of(np.tril(matrix, -1)), inverse, loads, x, False)
    assert np.tril(square) @ x[:20] == pytest.approx(loads[:20])
    expected = x[:20] + linalg.solve_triangular(square, loads[:20] - matrix @ x)
    twin.sweep(rows_of(matrix), inverse, loads, x, True)
    assert x[:20] == pytest.approx(expected)

    twin.multiply(rows_of(matrix), x, out := loads.copy(), 1.0, True)
    assert out == pytest.approx(loads + np.vstack([matrix @ x, np.zeros((3, width))]))
    twin.combine(out[:20], a, x, b, loads)
    assert out[:20] == pytest.approx((a * x + b * loads)[:20])
    assert twin.dots(x[:20], loads)[0] == pytest.approx(np.diag(x[:20].T @ loads[:20]))


@each_twin
def test_sums_of_chosen_rows(twin):
    random = np.random.default_rng(0)
    terms, picks = scattered(random, 12, 9), sparse.csr_array(scattered(random, 7, 12) != 0)
    before = 1.0 * (picks @ abs(terms) + np.eye(7, 9) > 0)
    twin.add_rows(sums := rows_of(before), picks.indptr, picks.indices, rows_of(terms), 9)
    assert values_of(sums) == pytest.approx((before + picks @ terms)[before.nonzero()])


def test_the_fast_twin_serves_here():
    assert kernels() is vector


PROGRAM = """
import numpy as np, fenics_inverse as fi
from ufl import ds, dx, grad, inner
from fenics_inverse.algebra.kernels import kernels
from fenics_inverse.solvers import costs
{before}
costs.is_large = lambda *_: True  # so that multigrid runs too
V = fi.box([0, 0], [1, 1], [12, 12]).space("P", 1)
kappa = fi.Parameter("kappa", V, initial=1.0, positive=True)
model = fi.ForwardModel(
    lambda u, v, flux: kappa * inner(grad(u), grad(v)) * dx + (u - flux) * v * ds, V,
    sources=[lambda x, k=k: np.cos(k * x[0]) + k * x[1] for k in range(1, 5)],
    observe=fi.PointValues([(s, y) for s in np.linspace(0, 1, 8) for y in (0, 1)]),
)
noise = fi.Noise(relative=0.002)
data = noise.add_to(model.predict(dict(kappa=lambda x: 1 + x[0])))
result = fi.reconstruct(model, data, noise=noise, trust_noise=True, max_iterations=2)
print(kernels().__name__, result["kappa"].x.array.std())
"""


@pytest.mark.slow
def test_a_reconstruction_is_the_same_without_numba_or_with_an_llvm_that_fails(tmp_path):
    def outcome(before="", **settings):
        done = run("-c", PROGRAM.format(before=before), env=os.environ | settings)
        twin, spread = done.stdout.split()[-2:]
        return twin.rpartition(".")[2], float(spread), "slower ones serve" in done.stderr

    twin, spread, warned = outcome()
    assert (twin, warned) == ("vector", False)
    assert outcome(NUMBA_DISABLE_JIT="1") == ("plain", pytest.approx(spread, rel=1e-6), False)
    broken = "from llvmlite import ir; del ir.IRBuilder.shuffle_vector"
    assert outcome(broken, NUMBA_CACHE_DIR=str(tmp_path)) == (
        "plain",
        pytest.approx(spread, rel=1e-6),
        True,
    )
