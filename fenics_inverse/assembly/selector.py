"""One compiled form for all sources, or all detectors, and the choice of one among them."""

import contextlib
import functools
import hashlib
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..algebra.arrays import Array, global_any
from ..geometry.domain import Domain
from . import symbolic
from .cached import array_of
from .comparison import are_alike
from .local import LocalMatrix, LocalVector, Stack
from .merging import Placeholders, merge
from .sources.in_place import UNSUITED, Calls, copy_of, is_plain, vary
from .sources.source_list import SourceList
from .symbolic import Symbolic

type Builder = Callable[..., list[ufl.Form]]


class SourceSelector:
    """The forms hold placeholders, which `select` fills with one source's values.

    Detectors are the sources of the adjoint problem, and get a selector of their own.

    Args:
        sources: Anything that the user's function can turn into a form. The values of constants
            and of functions are copied. None is one source that the forms do not mention.
        domain: The domain of the forms.
        degree: The degree at which functions of position are interpolated.
        role: "source" or "detector", for messages.
        complex_form: Whether the sources may be complex.

    Attributes:
        listed: The sources as the user gave them, if any.
        block: For sources that are functions in one space, their local values as columns,
        placeholder: and the function that stands for them.
        calls: The user's functions of these sources, until the model has checked them.
    """

    def __init__(
        self,
        sources: Iterable[Any] | None,
        domain: Domain,
        degree: int,
        role: str,
        complex_form: bool = False,
    ) -> None:
        self.listed = (
            None if sources is None else SourceList(sources, domain, degree, role, complex_form)
        )
        self.size = 1 if self.listed is None else len(self.listed)
        self.placeholder: Any = None
        self.block: Array | None = None
        self.calls: list[Calls] = []
        self._domain = domain
        self._values: Placeholders = {}

    def trace(self, build: Builder, role: str) -> list[ufl.Form]:
        """The forms that a user's function gives, for whichever source is selected.

        They hold copies of the constants and functions that it sets in place.
        """
        forms, listed = self._merged(build), self.listed
        inputs = lambda source: symbolic.inputs(self.call(build, source))  # noqa: E731
        tried, count = ([0], 1) if listed is None else (listed.to_verify(), self.size)
        self.calls.append(calls := Calls(self._domain.comm, role, inputs, tried, count))
        terms = list(filter(is_plain, self.dependencies(symbolic.inputs(forms))))
        if not (kept := calls.values_set(terms)):
            return forms
        for placeholder, own in self._values.items():
            if isinstance(own, tuple):
                each = (copy_of(f, kept[f][i]) if f in kept else f for i, f in enumerate(own))
                self._values[placeholder] = tuple(each)
        copies = {term: copy_of(term, rows[0]) for term, rows in kept.items()}
        for term in (term for term in kept if vary(calls.comm, kept[term])):
            self._values[copies[term]], self.block = kept[term], None
        self.select(0)
        return [ufl.replace(form, copies) for form in forms]

    def call(self, build: Builder, source: int) -> list[ufl.Form]:
        """One source's own forms."""
        return build() if self.listed is None else self.listed.call(build, source)[0]

    def _merged(self, build: Builder) -> list[ufl.Form]:
        """The function's forms, with placeholders where those of the sources differ.

        A symbol in place of the source is the fastest, but Python may look at it, as `if` and
        `math.cos` do. So it stands only if each source itself gives the same forms. Otherwise
        the sources' own forms are merged, and so any mistake of the user's comes to light.
        """
        if (listed := self.listed) is None:
            return build()
        forms, own = None, functools.cache(lambda index: listed.call(build, index))
        if listed.symbol is not None:
            with contextlib.suppress(*UNSUITED), warnings.catch_warnings(action="ignore"):
                forms = build(listed.as_seen(listed.symbol))
        if forms is not None and all(
            self._stands_for(forms, listed.placeholder, *own(i)) for i in listed.to_verify()
        ):
            self.placeholder, self.block = listed.placeholder, listed.block
            self._values = {listed.placeholder: listed.values}
            return forms
        each = [own(index)[0] for index in range(self.size)]
        if len(set(map(len, each))) > 1:
            raise ValueError(f"Each {listed.role} must give the same number of forms.")
        forms, self._values = merge(self._domain.mesh, each)
        self.select(0)
        return forms

    def select(self, source: int) -> None:
        for placeholder, values in self._values.items():
            own = values[source]
            array_of(placeholder)[...] = array_of(own) if isinstance(values, tuple) else own

    def dependencies(self, inputs: Iterable[Any]) -> list[Any]:
        """Some forms' inputs, with the functions that fill a placeholder in its place."""
        own = (self._values.get(term, (term,)) for term in inputs)
        return list(dict.fromkeys(t for terms in own if isinstance(terms, tuple) for t in terms))

    def labels(self, forms: Sequence[Symbolic]) -> list[int]:
        """For each source, the first one that gives some forms the same values."""
        keys: list[Any] = [[0] * self.size]
        for placeholder in (term for term in symbolic.inputs(forms) if term in self._values):
            if isinstance(values := self._values[placeholder], tuple):
                keys.append(map(id, values))
            elif isinstance(placeholder, fem.Constant):
                entries = symbolic.entries_of(forms, placeholder)
                keys.append([np.asarray(row)[entries].tobytes() for row in values])
            else:
                mine = [hashlib.sha1(row.tobytes()).digest() for row in values]
                keys += self._domain.comm.allgather(mine)
        first: dict[Any, int] = {}
        return [first.setdefault(key, i) for i, key in enumerate(zip(*keys, strict=True))]

    def is_factor_of(self, forms: Sequence[Symbolic]) -> bool:
        """Whether the forms are a matrix times `block`."""
        return self.block is not None and symbolic.is_linear(forms, [self.placeholder])

    def _stands_for(
        self, forms: list[ufl.Form], placeholder: Any, own: list[ufl.Form], value: Any
    ) -> bool:
        """Whether the symbol's forms, with a source's value in them, are that source's own."""
        try:
            expected = [ufl.replace(form, {placeholder: value}) for form in forms]
        except (ValueError, ArithmeticError):  # as for the gradient of a number, or 1 / 0
            return False
        return not global_any(self._domain.comm, not are_alike(expected, own))


class LoadVectors:
    """Linear forms for every source, as a block of shape (local, sources)."""

    def __init__(self, forms: Sequence[Symbolic], stack: Stack, sources: SourceSelector) -> None:
        self._sources, field = sources, sources.placeholder
        self._assembler: LocalMatrix | LocalVector
        if sources.is_factor_of(forms):
            slopes = [[symbolic.derivative(form, field, 1)] for form in forms]
            self._assembler = LocalMatrix(slopes, stack, Stack([field.function_space]))
        else:
            self._assembler = LocalVector(forms, stack)

    def assemble(self) -> Array:
        if isinstance(self._assembler, LocalMatrix):
            return self._assembler.assemble() @ self._sources.block
        columns = []
        for source in range(self._sources.size):
            self._sources.select(source)
            columns.append(self._assembler.assemble())
        return np.column_stack(columns)
