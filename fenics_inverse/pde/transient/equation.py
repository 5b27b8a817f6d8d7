"""The residual F(u, u̇, ü, the previous u, t; v), and the equation of one stage."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from dolfinx import fem

from ...assembly import symbolic
from ...assembly.symbolic import Symbolic
from ..complex_equation import ComplexEquation
from ..equation import Equation
from .symbols import Evolving, Time


class StageEquation(Equation):
    """In a stage, each time derivative is a factor times u plus what is known.

    Attributes:
        time: t.
        order: That of the highest time derivative. It is zero for load steps.
        remembers: Whether F holds the previous state, which is then the last of the levels.
        slopes: For each level, the table of F's derivatives with respect to it.
        factors: Those on u in u̇ and ü. `tangent` is the sum of the slopes times these.
    """

    usage = "(u, v, t)", "(u, v, t, source)"

    @property
    def operator_forms(self) -> list[Symbolic]:
        return [form for table in self.slopes for row in table for form in row]

    def varies_in_time(self, forms: Iterable[Symbolic]) -> bool:
        """Whether forms differ from one stage to another."""
        varying = [*self.evolving, self.time, *self.time.histories.values()]
        return symbolic.depends_on(forms, varying)

    def outside(self, inputs: Iterable[Any]) -> list[Any]:
        """The time stepping sets the time too, and each history stands for its parameter."""
        if not self._unused.isdisjoint(inputs := list(inputs)):
            raise ValueError(
                "An observation may hold only those of Dt(u), Dt(u, 2) and previous(u) that the "
                "residual has, or Dt(u) beside Dt(u, 2)."
            )
        behind = {symbol: parameter for parameter, symbol in self.time.histories.items()}
        inner = {self.time, self.factors}
        return super().outside(behind.get(term, term) for term in inputs if term not in inner)

    def _new_levels(self) -> list[list[fem.Function]]:
        self.time, self._unused = Time(self.domain), set[Any]()
        self.clock, self.factors = (self.time,), fem.Constant(self.domain.mesh, np.ones(4))
        names = "u", "Dt(u)", "Dt(u, 2)", "previous(u)"
        levels = [self._functions(name, Evolving) for name in names]
        for block, rate, acceleration, last in zip(*levels, strict=True):
            block.rate, rate.rate, block.previous = rate, acceleration, last
        return levels

    def _tangent(self) -> list[list[Symbolic]]:
        *derivatives, self.remembers = (
            symbolic.depends_on(self.residual, own) for own in self.levels
        )
        self.order = 2 if derivatives[2] else int(derivatives[1])
        kept, every = [*range(self.order + 1), *[3] * self.remembers], set(self.evolving)
        self.levels = [self.levels[level] for level in kept]
        self.symbol_levels = [self.symbol_levels[level] for level in kept]
        self._unused = every - set(self.evolving)
        self.slopes = [
            [[symbolic.derivative(form, block, 1) for block in level] for form in self.residual]
            for level in self.levels
        ]

        def in_stage(*forms: Symbolic) -> Symbolic:
            return symbolic.total(form and self.factors[k] * form for k, form in enumerate(forms))

        tables = self.slopes[: self.order + 1]
        return [list(map(in_stage, *rows)) for rows in zip(*tables, strict=True)]


class ComplexStageEquation(ComplexEquation, StageEquation):
    """Each level has its real and its imaginary blocks."""
