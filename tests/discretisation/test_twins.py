"""`enriched`, against closed forms."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from ufl import ds, dx, grad, inner

import closed_forms
import fenics_inverse as fi
from closed_forms import CASES, ring
from fenics_inverse.pde.restating.wall import wall_displacement

QUICK = "lit_disk", "cylinder", "darcy", "interior_penalty", "helmholtz", "drum", "thick_tube"
EACH = [pytest.param(c, marks=[] if c.__name__ in QUICK else pytest.mark.slow) for c in CASES]


def size(model, data):
    return np.sqrt(MPI.COMM_WORLD.allreduce(np.sum(model.layout.flatten(data) ** 2)))


def gap(model, truth, exact):
    flatten = model.layout.flatten
    return size(model, model.layout.restore(flatten(model.predict(truth)) - flatten(exact)))


@pytest.mark.parametrize("case", EACH)
def test_the_twin_removes_most_of_the_error(case):
    model, truth, exact = case()
    twin = fi.enriched(model)
    assert (twin.parameters, twin.layout.shape) == (model.parameters, model.layout.shape)
    assert gap(twin, truth, exact) < 0.2 * gap(model, truth, exact)


@pytest.mark.parametrize("case", [closed_forms.lit_disk, closed_forms.interior_penalty])
def test_a_twin_has_derivatives(case):
    assert fi.check_derivatives(fi.enriched(case()[0])).adjoint_error < 1e-9


def volume(domain):
    moves = wall_displacement(domain)
    stretch = 1 if moves is None else ufl.det(ufl.Identity(domain.dim) + grad(moves))
    form = fi.toolkit.compile_form(stretch * domain.dx())
    return domain.comm.allreduce(dolfinx.fem.assemble_scalar(form))


def test_the_wall_is_known_or_told_by_its_angles():
    assert volume(fi.refine(fi.disk(size=0.4))) == pytest.approx(np.pi, rel=1e-4)
    assert volume(fi.Domain(fi.disk(size=0.4).mesh)) == pytest.approx(np.pi, rel=1e-3)
    assert volume(fi.Domain(fi.ball(size=0.4).mesh)) == pytest.approx(4 * np.pi / 3, rel=4e-3)


@pytest.mark.parametrize("dim", [2, 3])
def test_corners_and_shallow_kinks_stay(dim):
    roof = fi.box([-1] * dim, [1] * dim, [6] * dim)
    x = roof.mesh.geometry.x
    x[:, dim - 1] *= 1 - 0.1 * abs(x[:, 0])
    assert wall_displacement(roof) is None


def string(source, **options):
    domain = fi.box([0], [1], [4])
    k, V = fi.Parameter("k", domain, 1.0), domain.space("P", 1)
    options = {"dirichlet": [fi.Dirichlet(0.0)], "observe": fi.PointValues([0.4]), **options}
    return fi.ForwardModel(lambda u, v: (k * u.dx(0) * v.dx(0) - source(V) * v) * dx, V, **options)


def test_a_dirac_is_made_again_for_the_higher_degree():
    model = string(lambda V: fi.dirac(V, [0.35]))
    points = fi.ForwardModel(
        lambda u, v: u.dx(0) * v.dx(0) * dx,
        fi.box([0], [1], [4]).space("P", 2),
        sources=fi.PointSources([0.35]),
        dirichlet=[fi.Dirichlet(0.0)],
        observe=fi.PointValues([0.4]),
    )
    assert fi.enriched(model).predict() == pytest.approx(points.predict())


def test_models_from_a_loop_keep_their_own_variables():
    domain = fi.box([0], [1], [4])
    k = fi.Parameter("k", domain, 1.0)
    models = {
        str(load): fi.ForwardModel(
            lambda u, v: (k * u.dx(0) * v.dx(0) - load * v) * dx,  # noqa: B023
            domain.space("P", 1),
            dirichlet=[fi.Dirichlet(0.0)],
            observe=fi.PointValues([0.4]),
        )
        for load in (1, 2)
    }
    twin = fi.enriched(
        fi.Reparametrised(fi.JointModel(models), {"k": 2 * fi.Parameter("h", domain, 1.0)})
    )
    assert [own.item() for own in twin.predict().values()] == pytest.approx([0.06, 0.12])


def test_a_function_that_now_gives_another_model_is_named():
    loads = [1.0]
    model = string(lambda _: loads[0])
    loads[0] = 2.0
    with pytest.raises(ValueError, match="now give another one"):
        fi.enriched(model)


def test_what_cannot_be_carried_over_is_named():
    with pytest.raises(ValueError, match="LinearModel has no form"):
        fi.enriched(fi.LinearModel(np.eye(1), fi.Parameter("p", fi.box([0], [1], [1]), 1.0)))
    V = fi.box((0, 0), (1, 1), (2, 2)).space("P", 1)
    corner = dolfinx.fem.locate_dofs_geometrical(V, lambda x: x[0] + x[1] < 1e-9)
    pinned = fi.ForwardModel(
        lambda u, v: (inner(grad(u), grad(v)) - v) * dx,
        V,
        dirichlet=[dolfinx.fem.dirichletbc(0.0, corner, V)],
        observe=fi.PointValues([(1, 1)]),
    )
    with pytest.raises(ValueError, match="DirichletBC is not on whole facets"):
        fi.enriched(pinned)


def test_split_cells_keep_tags_regions_sources_and_histories():
    def model(cells):
        domain = fi.box((0, 0), (1, 1), (cells, cells))
        domain.tag_cells({"core": fi.Block((0, 0), (0.5, 1))})
        k = fi.Parameter("k", fi.Regions(domain, ["core", "rest"], cells=True), [1.0, 3.0])
        leak = fi.Parameter("leak", domain.part("top").space("DG", 0), 2.0)
        power = fi.Parameter("power", fi.box([0], [1], [2]).space("P", 1), lambda t: t[0])

        def residual(u, v, t, q):
            lumped = dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
            inside = fi.Dt(u) * v * lumped + k * inner(grad(u), grad(v)) * k.space.measure
            return inside + leak * u * v * domain.ds("top") - power(t) * q * v * ds

        return fi.TransientModel(
            residual,
            domain.space("P", 1),
            times=np.linspace(0, 1, 1 + cells),
            observation_times=[0.5, 1.0],
            initial=0.0,
            sources=[1.0, lambda x: np.sin(3 * x[0])],
            observe=fi.Functionals(lambda u, side: u * domain.ds(side), ["left", "top"]),
        )

    coarse, exact = model(4), model(48).predict()
    assert gap(fi.enriched(coarse), {}, exact) < 0.15 * gap(coarse, {}, exact)


def test_fluorescence_is_excited_by_a_twin_too():
    def problem(size):
        body = fi.disk(10, size=size)
        optodes = (fi.Optodes(body, ring(3, 10, turn), width=0.5) for turn in (0, 0.5))
        tissue = fi.Optics(absorption=0.02, scattering=1.0)
        return fi.FDOT(*optodes, excitation=tissue, boundary_factor=2.0).model

    truth = {"yield": lambda x: 0.1 + 0.005 * x[0]}
    coarse, exact = problem(2.0), problem(0.15).predict(truth)
    assert gap(fi.enriched(coarse), truth, exact) < 0.2 * gap(coarse, truth, exact)


@pytest.mark.parametrize("case", [closed_forms.heated_disk, closed_forms.nonlinear_bar])
def test_refining_by_the_map_lowers_the_error(case):
    model, truth, exact = case()
    result = fi.reconstruct(model, exact, noise=fi.Noise(of_rms=0.1), trust_noise=True, check=False)
    finer = fi.refined(model, fi.error_map(model, result))
    assert finer.parameters == model.parameters
    assert gap(finer, truth, exact) < 0.5 * gap(model, truth, exact)
    assert fi.check_derivatives(finer).adjoint_error < 1e-9


def test_the_map_lies_where_the_state_bends_and_the_data_see():
    domain = fi.box((0, 0), (4, 1), (24, 6))
    k, x = fi.Parameter("k", domain, 1.0, positive=True), ufl.SpatialCoordinate(domain.mesh)
    bumps = sum(ufl.exp(-30 * ((x[0] - at) ** 2 + (x[1] - 0.5) ** 2)) for at in (0.5, 3.5))
    model = fi.ForwardModel(
        lambda u, v: (k * inner(grad(u), grad(v)) - bumps * v) * dx,
        domain.space("P", 1),
        dirichlet=[fi.Dirichlet(0.0)],
        observe=fi.PointValues(0.5 + ring(5, 0.2)),
    )
    result = fi.laplace(
        model, model.predict(), noise=fi.Noise(of_rms=0.1), prior=fi.Gaussian(deviation=1)
    )
    shares = fi.error_map(model, result)
    owned = shares.function_space.dofmap.index_map.size_local
    is_near = shares.function_space.tabulate_dof_coordinates()[:owned, 0] < 1
    assert domain.comm.allreduce(shares.x.array[:owned] @ is_near) > 0.9


def test_a_source_that_is_made_for_any_degree_is_raised_with_the_state():
    domain, degrees = fi.box([0], [1], [4]), []

    def make(degree):
        degrees.append(degree)
        return fi.interpolate(lambda x: x[0] ** 2, domain.space("P", degree))

    model = fi.ForwardModel(
        lambda u, v, q: (u - q) * v * dx,
        domain.space("P", 1),
        sources=[fi.toolkit.for_any_degree(make)],
        observe=fi.PointValues([0.4]),
    )
    assert (fi.enriched(model).predict().item(), degrees) == (pytest.approx(0.16), [1, 2])


def test_a_residual_may_name_a_variable_that_has_no_value_yet():
    def residual(u, v):
        return (u - (1 if is_first else later)) * v * dx

    is_first, space = True, fi.box([0], [1], [4]).space("P", 1)
    model = fi.ForwardModel(residual, space, observe=fi.PointValues([0.4]))
    later = 2
    assert fi.enriched(model).predict().item() == pytest.approx(1)
