"""Quantities of interest, as functions of a model's unknowns."""

from collections.abc import Iterator

import numpy as np
import ufl
from dolfinx import fem

from ..algebra.arrays import Array, global_sum
from ..assembly import symbolic
from ..assembly.calling import checked_form
from ..assembly.compilation import compile_form
from ..assembly.local import LocalVector, Stack
from ..assembly.symbols import without_views
from ..model.base import Model
from ..model.data.layout import ShortData
from ..model.joint import Link
from ..model.parameter import Parameter
from ..model.unknowns import Unknowns


class Quantity:
    """A UFL functional of the parameters, or the short, real data of another model."""

    def __init__(self, unknowns: Unknowns, given: ufl.Form | Model) -> None:
        self._unknowns, self._model = unknowns, given if isinstance(given, Model) else None
        if isinstance(given, Model):
            layout = given.layout
            if not isinstance(layout, ShortData):
                raise ValueError(
                    "A model that gives a quantity must predict one array of real numbers."
                )
            if extra := [name for name in given.parameters if name not in unknowns.parameters]:
                raise ValueError(
                    f"The posterior has no {extra[0]!r}, which is an unknown of the quantity's model. "
                    "To hold it at its value, leave it out of that model's `parameters`."
                )
            self._link, self.shape = Link(unknowns, given, "the quantity"), layout.shape
            return
        if not isinstance(given, ufl.Form):
            raise TypeError("A quantity is a parameter's name, a UFL functional or a model.")
        form = checked_form(without_views(given, []), "quantity")
        parameters = unknowns.parameters.values()
        for term in symbolic.inputs([form]):
            if isinstance(term, Parameter) and unknowns.parameters.get(term.name, term) is not term:
                raise ValueError(
                    f"The quantity holds another {term.name!r} than the unknown. Use "
                    f"model.parameters[{term.name!r}]."
                )
        if not symbolic.depends_on([form], parameters):
            raise ValueError("The quantity holds none of the model's unknowns.")
        self._value, self.shape = compile_form(form), ()
        self._stack = Stack([parameter.function_space for parameter in parameters])
        slopes = [symbolic.derivative(form, parameter, 0) for parameter in parameters]
        self._slope = LocalVector(slopes, self._stack)

    def value(self, x: Array) -> Array:
        m = self._unknowns.physical(x)
        if self._model is not None:
            data = np.ravel(self._model.forward(self._link.spread(m)))
            return self._model.layout.restore(data[: self._model.layout.owned])
        with self._unknowns.holding(m):
            return global_sum(self._unknowns.comm, fem.assemble_scalar(self._value))

    def gradients(self, x: Array) -> Iterator[Array]:
        """That of each entry, with respect to x."""
        unknowns, m, slopes = self._unknowns, self._unknowns.physical(x), self._unknowns.slopes(x)
        if self._model is None:
            with unknowns.holding(m):
                local = self._stack.split(self._slope.assemble())
            yield slopes * unknowns.collect(zip(unknowns.parameters, local, strict=True))
            return
        adjoint = self._model.linearise(self._link.spread(m))[1]
        entries = np.arange(self._model.layout.owned)
        for entry in range(int(np.prod(self.shape))):
            yield slopes * self._link.gathered(adjoint(1.0 * (entries == entry)))
