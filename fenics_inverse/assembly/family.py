"""Many sources, or many detectors, behind one symbol in a form."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..algebra.arrays import Array
from ..geometry.domain import Domain
from ..geometry.transfer import interpolate
from . import symbolic
from .local import LocalMatrix, LocalVector, Stack
from .symbolic import Symbolic


class Family:
    """The members take turns in one symbol, so that one compiled form serves them all.

    Args:
        members: Constants, DOLFINx functions, functions of position, or UFL expressions. Their
            values are copied. None is a single member that the forms do not mention.
        domain: The domain of the forms.
        degree: The degree at which functions of position are interpolated.
        role: "source" or "detector", for messages.

    Attributes:
        symbol: What the user's function receives.
        switch: The function or constant that `select` sets.
        block: For members that are functions, their local values as columns.
    """

    def __init__(
        self, members: Iterable[Any] | None, domain: Domain, degree: int, role: str
    ) -> None:
        self.symbol: Any = None
        self.switch: Any = None
        self.block: Array | None = None
        self.size = 1
        if members is None:
            return
        if isinstance(members, ufl.core.expr.Expr) or not isinstance(members, Iterable):
            raise TypeError(f"The {role}s must be a list, even if there is only one.")
        members = list(members)
        if not members:
            raise ValueError(f"The list of {role}s is empty.")
        self.size = len(members)
        shapes = {_shape(member, domain) for member in members}
        if len(shapes) > 1:
            raise ValueError(f"All {role}s must have one shape, but they have {sorted(shapes)}.")
        space = next((m.function_space for m in members if type(m) is fem.Function), None)
        if any(isinstance(m, ufl.core.expr.Expr) and type(m) is not fem.Function for m in members):
            self._values = np.eye(self.size)
            self.switch = fem.Constant(domain.mesh, self._values[0])
            terms = [_as_ufl(member, domain, degree) for member in members]
            self.symbol = sum((self.switch[i] * t for i, t in enumerate(terms)), 0 * terms[0])
        elif any(callable(member) for member in members):
            space = space or domain.space("P", degree, shapes.pop())
            self.block = np.column_stack([interpolate(m, space).x.array for m in members])
            self.symbol = self.switch = fem.Function(space, name=role)
        else:
            self._values = np.array(members, dtype=float)
            self.symbol = self.switch = fem.Constant(domain.mesh, self._values[0].copy())

    @property
    def arguments(self) -> tuple[Any, ...]:
        """What to add to the arguments of the user's function."""
        return () if self.symbol is None else (self.symbol,)

    def select(self, member: int) -> None:
        if self.block is not None:
            self.switch.x.array[:] = self.block[:, member]
        elif self.switch is not None:
            self.switch.value = self._values[member]

    def is_factor_of(self, forms: Sequence[Symbolic]) -> bool:
        """Whether the forms are a matrix times `block`."""
        return self.block is not None and symbolic.is_linear(forms, [self.switch])


class FamilyVectors:
    """Linear forms for every member of a family, as a block of shape (local, members)."""

    def __init__(self, forms: Sequence[Symbolic], stack: Stack, family: Family) -> None:
        self._family = family
        self._assembler: LocalMatrix | LocalVector
        if family.is_factor_of(forms):
            slopes = [[symbolic.derivative(form, family.switch, 1)] for form in forms]
            self._assembler = LocalMatrix(slopes, stack, Stack([family.switch.function_space]))
        else:
            self._assembler = LocalVector(forms, stack)

    def assemble(self) -> Array:
        if isinstance(self._assembler, LocalMatrix):
            return self._assembler.assemble() @ self._family.block
        columns = []
        for member in range(self._family.size):
            self._family.select(member)
            columns.append(self._assembler.assemble())
        return np.column_stack(columns)


def _shape(member: Any, domain: Domain) -> tuple[int, ...]:
    if isinstance(member, ufl.core.expr.Expr):
        return member.ufl_shape
    if callable(member):
        return np.shape(member(domain.bounds.T))[:-1]
    return np.shape(member)


def _as_ufl(member: Any, domain: Domain, degree: int) -> Any:
    if isinstance(member, ufl.core.expr.Expr):
        return member
    if callable(member):
        return interpolate(member, domain.space("P", degree, _shape(member, domain)))
    return fem.Constant(domain.mesh, np.asarray(member, dtype=float))
