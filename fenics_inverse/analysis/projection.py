"""The L2 projection, for moving data and truths to a coarser mesh."""

import basix.ufl
import dolfinx.fem.petsc
import ufl
from dolfinx import fem, la

from ..assembly.quadrature import fix_quadrature
from ..geometry.domain import domain_of
from ..geometry.spaces import new_function, owned_size
from ..geometry.transfer import Value, interpolate
from ..jit import compiled
from ..solvers.solver import BlockSolver

_MASS_SOLVER = {"ksp_type": "cg", "ksp_rtol": 1e-12, "pc_type": "jacobi"}


def project(
    value: Value, space: fem.FunctionSpace, *, name: str | None = None, degree: int = 5
) -> fem.Function:
    """The function u in a space with ∫ u·v dx = ∫ value·v dx for all v in it.

    Unlike `interpolate`, it keeps the integral of a detail that falls between the nodes. For DG0
    it gives each cell's mean. In a continuous space it overshoots beside a jump.

    Args:
        value: Anything that `interpolate` takes, such as a function on a finer mesh.
        space: Where the result lives.
        name: The name of the result.
        degree: That of the quadrature which samples the value in each of the space's cells.
            Raise it for details that are far smaller than those.

    Example:
        >>> import fenics_inverse as fi
        >>> means = fi.project(lambda x: 3 * x[0] ** 2, fi.box([0], [1], [2]).space("DG", 0))
        >>> fi.values_at(means, [0.25, 0.75])
        array([0.25, 1.75])
    """
    if not isinstance(space, fem.FunctionSpace):
        raise TypeError(f"project needs a function space, not a {type(space).__name__}.")
    domain, u, v = domain_of(space.mesh), ufl.TrialFunction(space), ufl.TestFunction(space)
    points = basix.ufl.quadrature_element(space.mesh.basix_cell(), v.ufl_shape, degree=degree)
    has_points = isinstance(value, fem.Function) and value.ufl_element().is_quadrature
    samples = value if has_points else interpolate(value, fem.functionspace(space.mesh, points))
    integrals = [ufl.inner(u, v) * domain.dx(), fix_quadrature(ufl.inner(samples, v) * domain.dx())]
    mass, moments = compiled(domain.comm, fem.form, integrals)

    matrix, load = dolfinx.fem.petsc.assemble_matrix(mass), fem.assemble_vector(moments)
    matrix.assemble()
    load.scatter_reverse(la.InsertMode.add)
    (solver := BlockSolver(matrix, _MASS_SOLVER)).update()
    result, owned = new_function(space, name), owned_size(space)
    result.x.array[:owned] = solver.solve(load.array[:owned, None])[:, 0]
    result.x.scatter_forward()
    return result
