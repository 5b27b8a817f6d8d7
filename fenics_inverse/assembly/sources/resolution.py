"""Sources that are narrower than the cells."""

from collections.abc import Callable
from typing import Any

import basix
import numpy as np
from dolfinx import fem

from ...algebra.arrays import global_max, global_sum
from ...algebra.lifetime import kept_with
from ...geometry.ordering import geometry_table
from ...geometry.spaces import holds_point_values, owned_size
from ...geometry.values import holds_ufl, values_of
from .in_place import caution

_FEW_NODES = 10  # a spot that is worth more of its peak values is resolved
_TOLERATED = 1.5  # the factor by which its integral may be off
_MOST_POINTS = 10**7


def for_any_degree(make: Callable[[int], fem.Function], degree: int = 1) -> fem.Function:
    """A source that acts exactly on test functions of some degree. `enriched` makes it for the next.

    Example:
        >>> import fenics_inverse as fi
        >>> rod = fi.box([0], [1], [4])
        >>> spot = fi.toolkit.for_any_degree(lambda degree: fi.dirac(rod.space("P", degree), [0.3]))
    """
    kept_with(function := make(degree))[for_any_degree] = make, degree
    return function


def for_next_degree(source: Any) -> Any:
    """Any other source stays as it is."""
    known = kept_with(source).get(for_any_degree) if isinstance(source, fem.Function) else None
    return for_any_degree(known[0], known[1] + 1) if known else source


def check_resolved(value: Any, sampled: Any, role: str) -> None:
    """Warn if sampling a function of position at the nodes has changed ∫|f|."""
    if not callable(value) or holds_ufl(value):
        return
    mesh, element = (space := sampled.function_space).mesh, space.ufl_element()
    if (
        not holds_point_values(space)
        or element.is_quadrature
        or element.is_symmetric
        or element.is_real
    ):
        return
    sizes = abs(sampled.x.array).reshape(-1, space.dofmap.bs).sum(axis=1)
    peak, dim = global_max(mesh.comm, sizes), mesh.topology.dim
    if global_sum(mesh.comm, abs(sampled.x.array[: owned_size(space)]).sum()) > _FEW_NODES * peak:
        return
    points, weights = basix.make_quadrature(mesh.basix_cell(), 60 // dim**2)
    nodes = space.dofmap.list[: mesh.topology.index_map(dim).size_local]
    cells = np.flatnonzero(sizes[nodes].max(axis=1) >= 1e-3 * peak)[: _MOST_POINTS // len(weights)]
    x = geometry_table(mesh, points)[0] @ mesh.geometry.x[mesh.geometry.dofmaps[0][cells]]
    with np.errstate(all="ignore"):
        true = abs(values_of(value, np.ascontiguousarray(x.reshape(-1, 3).T)))
    true = true.reshape(space.dofmap.bs, len(cells), len(weights)).sum(axis=0)
    seen = abs(sizes[nodes[cells]] @ space.element.basix_element.tabulate(0, points)[0, ..., 0].T)
    volumes = mesh.h(dim, cells.astype(np.int32)) ** dim
    ours, whole = global_sum(mesh.comm, np.array([seen, true]) @ weights @ volumes)
    # A function that marks only some nodes or a boundary has no volume, and is meant so.
    if whole and not 1 / _TOLERATED < ours / whole < _TOLERATED:
        caution(
            mesh.comm,
            f"The {role} is narrower than the cells: sampled at the nodes, its integral is "
            f"{ours / whole:.2g} times the true one. Refine the mesh there, or give it by "
            "`project` or as `PointSources`.",
        )
