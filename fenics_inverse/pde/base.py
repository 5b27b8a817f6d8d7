"""What the models that are made from a residual share."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

from ufl.algorithms.analysis import extract_type
from ufl.classes import Argument, Grad

from ..algebra.arrays import Array
from ..assembly import symbolic
from ..geometry.domain import placement
from ..model.base import Model
from ..model.data.layout import DataLayout
from ..model.parameter import Parameter
from ..solvers.solver import Options
from .equation import Equation


class ResidualModel(Model):
    """Finds the unknowns among what a model's forms hold.

    Args:
        inputs: The functions and constants in those.
        chosen: The parameters that the user has named as unknown, if any.
    """

    def __init__(
        self,
        equation: Equation,
        inputs: Sequence[Any],
        chosen: Sequence[Parameter] | None,
        layout: DataLayout,
    ) -> None:
        self._equation = equation
        used = sorted({t for t in inputs if isinstance(t, Parameter)}, key=lambda t: t.count())
        for parameter in chosen or ():
            if not isinstance(parameter, Parameter):
                raise TypeError("Each entry of `parameters` must be a Parameter.")
            if parameter not in used:
                raise ValueError(
                    f"The parameter {parameter.name!r} is used by neither the residual nor the "
                    "observation, so the data cannot say anything about it."
                )
        super().__init__(used if chosen is None else chosen, layout)

    def weighs_gradients(self, name: str) -> bool:
        """For the library: whether a parameter multiplies a test function's gradient."""
        slopes = [
            symbolic.derivative(form, self.parameters[name], 1) for form in self._equation.residual
        ]
        gradients = (g for slope in slopes if slope is not None for g in extract_type(slope, Grad))
        return any(a.number() == 0 for g in gradients for a in extract_type(g, Argument))

    @contextlib.contextmanager
    def _holding(self, m: Array) -> Iterator[None]:
        """Let the forms stand for some physical values for a while."""
        if placement(self._equation.domain) is not self._equation.placement:
            raise ValueError(
                "The mesh has moved since the model was made, so its points, sources and "
                "conditions are out of date. Make the model again."
            )
        self._equation.refresh()
        with self.unknowns.holding(m):
            yield


def solver_options(given: Options | None) -> Options:
    return {name.lstrip("-"): value for name, value in (given or {}).items()}
