"""A complex equation as a real one, with a block for each part of each block."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..algebra.arrays import Array
from ..assembly.splitting import Splitter, function_parts
from ..assembly.symbolic import Symbolic, total
from ..assembly.symbols import without_views
from ..geometry.spaces import Space
from ..geometry.transfer import Value
from ..geometry.values import as_expression, holds_ufl
from ..model.data.complex import joined
from .equation import Equation


class ComplexEquation(Equation):
    """Re F(u; v) = 0 and -Im F(u; v) = 0 for real v. The sign keeps a symmetric operator so.

    The real parts of all blocks come first, and then the imaginary ones.
    """

    is_complex = True

    def parts(self, whole: Symbolic) -> Sequence[Symbolic]:
        return self._split(without_views(whole, [*self.symbols, *self.tests]))

    def value_parts(self, value: Value) -> Sequence[Value]:
        if holds_ufl(value):
            parts, zero = self.parts(value := as_expression(value)), np.zeros(value.ufl_shape)
            return [zero if isinstance(p, ufl.classes.Zero | None) else p for p in parts]
        if callable(value):
            return function_parts(value)
        return [np.real(value), np.imag(value)]

    def refresh(self) -> None:
        self._split.refresh()

    def as_solution(self, column: Array) -> Any:
        blocks, count = self._blocks_of(column), len(self.symbols)
        pairs = zip(blocks[:count], blocks[count:], strict=True)
        return self.as_given([joined(real, imaginary) for real, imaginary in pairs])

    def _real_spaces(self, spaces: list[Space]) -> list[Space]:
        return spaces * 2

    def _declare(self) -> list[fem.Function]:
        tests = super()._declare()
        known, self.levels = dict[Any, Any](), []
        for symbols in self.symbol_levels:
            reals, imaginaries = self._functions("Re u"), self._functions("Im u")
            known |= dict(zip(symbols, zip(reals, imaginaries, strict=True), strict=True))
            self.levels.append(reals + imaginaries)
        self.states, self._second_tests = self.levels[0], self._functions("w")
        self._split = Splitter(known)
        return tests + self._second_tests

    def _real_residual(self, form: ufl.Form) -> ufl.Form:
        real, imaginary = self.parts(form)
        if imaginary is not None:
            to_second = dict(zip(self.tests, self._second_tests, strict=True))
            imaginary = -ufl.replace(imaginary, to_second)
        return total([real, imaginary]) or form


def is_complex_type(dtype: Any) -> bool:
    if np.dtype(dtype) not in (np.float64, np.complex128):
        raise ValueError(f"dtype must be float or complex, not {np.dtype(dtype)}.")
    return np.dtype(dtype) == np.complex128
