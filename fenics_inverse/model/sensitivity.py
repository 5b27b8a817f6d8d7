"""Where the data can see a field."""

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy import special

from ..algebra.arrays import Array, global_median
from ..algebra.operators import multiply
from ..assembly.compilation import compile_form
from ..geometry.domain import domain_of
from ..geometry.spaces import cell_dofs, local_size, numbering_of
from .data.layout import DataLayout


def squared_column_norms(jacobian: PETSc.Mat, layout: DataLayout, probes: int) -> Array:
    """The diagonal of JᵀJ: exact for up to `probes` short data, and else Hutchinson's estimate.

    The estimate is never negative, is exact for a diagonal J, and is the same on any number of
    ranks. Each datum is in one probe only, so that fewer cross terms arise.
    """
    if layout.is_short:
        probes = min(probes, jacobian.size[0])
        groups = np.arange(layout.owned) % probes
    else:
        groups = np.floor(probes * special.ndtr(layout.draws(seed=2)))
    signs, total = np.sign(layout.draws(seed=1)), np.zeros(jacobian.local_size[1])
    for probe in range(probes):
        total += multiply(jacobian, signs * (groups == probe), transpose=True) ** 2
    return total


def sensitivity_density(columns: Array, space: fem.FunctionSpace) -> fem.Function:
    """Squared column norms as norms per volume, scaled to a median of one."""
    density = np.sqrt(columns) / dof_volumes(space)
    function = fem.Function(space, name="sensitivity")
    function.x.array[: len(density)] = density / (global_median(space.mesh.comm, density) or 1.0)
    function.x.scatter_forward()
    return function


def dof_volumes(space: fem.FunctionSpace) -> Array:
    """The volume that each owned degree of freedom stands for: an equal share of its cells.

    For P1 and DG0 that is the integral of its function, which at higher degrees can vanish.
    """
    cells = domain_of(space.mesh).space("DG", 0)
    form = compile_form(ufl.TestFunction(cells) * ufl.dx)
    sizes = fem.assemble_vector(form).array[cells.dofmap.list[:, 0]]
    dofs = cell_dofs(space)
    shares = np.repeat(sizes / space.dofmap.list.shape[1], dofs.shape[1])
    return numbering_of(space).collect(np.bincount(dofs.ravel(), shares, local_size(space)))
