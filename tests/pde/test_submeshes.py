"""Fields on meshes from DOLFINx's own `create_submesh`. These also run on several ranks."""

from mpi4py import MPI

import dolfinx
import pytest
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from ufl import grad, inner

import fenics_inverse as fi

CELLS = dolfinx.mesh.CellType
TOTAL = fi.Functionals(lambda u: u * ufl.SpatialCoordinate(u.function_space.mesh)[1] * ufl.dx)


def cut(mesh, kind, inside):
    """A submesh, its entity map, and the measure that a DOLFINx program integrates it with."""
    dim = mesh.topology.dim - (kind == "ds")
    locate = dolfinx.mesh.locate_entities_boundary if kind == "ds" else dolfinx.mesh.locate_entities
    entities = locate(mesh, dim, inside)
    tags = dolfinx.mesh.meshtags(mesh, dim, entities, 1)
    measure = ufl.Measure(kind, mesh, 1, subdomain_data=tags)
    return *dolfinx.mesh.create_submesh(mesh, dim, entities)[:2], measure


def square(cell=CELLS.triangle):
    return dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4, cell)


def cube():
    return dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 2)


def right(x):
    return x[0] > 0.99


def profile(x):
    return 1 + x[1] ** 2 + 3 * x[2]


def screened(u, v, dx):
    return (inner(grad(u), grad(v)) + u * v - v) * dx


@pytest.mark.parametrize(
    ("make", "kind", "inside", "over"),
    [
        (square, "ds", right, None),
        (square, "ds", lambda x: x[0] > -1, lambda mesh: ufl.ds(mesh)),
        (square, "dx", lambda x: x[0] > 0.49, lambda mesh: cut(mesh, "ds", right)[2]),
        (lambda: square(CELLS.quadrilateral), "dx", lambda x: x[0] > 0.49, None),
        pytest.param(cube, "ds", right, None, marks=pytest.mark.slow),
    ],
)
def test_a_parameter_on_a_submesh_gives_what_dolfinx_gives(make, kind, inside, over):
    mesh = make()
    submesh, entity_map, measure = cut(mesh, kind, inside)
    V, measure = fem.functionspace(mesh, ("P", 1)), over(mesh) if over else measure
    h = fi.Parameter("h", fem.functionspace(submesh, ("P", 2)), profile)

    def residual(u, v):
        return screened(u, v, ufl.dx(mesh)) + h * u * v * measure

    model = fi.ForwardModel(residual, V, observe=TOTAL)
    system = ufl.system(residual(ufl.TrialFunction(V), ufl.TestFunction(V)))
    direct = {"ksp_type": "preonly", "pc_type": "lu"}
    u = LinearProblem(
        *system, entity_maps=[entity_map], petsc_options=direct, petsc_options_prefix="plain"
    ).solve()
    expected = mesh.comm.allreduce(fem.assemble_scalar(fem.form(TOTAL.functional(u))))
    assert model.predict().item() == pytest.approx(expected, rel=1e-10)
    check = fi.check_derivatives(model)
    assert check.taylor_rate > 1.9 and check.adjoint_error < 1e-10


def test_a_multiplier_a_source_and_a_boundary_value_may_live_on_a_submesh():
    mesh = square()
    V, (wall, _, ds) = fem.functionspace(mesh, ("P", 1)), cut(mesh, "ds", right)
    W = fem.functionspace(wall, ("P", 1))
    weakly = fi.ForwardModel(
        lambda u, v, g: screened(u[0], v[0], ufl.dx(mesh)) + (u[1] * v[0] + (u[0] - g) * v[1]) * ds,
        (V, W),
        sources=[fi.interpolate(profile, W)],
        observe=fi.PointValues([(0.3, 0.6)]),
    )
    for value in (profile, fi.Parameter("g", W, profile)):
        strongly = fi.ForwardModel(
            lambda u, v: screened(u, v, ufl.dx),
            V,
            dirichlet=[fi.Dirichlet(value, right)],
            observe=fi.PointValues([(0.3, 0.6)]),
        )
        assert weakly.predict() == pytest.approx(strongly.predict(), rel=1e-10)


def test_what_is_no_part_or_too_small_a_part_is_refused():
    mesh = square()
    V, moved = fem.functionspace(mesh, ("P", 1)), cut(mesh, "ds", right)[0]
    moved.geometry.x[:, 0] += 1
    for other, words in [
        (cut(mesh, "ds", right)[0], "beyond that part"),
        (moved, "Domain.part"),
        (square(), "Domain.part"),
    ]:
        h = fi.Parameter("h", fem.functionspace(other, ("P", 1)), 1.0)
        with pytest.raises(ValueError, match=words):
            fi.ForwardModel(
                lambda u, v, h=h: screened(u, v, ufl.dx) + h * u * v * ufl.ds(mesh),
                V,
                observe=TOTAL,
            )


def test_a_derivative_along_facets_is_refused():
    wall, _, ds = cut(mesh := square(), "ds", right)
    h = fi.Parameter("h", fem.functionspace(wall, ("P", 1)), profile)
    with pytest.raises(ValueError, match="'h' lives on facets"):
        fi.ForwardModel(
            lambda u, v: screened(u, v, ufl.dx) + h.dx(1) * v * ds,
            fem.functionspace(mesh, ("P", 1)),
            observe=TOTAL,
        )
