"""Evaluating a field at fixed points, or at another space's nodes, as a map with a transpose."""

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from ..algebra.arrays import Array, global_any
from ..algebra.numbering import Numbering
from ..algebra.operators import Action
from .domain import domain_of
from .gather import is_continuous
from .ordering import scalar_part
from .points import cell_finder
from .spaces import cell_dofs, holds_point_values, numbering_of, owned_size
from .transfer import ask_ranks

# A node that moves this share of the way to its cell's centre is clear of a jump, and of round-off.
_INWARDS = 1e-8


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


def interpolation(
    source: fem.FunctionSpace, target: fem.FunctionSpace, name: str
) -> tuple[Action, Action]:
    """The map between the owned values of two spaces on any meshes, and its transpose.

    At a jump, each of the target's cells takes the value on its own side, and a node that cells
    share takes the mean of theirs.
    """
    element = source.ufl_element()
    alike = element.block_size == target.dofmap.bs
    if not (alike and _has_plain_basis(source) and holds_point_values(target)):
        raise ValueError(
            f"{name!r} cannot be carried from {element} to {target.ufl_element()}. Use Lagrange "
            "or DG spaces, of the same shape and symmetry."
        )
    nodes = target.tabulate_dof_coordinates()
    if is_continuous(element):
        evaluation = Evaluation(source, nodes[: target.dofmap.index_map.size_local], name)
        return evaluation.apply, evaluation.adjoint
    mesh = target.mesh
    cells = slice(mesh.topology.index_map(mesh.topology.dim).size_local)
    points = nodes[target.dofmap.list[cells]]
    points += _INWARDS * (points.mean(axis=1, keepdims=True) - points)
    evaluation = Evaluation(source, points.reshape(-1, 3), name)
    index = numbering_of(target).index[cell_dofs(target)[cells]].ravel()
    sides = Numbering(domain_of(mesh).comm, owned_size(target), index)
    return (
        lambda owned: sides.average(evaluation.apply(owned)),
        lambda owned: evaluation.adjoint(sides.share(owned)),
    )


class Transfer:
    """A function of another mesh, as it is at the nodes of a space. All arrays are local.

    Attributes:
        stand_in: Takes its place in forms.
    """

    def __init__(self, function: fem.Function, nodes: fem.FunctionSpace) -> None:
        element, source = scalar_part(nodes.ufl_element()), function.function_space
        if shape := function.ufl_shape:
            symmetry = source.ufl_element().is_symmetric or None
            element = basix.ufl.blocked_element(element, shape, symmetry)
        space = fem.functionspace(nodes.mesh, element)
        self.stand_in = fem.Function(space, name=function.name)
        self._forth, self._back = interpolation(source, space, function.name)
        self._source, self._target = numbering_of(source), numbering_of(space)

    def apply(self, values: Array) -> Array:
        return self._target.expand(self._forth(self._source.average(values)))

    def adjoint(self, contributions: Array) -> Array:
        return self._source.share(self._back(self._target.collect(contributions)))


def _has_plain_basis(space: fem.FunctionSpace) -> bool:
    """Whether each cell's basis functions are the reference cell's, neither mapped nor turned."""
    part = scalar_part(space.ufl_element())
    if part.is_mixed or part.is_quadrature or part.is_real or part.reference_value_shape:
        return False
    return part.pullback == ufl.identity_pullback and not space.element.needs_dof_transformations
