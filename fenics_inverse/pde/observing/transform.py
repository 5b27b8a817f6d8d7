"""A UFL function applied to each reading, such as a logarithm or a phase."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from ...algebra.arrays import Array
from ...assembly.calling import call
from ...assembly.symbols import Symbol
from ...jit import compiled


class Transform:
    """Evaluates g(y) and UFL's g'(y). Each reading y is one cell of a private mesh.

    Args:
        comm: The ranks that compile together.
        function: g, which returns a UFL expression or a list of scalars.
        count: How many readings this rank transforms.
        shape: The shape of one reading.

    Attributes:
        shape: The shape of g(y).
    """

    def __init__(
        self, comm: MPI.Comm, function: Callable[[Any], Any], count: int, shape: tuple[int, ...]
    ) -> None:
        self._mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, max(count, 1))
        self._reading = Symbol(fem.functionspace(self._mesh, ("DG", 0, shape)), name="reading")
        self._cells = np.arange(count, dtype=np.int32)
        reading = ufl.variable(self._reading)
        value = call(function, (reading,), "transform", "(reading)")
        value = ufl.as_vector(value) if isinstance(value, list | tuple) else value
        if list(ufl.algorithms.extract_coefficients(value)) != [self._reading]:
            raise ValueError(
                "A transform must depend on the reading, and on no parameter or other function."
            )
        # The user's constants belong to another mesh, so twins stand in for them.
        self._twins = {
            constant: fem.Constant(self._mesh, constant.value.copy())
            for constant in ufl.algorithms.analysis.extract_constants(value)
        }
        slope = ufl.algorithms.expand_derivatives(ufl.diff(value, reading))
        value, slope = (ufl.replace(part, self._twins) for part in (value, slope))
        self.shape = value.ufl_shape
        self._sizes = (count, int(np.prod(self.shape)), int(np.prod(shape)))
        self._value, self._slope = (
            compiled(comm, fem.Expression, expression, np.array([[0.5]]), comm=comm)
            for expression in (value, slope)
        )

    def value(self, readings: Array) -> Array:
        return self._evaluate(self._value, readings).ravel()

    def slopes(self, readings: Array) -> Array:
        """Shape (readings, outputs, inputs)."""
        return self._evaluate(self._slope, readings).reshape(self._sizes)

    def _evaluate(self, expression: fem.Expression, readings: Array) -> Array:
        count, _, width = self._sizes
        for constant, twin in self._twins.items():
            twin.value = constant.value
        nodes = self._reading.function_space.dofmap.list[:count, 0]
        self._reading.x.array.reshape(-1, width)[nodes] = readings.reshape(count, width)
        return expression.eval(self._mesh, self._cells)
