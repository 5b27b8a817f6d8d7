"""The curved wall that a mesh of straight cells stands for."""

import functools
from typing import Any

import dolfinx
import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from ...algebra.arrays import ROUND_OFF, Array, global_any
from ...algebra.lifetime import kept_with
from ...assembly.symbolic import Symbolic
from ...geometry.domain import Domain, find_facets
from ...geometry.points import as_points
from ...geometry.shapes import known_wall
from ...geometry.spaces import new_function
from ...geometry.transfer import sample, values_at
from ..point_sources import dirac
from .arguments import Function
from .moved import Moved

_SEARCHES = 4  # for the X of a point. Each gains a factor |∇d|.
_CORNER = np.radians(40)  # facets that meet at a wider angle are not parts of one smooth stretch


class OntoWall(Moved):
    """Sensors and point sources stay at their x, and the cells keep their sizes."""

    def of_position(self, function: Function) -> Function:
        @functools.wraps(function)
        def moved(x: Any) -> Any:
            if isinstance(x, np.ndarray) and x.ndim == 2:  # or else a form has called it
                moves = np.nan_to_num(sample(self._displacement, np.ascontiguousarray(x.T))[0])
                x = x + np.pad(moves.T, ((0, 3 - self._dim), (0, 0)))
            return function(x)

        return moved

    def points(self, points: ArrayLike) -> ArrayLike:
        places = x = as_points(points, self._domain)[:, : self._dim]
        for _ in range(_SEARCHES):
            places = x - values_at(self._displacement, places, outside=0.0)
        return places

    def _spot(self, source: fem.Function) -> fem.Function:
        return dirac(source.function_space, self.points(kept_with(source)[dirac]))

    def _size(self, node: Symbolic) -> Symbolic:
        return node


def wall_displacement(domain: Domain) -> fem.Function | None:
    """The quadratic field that moves the boundary onto the wall, or None if it lies there.

    Cells that are curved already, hexahedra and surfaces in space are taken as they are.
    """
    mesh, dim = domain.mesh, domain.dim
    is_plain = mesh.topology.cell_name() in ("triangle", "quadrilateral", "tetrahedron")
    if not is_plain or mesh.geometry.dim != dim or mesh.geometry.cmaps[0].degree > 1:
        return None
    space, facets = domain.space("P", 2, (dim,)), find_facets(domain, None)
    nodes = fem.locate_dofs_topological(space, dim - 1, facets)
    places, field = space.tabulate_dof_coordinates()[nodes], new_function(space, "wall")
    if wall := known_wall(domain):
        moves = wall(places[:, :dim]) - places[:, :dim]
    else:
        middles, sags = _sags(*_boundary(domain, facets))
        distances, nearest = KDTree(middles).query(places)
        moves = sags[nearest, :dim] * (distances < ROUND_OFF * domain.extent)[:, None]
    field.x.array.reshape(-1, dim)[nodes] = moves
    return field if global_any(domain.comm, abs(moves) > ROUND_OFF * domain.extent) else None


def _boundary(domain: Domain, facets: Array) -> tuple[Array, Array, Array]:
    """The whole boundary on every rank: its vertices, those of each facet, and the outer normals."""
    mesh, dim = domain.mesh, domain.dim
    nodes = dolfinx.mesh.entities_to_geometry(mesh, dim - 1, facets)
    sides = mesh.topology.connectivity(dim - 1, dim)
    centres = dolfinx.mesh.compute_midpoints(mesh, dim, sides.array[sides.offsets[facets]])
    own = mesh.geometry.x[nodes], mesh.geometry.input_global_indices[nodes], centres
    corners, labels, centres = (np.concatenate(domain.comm.allgather(part)) for part in own)
    _, first, vertices = np.unique(labels, return_index=True, return_inverse=True)
    second = corners[:, 2] - corners[:, 0] if dim == 3 else (0, 0, 1)
    normals = _unit(np.cross(corners[:, 1] - corners[:, 0], second))
    normals *= np.sign(_dot(normals, corners[:, 0] - centres))[:, None]
    return corners.reshape(-1, 3)[first], vertices.reshape(-1, dim), normals


def _sags(points: Array, facets: Array, normals: Array) -> tuple[Array, Array]:
    """The middle of each edge, and the way from there to the wall.

    An edge e that leaves a vertex of normal n lies -e·n/4 below the wall. Both ends are asked, unless
    one is a corner. If either lies on a flat stretch, so does the edge.
    """
    at_vertices, near, far = _vertex_normals(points, facets, normals)
    ends = np.array([(0, 1), (1, 2), (2, 0)][: 2 * facets.shape[1] - 3])
    edges = points[facets[:, ends[:, ::-1]]] - points[facets[:, ends]]  # (facets, edges, 2, 3)
    heights, weights = -_dot(edges, at_vertices[:, ends]) / 4, (far == 0)[:, ends] + ROUND_OFF
    is_flat = (near > 1) & (np.linalg.norm(at_vertices - normals[:, None], axis=2) < 1e-4)
    heights = np.average(heights, axis=2, weights=weights) * ~is_flat[:, ends].any(axis=2)
    directions = _unit(np.sum(at_vertices[:, ends] + normals[:, None, None], axis=2)).reshape(-1, 3)
    # On a crease the edge must reach the stretches on both sides, so solve by least squares.
    pairs, edge = np.unique(np.sort(facets[:, ends]).reshape(-1, 2), axis=0, return_inverse=True)
    matrices, loads = np.zeros((len(pairs), 3, 3)), np.zeros((len(pairs), 3, 1))
    np.add.at(matrices, edge, directions[:, :, None] * directions[:, None])
    np.add.at(loads, edge, (heights.reshape(-1, 1) * directions)[..., None])
    inverses = np.linalg.pinv(matrices, np.tan(_CORNER / 2) ** 2, hermitian=True)
    return points[pairs].mean(axis=1), (inverses @ loads)[..., 0]


def _vertex_normals(points: Array, facets: Array, normals: Array) -> tuple[Array, ...]:
    """At each vertex of each facet: the normal of its stretch, and how many facets are in that and not.

    Max's weights (1999) make the normal exact on circles and spheres.
    """
    width, corners = facets.shape[1], points[facets]
    arms = [np.roll(corners, shift, axis=1) - corners for shift in range(1, width)]
    spans = np.linalg.norm(arms[0] if width == 2 else np.cross(arms[0], arms[1]), axis=2)
    weights = spans / np.prod([_dot(arm, arm) for arm in arms], axis=0)
    incidence = sparse.csr_array((np.ones(facets.size), (np.arange(facets.size), facets.ravel())))
    own, other = (incidence @ incidence.T).nonzero()
    is_near = _dot(normals[own // width], normals[other // width]) > np.cos(_CORNER)
    sums = sparse.csr_array((is_near * weights.ravel()[other], (own, other // width))) @ normals
    counts = (np.bincount(own, marks).reshape(-1, width) for marks in (is_near, ~is_near))
    return _unit(sums).reshape(corners.shape), *counts


def _dot(first: Array, second: Array) -> Array:
    return np.sum(first * second, axis=-1)


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
