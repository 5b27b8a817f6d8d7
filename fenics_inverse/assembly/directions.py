"""First and second derivatives of forms that are weighted by multipliers."""

from collections.abc import Sequence

import ufl
from dolfinx import fem

from ..algebra.arrays import Array
from . import symbolic
from .local import LocalVector, Stack
from .symbolic import Symbolic


class Directions:
    """A change of some functions, which can stand in forms.

    Attributes:
        variables: Those functions.
        stack: Their spaces.
    """

    def __init__(self, variables: Sequence[fem.Function]) -> None:
        self.variables = list(variables)
        self.stack = Stack([variable.function_space for variable in variables])
        self._changes = [fem.Function(space) for space in self.stack.spaces]

    def along(self, form: Symbolic) -> Symbolic:
        """The derivative of a form or an expression in this direction."""
        slopes = [
            symbolic.simplify(ufl.derivative(form, variable, change))
            for variable, change in zip(self.variables, self._changes, strict=True)
            if symbolic.depends_on([form], [variable])
        ]
        return symbolic.total(slopes)

    def set(self, changes: Sequence[Array]) -> None:
        """Give the local values of each variable's change. A run of them may be one array."""
        self.stack.fill(self._changes, changes)


class Product:
    """A table of bilinear forms times a vector, assembled with no matrix.

    Gradients and jumps of the vector are taken first, so what cancels in them leaves little round-off.
    """

    def __init__(self, forms: Sequence[Sequence[Symbolic]], stack: Stack) -> None:
        self._stack, self._functions = stack, [fem.Function(space) for space in stack.spaces]
        pairs = (zip(row, self._functions, strict=True) for row in forms)
        rows = [symbolic.total(form and ufl.action(form, f) for form, f in row) for row in pairs]
        self._vector = LocalVector(rows, stack)

    def __call__(self, values: Array) -> Array:
        """Local contributions, from local values."""
        self._stack.fill(self._functions, [values])
        return self._vector.assemble()


class Slope:
    """The gradient of λᵀF in some variables, for linear forms F, one per space of a stack."""

    def __init__(
        self, forms: Sequence[Symbolic], stack: Stack, variables: Sequence[fem.Function]
    ) -> None:
        self._stack, self._multipliers = stack, [fem.Function(space) for space in stack.spaces]
        self._rows = Stack([variable.function_space for variable in variables])
        total = symbolic.weighted(forms, self._multipliers)
        self._vector = LocalVector(
            [symbolic.derivative(total, v, 0) for v in variables], self._rows
        )

    def __call__(self, multipliers: Array) -> list[Array]:
        """Local contributions for each variable, from the local values of λ."""
        self._stack.fill(self._multipliers, [multipliers])
        return self._rows.split(self._vector.assemble())


class Curvature:
    """The Hessian of λᵀF times some directions, for linear forms F, one per space of a stack."""

    def __init__(self, forms: Sequence[Symbolic], stack: Stack, directions: Directions) -> None:
        self._stack, self._multipliers = stack, [fem.Function(space) for space in stack.spaces]
        slope = directions.along(symbolic.weighted(forms, self._multipliers))
        rows = [symbolic.derivative(slope, variable, 0) for variable in directions.variables]
        self._vector = LocalVector(rows, directions.stack)

    def __call__(self, multipliers: Array) -> Array:
        """Local contributions over the variables, from the local values of λ."""
        self._stack.fill(self._multipliers, [multipliers])
        return self._vector.assemble()
