"""The residual F(u, u̇, ü, t; v), and the equation of one stage."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from dolfinx import fem

from ...assembly import symbolic
from ...assembly.symbolic import Symbolic
from ..equation import Equation
from .symbols import Evolving, Time


class StageEquation(Equation):
    """In a stage, each time derivative is a factor times u plus what is known.

    Attributes:
        time: t.
        slopes: For each level, the table of F's derivatives with respect to it.
        factors: Those on u in u̇ and ü. `tangent` is the sum of the slopes times these.
    """

    usage = "(u, v, t)", "(u, v, t, source)"

    @property
    def order(self) -> int:
        return len(self.levels) - 1

    def varies_in_time(self, forms: Iterable[Symbolic]) -> bool:
        """Whether forms differ from one stage to another."""
        varying = [*self.evolving, self.time, *self.time.histories.values()]
        return symbolic.depends_on(forms, varying)

    def outside(self, inputs: Iterable[Any]) -> list[Any]:
        """The time stepping sets the time too, and each history stands for its parameter."""
        behind = {symbol: parameter for parameter, symbol in self.time.histories.items()}
        inner = {self.time, self.factors}
        return super().outside(behind.get(term, term) for term in inputs if term not in inner)

    def _declare(self) -> list[fem.Function]:
        self.levels = [self._functions(name, Evolving) for name in ("u", "Dt(u)", "Dt(u, 2)")]
        for block, rate, acceleration in zip(*self.levels, strict=True):
            block.rate, rate.rate = rate, acceleration
        self.states = self.symbols = self.levels[0]
        self.tests, self.time = self._functions("v"), Time(self.domain)
        self.clock, self.factors = (self.time,), fem.Constant(self.domain.mesh, np.ones(3))
        return self.tests

    def _tangent(self) -> list[list[Symbolic]]:
        if not symbolic.depends_on(self.residual, self.levels[2]):
            del self.levels[2]
        if not symbolic.depends_on(self.residual, self.levels[-1]):
            raise ValueError(
                "The residual holds no Dt(u). For a steady state, use a ForwardModel. For the form "
                'of a time step, take scheme="backward_euler" and '
                "ufl.replace(F, {u_old: u - dt * Dt(u)})."
            )
        self.slopes = [
            [[symbolic.derivative(form, block, 1) for block in level] for form in self.residual]
            for level in self.levels
        ]

        def in_stage(*forms: Symbolic) -> Symbolic:
            return symbolic.total(form and self.factors[k] * form for k, form in enumerate(forms))

        return [list(map(in_stage, *rows)) for rows in zip(*self.slopes, strict=True)]
