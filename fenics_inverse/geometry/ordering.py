"""Orders of nodes and of degrees of freedom that do not depend on the partition."""

import functools
from itertools import permutations, product
from typing import Any

import basix
import basix.ufl
import dolfinx
import numpy as np
from dolfinx import fem

from ..algebra.arrays import Array
from .spaces import local_size, owned_size


def is_nodal(space: fem.FunctionSpace) -> bool:
    """Whether the space is P1, with the values at a cell's vertices as its unknowns, in order."""
    element = lagrange_part(space.ufl_element())
    return element is not None and not element.discontinuous and _holds_values(element, 1)


def is_cellwise(space: fem.FunctionSpace) -> bool:
    """Whether the space is DG0, with each cell's value as its unknown."""
    element = scalar_part(space.ufl_element())
    return (
        not (element.is_mixed or element.is_quadrature or element.is_real)
        and element.dim == 1
        and _holds_values(element.basix_element, 0)
    )


def scalar_part(element: Any) -> Any:
    """What a vector or tensor element repeats for each component, or else the element itself."""
    return element.sub_elements[0] if element.sub_elements and not element.is_mixed else element


def lagrange_part(element: Any) -> Any:
    """Basix's element for each component, if that is of the Lagrange family, and else None."""
    part = scalar_part(element)
    if part.is_mixed or part.is_quadrature or part.is_real:
        return None
    return part.basix_element if part.element_family == basix.ElementFamily.P else None


def _holds_values(element: Any, degree: int) -> bool:
    if element.embedded_superdegree != degree or not element.interpolation_is_identity:
        return False
    table = element.tabulate(0, basix.geometry(element.cell_type).astype(element.dtype))[0, ..., 0]
    return np.allclose(table, np.eye(len(table)) if degree else 1, atol=1e-5)


def input_order(space: fem.FunctionSpace) -> Array:
    """For each owned degree of freedom, its node or cell in the mesh as that was given.

    The components of a vector follow each other.
    """
    mesh, width, dofs = space.mesh, space.dofmap.bs, space.dofmap.list
    places = np.empty(local_size(space) // width, dtype=np.int64)
    if is_cellwise(space):
        places[dofs[:, 0]] = mesh.topology.original_cell_index
    elif is_nodal(space):
        vertices = mesh.geometry.dofmaps[0][:, : dofs.shape[1]]
        places[dofs] = mesh.geometry.input_global_indices[vertices]
    else:
        raise ValueError("Only P1 and DG0 functions have one value per node or per cell.")
    return (places[:, None] * width + np.arange(width)).ravel()[: owned_size(space)]


def reoriented(space: fem.FunctionSpace, rows: Array, *, back: bool = False) -> Array:
    """The first cells' coefficients, as those of the reference cell's basis, or `back` from it.

    An element such as Raviart-Thomas orients its unknowns by the global numbers of the vertices.
    """
    rows = np.array(rows, dtype=float)
    if not space.element.needs_dof_transformations:
        return rows
    space.mesh.topology.create_entity_permutations()
    turns = space.mesh.topology.get_cell_permutation_info()[: len(rows)]

    def turn(element: Any, view: Array) -> None:
        if element.sub_elements:
            for part, columns in zip(element.sub_elements, part_columns(element), strict=True):
                turn(part, view[:, columns])
        elif not (element.is_quadrature or element.is_real):
            if element.basix_element.dof_transformations_are_permutations:
                return  # the dofmap has done these
            for code in np.unique(turns):
                matrix = np.eye(element.dim, dtype=element.dtype)
                element.basix_element.T_apply(matrix.reshape(-1), element.dim, int(code))
                view[turns == code] @= np.linalg.inv(matrix) if back else matrix

    turn(space.ufl_element(), rows)
    return rows


def part_columns(element: Any) -> list[slice]:
    """Where each part of a mixed or blocked element stands among a cell's unknowns."""
    parts = element.sub_elements
    if not element.is_mixed:
        return [slice(first, None, len(parts)) for first in range(len(parts))]
    ends = np.cumsum([part.dim for part in parts])
    return [slice(end - part.dim, end) for part, end in zip(parts, ends, strict=True)]


@functools.cache
def lattice_element(cell_type: str, degree: int) -> Any:
    """The Lagrange element with evenly spaced nodes, which mesh files have."""
    return basix.ufl.element("P", cell_type, degree, basix.LagrangeVariant.equispaced)


def lattice_nodes(cell_type: str, degree: int, points: Array) -> Array:
    """The number of that element's node at each reference point."""
    nodes = lattice_element(cell_type, degree).basix_element.points
    return abs(points[..., None, :] - nodes).sum(axis=-1).argmin(axis=-1)


def geometry_table(mesh: dolfinx.mesh.Mesh, points: Array) -> Array:
    """The weights of a cell's nodes in x and its derivatives, shape (1 + dim, points, nodes)."""
    cmap = mesh.geometry.cmaps[0]
    variant = basix.LagrangeVariant(int(cmap.variant))
    element = basix.create_element(basix.ElementFamily.P, mesh.basix_cell(), cmap.degree, variant)
    return element.tabulate(1, points)[..., 0]


def subcells(cell_type: str, cuts: int) -> Array:
    """The reference cell with each edge cut in equal parts, shape (cells, vertices, dim)."""
    vertices = basix.geometry(basix.CellType[cell_type])
    dim = vertices.shape[1]
    corners = np.array(list(product(range(cuts), repeat=dim)))[:, None]
    if len(vertices) > dim + 1:
        return (corners + vertices) / cuts
    # Freudenthal's cut: the simplices of Kuhn's grid that lie within x ≥ y ≥ z, sheared back.
    paths = [np.tri(dim + 1, dim, -1)[:, order] for order in permutations(range(dim))]
    cells = -np.diff(np.vstack([corners + path for path in paths]), append=0)
    cells = cells[(cells >= 0).all(axis=(1, 2))] / cuts
    mirrored = np.linalg.det(cells[:, 1:] - cells[:, :1]) < 0
    cells[mirrored, :2] = cells[mirrored, 1::-1]
    return cells
