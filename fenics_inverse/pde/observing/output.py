"""From the ranks' readings to the data: their sum, the transform and the scale."""

from collections.abc import Callable

import numpy as np

from ...algebra.arrays import Array, global_any
from ...algebra.operators import Action
from ...algebra.solver import SolveError
from ...model.data import DataLayout, FieldData, ShortData
from ..equation import Equation
from .observations import Observation
from .readings import Readings
from .transform import Transform


class Output:
    def __init__(self, observation: Observation, readings: Readings, equation: Equation) -> None:
        comm, sources = equation.comm, equation.sources.size
        self._share = (sources, int(np.prod(readings.shape)))
        places = (sources, *readings.shape[: len(readings.shape) - len(readings.value_shape)])
        self._transform, value_shape = None, readings.value_shape
        if observation.transform is not None:
            count = int(np.prod(places)) if comm.rank == 0 else 0
            self._transform = Transform(comm, observation.transform, count, value_shape)
            value_shape = self._transform.shape
        shape = (*places, *value_shape)
        self._raw: DataLayout
        self.layout: DataLayout
        if readings.space is None:
            self._raw, self.layout = ShortData(comm, self._share), ShortData(comm, shape)
        else:
            self._raw = self.layout = FieldData(readings.space, shape)
        self._scale: Array | float = 1.0
        if observation.scale is not None:
            self._scale = self.layout.flatten(observation.scale, "scale factors", broadcast=True)

    @property
    def is_linear(self) -> bool:
        return self._transform is None

    def value(self, share: Array) -> Array:
        data = self._raw.collect(share)
        if self._transform is not None:
            data = self._transform.value(data)
        if global_any(self.layout.comm, ~np.isfinite(data)):
            raise SolveError("The observation gives values that are not finite.")
        return self._scale * data

    def derivative(self, read: Callable[[], Array]) -> tuple[Action, Action]:
        """The derivative and its transpose, at the share that `read` gives."""
        transform = self._transform
        slopes = None if transform is None else transform.slopes(self._raw.collect(read()))

        def forward(share: Array) -> Array:
            data = self._raw.collect(share)
            if slopes is not None:
                data = np.einsum("roi,ri->ro", slopes, data.reshape(slopes.shape[::2])).ravel()
            return self._scale * data

        def backward(data: Array) -> Array:
            data = self._scale * data
            if slopes is not None:
                data = np.einsum("roi,ro->ri", slopes, data.reshape(slopes.shape[:2])).ravel()
            return self._raw.expand(data, int(np.prod(self._share))).reshape(self._share)

        return forward, backward
