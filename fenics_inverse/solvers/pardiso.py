"""MKL's PARDISO, which factorises a definite matrix on one rank faster than MUMPS.

It is used if the `mkl` package is installed, unless FENICS_INVERSE_PARDISO is 0. The PETSc that we
depend on is built without it, and pypardiso orders the matrix anew for each factorisation.
"""

import ctypes
import functools
import os
import weakref
from importlib import metadata

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..algebra.arrays import Array
from .solver import Options, SolveError

OPTIONS: Options = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mkl_pardiso"}
_SMALLEST = 5000  # unknowns, below which loading the library takes longer than it saves
_DEFINITE, _ANALYSE, _FACTORISE, _SOLVE, _RELEASE = 2, 11, 22, 33, -1


def suits(unknowns: int) -> bool:
    wanted = os.environ.get("FENICS_INVERSE_PARDISO") != "0" and MPI.COMM_WORLD.size == 1
    return wanted and unknowns >= _SMALLEST and _library() is not None


class Pardiso:
    """As `BlockSolver`, for a symmetric positive definite matrix. Any other raises `SolveError`."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        self.matrix, self._handle = matrix, np.zeros(64, dtype=np.int64)
        self._settings = np.zeros(64, dtype=np.int32)
        self._settings[[0, 1, 34]] = 1, 2, 1  # our own settings: METIS, and indices from zero
        self._upper: sparse.csr_array | None = None

    def update(self) -> None:
        starts, columns, values = self.matrix.getValuesCSR()
        if is_first := self._upper is None:
            numbered = sparse.csr_array((1.0 + np.arange(len(values)), columns, starts))
            self._upper = sparse.triu(numbered, format="csr").sorted_indices()
            self._kept = self._upper.data.astype(int) - 1
            weakref.finalize(self, _call, self._handle, self._settings, self._upper, _RELEASE)
        self._upper.data = values[self._kept]
        if not (self._upper.diagonal() > 0).all() or not np.isfinite(values).all():
            raise SolveError("The matrix is not positive definite.")
        for phase in [_ANALYSE, _FACTORISE] if is_first or not self._handle.any() else [_FACTORISE]:
            _call(self._handle, self._settings, self._upper, phase)

    def solve(self, block: Array, *, transpose: bool = False) -> Array:
        loads = np.asfortranarray(block, dtype=float)
        solution = _call(self._handle, self._settings, self._upper, _SOLVE, loads)
        if not np.isfinite(solution).all():
            raise SolveError("The linear solver failed with values that are not finite.")
        return solution


def _call(
    handle: Array, settings: Array, upper: sparse.csr_array, phase: int, loads: Array | None = None
) -> Array:
    loads = np.zeros((1, 1)) if loads is None else loads
    solution, error, library = np.zeros_like(loads), np.zeros(1, dtype=np.int32), _library()
    assert library is not None
    numbers = 1, _DEFINITE, phase, upper.shape[0], loads.shape[1], 0
    one, kind, step, size, columns, zero = (np.array([n], dtype=np.int32) for n in numbers)
    pattern = [np.asarray(part, dtype=np.int32) for part in (upper.indptr, upper.indices)]
    arguments = [handle, one, one, kind, step, size, upper.data, *pattern, zero, columns]
    arguments += [settings, zero, loads, solution, error]
    library.pardiso(*(ctypes.c_void_p(array.ctypes.data) for array in arguments))
    if error[0] and phase != _RELEASE:
        raise SolveError(f"PARDISO failed with its error {error[0]}.")
    return solution


@functools.cache
def _library() -> ctypes.CDLL | None:
    try:
        files = [file for file in metadata.files("mkl") or () if "libmkl_rt.so" in file.name]
        return ctypes.CDLL(str(files[0].locate())) if files else None
    except (metadata.PackageNotFoundError, OSError):
        return None
