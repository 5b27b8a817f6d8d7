"""A resistivity survey."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ...toolkit import Array

type Surface = float | Literal["sensors", "topography", "closed"] | None

_STRAY = 10  # times the usual spacing
_NEAR_NULL = 10.0  # the usual arrays have 1 to 6 by the same measure


@dataclass(frozen=True, eq=False, init=False)
class Survey:
    """Four-point measurements with point electrodes in one plane.

    Attributes:
        sensors: Their places in m, shape (sensors, 2): along the line, and the elevation.
        electrodes: a, b, m and n of each measurement, counted from 1. A 0 is a pole far away.
        resistances: (U[m] - U[n])/I in Ω, for a current that enters at a. NaN is a missing one.
        errors: Their relative standard deviations, such as an instrument's stacking errors.
        topography: Points of the ground's surface, if the sensors do not show it.
        offsets: The sensors' distances beside the plane in m, if the line is a little crooked.
        surface: Where the ground is, as for `ERT`, if that was given with the survey.

    Example:
        >>> import fenics_inverse as fi
        >>> sensors = [(0, 0), (2, 0), (4, 0), (6, 0)]
        >>> fi.Survey(sensors, [(1, 4, 2, 3)], resistances=[8.55], errors=[0.02])
        Survey(4 sensors, 1 resistances)
    """

    sensors: Array
    electrodes: Array
    resistances: Array
    errors: Array | None
    topography: Array | None
    offsets: Array
    surface: Surface

    def __init__(
        self,
        sensors: ArrayLike,
        electrodes: ArrayLike,
        resistances: ArrayLike = np.nan,
        errors: ArrayLike | None = None,
        topography: ArrayLike | None = None,
        offsets: ArrayLike = 0.0,
        surface: Surface = None,
    ) -> None:
        sensors, numbers = _points(sensors, "sensors"), np.array(electrodes, dtype=int)
        if numbers.ndim != 2 or numbers.shape[1] != 4 or not np.array_equal(numbers, electrodes):
            raise ValueError("The electrodes must be whole numbers, of shape (measurements, 4).")
        if not numbers.size or numbers.min() < 0 or numbers.max() > len(sensors):
            raise ValueError(
                f"The electrodes count from 1 to {len(sensors)}, and 0 is one far away."
            )
        if (numbers[:, ::2] == 0).any() and numbers.max() < len(sensors):
            raise ValueError("The electrodes seem to count from 0. Add 1 to them.")
        ordered = np.sort(numbers, axis=1)
        repeated = (np.diff(ordered) == 0) & (ordered[:, 1:] > 0)
        if repeated.any() or (numbers[:, ::2] == numbers[:, 1::2]).any():
            raise ValueError("An electrode appears twice in one measurement.")
        if pairs := KDTree(sensors).query_pairs(1e-6 * np.median(spacings(sensors))):
            first, second = min(pairs)
            raise ValueError(f"Sensors {first + 1} and {second + 1} are at the same place.")
        values: dict[str, Any] = {"resistances": resistances, "errors": errors}
        for name, given in values.items():
            if np.shape(given) not in ((), (len(numbers),)):
                raise ValueError(
                    f"There are {len(numbers)} measurements, but {np.size(given)} {name}."
                )
            vars(self)[name] = None if given is None else np.full(len(numbers), given, dtype=float)
        if self.errors is not None and not (self.errors[np.isfinite(self.resistances)] > 0).all():
            raise ValueError("The errors must be positive fractions, such as 0.03.")
        ground = None if topography is None else _points(topography, "points of the topography")
        if np.shape(offsets) not in ((), (len(sensors),)) or not np.isfinite(offsets).all():
            raise ValueError("The offsets must be a finite number for each sensor.")
        vars(self).update(sensors=sensors, electrodes=numbers, topography=ground, surface=surface)
        vars(self)["offsets"] = np.full(len(sensors), offsets, dtype=float)

    def __repr__(self) -> str:
        return f"Survey({len(self.sensors)} sensors, {np.isfinite(self.resistances).sum()} resistances)"

    def with_resistances(self, resistances: ArrayLike) -> "Survey":
        """The same layout and errors, with other values."""
        return replace(self, resistances=resistances)  # type: ignore[arg-type]


def spacings(sensors: Array) -> Array:
    """Each sensor's distance from its nearest neighbour."""
    return KDTree(sensors).query(sensors, 2)[0][:, 1]


def strays(sensors: Array) -> list[str]:
    """A warning for each sensor that is far from all, while those next to it in number are close."""
    gaps, warnings = spacings(sensors), []
    for k in np.flatnonzero(gaps > _STRAY * np.median(gaps)):
        others = np.delete(sensors, k, axis=0)
        before, after = others[np.clip(k, 1, len(others) - 1) + np.array([-1, 0])]
        if gaps[k] > _STRAY / 2 * np.linalg.norm(after - before):
            warnings.append(
                f"Sensor {k + 1}, at ({sensors[k, 0]:g}, {sensors[k, 1]:g}), lies {gaps[k]:.3g} m from "
                f"the nearest other, where {np.median(gaps):.3g} m is usual. Is it mistyped?"
            )
    return warnings


def near_null(survey: Survey, factors: Array) -> Array:
    """Which readings are a small rest of terms that cancel, over uniform ground.

    The measure is the change of a reading's logarithm as its electrodes move, each by its distance
    from the nearest of the other three. It depends on the array's shape, and not on its size.
    """
    places = np.vstack([[np.nan] * 2, survey.sensors])[survey.electrodes]
    apart = places[:, :, None] - places[:, None]
    distances = np.linalg.norm(apart, axis=3) + np.diag([np.nan] * 4)
    signs = np.kron([[0, 1], [1, 0]], [[1, -1], [-1, 1]])  # of 1/2πr, between a, b, m and n
    gradients = np.nansum(apart * (signs / (2 * np.pi * distances**3))[..., None], axis=2)
    changes = np.linalg.norm(gradients, axis=2) * np.fmin.reduce(distances, axis=2)
    return np.sqrt(np.nansum(changes**2, axis=1)) > _NEAR_NULL / abs(factors)


def combined(potentials: Array, electrodes: Array) -> Array:
    """Each measurement's voltage, from the potential at each sensor for a source at each."""
    padded, (a, b, m, n) = np.pad(potentials, (1, 0)), electrodes.T
    return padded[a, m] - padded[a, n] - padded[b, m] + padded[b, n]


def _points(given: ArrayLike, name: str) -> Array:
    points = np.array(given, dtype=float)
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < 2 or not np.isfinite(points).all():
        raise ValueError(f"The {name} must be at least two finite pairs (x, elevation).")
    return points
