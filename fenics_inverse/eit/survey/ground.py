"""The body that a survey's sensors lie on or in, and its mesh."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Literal

from mpi4py import MPI

import dolfinx
import numpy as np
from matplotlib.path import Path

from ... import Domain
from ...toolkit import Array, check_lengths, mesh_with_gmsh, set_gmsh_size
from ..tank.cost import check_memory
from ..tank.wall import crosses
from .data import Survey, spacings

type Surface = float | Literal["sensors", "closed"] | None

_GROWTH, _OUTER_GROWTH = 0.3, 0.6
_PADDING = 10.0  # the far boundary's distance, in lengths of the section


@dataclass(frozen=True, eq=False)
class Ground:
    """A body's outline in the survey's plane.

    Attributes:
        surface: Its points from left to right, or once around if it is closed.
        description: What was assumed, in words.
    """

    surface: Array
    is_closed: bool
    description: str

    @staticmethod
    def of(survey: Survey, surface: Surface) -> "Ground":
        sensors, spacing = survey.sensors, float(np.median(spacings(survey.sensors)))
        is_ring = surface is None and survey.topography is None and _is_ring(sensors)
        if surface == "closed" or is_ring:
            if crosses((sensors - sensors.mean(axis=0)) @ [1, 1j]) or _roundness(sensors) < 1e-3:
                raise ValueError("The sensors of a closed outline must be numbered once around it.")
            return Ground(sensors, True, "a closed outline through the sensors")
        if surface is None and survey.topography is not None:
            given = survey.topography[np.argsort(survey.topography[:, 0])]
            heights = sensors[:, 1] - np.interp(sensors[:, 0], *given.T)
            if heights.max() > spacing:
                raise ValueError(
                    f"Sensor {heights.argmax() + 1} lies {heights.max():.3g} m above the topography. "
                    "Do both have the same datum?"
                )
            on_top = sensors[heights > -0.2 * spacing]
            apart = abs(given[:, :1] - on_top[:, 0]).min(axis=1, initial=np.inf) > 0.3 * spacing
            points, description = np.vstack([on_top, given[apart]]), "the file's topography"
        elif surface is None and _is_buried(sensors):
            level = Ground.of(survey, 0.0)
            return replace(level, description=f"{level.description}. If not, give the surface")
        elif surface is None or surface == "sensors":
            in_line = abs(sensors[:, :1] - sensors[:, 0]) < 0.05 * spacing
            above = in_line & (sensors[:, 1:] < sensors[:, 1])
            points = sensors[~above.any(axis=1)]
            description = "a surface through the " + ("top sensors" if above.any() else "sensors")
        elif isinstance(surface, str) or not np.isfinite(surface):
            raise ValueError(
                f'The surface must be an elevation, "sensors" or "closed", not {surface!r}.'
            )
        else:
            if sensors[:, 1].max() > surface + 1e-6 * spacing:
                raise ValueError(
                    f"Sensor {sensors[:, 1].argmax() + 1} lies above the surface at {surface:g}."
                )
            on_top = sensors[sensors[:, 1] > surface - 1e-3 * spacing]
            points = on_top if len(on_top) else np.array([[sensors[:, 0].mean(), surface]])
            buried = len(sensors) - len(on_top)
            description = f"a level surface at {surface:g} m, above {buried} sensors"
        return Ground(points[np.argsort(points[:, 0])], False, description)

    def height(self, x: Array | float) -> Any:
        return np.interp(x, *self.surface.T)


def mesh_ground(
    ground: Ground,
    survey: Survey,
    size: float | None,
    depth: float | None,
    layers: Sequence[float],
    comm: MPI.Intracomm,
) -> Domain:
    """The cells "section" are those worth showing, and the facets "far" cut off the earth."""
    sensors, gaps = survey.sensors, spacings(survey.sensors)
    cause = f"Cells of {size} m" if size else "The sensors' least and greatest distances"
    size = float(np.median(gaps)) / 3 if size is None else size
    check_lengths(size=size, depth=1.0 if depth is None else depth)
    length = float(np.ptp(sensors, axis=0).max())
    check_memory(4 * length / size * (1 + 2 / _GROWTH), 2, 5 * len(sensors), comm.size, cause)
    section = ground.surface if ground.is_closed else _section(ground, survey, depth)
    outer = section if ground.is_closed else _surroundings(ground, section)
    origin = sensors.mean(axis=0)

    def describe(gmsh: Any) -> None:
        occ = gmsh.model.occ

        def points(places: Any) -> list[int]:
            return [occ.addPoint(*place, 0) for place in np.round((places - origin) / length, 10)]

        def area(outline: Array) -> tuple[int, int]:
            corners = points(outline)
            sides = [occ.addLine(a, b) for a, b in pairwise([*corners, corners[0]])]
            return 2, occ.addPlaneSurface([occ.addCurveLoop(sides)])

        ends = outer[:, 0].min() - size, outer[:, 0].max() + size
        parts = [(0, tag) for tag in points(sensors)] + [area(section)]
        parts += [] if ground.is_closed else [area(outer)]
        parts += [(1, occ.addLine(*points(np.array([[x, z] for x in ends])))) for z in layers]
        pieces = occ.fragment(parts, [])[1]
        occ.synchronize()
        tags = np.array([piece[0][1] for piece in pieces[: len(sensors)]])
        fields = gmsh.model.mesh.field
        growth = _GROWTH / (1 + 2 * ground.is_closed) * min(3 * size / np.median(gaps), 1) ** 0.5
        # Sensors that are much closer than the others get smaller cells.
        halvings, terms = np.maximum(np.floor(np.log2(np.median(gaps) / gaps) + 0.5), 0), []
        for halving in np.unique([0, *halvings]):
            distance = fields.add("Distance")
            fields.setNumbers(distance, "PointsList", tags[halvings >= halving].tolist())
            terms.append(f"{size / length / 2**halving:.12f} + {growth:.6f}*F{distance}")
        # Far beyond the section, cells may grow faster.
        beyond = f"{_OUTER_GROWTH - _GROWTH:.6f}*max(F1 - 0.4, 0)"
        set_gmsh_size(gmsh, f"min({', '.join([*terms, '1e3'])}) + {beyond}")

    mesh = mesh_with_gmsh(comm, 2, describe, scale=length).mesh
    mesh.geometry.x[:, :2] += origin
    cells = np.arange(len(mesh.geometry.dofmaps[0]), dtype=np.int32)
    inside = Path(section).contains_points(dolfinx.mesh.compute_midpoints(mesh, 2, cells)[:, :2])
    low, high = outer.min(axis=0) + size / 100, outer.max(axis=0) - size / 100
    sides = lambda x: x[0] < low[0], lambda x: x[0] > high[0], lambda x: x[1] < low[1]
    facets = [dolfinx.mesh.locate_entities_boundary(mesh, 1, side) for side in sides]
    far = np.unique(np.concatenate(facets))
    return Domain(
        mesh,
        facet_tags=dolfinx.mesh.meshtags(mesh, 1, far, np.ones(len(far), dtype=np.int32)),
        facet_names={"far": 1},
        cell_tags=dolfinx.mesh.meshtags(mesh, 2, cells, np.where(inside, 1, 2).astype(np.int32)),
        cell_names={"section": 1},
    )


def _section(ground: Ground, survey: Survey, depth: float | None) -> Array:
    """Its outline: the surface from left to right, and then the two corners at the bottom."""
    sensors, spacing = survey.sensors, float(np.median(spacings(survey.sensors)))
    places = np.vstack([[np.nan] * 2, sensors])[survey.electrodes]
    widest = np.nanmax(np.linalg.norm(places[:, :, None] - places[:, None], axis=3))
    deepest = float(np.max(ground.height(sensors[:, 0]) - sensors[:, 1]))
    if depth is None:
        depth = max(0.4 * widest, deepest + 2 * spacing)
    elif depth <= deepest:
        raise ValueError(f"The section must reach below the deepest sensor, at {deepest:g} m.")
    margin = max(2 * spacing, 0.25 * deepest)
    left, right = sensors[:, 0].min() - margin, sensors[:, 0].max() + margin
    x = ground.surface[:, 0]
    between = ground.surface[(x > left + spacing / 4) & (x < right - spacing / 4)]
    top = np.vstack([[left, ground.height(left)], between, [right, ground.height(right)]])
    heights = top[:, 1]
    bottom = min(heights.mean() - depth, heights.min() - depth / 2, sensors[:, 1].min() - spacing)
    return np.vstack([top, [right, bottom], [left, bottom]])


def _surroundings(ground: Ground, section: Array) -> Array:
    """From the section's upper left corner, the long way round to its upper right one."""
    (left, _), (right, _), reach = section[0], section[-3], _PADDING * np.ptp(section, axis=0).max()
    x, margin = ground.surface[:, 0], 0.02 * (right - left)
    before = [*ground.surface[(x < left - margin) & (x > left - reach / 2)][::-1]]
    after = [*ground.surface[(x > right + margin) & (x < right + reach / 2)][::-1]]
    ends = [[place, ground.height(place)] for place in (left - reach, right + reach)]
    bottom = [[place, section[:, 1].min() - reach] for place, _ in ends]
    return np.array([section[0], *before, ends[0], *bottom, ends[1], *after, section[-3]])


def _is_ring(sensors: Array) -> bool:
    """Whether the last sensor is beside the first, around an area, with no gap on the way."""
    steps = np.linalg.norm(np.roll(sensors, -1, axis=0) - sensors, axis=1)
    in_boreholes = len(np.unique(sensors[:, 0])) == 2
    is_even = steps.max() < 3.5 * np.median(steps)
    return len(sensors) > 5 and is_even and not in_boreholes and _roundness(sensors) > 0.02


def _roundness(sensors: Array) -> float:
    """The area that they enclose, over the square of the way round."""
    z = (sensors - sensors.mean(axis=0)) @ [1, 1j]
    return abs(np.sum(z.conj() * np.roll(z, -1)).imag) / 2 / abs(z - np.roll(z, -1)).sum() ** 2


def _is_buried(places: Array) -> bool:
    """Whether the sensors lie below a level surface at z = 0, as in boreholes or on a lake's bed."""
    x, z = places.T
    ends = z[[x.argmin(), x.argmax()]]
    stacked = len(np.unique(x)) < len(x)
    return bool(z.max() <= 0 and z.min() < 0 and (stacked or z.max() < 0 or not ends.any()))
