"""Any linear operator as a forward model."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..algebra.arrays import Array, global_sum
from ..algebra.numbering import Numbering
from ..algebra.operators import Action, as_operator, multiply
from ..algebra.parallel import on_root
from ..geometry.ordering import input_order
from ..geometry.spaces import numbering_of
from .base import Model
from .data.layout import ShortData
from .parameter import Parameter


class LinearModel(Model):
    """The data are a matrix times the parameter's values.

    Args:
        matrix: A NumPy array, a SciPy matrix, or a LinearOperator such as PyLops makes, with a
            column per node (P1) or per cell (DG0), in the order in which the mesh lists them.
            Under MPI each rank keeps its columns of a matrix, but a LinearOperator runs on
            rank 0. Or a PETSc Mat, whose columns are the parameter's owned degrees of freedom.
        parameter: The unknown.
        data_shape: The shape of the data, if they are not a flat vector.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> f = fi.Parameter("f", fi.box([0], [1], [3]).space("P", 1))
        >>> running_sum = fi.LinearModel(np.tri(4), f)
        >>> running_sum.predict({"f": lambda x: 3 * x[0]})
        array([0., 1., 3., 6.])
    """

    is_affine = True

    def __init__(
        self, matrix: Any, parameter: Parameter, *, data_shape: tuple[int, ...] | None = None
    ) -> None:
        if not isinstance(parameter, Parameter):
            raise TypeError("The second argument of LinearModel must be a Parameter.")
        (rows, columns), numbering = as_operator(matrix).size, numbering_of(parameter.space)
        if columns != numbering.size:
            raise ValueError(
                f"The operator has {columns} columns, but {parameter.name!r} has "
                f"{numbering.size} unknowns."
            )
        if data_shape is not None and np.prod(data_shape) != rows:
            raise ValueError(f"The operator has {rows} rows, which do not fill shape {data_shape}.")
        super().__init__([parameter], ShortData(numbering.comm, data_shape or (rows,)))
        if isinstance(matrix, PETSc.Mat):
            self._apply, self._adjoint = self._distributed(matrix)
        else:
            field = parameter.is_field
            order = input_order(parameter.function_space) if field else np.arange(numbering.owned)
            sliceable = isinstance(matrix, np.ndarray) or sparse.issparse(matrix)
            actions = self._sliced if sliceable else self._serial
            self._apply, self._adjoint = actions(matrix, order)

    def __repr__(self) -> str:
        return f"LinearModel(parameter: {', '.join(self.parameters)}; data: {self.layout.shape})"

    def forward(self, m: Array) -> Array:
        return self._apply(m)

    def linearise(self, m: Array) -> tuple[Action, Action]:
        return self._apply, self._adjoint

    def _distributed(self, matrix: PETSc.Mat) -> tuple[Action, Action]:
        comm = self.unknowns.comm
        if global_sum(comm, matrix.local_size[1] != self.unknowns.owned):
            raise ValueError("Each rank must own the same columns of the Mat as of the parameter.")
        rows = Numbering(comm, self.layout.owned, np.arange(*matrix.getOwnershipRange()))
        return (
            lambda x: rows.collect(multiply(matrix, x)),
            lambda y: multiply(matrix, rows.expand(y), transpose=True),
        )

    def _sliced(self, matrix: Any, order: Array) -> tuple[Action, Action]:
        whole = sparse.csc_array(matrix) if sparse.issparse(matrix) else np.asarray(matrix)
        mine = whole[:, order]
        layout, transposed = self.layout, mine.T
        return (
            lambda x: layout.collect(mine @ x),
            lambda y: transposed @ layout.expand(y, mine.shape[0]),
        )

    def _serial(self, matrix: Any, order: Array) -> tuple[Action, Action]:
        comm = self.unknowns.comm
        whole = Numbering(comm, matrix.shape[1] * (comm.rank == 0), order)

        def on_first(action: Action, values: Array) -> Array:
            result = on_root(comm, lambda: np.ravel(action(values)))
            return np.zeros(0) if result is None else result

        return (
            lambda x: on_first(matrix.matvec, whole.collect(x)),
            lambda y: whole.expand(on_first(matrix.rmatvec, y)),
        )
