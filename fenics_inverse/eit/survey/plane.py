"""From a file's coordinates to a survey's upright plane."""

import logging

import numpy as np

from ...toolkit import Array
from .data import Surface, spacings
from .ground import is_steep

log = logging.getLogger("fenics_inverse")

_HIGHEST_GROUND = 9000.0  # m
_MOST_SINE = np.sin(np.radians(25))  # between the plane and the way from any sensor to another


def in_plane(sensors: Array, topography: Array, surface: Surface) -> tuple[Array, Array, Array]:
    """The sensors and the topography along the line and in height, and the sensors' offsets beside it.

    Both come as rows (x, y, z). A z that is absent is NaN. The elevation is z, or else y, where
    pyGIMLi keeps that of a section.
    """
    has_z = not np.isnan(sensors[:, 2]).any()
    sensors, topography = np.nan_to_num(sensors), np.nan_to_num(topography)
    _, y, z = sensors.T
    along, offsets = _along_and_across(np.vstack([sensors, topography]), len(sensors))
    distances = np.linalg.norm(sensors[:, None] - sensors, axis=2)
    excess = abs(offsets[: len(y), None] - offsets[: len(y)]) - _MOST_SINE * distances
    is_straight, hint = excess.max() <= 0, "Give a remote electrode the number 0."
    is_section = not y.any() or (surface == "closed" and not np.ptp(z))
    if y.any() and not z.any() and abs(y).max() < _HIGHEST_GROUND:
        # A grid on a map looks like boreholes, so only a plain line or ring is stood upright unasked.
        is_named = surface is not None and not is_straight
        is_section = not has_z or is_named or not is_steep(sensors[:, :2])
        hint = "If y is the elevation, give --surface (in Python, read_survey's surface=)."
        if is_section and has_z and surface is None and np.ptp(y):
            log.warning("As z is 0 throughout, y is taken as the elevation, and not as a map's.")
    if is_section and not (topography[:, 1].any() and topography[:, 2].any()):
        rising = 1 if y.any() else 2
        heights = topography[:, 1] + topography[:, 2]  # one of the two is 0
        return sensors[:, [0, rising]], np.column_stack([topography[:, 0], heights]), 0 * y

    if not is_straight:
        first, second = np.add(np.unravel_index(excess.argmax(), excess.shape), 1)
        raise ValueError(
            f"the sensors do not lie in one upright plane: see {first} and {second}. "
            f"3D surveys are not supported. {hint}"
        )
    if abs(offsets).max() > abs(offsets[: len(y)]).max() + 2 * np.median(spacings(sensors)):
        raise ValueError("the topography lies beside the line. 3D surveys are not supported.")
    if np.ptp(y):
        log.info("x and y are taken as a map, and the line is measured from sensor 1.")
    x = along if np.ptp(y) else np.concatenate([sensors[:, 0], topography[:, 0]])
    section = np.column_stack([x, np.concatenate([z, topography[:, 2]])])
    return section[: len(y)], section[len(y) :], offsets[: len(y)]


def _along_and_across(points: Array, count: int) -> tuple[Array, Array]:
    """The distances along and beside the straight line on the map that fits the first points best."""
    centred = points[:, :2] - points[:count, :2].mean(axis=0)
    along, across = (centred @ np.linalg.svd(centred[:count], full_matrices=False)[2].T).T
    along = (along - along[0]) * (np.sign(along[count - 1] - along[0]) or 1)
    return along.round(6), across.round(6)
