"""Domains of simple shapes."""

import math
from collections.abc import Callable, Sequence
from itertools import permutations
from typing import Any

from mpi4py import MPI

import numpy as np

from ..algebra.arrays import Array
from ..algebra.lifetime import kept_with
from .distribute import IN_SHARES_FROM, MeshArrays, distribute, domain_from_shares
from .domain import Domain, placement
from .meshing import check_lengths, check_size, mesh_with_gmsh, set_gmsh_size
from .values import as_numbers

type Wall = Callable[[Array], Array]  # from points near it to those on it, shape (n, dimension)

_SIDES = {
    1: ("left", "right"),
    2: ("left", "right", "bottom", "top"),
    3: ("left", "right", "front", "back", "bottom", "top"),
}


def disk(radius: float = 1.0, *, size: float, comm: MPI.Intracomm = MPI.COMM_WORLD) -> Domain:
    """A disk about the origin, with triangles of side `size` and the facet tag "wall".

    Example:
        >>> import fenics_inverse as fi
        >>> print(f"{fi.Regions(fi.disk(1.0, size=0.1), ['wall']).sizes[0]:.2f}")
        6.28
    """
    return _round(2, radius, size, comm)


def ball(radius: float = 1.0, *, size: float, comm: MPI.Intracomm = MPI.COMM_WORLD) -> Domain:
    """A ball about the origin, with tetrahedra of side `size` and the facet tag "wall".

    Example:
        >>> import fenics_inverse as fi
        >>> fi.ball(2.0, size=1.0).dim
        3
    """
    return _round(3, radius, size, comm)


def cylinder(
    radius: float, height: float, *, size: float, comm: MPI.Intracomm = MPI.COMM_WORLD
) -> Domain:
    """A cylinder about the origin, along z, with the facet tags "wall", "bottom" and "top".

    Example:
        >>> import fenics_inverse as fi
        >>> fi.cylinder(1.0, 3.0, size=0.5).bounds[:, 2]
        array([-1.5,  1.5])
    """
    check_lengths(radius=radius, height=height)
    check_size(size, np.pi * radius**2 * height, 3)
    check_size(size, 2 * np.pi * radius * (radius + height), 2)  # a thin one is all wall

    def describe(gmsh: Any) -> None:
        gmsh.model.occ.addCylinder(0, 0, -height / radius / 2, 0, 0, height / radius, 1)
        gmsh.model.occ.synchronize()
        faces = [tag for _, tag in gmsh.model.getEntities(2)]
        bottom, wall, top = sorted(faces, key=lambda f: gmsh.model.occ.getCenterOfMass(2, f)[2])
        for name, face in {"wall": wall, "bottom": bottom, "top": top}.items():
            gmsh.model.addPhysicalGroup(2, [face], name=name)
        set_gmsh_size(gmsh, f"{size / radius:.12f}")

    return mesh_with_gmsh(comm, 3, describe, scale=radius)


def box(
    lower: Sequence[float],
    upper: Sequence[float],
    cells: Sequence[int],
    *,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Domain:
    """An interval, rectangle or box: a regular grid, cut into simplices.

    The facet tags are "left" and "right" along x, "bottom" and "top" along the last axis, and
    in 3D "front" and "back" along y. The nodes are numbered with x running fastest.

    Args:
        lower: The lowest corner, with one, two or three coordinates.
        upper: The highest corner.
        cells: How many grid cells lie along each axis.
        comm: The ranks that will share the mesh.

    Example:
        >>> import fenics_inverse as fi
        >>> fi.box((0, 0), (2, 1), (8, 4))
        Domain(2D, 45 nodes, 64 cells)
    """
    low, high, counts = (as_numbers(v, "box's corners and cells") for v in (lower, upper, cells))
    if (dim := counts.size) not in _SIDES or not low.shape == high.shape == counts.shape == (dim,):
        raise ValueError("lower, upper and cells must all have one, two or three entries.")
    if min(counts) < 1 or any(counts % 1) or not all(low < high):
        raise ValueError("A box needs lower < upper, and one or more whole cells along each axis.")
    cells = counts.astype(int).tolist()
    check_size(float(np.prod(cells, dtype=float) ** (-1 / dim)), 1.0, dim)
    if np.prod(cells) < IN_SHARES_FROM / 6 or cells[-1] < comm.size:
        whole = _grid(lower, upper, cells, 0, cells[-1]) if comm.rank == 0 else None
        return distribute(comm, whole)
    first, last = (cells[-1] * (comm.rank + k) // comm.size for k in (0, 1))
    return domain_from_shares(comm, _grid(lower, upper, cells, first, last))


def with_wall(domain: Domain, wall: Wall | None) -> Domain:
    """Note a domain's true shape. It is forgotten if the nodes move."""
    kept_with(placement(domain))[with_wall] = wall
    return domain


def known_wall(domain: Domain) -> Wall | None:
    return kept_with(placement(domain)).get(with_wall)


def _round(dim: int, radius: float, size: float, comm: MPI.Intracomm) -> Domain:
    check_lengths(radius=radius)
    check_size(size, 4 * radius**dim, dim)

    def describe(gmsh: Any) -> None:
        if dim == 2:
            gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
        else:
            gmsh.model.occ.addSphere(0, 0, 0, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(dim - 1, [1], name="wall")
        set_gmsh_size(gmsh, f"{size / radius:.12f}")

    domain = mesh_with_gmsh(comm, dim, describe, scale=radius)
    return with_wall(domain, lambda x: radius * x / np.linalg.norm(x, axis=1, keepdims=True))


def _grid(
    lower: Sequence[float], upper: Sequence[float], cells: Sequence[int], first: int, last: int
) -> MeshArrays:
    """The layers from `first` up to `last` along the last axis, with the points that begin them."""
    dim, is_top = len(cells), last == cells[-1]
    axes = [np.linspace(a, b, n + 1) for a, b, n in zip(lower, upper, cells, strict=True)]
    axes[-1] = axes[-1][first : last + is_top]
    points = np.column_stack([x.ravel("F") for x in np.meshgrid(*axes, indexing="ij")])
    layer = [n + 1 for n in cells[:-1]]
    nodes = np.arange(first * math.prod(layer), (last + 1) * math.prod(layer))
    nodes = nodes.reshape([*layer, -1], order="F")
    sides = [
        _simplices(np.asarray(nodes.take(end, axis))) for axis in range(dim) for end in (0, -1)
    ]
    sides[-2:] = sides[-2][: 0 if first else None], sides[-1][: None if is_top else 0]
    return MeshArrays(
        points,
        _simplices(nodes),
        ("interval", "triangle", "tetrahedron")[dim - 1],
        facets=np.vstack(sides),
        facet_values=np.repeat(np.arange(1, 2 * dim + 1), [len(side) for side in sides]),
        facet_names={name: tag for tag, name in enumerate(_SIDES[dim], 1)},
    )


def _simplices(nodes: Array) -> Array:
    """Kuhn's triangulation of a grid: one simplex for each path along a cell's edges."""
    paths = []
    for order in permutations(range(nodes.ndim)):
        corner = [slice(None, -1)] * nodes.ndim
        path = [np.ravel(nodes[tuple(corner)], "F")]
        for axis in order:
            corner[axis] = slice(1, None)
            path.append(np.ravel(nodes[tuple(corner)], "F"))
        paths.append(np.column_stack(path))
    return np.stack(paths, axis=1).reshape(-1, nodes.ndim + 1)
