"""Values of an expression at points, as sums of its values at fixed points of some cells."""

from dataclasses import dataclass

import basix
import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy import sparse
from ufl.algorithms import estimate_total_polynomial_degree

from ..algebra.arrays import Array
from ..geometry.domain import Domain
from ..geometry.points import Located, as_points, locate
from ..geometry.spaces import holds_point_values
from .quadrature import is_polynomial
from .symbolic import Symbolic

_HIGHEST_DEGREE = 6
_POINTS_AT_ONCE = 256


@dataclass(frozen=True)
class Sampling:
    """DOLFINx evaluates expressions at the same reference points in every cell.

    Attributes:
        cells: The local cells that matter.
        reference: The reference points, shape (q, dim).
        weights: From the values there to this rank's samples, shape (samples, cells · q).
    """

    cells: Array
    reference: Array
    weights: sparse.csr_array


def sample_points(domain: Domain, points: ArrayLike, expression: Symbolic) -> list[Sampling]:
    """Samplings whose sum is an expression's exact value at each point."""
    located, count = locate(domain, points), len(as_points(points, domain))
    degree = estimate_total_polynomial_degree(expression)
    if degree <= _HIGHEST_DEGREE and is_polynomial(expression):
        return [_interpolating(domain, located, count, degree)]
    return _at_own_coordinates(domain, located, count)


def _interpolating(domain: Domain, located: Located, count: int, degree: int) -> Sampling:
    """A polynomial follows from its values at the nodes, so one kernel serves any points."""
    element = basix.create_element(
        basix.ElementFamily.P,
        domain.mesh.basix_cell(),
        degree,
        basix.LagrangeVariant.equispaced,
        discontinuous=True,
    )
    table = element.tabulate(0, located.reference).ravel() if len(located.cells) else np.zeros(0)
    weights = sparse.csr_array(
        (table, (np.repeat(located.points, element.dim), np.arange(len(table)))),
        shape=(count, len(table)),
    )
    return Sampling(located.cells, element.points, weights)


def _at_own_coordinates(domain: Domain, located: Located, count: int) -> list[Sampling]:
    """Each cell is evaluated at all of a kernel's points, so a kernel takes only so many."""
    shares = domain.comm.allgather(located.reference)
    # Points on a regular grid repeat their coordinates.
    reference, places = np.unique(np.vstack(shares).round(14) + 0.0, axis=0, return_inverse=True)
    mine = places[sum(map(len, shares[: domain.comm.rank])) :][: len(located.cells)]
    samplings = []
    for first in range(0, len(reference), _POINTS_AT_ONCE):
        batch = reference[first : first + _POINTS_AT_ONCE]
        chosen = np.flatnonzero((mine >= first) & (mine < first + len(batch)))
        columns = np.arange(len(chosen)) * len(batch) + mine[chosen] - first
        weights = sparse.csr_array(
            (np.ones(len(chosen)), (located.points[chosen], columns)),
            shape=(count, len(chosen) * len(batch)),
        )
        samplings.append(Sampling(located.cells[chosen], batch, weights))
    return samplings


def sample_dofs(space: fem.FunctionSpace) -> Sampling:
    """The owned nodes of a Lagrange space, each from one of its cells."""
    if not holds_point_values(space) or space.ufl_element().is_symmetric:
        raise ValueError(
            "Field data need a Lagrange or DG space with no symmetry. Observe one part of a mixed "
            "state."
        )
    nodes, owned = space.dofmap.list, space.dofmap.index_map.size_local
    points = space.element.interpolation_points
    order = [] if space.ufl_element().is_quadrature else space.element.basix_element.dof_ordering
    if len(order):
        points = points[np.argsort(order)]
    first = np.unique(nodes, return_index=True)[1][:owned]
    cells, position = np.unique(first // nodes.shape[1], return_inverse=True)
    columns = position * nodes.shape[1] + first % nodes.shape[1]
    weights = sparse.csr_array(
        (np.ones(owned), (np.arange(owned), columns)), shape=(owned, len(cells) * nodes.shape[1])
    )
    return Sampling(cells.astype(np.int32), points, weights)
