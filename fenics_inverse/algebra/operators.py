"""Matrix-free PETSc operators."""

import weakref
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy.sparse.linalg import LinearOperator

from ..interruption import check_interruption
from .arrays import Array
from .lifetime import hold_through_clean_up

type Action = Callable[[Array], Array]


def operator(comm: MPI.Comm, shape: tuple[int, int], apply: Action, adjoint: Action) -> PETSc.Mat:
    """A PETSc matrix from its two actions on the owned entries of a vector.

    Args:
        comm: The ranks that share the vectors.
        shape: How many rows and columns this rank owns.
        apply: x ↦ Ax.
        adjoint: y ↦ Aᵀy.
    """
    sizes = [(int(owned), PETSc.DETERMINE) for owned in shape]
    matrix = PETSc.Mat().createPython(sizes, _Actions(apply, adjoint), comm=comm)
    matrix.setUp()
    return matrix


def owned_operator(comm: MPI.Comm, size: int, method: Action) -> PETSc.Mat:
    """A symmetric operator from a method of the object that will keep it.

    The reference is weak, because Python cannot collect a cycle that runs through PETSc.
    """
    weak: Any = weakref.WeakMethod(method)
    return operator(comm, (size, size), lambda x: weak()(x), lambda x: weak()(x))


def without_columns(matrix: PETSc.Mat, kept: Array) -> PETSc.Mat:
    """The operator with zeros in the columns where `kept` is zero."""
    return operator(
        matrix.comm.tompi4py(),
        matrix.local_size,
        lambda x: multiply(matrix, kept * x),
        lambda y: kept * multiply(matrix, y, transpose=True),
    )


def as_operator(matrix: Any) -> PETSc.Mat:
    """A PETSc matrix as it is, or an array, sparse matrix or LinearOperator on this rank alone."""
    if isinstance(matrix, PETSc.Mat):
        return matrix
    if len(getattr(matrix, "shape", ())) != 2:
        raise TypeError(
            "Expected a two-dimensional NumPy array, a SciPy matrix or LinearOperator, or a PETSc "
            f"Mat, but got {type(matrix).__name__} of shape {getattr(matrix, 'shape', None)}."
        )
    if np.issubdtype(matrix.dtype, np.complexfloating):
        raise TypeError("The operator is complex. Stack its real and imaginary parts as rows.")
    if hasattr(matrix, "rmatvec"):
        return operator(MPI.COMM_SELF, matrix.shape, matrix.matvec, matrix.rmatvec)
    transposed = matrix.T
    return operator(MPI.COMM_SELF, matrix.shape, lambda x: matrix @ x, lambda y: transposed @ y)


def vector(comm: MPI.Comm, owned: Array) -> PETSc.Vec:
    """A PETSc vector that holds a copy of each rank's entries."""
    values = np.array(owned, dtype=float).ravel()
    return PETSc.Vec().createWithArray(values, size=(len(values), PETSc.DETERMINE), comm=comm)


def multiply(matrix: PETSc.Mat, owned: Array, *, transpose: bool = False) -> Array:
    """The owned entries of Ax, or of Aᵀx, from those of x."""
    x, y = matrix.createVecs()[:: -1 if transpose else 1]
    x.array[:] = owned
    multiply_into(matrix, x, y, transpose=transpose)
    product = y.array_r.copy()
    x.destroy()
    y.destroy()
    return product


def multiply_into(
    matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec, *, transpose: bool = False
) -> None:
    """y = Ax, or Aᵀx. What a Python operator raises arrives as it is, and not as PETSc's error."""
    check_interruption(matrix.comm.tompi4py())
    try:
        (matrix.multTranspose if transpose else matrix.mult)(x, y)
    except PETSc.Error as error:
        raise (error.__cause__ or error) from None


def diagonal(matrix: PETSc.Mat) -> Array:
    values = (vec := matrix.getDiagonal()).array_r.copy()
    vec.destroy()
    return values


class _Actions:
    """The context of a PETSc matrix of type `python`."""

    def __init__(self, apply: Action, adjoint: Action) -> None:
        self._apply, self._adjoint = apply, adjoint

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = np.ravel(self._apply(x.array_r))

    def multTranspose(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = np.ravel(self._adjoint(x.array_r))

    def destroy(self, _: PETSc.Mat) -> None:
        hold_through_clean_up(self)


def to_scipy(matrix: PETSc.Mat) -> LinearOperator:
    """A PETSc operator, such as a Jacobian, as a SciPy LinearOperator. It must be on one rank.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> model, _ = fi.toy_problem()
        >>> J = fi.to_scipy(model.jacobian(model.pack()))
        >>> (J @ np.ones(101))[:3].round(6)
        array([1., 1., 1.])
    """
    if matrix.comm.size > 1:
        raise ValueError(
            "SciPy's solvers are serial, but this operator is shared by several ranks. Use PETSc's "
            "solvers on it, or create the mesh with comm=MPI.COMM_SELF."
        )
    return LinearOperator(
        matrix.size,
        lambda x: multiply(matrix, np.ravel(x)),
        lambda y: multiply(matrix, np.ravel(y), transpose=True),
        dtype=float,
    )


def remembering(matrix: PETSc.Mat, room: float = 4e8) -> PETSc.Mat:
    """The same operator, but one that does not compute a product twice.

    A Krylov process that is run again from the same start then costs next to nothing.

    Args:
        room: The bytes for the first products, on the average rank. Later ones are not kept.
    """
    comm = matrix.comm.tompi4py()
    known: dict[tuple[bool, int], Array] = {}

    def product(x: Array, transpose: bool = False) -> Array:
        # Of all ranks, since one that owns no entries cannot tell two vectors apart.
        key = transpose, comm.allreduce(hash(x.tobytes()))
        if key in known:
            return known[key]
        result = multiply(matrix, x, transpose=transpose)
        if 8 * sum(matrix.size[transposed] for transposed, _ in known) < room * comm.size:
            known[key] = result
        return result

    return operator(comm, matrix.local_size, product, lambda y: product(y, transpose=True))
