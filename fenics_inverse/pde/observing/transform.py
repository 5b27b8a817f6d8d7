"""A UFL function applied to each reading, such as a logarithm or a phase."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_type

from ...algebra.arrays import Array
from ...assembly.symbols import Symbol
from ...jit import compiled


class Transform:
    """Evaluates g(y) and UFL's g'(y). Each reading y is one cell of a private mesh.

    Args:
        comm: The ranks that compile together.
        function: g, which returns a UFL expression.
        count: How many readings this rank transforms.
        shape: The shape of one reading.

    Attributes:
        shape: The shape of g(y).
        periods: For each of its entries that is a phase, a whole turn in its unit. It is -1 for
            one that holds a phase in some other way, and else zero.
    """

    def __init__(
        self, comm: MPI.Comm, function: Callable[[Any], Any], count: int, shape: tuple[int, ...]
    ) -> None:
        self._mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, max(count, 1))
        self._reading = Symbol(fem.functionspace(self._mesh, ("DG", 0, shape)), name="reading")
        self._cells = np.arange(count, dtype=np.int32)
        reading = ufl.variable(self._reading)
        value = function(reading)
        if list(ufl.algorithms.extract_coefficients(value)) != [self._reading]:
            raise ValueError(
                "A transform must depend on the reading, and on no parameter or other function."
            )
        # The user's constants belong to another mesh, so twins stand in for them.
        self._twins = {
            constant: fem.Constant(self._mesh, constant.value.copy())
            for constant in ufl.algorithms.analysis.extract_constants(value)
        }
        self._comm, self._variable, self._expression = comm, reading, value
        self.shape, self._kernels = value.ufl_shape, dict[int, fem.Expression]()
        entries = [value[place] for place in np.ndindex(self.shape)] if self.shape else [value]
        self.periods = np.array(
            [_period(e) or -bool(extract_type(e, ufl.classes.Atan2)) for e in entries], float
        )
        self._sizes = (count, int(np.prod(self.shape)), int(np.prod(shape)))

    def value(self, readings: Array) -> Array:
        return self._evaluate(0, readings).ravel()

    def slopes(self, readings: Array) -> Array:
        """Shape (readings, outputs, inputs)."""
        return self._evaluate(1, readings).reshape(self._sizes)

    def curvatures(self, readings: Array) -> Array:
        """Shape (readings, outputs, inputs, inputs)."""
        return self._evaluate(2, readings).reshape(*self._sizes, self._sizes[-1])

    def _compile(self, order: int) -> fem.Expression:
        expression = self._expression
        for _ in range(order):
            expression = ufl.diff(expression, self._variable)
        expression = ufl.replace(ufl.algorithms.expand_derivatives(expression), self._twins)
        # Even a zero needs a mesh.
        expression += fem.Constant(self._mesh, np.zeros(expression.ufl_shape))
        return compiled(self._comm, fem.Expression, expression, np.array([[0.5]]), comm=self._comm)

    def _evaluate(self, order: int, readings: Array) -> Array:
        if order not in self._kernels:
            self._kernels[order] = self._compile(order)
        count, _, width = self._sizes
        for constant, twin in self._twins.items():
            twin.value = constant.value
        nodes = self._reading.function_space.dofmap.list[:count, 0]
        self._reading.x.array.reshape(-1, width)[nodes] = readings.reshape(count, width)
        return self._kernels[order].eval(self._mesh, self._cells)


def _period(entry: Any) -> float:
    """That of atan2, which is the imaginary part of a logarithm too, times and plus any numbers."""
    if isinstance(entry, ufl.classes.Atan2):
        return 2 * np.pi
    numbers = [float(own) for own in entry.ufl_operands if isinstance(own, ufl.classes.RealValue)]
    periods = [
        _period(own) for own in entry.ufl_operands if not isinstance(own, ufl.classes.RealValue)
    ]
    if isinstance(entry, ufl.classes.Sum) and periods and len(set(periods)) == 1:
        return periods[0]
    if isinstance(entry, ufl.classes.Product) and numbers and periods:
        return abs(numbers[0]) * periods[0]
    if isinstance(entry, ufl.classes.Division) and numbers and periods:
        return _period(entry.ufl_operands[0]) / abs(numbers[0])
    return 0.0
