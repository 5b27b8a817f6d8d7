"""Dual-weighted error indicators, which gather while a twin runs its adjoint."""

from typing import Any

import ufl
from dolfinx import fem

from ...algebra.arrays import Array
from ...assembly import symbolic
from ...assembly.local import LocalVector, Stack
from ...geometry.evaluation import interpolation
from ...geometry.spaces import new_function, numbering_of
from ...geometry.transfer import assign
from ..stages.steps import Stage, combine


class Indicators:
    """Adds up a(u - Iu, z - Iz) in each cell, as if it were a part of the twin's ∂F/∂m.

    Attributes:
        shares: A DG0 function on the model's mesh.
    """

    def __init__(self, model: Any, twin: Any) -> None:
        self._coarse, self._equation = model.stages.equation, (equation := twin.stages.equation)
        self._clock, self._cells = twin.stages.clock, equation.domain.space("DG", 0)
        self.shares = new_function(self._coarse.domain.space("DG", 0), "share of the error")
        self._surpluses = states, adjoints = [
            [*map(new_function, equation.stack.spaces)] for _ in "uz"
        ]
        terms = [
            ufl.replace(form, dict(zip(form.arguments(), (z, u), strict=True)))
            for row, z in zip(equation.tangent, adjoints, strict=True)
            for form, u in zip(row, states, strict=True)
            if form
        ]
        cell, by_cell = ufl.TestFunction(self._cells), []
        for integral in symbolic.total(terms).integrals():
            weight = ufl.avg(cell) if integral.integral_type() == "interior_facet" else cell
            by_cell.append(integral.reconstruct(weight * integral.integrand()))
        self._vector = LocalVector([ufl.Form(by_cell)], Stack([self._cells]))
        self._total = 0 * self._vector.assemble()
        twin.observers.append(self._in_stage)

    def on_model(self) -> fem.Function:
        """The absolute sums, with those of any finer cells gathered into their parents."""
        space = self.shares.function_space
        owned = abs(numbering_of(self._cells).collect(self._total))
        if space.mesh is not self._cells.mesh:
            owned = interpolation(space, self._cells, self.shares.name)[1](owned)
        self.shares.x.array[:] = numbering_of(space).expand(owned)
        return self.shares

    def _in_stage(self, group: list[int], stage: Stage, blocks: Array, multipliers: Array) -> None:
        equation, levels = self._equation, combine(stage.arguments, blocks)
        self._clock.set(stage.time)
        if equation.clock:
            equation.factors.value[: len(stage.factors)] = stage.factors
        for column, source in enumerate(group):
            equation.select(source, *levels[..., column])
            for functions, values in zip(self._surpluses, (levels[0], multipliers), strict=True):
                equation.stack.fill(functions, [values[:, column]])
                for function, space in zip(functions, self._coarse.stack.spaces, strict=True):
                    whole = function.x.array.copy()
                    assign(plain := new_function(space), function)
                    assign(function, plain)
                    function.x.array[:] = whole - function.x.array
            self._total += self._vector.assemble()
