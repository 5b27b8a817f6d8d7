"""Sources that no form can state."""

import numpy as np
from numpy.typing import ArrayLike

from ..algebra.arrays import Array
from ..geometry.values import as_numbers
from .equation import Equation
from .observing.binding import readings_of
from .observing.observations import PointValues


class PointSources:
    """Dirac sources: the residual, which takes only (u, v), gets the term -Σ strength · v(point).

    Args:
        points: Shape (n, dimension).
        strengths: Shape (sources, n), and then the shape of the state's first block. The
            default is one unit source per point.
    """

    def __init__(self, points: ArrayLike, strengths: ArrayLike | None = None) -> None:
        self.points = as_numbers(points, "points")
        self.strengths = (
            np.eye(len(self.points)) if strengths is None else as_numbers(strengths, "strengths")
        )


def point_loads(sources: PointSources, equation: Equation) -> Array:
    """Shape (local, sources): the transpose of reading the state at the points."""
    probe = readings_of(PointValues(sources.points), equation)
    if sources.strengths.shape[1:] != probe.shape:
        raise ValueError(
            f"The strengths must have shape (sources, {', '.join(map(str, probe.shape))}), "
            f"but they have {sources.strengths.shape}."
        )
    return probe.state_matrix().T @ sources.strengths.reshape(len(sources.strengths), -1).T
