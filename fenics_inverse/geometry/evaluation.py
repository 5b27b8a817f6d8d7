"""Evaluating a field at fixed points, as a linear map with a transpose."""

import numpy as np
from dolfinx import fem
from scipy import sparse

from ..algebra.arrays import Array, global_any
from ..algebra.numbering import Numbering
from .domain import domain_of
from .points import cell_finder
from .spaces import cell_dofs, numbering_of, owned_size
from .transfer import ask_ranks


class Evaluation:
    """From the owned values of a Lagrange or DG field to its values at each rank's own points.

    A point just outside the mesh takes the value nearest to it, so a P1 field keeps its bounds.

    Args:
        points: Shape (n, 3).
        name: The field's, for messages.
    """

    def __init__(self, space: fem.FunctionSpace, points: Array, name: str) -> None:
        domain, element = domain_of(space.mesh), space.element.basix_element
        finder, dofs = cell_finder(domain), numbering_of(space).index[cell_dofs(space)]
        width, nodes = space.dofmap.bs, element.dim

        def answer(question: Array) -> tuple[Array, Array]:
            found, rows = finder(question), np.zeros((len(question), nodes * (1 + width)))
            if len(cells := found.cells[found.cells >= 0]):
                basis = element.tabulate(0, finder.clipped(found.reference))[0, ..., 0]
                rows = np.hstack([basis, dofs[cells]])
            return rows, found.distances

        rows, distances = ask_ranks(domain, points, answer, nodes * (1 + width))
        if global_any(domain.comm, distances > domain.largest_cell / 2):
            raise ValueError(
                f"The mesh of {name!r} does not cover all the places where it is needed. Do both "
                "describe the same domain, in the same unit?"
            )
        wanted = rows[:, nodes:].reshape(-1, nodes, width).swapaxes(1, 2).astype(np.int64)
        needed, columns = np.unique(wanted.ravel(), return_inverse=True)
        weights = np.repeat(rows[:, :nodes], width, axis=0).ravel()
        self._numbering = Numbering(domain.comm, owned_size(space), needed)
        self._matrix = sparse.csr_array(
            (weights, columns, nodes * np.arange(len(points) * width + 1)),
            shape=(len(points) * width, len(needed)),
        )

    def apply(self, owned: Array) -> Array:
        """The values, with the components of each point in turn."""
        return self._matrix @ self._numbering.expand(owned)

    def adjoint(self, values: Array) -> Array:
        return self._numbering.collect(self._matrix.T @ values)
