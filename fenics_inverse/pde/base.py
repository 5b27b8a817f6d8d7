"""What the models that are made from a residual share."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

from ..algebra.arrays import Array
from ..algebra.solver import Options
from ..geometry.domain import placement
from ..model.base import Model
from ..model.data.layout import DataLayout
from ..model.parameter import Parameter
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
