"""The body that a survey's sensors lie on or in.

The surface is the one that the user names, or else the file's topography, or else the line of the
sensors that are not in boreholes. A layout that could mean something else is refused with a question.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...toolkit import Array
from ..tank.wall import crosses
from .data import Surface, Survey, combined, spacings

_STEEPEST, _PLUMB = 50.0, 70.0  # degrees: no slope is above the one, no borehole below the other
_TOUCHING, _SHALLOW = 0.02, 0.2  # depths in spacings: as good as none, and too little to ask about

_CHOICES = (
    "Give --surface (in Python, surface=): sensors if the ground passes through them and the top of "
    "each borehole, the elevation of level ground or water above them, or closed for an outline. Or "
    "list points of the topography."
)


@dataclass(frozen=True, eq=False)
class Ground:
    """A body's outline in the survey's plane.

    Attributes:
        surface: Its points, shape (points, 2): from far left to far right, or once around.
        description: What was understood, in words.
        doubts: Warnings of what the survey leaves open.
    """

    surface: Array
    is_closed: bool
    description: str
    doubts: tuple[str, ...] = ()

    @staticmethod
    def of(survey: Survey, surface: Surface = None) -> "Ground":
        surface = survey.surface if surface is None else surface
        sensors, topography = survey.sensors, survey.topography
        if surface == "closed" or (surface is None and topography is None and _is_ring(sensors)):
            if not _is_outline(sensors, 1e-3):
                raise ValueError("The sensors of a closed outline must be numbered once around it.")
            return Ground(sensors, True, "a closed outline through the sensors")
        if surface == "sensors":
            return _open(sensors[~_boreholes(sensors)[0]], sensors, "a surface through the sensors")
        if surface == "topography" or (surface is None and topography is not None):
            if topography is None:
                raise ValueError("The survey has no points of the topography.")
            return _from_topography(sensors, topography, is_named=surface is not None)
        if surface is None:
            return _from_sensors(survey)
        if isinstance(surface, str) or not np.isfinite(surface):
            words = '"sensors", "topography" or "closed"'
            raise ValueError(f"The surface must be an elevation, {words}, not {surface!r}.")
        return _level(sensors, surface)

    def height(self, x: Array | float) -> Any:
        return np.interp(x, *self.surface.T)

    def depths(self, places: Array) -> Array:
        """How far they lie below the surface, in m."""
        return np.zeros(len(places)) if self.is_closed else _depths(places, self.surface)

    def between(self, left: float, right: float, margin: float) -> Array:
        """The surface between two places, without corners that are within a margin of them."""
        x = self.surface[:, 0]
        x = np.array([left, *x[(x > left + margin) & (x < right - margin)], right])
        return np.column_stack([x, self.height(x)])

    def level_potentials(self, sensors: Array, offsets: Array | float = 0.0) -> Array:
        """At each sensor for 1 A at each, in V, if the ground were level and of 1 Ω m.

        That is (1/r + 1/r')/4π, where r'² = r² + 4dd' is the distance to the source's mirror image
        for the depths d and d'. The offsets are the sensors' distances beside the plane.
        """
        places = np.column_stack([sensors, np.broadcast_to(offsets, len(sensors))])
        squares, depths = np.sum((places[:, None] - places) ** 2, axis=2), self.depths(sensors)
        np.fill_diagonal(squares, np.inf)
        return (squares**-0.5 + (squares + 4 * np.outer(depths, depths)) ** -0.5) / (4 * np.pi)

    def level_resistances(self, survey: Survey) -> Array:
        """The inverses of the geometric factors that instruments use."""
        return combined(self.level_potentials(survey.sensors, survey.offsets), survey.electrodes)


def is_steep(sensors: Array) -> bool:
    """Whether they can be neither a line on the ground nor a ring."""
    slopes = _slopes(_ordered(sensors))
    return bool(abs(slopes).max() > _STEEPEST) and not _is_ring(sensors)


def _level(sensors: Array, elevation: float, *doubts: str) -> Ground:
    depths = (elevation - sensors[:, 1]) / _spacing(sensors)
    if depths.min() < -_TOUCHING:
        raise ValueError(f"Sensor {depths.argmin() + 1} lies above the surface at {elevation:g}.")
    ends = sensors[:, 0].min() - _spacing(sensors), sensors[:, 0].max() + _spacing(sensors)
    level = np.column_stack([ends, [elevation] * 2])
    points = np.vstack([level, sensors[depths < _TOUCHING]])
    return _open(points, sensors, f"a level surface at {elevation:g} m", *doubts)


def _from_topography(sensors: Array, topography: Array, is_named: bool) -> Ground:
    """It is bent to pass through the sensors that lie on it, as far as its accuracy shows."""
    given, spacing = _ordered(topography), _spacing(sensors)
    depths, (is_below, is_head) = _depths(sensors, given), _boreholes(sensors)
    if depths.min() < -spacing:
        raise ValueError(
            f"Sensor {depths.argmin() + 1} lies {-depths.min():.3g} m above the topography. "
            "Do both have the same datum? To do without it, give --surface sensors."
        )
    # Sensors cannot be in the air, so the highest shows how far the topography may be out.
    is_on = ~is_below & (depths < _TOUCHING * spacing - 2 * min(depths.min(), 0))
    is_covered = ~(is_on | is_below | is_head) & (depths > _SHALLOW * spacing)
    apart = abs(sensors[:, :1] - given[:, 0])
    is_sparse = is_covered & (apart.min(axis=1) > spacing)
    is_water = (
        is_covered.any() and np.ptp((sensors[:, 1] + depths)[is_covered]) < _TOUCHING * spacing
    )
    if is_sparse.any() and not (is_water or is_named):
        raise ValueError(
            f"Sensor {is_sparse.argmax() + 1} lies below the topography, far from its points. "
            "Give --surface topography if it is buried, or --surface sensors if it is not."
        )
    points = given[apart[is_on].min(axis=0, initial=np.inf) > _TOUCHING * spacing]
    if is_on.any():
        points[:, 1] -= np.interp(points[:, 0], *_ordered(np.c_[sensors[:, 0], depths][is_on]).T)
    return _open(np.vstack([points, sensors[is_on]]), sensors, "the file's topography")


def _from_sensors(survey: Survey) -> Ground:
    sensors = survey.sensors
    is_below, is_head = _boreholes(sensors)
    line, heads = _ordered(sensors[~is_below & ~is_head]), sensors[is_head]
    spacing, top = _spacing(sensors), sensors[:, 1].max()
    if len(line) > 1 and abs(_slopes(_ordered(sensors[~is_below]))).max() > _PLUMB:
        raise _question("The sensors are no line on the ground with boreholes below it.")
    if not len(line):
        is_shallow = -np.ptp(sensors[:, 1]) <= top < _TOUCHING * spacing
        if not is_shallow or np.ptp(heads[:, 1]) > _SHALLOW * spacing:
            raise _question("The sensors lie in boreholes, and none shows where the ground is.")
        return _level(
            sensors, 0.0, "The boreholes' heights are taken as depths below level ground."
        )
    if abs(slopes := _slopes(line)).max(initial=0) > _STEEPEST:
        where = line[abs(slopes).argmax(), 0]
        raise _question(
            f"At x = {where:g} the sensors may be on a cliff or in a slanting borehole."
        )
    sags = _sags(line)
    is_notch = (sags > _SHALLOW * spacing) & (np.maximum(*_neighbours(sags)) < -sags / 4)
    if is_notch.any():
        raise _question(f"The sensor at x = {line[is_notch][0, 0]:g} may be buried or in a ditch.")

    # A borehole's top sensor is buried if it lies deeper than the line's own sag can explain.
    depths, x = _depths(heads, line), heads[:, 0]
    is_buried = depths > _TOUCHING * spacing + 2 * np.interp(x, line[:, 0], sags.clip(0))
    is_beyond = (x < line[0, 0]) | (x > line[-1, 0])
    is_level = np.ptp(line[:, 1]) < _TOUCHING * spacing
    is_open = (is_beyond & ~is_level) | (~is_buried & (abs(depths) > _SHALLOW * spacing))
    # Several in a row, with no sensor of the line between them, may as well be a hollow.
    stretches = np.searchsorted(line[:, 0], x[is_buried & ~is_beyond])
    is_open[is_buried & ~is_beyond] |= np.bincount(stretches)[stretches] > 1
    if is_open.any():
        raise _question(f"The borehole at x = {x[is_open][0]:g} may or may not reach the surface.")
    points = _ordered(np.vstack([line, heads[~is_buried]]))
    dry = _open(points, sensors, "a surface through the sensors")
    return dry if top > 0 or points[:, 1].min() > -_SHALLOW * spacing else _dry_or_wet(survey, dry)


def _dry_or_wet(survey: Survey, dry: Ground) -> Ground:
    """With no sensor above 0, their heights may be depths below water."""
    sensors, ends = survey.sensors, dry.surface[[1, -2], 1]
    if sensors[:, 1].max() < -_TOUCHING * _spacing(sensors):
        raise _question("All the sensors lie below 0, which may be a water level or a datum.")
    if ends.any():
        doubt = (
            "The line falls from 0, and is taken to be dry. If it is under water, give --surface 0."
        )
        return replace(dry, doubts=(*dry.doubts, doubt))
    doubt = (
        "Both ends are at 0, so the line is taken to cross a lake. If not, give --surface sensors."
    )
    wet = _level(sensors, 0.0, doubt)
    if _spread(survey, dry) < _spread(survey, wet):
        raise _question(
            "Both ends are at 0, as across a lake, but the data suit a dry valley better."
        )
    return wet


def _spread(survey: Survey, ground: Ground) -> float:
    """The interquartile range of the apparent resistivities' logarithms, or 0 with no data."""
    with np.errstate(all="ignore"):
        logarithms = np.log(abs(survey.resistances / ground.level_resistances(survey)))
    known = logarithms[np.isfinite(logarithms)]
    return float(np.ptp(np.quantile(known, [0.25, 0.75]))) if len(known) else 0.0


def _open(points: Array, sensors: Array, description: str, *doubts: str) -> Ground:
    """Beyond each end the surface keeps the gentlest slope of the third that lies next to it."""
    points, spacing = _ordered(points), _spacing(sensors)
    x, slopes = points[:, 0], _slopes(points) if len(points) > 1 else np.zeros(1)
    third, far = (
        np.ptp(x) / 3,
        1e4 * (np.ptp(sensors, axis=0).max() + abs(sensors - points[0]).max()),
    )
    ends = []
    for end, side in ((0, -1), (-1, 1)):
        near = slopes[::-side][: max(np.sum(abs(x - x[end]) < third), 1)]
        trend = 2 * near[0] - near.mean()  # a slope that flattens goes on doing so
        slope = np.clip(np.clip(0, min(*near, trend), max(*near, trend)), -_STEEPEST, _STEEPEST)
        ends.append(points[end] + side * far * np.array([1, np.tan(np.radians(slope))]))
        if abs(near[0] - slope) > 5 and abs(sensors - points[end]).max(axis=1).min() == 0:
            doubts += (
                f"The line ends at x = {x[end]:g} on a slope of {abs(near[0]):.0f}°, and the ground "
                f"beyond is given {abs(slope):.0f}°. If that is wrong, add points of the topography.",
            )
    surface = np.vstack([ends[0], points, ends[1]])
    if buried := np.sum(_depths(sensors, surface) > _TOUCHING * spacing):
        description += f", with {buried} sensors below it"
    return Ground(surface, False, description, doubts)


def _boreholes(sensors: Array) -> tuple[Array, Array]:
    """Which sensors lie almost plumb below another, and which are the top ones of such strings."""
    across, up = np.moveaxis(sensors - sensors[:, None], 2, 0)
    is_over = up > np.tan(np.radians(_PLUMB)) * abs(across)
    is_below = is_over.any(axis=1)
    next_up = np.where(is_over, np.hypot(across, up), np.inf).argmin(axis=1)[is_below]
    return is_below, np.isin(np.arange(len(sensors)), next_up) & ~is_below


def _is_ring(sensors: Array) -> bool:
    """Whether they go once around an area with no gap, bending all the way, as boreholes do not."""
    steps = (np.roll(sensors, -1, axis=0) - sensors) @ [1, 1j]
    if len(steps) < 6 or abs(steps).max() > 3.5 * np.median(abs(steps)):
        return False
    if not _is_outline(sensors, 0.02) or not _boreholes(sensors)[0].any():
        return False
    if np.median(abs(np.angle(steps / np.roll(steps, 1)))) > 2 * np.pi / len(steps) / 3:
        return True
    if np.sum(abs(steps.imag) < np.sin(np.radians(_PLUMB)) * abs(steps)) > 2:
        raise _question("The sensors may go around a body, or lie in and between boreholes.")
    return False


def _is_outline(sensors: Array, roundness: float) -> bool:
    """Whether their polygon is simple, with at least this area over the square of the way round."""
    z = (sensors - sensors.mean(axis=0)) @ [1, 1j]
    area = abs(np.sum(z.conj() * np.roll(z, -1)).imag) / 2
    return bool(area > roundness * abs(z - np.roll(z, -1)).sum() ** 2) and not crosses(z)


def _question(cause: str) -> ValueError:
    return ValueError(f"Where is the ground? {cause} {_CHOICES}")


def _spacing(sensors: Array) -> float:
    return float(np.median(spacings(sensors)))


def _ordered(points: Array) -> Array:
    return points[np.argsort(points[:, 0], kind="stable")]


def _depths(places: Array, line: Array) -> Array:
    return np.interp(places[:, 0], *line.T) - places[:, 1]


def _slopes(line: Array) -> Array:
    """Of each stretch, in degrees."""
    return np.degrees(np.angle(np.diff(line, axis=0) @ [1, 1j]))


def _sags(line: Array) -> Array:
    """How far each point lies below the chord between its neighbours."""
    inner = [_depths(line[k : k + 1], line[[k - 1, k + 1]])[0] for k in range(1, len(line) - 1)]
    return np.pad(inner, 1)[: len(line)]


def _neighbours(values: Array) -> tuple[Array, Array]:
    return np.roll(values, 1), np.roll(values, -1)
