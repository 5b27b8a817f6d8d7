"""The fields of a state, as iterative solvers need them."""

from collections.abc import Iterator

import numpy as np
from dolfinx import fem
from scipy.spatial import KDTree

from ..algebra.arrays import Array, global_any
from ..algebra.numbering import Numbering
from ..geometry.spaces import Regions, holds_point_values, local_size, numbering_of, subspace
from ..solvers.cycle import Field
from .equation import Equation


def fields_of(equation: Equation, numbering: Numbering) -> list[Field]:
    """Those with free unknowns. Beside one scalar field, `Regions` count as a part of it."""
    fields, centre = [], equation.domain.bounds.mean(axis=0)
    for block, given in enumerate(equation.spaces):
        start = equation.stack.starts[block]
        for space, dofs in _parts(equation.stack.spaces[block]):

            def owned(values: Array, rows: Array = start + dofs) -> Array:
                local = np.zeros((equation.stack.size, *values.shape[1:]))
                local[rows] = values
                return numbering.average(local)

            unknowns = np.flatnonzero(owned(np.ones(len(dofs))) > 0.5)
            if not global_any(equation.comm, len(unknowns) > 0):
                continue
            is_global = isinstance(given, Regions) or space.ufl_element().is_real
            if is_global or not holds_point_values(space):
                fields.append(Field(unknowns))
                continue
            points = np.repeat(space.tabulate_dof_coordinates() - centre, space.dofmap.bs, axis=0)
            numbers = np.rint(owned(numbering_of(space).index)[unknowns]).astype(int)
            places = owned(points / equation.domain.extent)[unknowns]
            fields.append(_nodal_field(space, unknowns, numbers, places))
    if equation.is_scalar and len(fields) > 1 and any(f.modes is not None for f in fields):
        unknowns = np.concatenate([field.unknowns for field in fields])
        return [Field(unknowns, np.ones((len(unknowns), 1)))]
    return fields


def _parts(space: fem.FunctionSpace) -> Iterator[tuple[fem.FunctionSpace, Array]]:
    """The spaces within a mixed one, each with its local degrees of freedom there."""
    if not space.ufl_element().is_mixed:
        yield space, np.arange(local_size(space))
        return
    for index in range(space.num_sub_spaces):
        part, dofs = subspace(space, index)
        yield from ((leaf, dofs[own]) for leaf, own in _parts(part))


def _nodal_field(space: fem.FunctionSpace, unknowns: Array, numbers: Array, points: Array) -> Field:
    """Nodes that are near each other come together, which spares the cache."""
    width, dim = space.dofmap.bs, space.mesh.geometry.dim
    _, first, nodes = np.unique(numbers // width, return_index=True, return_inverse=True)
    ranks = np.argsort(KDTree(points[first]).indices) if len(first) else first
    order = np.argsort(slots := ranks[nodes] * width + numbers % width)
    components, points = numbers[order] % width, points[order]
    modes = [components == k for k in range(width)]
    if space.value_shape == (dim,) and dim > 1:  # it may be a displacement, which rotates freely
        modes += [
            modes[i] * points[:, j] - modes[j] * points[:, i] for i in range(dim) for j in range(i)
        ]
    columns = np.column_stack(modes).astype(float)
    return Field(unknowns[order], columns, width, slots[order] if width > 1 else None)
