from mpi4py import MPI

import numpy as np
import pytest
from petsc4py import PETSc

from fenics_inverse.algebra.arrays import global_median
from fenics_inverse.algebra.columns import independent_columns
from fenics_inverse.algebra.elimination import Elimination
from fenics_inverse.algebra.operators import multiply, operator, remembering
from fenics_inverse.solvers.checked_solver import CheckedSolver
from fenics_inverse.solvers.solver import SolveError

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


def fill(matrix, values):
    matrix.setValues([0, 1], [0, 1], values)
    matrix.assemble()
    return matrix


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_an_unsymmetric_matrix_is_told_at_any_scale(scale):
    values = np.array([[2.0, 1.0], [0.0, 3.0]])
    solver = CheckedSolver(fill(PETSc.Mat().createAIJ(2, nnz=2, comm=COMM), scale * values), {})
    solver.update()
    assert solver.solve(scale * np.eye(2)) == pytest.approx(np.linalg.inv(values))


def test_a_matrix_that_is_not_finite_fails_and_leaves_the_solver_symmetric():
    matrix = fill(PETSc.Mat().createAIJ(2, nnz=2, comm=COMM), np.full((2, 2), np.nan))
    solver = CheckedSolver(matrix, {})
    with pytest.raises(SolveError):
        solver.update()
        solver.solve(np.eye(2))
    fill(matrix, 2 * np.eye(2))
    solver.update()
    assert solver.symmetric
    assert solver.solve(np.eye(2)) == pytest.approx(np.eye(2) / 2)


def test_an_operator_remembers_only_the_products_that_it_has_room_for():
    comm, calls = MPI.COMM_WORLD, []
    double = operator(comm, (3, 3), lambda x: calls.append(x[0]) or 2 * x, lambda y: 2 * y)
    matrix = remembering(double, room=2 * 3 * 8)
    for value in (1.0, 2.0, 3.0, 1.0, 2.0, 3.0):
        assert multiply(matrix, np.full(3, value)).tolist() == [2 * value] * 3
    assert calls == [1, 2, 3, 3]


def test_an_error_inside_a_product_arrives_as_it_was_raised():
    def refuse(_):
        raise ValueError("the cause")

    inner = operator(MPI.COMM_SELF, (2, 2), refuse, refuse)
    outer = operator(MPI.COMM_SELF, (2, 2), lambda x: multiply(inner, x), refuse)
    with pytest.raises(ValueError, match="the cause"):
        multiply(outer, np.ones(2))
