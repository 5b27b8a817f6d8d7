"""From the ranks' readings to the data: their sum, the transform and the scale."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...algebra.arrays import Array, global_any
from ...algebra.operators import Action
from ...assembly import symbolic
from ...assembly.calling import call, refuse_complex
from ...assembly.splitting import Splitter, paired, unpaired
from ...geometry.points import as_points
from ...geometry.values import as_expression, is_complex
from ...model.data.complex import ComplexData
from ...model.data.layout import DataLayout, FieldData, ShortData
from ...solvers.solver import SolveError
from ..equation import Equation
from .observations import Observation, PointValues
from .readings import Readings
from .transform import Transform


class Output:
    """A share has a record for each source, of shape (times, readings). A steady model has one time.

    Args:
        times: How many there are, if the data have that axis.
    """

    def __init__(
        self, observation: Observation, readings: Readings, equation: Equation, *times: int
    ) -> None:
        comm, leading = equation.comm, (equation.sources.size, *times)
        self.record_shape = (*(times or [1]), int(np.prod(readings.shape)))
        self._share = (equation.sources.size, *self.record_shape)
        places = (*leading, *readings.shape[: len(readings.shape) - len(readings.value_shape)])
        self._transform, value_shape = None, readings.value_shape
        self._is_complex = readings.is_complex
        if observation.transform is not None:
            count = int(np.prod(places)) if comm.rank == 0 else 0
            function = self._in_parts(observation.transform)
            self._transform = Transform(comm, function, count, value_shape)
            value_shape = self._transform.shape
        shape = (*places, *value_shape[: -1 if self._is_complex else None])
        self._raw: DataLayout = ShortData(comm, self._share)
        self.layout: DataLayout = ShortData(comm, shape)
        if readings.space is not None:
            self._raw = self.layout = FieldData(readings.space, shape, len(leading))
        scale = 1.0 if observation.scale is None else observation.scale
        if self._is_complex:
            self.layout, scale = ComplexData(self.layout), np.asarray(scale, dtype=complex)
        self.layout.axes = _axes(observation, readings, equation, len(leading))
        self._scale = self.layout.flatten(scale, "scale factors", broadcast=True)
        if global_any(comm, ~np.isfinite(self._scale)):
            raise ValueError("Some scale factors are not finite. Mark missing data in the data.")
        if self._transform is not None and not self._is_complex:
            self.layout.periods = np.resize(self._transform.periods, self.layout.owned) * abs(
                self._scale
            )

    @property
    def is_linear(self) -> bool:
        return self._transform is None

    def value(self, share: Array) -> Array:
        data = self._raw.collect(share)
        if self._transform is not None:
            data = self._transform.value(data)
        if global_any(self.layout.comm, ~np.isfinite(data)):
            raise SolveError("The observation gives values that are not finite.")
        return self._scaled(data)

    def derivative(self, read: Callable[[], Array]) -> tuple[Action, Action]:
        """The derivative and its transpose, at the share that `read` gives."""
        transform = self._transform
        slopes = None if transform is None else transform.slopes(self._raw.collect(read()))

        def forward(share: Array) -> Array:
            data = self._raw.collect(share)
            if slopes is not None:
                data = np.einsum("roi,ri->ro", slopes, data.reshape(slopes.shape[::2])).ravel()
            return self._scaled(data)

        def backward(data: Array) -> Array:
            data = self._scaled(data, transpose=True)
            if slopes is not None:
                data = np.einsum("roi,ro->ri", slopes, data.reshape(slopes.shape[:2])).ravel()
            return self._spread(data)

        return forward, backward

    def bending(self, read: Callable[[], Array], weights: Array) -> Action | None:
        """The Hessian of weights · data with respect to the shares, unless it is zero."""
        if self._transform is None:
            return None
        tensors = self._transform.curvatures(self._raw.collect(read()))
        weights = self._scaled(weights, transpose=True).reshape(tensors.shape[:2])
        matrices = np.einsum("roij,ro->rij", tensors, weights)

        def bend(share: Array) -> Array:
            changes = self._raw.collect(share).reshape(matrices.shape[:2])
            return self._spread(np.einsum("rij,rj->ri", matrices, changes).ravel())

        return bend

    def _spread(self, readings: Array) -> Array:
        return self._raw.expand(readings, int(np.prod(self._share))).reshape(self._share)

    def _scaled(self, data: Array, *, transpose: bool = False) -> Array:
        if not self._is_complex:
            return self._scale * data
        factors = self._scale.view(complex)
        values = np.ascontiguousarray(data, dtype=float).view(complex)
        return ((factors.conj() if transpose else factors) * values).view(float)

    def _in_parts(self, transform: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """The transform between real arrays. Calling it tells whether the data are complex."""

        def function(reading: Any) -> Any:
            given = unpaired(reading) if self._is_complex else reading
            value = as_expression(call(transform, (given,), "transform", "(reading)"))
            if is_complex(symbolic.inputs([value])):
                raise TypeError(
                    "A transform cannot hold a complex Constant. Use a number, or `scale`."
                )
            real, imaginary = Splitter({})(value) if self._is_complex else (value, None)
            refuse_complex(real, "transform")
            self._is_complex = imaginary is not None
            return paired(real, imaginary) if self._is_complex else real

        return function


def _axes(observation: Observation, readings: Readings, equation: Equation, place: int) -> Any:
    """The names of the data's axes, with the positions along the one in this place."""
    axes: dict[int, Any] = dict(enumerate([("sources", None), ("times", None)][:place]))
    if isinstance(observation, PointValues):
        axes[place] = "sensors", as_points(observation.points, equation.domain)
    elif readings.space is not None:
        axes[place] = "nodes", readings.space.tabulate_dof_coordinates()[: readings.shape[0]]
    elif getattr(observation, "detectors", None) is not None:
        axes[place] = "detectors", None
    return axes
