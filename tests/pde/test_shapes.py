"""Displaced models against the same models on moved meshes."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import pyvista
import ufl
from specimens import check, moved_copy
from ufl import avg, div, dot, dS, ds, dx, grad, inner, jump

import fenics_inverse as fi
from fenics_inverse.solvers.solver import SolveError


def bend(x, size=0.15):
    return [size * x[1] * (1 - x[0] ** 2), size * (x[0] * x[1] - 0.5 * x[0]), *size * x[2:] * x[0]]


def penalised(domain, points, **options):
    """Interior penalties, a Robin wall and a wind, with every kind of size."""
    mesh = domain.mesh
    x, n, h = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh), ufl.CellDiameter(mesh)
    tau = avg(20 / h + 1 / ufl.Circumradius(mesh)) + avg(ufl.FacetArea(mesh)) / avg(
        ufl.CellVolume(mesh)
    )

    def residual(u, v):
        form = (inner(grad(u), grad(v)) + u.dx(0) * v - x[0] * x[1] * v) * dx
        form += ((1 + x[0]) * tau * jump(u) * jump(v) - dot(avg(grad(u)), jump(v, n))) * dS
        return form + (u - n[0] * x[1]) * v * ds

    sources, observe = (
        fi.PointSources(points[:1]),
        fi.PointValues(points, lambda u: x[0] * grad(u) + u * x),
    )
    return fi.ForwardModel(
        residual, domain.space("DG", 1), sources=sources, observe=observe, **options
    )


def porous(domain, points, **options):
    x, n = ufl.SpatialCoordinate(domain.mesh), ufl.FacetNormal(domain.mesh)

    def residual(state, tests):
        (q, p), (w, r) = state, tests
        return (inner(q, w) - p * div(w) - div(q) * r) * dx + x[0] * dot(w, n) * domain.ds(
            ["left", "top"]
        )

    spaces, walls = (domain.space("RT", 1), domain.space("DG", 0)), [fi.Dirichlet(0.0, "bottom")]
    observe = fi.Functionals(lambda s: [dot(s[0], n) * domain.ds("top"), s[1] * dx])
    return fi.ForwardModel(residual, spaces, dirichlet=walls, observe=observe, **options)


def cooling(domain, points, **options):
    x = ufl.SpatialCoordinate(domain.mesh)
    return fi.TransientModel(
        lambda u, v, t: (fi.Dt(u) * v + (1 + u**2) * inner(grad(u), grad(v))) * dx,
        domain.space("P", 2),
        times=[0, 0.1, 0.2],
        initial=x[0] * x[1],
        dirichlet=lambda t: [fi.Dirichlet(t * x[1], "left")],
        observe=fi.Reactions(["left"]),
        **options,
    )


@pytest.mark.parametrize(
    ("build", "dim"),
    [(penalised, 2), (porous, 2), (cooling, 2), pytest.param(penalised, 3, marks=pytest.mark.slow)],
)
def test_a_displaced_model_equals_the_model_on_the_moved_mesh(build, dim):
    domain, other = (fi.box([0] * dim, [1] * dim, [4, 3, 2][:dim]) for _ in range(2))
    field = fi.interpolate(lambda x: bend(x[:dim]), domain.space("P", 1, (dim,)))
    size, points = (
        fi.Parameter("size", domain, 1.0),
        np.array([(0.31, 0.42, 0.2), (0.8, 0.71, 0.6)])[:, :dim],
    )
    model = build(domain, points, displacement=size * field)
    moved = build(moved_copy(other, lambda x: bend(x[:dim])), points + fi.values_at(field, points))
    assert model.predict() == pytest.approx(moved.predict(), rel=1e-10, abs=1e-12)
    check(model)


def wall(domain, displacement, degree=1):
    """Currents go in along the top, where the potential is read. The bottom is grounded."""
    return fi.ForwardModel(
        lambda u, v, current: inner(grad(u), grad(v)) * dx - current * v * domain.ds("top"),
        domain.space("P", degree),
        sources=[1.0, lambda x: np.cos(np.pi * x[0] / 2), lambda x: np.cos(np.pi * x[0])],
        dirichlet=[fi.Dirichlet(0.0, "bottom")],
        observe=fi.PointValues([(x, 0.5) for x in np.linspace(0, 2, 15)]),
        displacement=displacement,
    )


def corroded():
    domain = fi.box((0, 0), (2, 0.5), (16, 4))
    loss = fi.Parameter("loss", domain.part("bottom").space("P", 1), 0.0)
    return wall(domain, fi.extension(domain, {"bottom": ufl.as_vector([0, loss])}, fixed="top"))


def test_an_extension_of_a_field_on_the_boundary():
    model = corroded()
    assert model.route == "fast"
    assert model.predict({"loss": 0.2})[0] == pytest.approx(0.3, rel=1e-5)
    check(model, {"loss": lambda x: 0.1 * np.sin(x[0])})
    with pytest.raises(SolveError, match="inside out"):
        model.predict({"loss": 0.6})


def test_a_step_that_inverts_a_cell_is_rejected():
    domain = fi.box((0, 0), (2, 0.5), (8, 2))
    root = fi.Parameter("root", domain, 0.05)  # the first step is far too long
    y = ufl.SpatialCoordinate(domain.mesh)[1]
    model = wall(domain, ufl.as_vector([0, root**2 * (1 - 2 * y)]))
    data = wall(fi.box((0, 0.4), (2, 0.5), (30, 3)), None).predict()
    result = fi.reconstruct(model, data, noise=fi.Noise(relative=0.05, floor=0.05))
    assert result["root"] ** 2 == pytest.approx(0.4, abs=0.01)


def test_a_profile_is_recovered_and_drawn_saved_and_written_on_the_moved_body(tmp_path):
    def profile(x):
        return 0.2 * np.exp(-(((x[0] - 0.9) / 0.4) ** 2))

    fine = moved_copy(
        fi.box((0, 0), (2, 0.5), (37, 9)), lambda x: [0 * x[0], profile(x) * (1 - 2 * x[1])]
    )
    noise, model = fi.Noise(of_rms=0.002), corroded()
    data = noise.add_to(wall(fine, None, degree=2).predict())
    result = fi.laplace(
        model, data, noise=noise, prior=fi.Matern(deviation=0.1, length=1.0), correct=True
    )
    places = np.column_stack([np.linspace(0, 2, 9), np.zeros(9)])
    assert fi.values_at(result.displacement, places)[:, 1] == pytest.approx(
        profile(places.T), abs=0.015
    )
    folder = model.unknowns.comm.bcast(tmp_path)
    fi.write_report(result, folder, save=True)
    body = pyvista.read(folder / "result.vtu")
    assert body.points[abs(body.points[:, 0] - 1) < 1e-3, 1].min() == pytest.approx(
        profile([1]), abs=0.015
    )
    loaded = fi.load_result(folder / "result.h5")
    assert fi.values_at(loaded.displacement, places) == pytest.approx(
        fi.values_at(result.displacement, places)
    )
    finer = fi.refined(model, fi.error_map(model, result))
    assert finer.predict(result.values) == pytest.approx(result.predicted, abs=5e-3)


def test_an_extension_of_numbers_leaves_pinned_points_and_other_walls():
    disk = fi.box((0, 0), (1, 1), (8, 8))
    shift, size = (
        fi.Parameter("shift", disk, (0.1, 0.05)),
        fi.Parameter("size", disk, 0.1, positive=True),
    )
    moves = {"right": shift + (size - 0.3) * ufl.FacetNormal(disk.mesh)}
    d = fi.interpolate(fi.extension(disk, moves, pinned=[(0.8, 0.45)]), disk.space("P", 1, (2,)))
    found = fi.values_at(d, [(1, 0.5), (0.8, 0.45), (0.5, 1)])
    assert found == pytest.approx(np.array([(-0.1, 0.05), (0, 0), (0, 0)]), abs=1e-6)
    with pytest.raises(ValueError, match="affine"):
        fi.extension(disk, {"right": size * shift})


def test_mistakes_are_named():
    domain = fi.box((0, 0), (2, 0.5), (4, 2))
    with pytest.raises(ValueError, match="vector with 2 entries"):
        wall(domain, fi.Parameter("size", domain, 0.1))
    with pytest.raises(ValueError, match="`extension`"):
        wall(domain, fi.Parameter("loss", domain.part("bottom").space("P", 1, (2,))))
    shift = fi.Parameter("shift", domain, (0.0, 0.0))
    with pytest.raises(ValueError, match="only Dirichlet values of 0"):
        fi.ForwardModel(
            lambda u, v: inner(u, v) * dx,
            domain.space("RT", 1),
            dirichlet=[fi.Dirichlet((1.0, 0.0))],
            observe=fi.PointValues([(1, 0.2)]),
            displacement=shift,
        )
    with pytest.raises(ValueError, match="tear"):
        wall(domain, fi.Parameter("pieces", domain.space("DG", 0, (2,))))


def test_squares_are_extended_into_and_keep_a_stated_rule():
    mesh = dolfinx.mesh.create_unit_square(
        MPI.COMM_WORLD, 3, 3, dolfinx.mesh.CellType.quadrilateral
    )
    domain = fi.Domain(mesh)
    rise = fi.Parameter("rise", domain, 0.0)

    def sheared(displacement):
        return fi.ForwardModel(
            lambda u, v: (
                (inner(grad(u), grad(v)) - v[1]) * dx + 1e4 * div(u) * div(v) * dx(degree=1)
            ),
            domain.space("P", 1, (2,)),
            dirichlet=[fi.Dirichlet(0.0, lambda x: x[0] < 1e-9)],
            observe=fi.PointValues([(0.9, 0.5)]),
            displacement=displacement,
        )

    moved = sheared(fi.extension(domain, {lambda x: x[1] > 0.999: ufl.as_vector([0, rise])}))
    assert moved.predict() == pytest.approx(sheared(None).predict(), abs=1e-9)
