"""An order of the degrees of freedom that does not depend on the partition."""

import numpy as np
from dolfinx import fem

from ..algebra.arrays import Array
from .spaces import local_size, owned_size


def is_nodal(space: fem.FunctionSpace) -> bool:
    """Whether the space is continuous and of degree one, with its unknowns at the vertices."""
    element = space.ufl_element()
    return not element.is_mixed and element.degree == 1 and not element.discontinuous


def is_cellwise(space: fem.FunctionSpace) -> bool:
    """Whether the space is DG0."""
    return space.ufl_element().embedded_superdegree == 0 and not space.ufl_element().is_mixed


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
