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
