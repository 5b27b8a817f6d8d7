"""Values of an expression at points, as sums of its values at fixed points of some cells."""

from dataclasses import dataclass

import basix
import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy import sparse

from ..algebra.arrays import Array
from ..geometry.domain import Domain
from ..geometry.points import as_points, locate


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


def sample_points(domain: Domain, points: ArrayLike, degree: int) -> Sampling:
    """Interpolate in each point's cell, which is exact for a polynomial of this degree."""
    located = locate(domain, points)
    element = basix.create_element(
        basix.ElementFamily.P,
        domain.mesh.basix_cell(),
        min(degree, 6),
        basix.LagrangeVariant.equispaced,
        discontinuous=True,
    )
    count = len(located.cells)
    table = element.tabulate(0, located.reference).ravel() if count else np.zeros(0)
    weights = sparse.csr_array(
        (table, (np.repeat(located.points, element.dim), np.arange(len(table)))),
        shape=(len(as_points(points, domain)), len(table)),
    )
    return Sampling(located.cells, element.points, weights)


def sample_dofs(space: fem.FunctionSpace) -> Sampling:
    """The owned nodes of a Lagrange space, each from one of its cells."""
    if space.ufl_element().is_mixed or not space.element.interpolation_ident:
        raise ValueError(
            "Field data need a Lagrange or DG space. Observe one part of a mixed state."
        )
    nodes, owned = space.dofmap.list, space.dofmap.index_map.size_local
    first = np.unique(nodes, return_index=True)[1][:owned]
    cells, position = np.unique(first // nodes.shape[1], return_inverse=True)
    columns = position * nodes.shape[1] + first % nodes.shape[1]
    weights = sparse.csr_array(
        (np.ones(owned), (np.arange(owned), columns)), shape=(owned, len(cells) * nodes.shape[1])
    )
    return Sampling(cells.astype(np.int32), space.element.interpolation_points, weights)
