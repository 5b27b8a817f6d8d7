"""Many sources, or many detectors, behind one symbol in a form."""

import contextlib
import functools
import hashlib
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import ufl

from ..algebra.arrays import Array
from ..geometry.domain import Domain
from . import symbolic
from .comparison import are_alike
from .local import LocalMatrix, LocalVector, Stack
from .members import Members
from .merging import Turns, merge
from .symbolic import Symbolic

type Builder = Callable[..., list[ufl.Form]]


class Family:
    """The members take turns in one symbol, so that one compiled form serves them all.

    Args:
        members: Anything that the user's function can turn into a form. The values of constants
            and of functions are copied. None is one member that the forms do not mention.
        domain: The domain of the forms.
        degree: The degree at which functions of position are interpolated.
        role: "source" or "detector", for messages.
        complex_form: Whether the members may be complex.

    Attributes:
        switch: The function or constant that `select` sets.
        block: For members that are functions in one space, their local values as columns.
    """

    def __init__(
        self,
        members: Iterable[Any] | None,
        domain: Domain,
        degree: int,
        role: str,
        complex_form: bool = False,
    ) -> None:
        self._turns: Turns = {}
        self.members = (
            None if members is None else Members(members, domain, degree, role, complex_form)
        )
        self.size = 1 if self.members is None else len(self.members)
        self.switch: Any = None
        self.block: Array | None = None
        self._domain, self._values = domain, np.zeros((self.size, 0))

    def trace(self, build: Builder) -> list[ufl.Form]:
        """The forms that a user's function gives, for whichever member is selected.

        A symbol in place of the member is the fastest, but Python may look at it, as `if` and
        `math.cos` do. So it stands only if each member itself gives the same forms. Otherwise
        the members' own forms are merged.
        """
        if (members := self.members) is None:
            return build()
        forms, self._values, self.switch = None, members.values, members.switch
        self.block = members.block
        if members.symbol is not None:
            with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
                forms = build(
                    members.shown(members.symbol)
                )  # a true mistake comes again with the members
        attempt = functools.cache(lambda index: members.attempt(build, index))
        if forms is not None and all(
            self._stands_for(forms, *attempt(i)) for i in members.suspects()
        ):
            return forms
        own = [attempt(index) for index in range(self.size)]
        if len({len(result) for result, _ in own}) > 1:
            raise ValueError(f"Each {members.role} must give the same number of forms.")
        forms, self.switch, self._values, self._turns = merge(
            self._domain.mesh, [result for result, _ in own]
        )
        self.block = None
        self.select(0)
        return forms

    def select(self, member: int) -> None:
        if self.block is not None:
            self.switch.x.array[:] = self.block[:, member]
        elif self.switch is not None:
            self.switch.value = self._values[member]
        for symbol, functions in self._turns.items():
            symbol.x.array[:] = functions[member].x.array

    def behind(self, inputs: Iterable[Any]) -> list[Any]:
        """Some forms' inputs, with every member's own in place of what `select` sets."""
        own = (self._turns.get(term, (term,)) for term in inputs if term is not self.switch)
        return list(dict.fromkeys(term for terms in own for term in terms))

    def labels(self, forms: Sequence[Symbolic]) -> list[int]:
        """For each member, the first one that gives some forms the same values."""
        inputs = set(symbolic.inputs(forms))
        columns: list[Any] = [[0] * self.size]
        columns += [map(id, functions) for s, functions in self._turns.items() if s in inputs]
        if self.switch in inputs and self.block is not None:
            mine = [hashlib.sha1(column.tobytes()).digest() for column in self.block.T]
            columns += self._domain.comm.allgather(mine)
        elif self.switch in inputs:
            entries = symbolic.entries_of(forms, self.switch)
            columns.append([values[entries].tobytes() for values in map(np.asarray, self._values)])
        first: dict[Any, int] = {}
        return [first.setdefault(key, i) for i, key in enumerate(zip(*columns, strict=True))]

    def is_factor_of(self, forms: Sequence[Symbolic]) -> bool:
        """Whether the forms are a matrix times `block`."""
        return self.block is not None and symbolic.is_linear(forms, [self.switch])

    def _stands_for(self, forms: list[ufl.Form], own: list[ufl.Form], value: Any) -> bool:
        """Whether the symbol's forms, with a member's value in them, are that member's own."""
        try:
            expected = [ufl.replace(form, {self.switch: value}) for form in forms]
        except ValueError:  # such as for the gradient of a number
            return False
        return are_alike(expected, own, self._domain.comm)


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
