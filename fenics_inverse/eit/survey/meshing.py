"""The mesh of a survey's ground."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from matplotlib.path import Path
from numpy.typing import ArrayLike

from ... import Domain
from ...toolkit import Array, check_lengths, mesh_with_gmsh, set_gmsh_size
from ..tank.cost import check_memory
from .data import Survey, spacings
from .ground import Ground

_GROWTH, _OUTER_GROWTH = 0.3, 0.6
_PADDING = 10.0  # the far boundary's distance, in lengths of the section


def mesh_ground(
    ground: Ground,
    survey: Survey,
    size: float | None,
    depth: float | None,
    layers: Sequence[ArrayLike],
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
    origin, ends = sensors.mean(axis=0), (outer[:, 0].min() - size, outer[:, 0].max() + size)
    interfaces = [_interface(layer, *ends) for layer in layers]

    def describe(gmsh: Any) -> None:
        occ = gmsh.model.occ

        def points(places: Any) -> list[int]:
            return [occ.addPoint(*place, 0) for place in np.round((places - origin) / length, 10)]

        def area(outline: Array) -> tuple[int, int]:
            corners = points(outline)
            sides = [occ.addLine(a, b) for a, b in pairwise([*corners, corners[0]])]
            return 2, occ.addPlaneSurface([occ.addCurveLoop(sides)])

        parts = [(0, tag) for tag in points(sensors)] + [area(section)]
        parts += [] if ground.is_closed else [area(outer)]
        parts += [(1, occ.addLine(*pair)) for line in interfaces for pair in pairwise(points(line))]
        pieces = occ.fragment(parts, [])[1]
        occ.synchronize()
        tags = np.array([piece[0][1] for piece in pieces[: len(sensors)]])
        fields = gmsh.model.mesh.field
        growth = _GROWTH / (1 + 2 * ground.is_closed) * min(3 * size / np.median(gaps), 1) ** 0.5
        # Sensors that are much closer than the others get smaller cells.
        halvings, terms = np.maximum(np.floor(np.log2(np.median(gaps) / gaps) + 0.5), 0), []
        halvings += ground.depths(sensors) > 0.1 * gaps  # and so do buried ones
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


def _interface(layer: ArrayLike, left: float, right: float) -> Array:
    """Its corners from left to right. It runs on level beyond the points that are given."""
    given = np.array(layer if np.ndim(layer) else [(left, layer)], dtype=float)
    if given.shape[1:] != (2,) or not np.isfinite(given).all() or (np.diff(given[:, 0]) <= 0).any():
        raise ValueError("Each of the layers is an elevation, or points (x, z) from left to right.")
    x = np.unique(np.clip([left, *given[:, 0], right], left, right))
    return np.column_stack([x, np.interp(x, *given.T)])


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
    top = ground.between(left, right, spacing / 4)
    heights = top[:, 1]
    bottom = min(heights.mean() - depth, heights.min() - depth / 2, sensors[:, 1].min() - spacing)
    return np.vstack([top, [right, bottom], [left, bottom]])


def _surroundings(ground: Ground, section: Array) -> Array:
    """The outline of the earth beside and below the section."""
    (left, _), (right, _), reach = section[0], section[-3], _PADDING * np.ptp(section, axis=0).max()
    margin = 0.002 * (right - left)
    before = ground.between(left - reach, left, margin)
    after = ground.between(right, right + reach, margin)
    bottom = min(before[:, 1].min(), after[:, 1].min(), section[-1, 1]) - reach
    corners = [right + reach, bottom], [left - reach, bottom]
    return np.vstack([before, section[-1], section[-2], after, *corners])
