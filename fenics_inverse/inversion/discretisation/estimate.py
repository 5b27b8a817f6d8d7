"""e(m) = F_rich(m) - F(m), from a richer twin of the model."""

import numpy as np

from ...algebra.arrays import Array, global_sum
from ...model.base import Enrichment, Model
from ...model.measurements import Measurements
from ...model.unknowns import Values
from ...model.warm_start import warm_started
from ..problem import Problem
from ..state import State


class ModelError:
    """The error for one problem, as a function of where that stands.

    Args:
        twin: The richer model.
        plain: The user's, if the problem's own is not.
    """

    def __init__(self, problem: Problem, twin: Model, plain: Model | None = None) -> None:
        self._own, self._calibration = problem.model, None
        self._models = warm_started(plain or problem.model), warm_started(twin)
        if (values := problem.options["calibration"]) is not None:
            self._calibration = self._at(values)

    def __call__(self, state: State) -> Array:
        """The owned entries of e, which are zero for data that are not used."""
        plain, error = self._at(self._own.unpack(state.x))
        if self._calibration is not None:
            error -= self._calibrated(plain, *self._calibration)
        return np.where(state.measurements.used & np.isfinite(error), error, 0.0)

    def _at(self, values: Values) -> tuple[Array, Array]:
        """F and e."""
        flatten = self._own.layout.flatten
        plain, rich = (flatten(own.predict(values), "richer model's data") for own in self._models)
        return plain, self._own.layout.nearest(rich - plain)

    def _calibrated(self, predicted: Array, plain: Array, error: Array) -> Array:
        """What a reference has taken out: a factor on each datum if they are positive, or an offset."""
        sums = [np.sum(plain <= 0), len(plain), predicted @ plain, plain @ plain]
        negative, count, along, squares = global_sum(self._own.layout.comm, np.array(sums))
        if negative > count / 20:
            return error * along / squares
        return error * predicted / np.where(plain > 0, plain, np.inf)


def shares_of_blame(
    problem: Problem, state: State, error: Array, how: Enrichment
) -> dict[str, float]:
    """The size of each part of e in noise levels, from the largest down. `how` has made its twin."""

    def error_with(*, cells: bool) -> Array:
        return ModelError(problem, problem.model.twin(Enrichment(cells, wall=False)))(state)

    steps = error_with(cells=False) if "time steps" in how.changed else 0 * error
    straight = error_with(cells=True) if "wall" in how.changed else error
    parts = {"time steps": steps, "cells": straight - steps, "wall": error - straight}
    sizes = {name: in_noise(state.measurements, part) for name, part in parts.items()}
    return dict(sorted(sizes.items(), key=lambda entry: -entry[1]))


def in_noise(
    measurements: Measurements, error: Array, deviations: Array | float | None = None
) -> float:
    """The root mean square of an error, in standard deviations of the noise."""
    deviations = measurements.deviations if deviations is None else deviations
    ratios = (error / deviations)[measurements.used]
    squares, count = global_sum(measurements.comm, np.array([ratios @ ratios, len(ratios)]))
    return float(np.sqrt(squares / count))
