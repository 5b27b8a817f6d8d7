"""Several experiments, bounds, and the misfit's Hessian."""

import warnings

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem
from petsc4py import PETSc
from scipy import optimize
from ufl import ds, dx, grad, inner

import fenics_inverse as fi
from fenics_inverse.algebra.operators import vector

TRUTH = {"k": fi.Phantom(1.0, (fi.Block([0.3], [0.6]), 3.0))}
NOISE = {"warm": fi.Noise(absolute=2e-3), "waves": fi.Noise(absolute=2e3)}


def experiments(cells, comm=MPI.COMM_WORLD, **bounds):
    """On two meshes, one real and one complex, in units a million apart."""
    U, V = (fi.box([0], [1], [n], comm=comm).space("P", 1) for n in (cells, cells + 17))
    first, second = (fi.Parameter("k", W, 1.0, **(bounds or {"positive": True})) for W in (U, V))
    sensors = fi.PointValues(np.linspace(0, 1, 80))
    warm = fi.ForwardModel(
        lambda u, v: (0.01 * inner(grad(u), grad(v)) + (first * u - 1) * v) * dx, U, observe=sensors
    )
    waves = fi.ForwardModel(
        lambda u, v: (
            (second * inner(grad(u), grad(v)) - 20 * inner(u, v)) * dx + inner(5j * u - 1e6, v) * ds
        ),
        V,
        observe=sensors,
        dtype=complex,
    )
    return fi.JointModel({"warm": warm, "waves": waves})


@pytest.fixture(scope="module")
def data():
    return fi.Noise(absolute={"warm": 2e-3, "waves": 2e3}).add_to(experiments(301).predict(TRUTH))


def test_each_part_predicts_as_it_does_alone():
    joint, values = experiments(20), {"k": lambda x: 1 + x[0]}
    for name, part in joint.predict(values).items():
        assert part == pytest.approx(joint.models[name].predict(values), rel=1e-11)
    assert fi.check_derivatives(joint, values, hessian=True).adjoint_error < 1e-11


def test_each_experiment_gets_its_own_level(data, tmp_path):
    result = fi.reconstruct(experiments(100), data)
    assert result.converged
    assert result.group_levels == pytest.approx({"warm": 2e-3, "waves": 2e3}, rel=0.25)
    assert fi.relative_error(result["k"], TRUTH["k"]) < 0.1
    fi.save_result(result, path := MPI.COMM_WORLD.bcast(tmp_path / "joint.h5"))
    assert np.array_equal(fi.load_result(path).data["waves"], data["waves"])
    fi.plot_fit(result, show=False)


@pytest.mark.filterwarnings("ignore:One datum is a gross")
def test_continuation_and_an_outlier(data):
    joint = experiments(100)
    first = fi.reconstruct(joint.models["warm"], data["warm"], noise=NOISE["warm"])
    dirty = data | {"waves": data["waves"] + 1e5 * (np.arange(80) == 9)}
    result = fi.reconstruct(joint, dirty, noise=NOISE, start=first.values)
    assert result.outliers == [("waves", 0, 9)]
    assert fi.relative_error(result["k"], TRUTH["k"]) < 0.1


def test_mistakes_are_named(data):
    joint = experiments(20)
    with pytest.raises(ValueError, match="by the names"):
        fi.reconstruct(joint, {"warm": data["warm"]})
    with pytest.raises(ValueError, match="not indices"):
        fi.reconstruct(joint, data, mask=2)
    with pytest.raises(ValueError, match="shape or bounds"):
        fi.JointModel({"a": joint, "b": experiments(20, bounds=(0.5, 4))})
    short = fi.LinearModel(
        np.ones((1, 5)), fi.Parameter("k", fi.box([0], [0.5], [4]).space("P", 1), 1, positive=True)
    )
    with pytest.raises(ValueError, match="does not cover"):
        fi.JointModel({"a": short, "b": joint})


@pytest.mark.parametrize("bounds", [(0.9, 3.1), (-1, 3.1), (0.5, None), (None, 4)])
def test_bounds_hold(data, bounds):
    model = experiments(100, bounds=bounds).models["warm"]
    assert fi.check_derivatives(model, hessian=True).hessian_rate > 2.8
    seen = []
    result = fi.reconstruct(
        model, data["warm"], noise=NOISE["warm"], callback=lambda _, v: seen.extend(v["k"].x.array)
    )
    assert (bounds[0] or -np.inf) <= min(seen) <= max(seen) <= (bounds[1] or np.inf)
    assert result.converged
    assert fi.relative_error(result["k"], TRUTH["k"]) < 0.1


def test_values_on_and_beyond_a_bound(data):
    model, free = experiments(100, bounds=(1, 3)).models["warm"], experiments(100).models["warm"]
    assert model.predict(TRUTH) == pytest.approx(free.predict(TRUTH), rel=1e-13)
    with warnings.catch_warnings(action="ignore"):
        result = fi.reconstruct(model, data["warm"], noise=NOISE["warm"])  # from the bound itself
    assert fi.relative_error(result["k"], TRUTH["k"]) < 0.1
    with pytest.raises(ValueError, match="outside its bounds, 1 to 3"):
        model.predict({"k": 3.1})
    with pytest.raises(ValueError, match="no room"):
        experiments(20, bounds=(2, 1))


def two_numbers(comm):
    domain = fi.box([0], [1], [12], comm=comm)
    k, leak = fi.Parameter("k", domain, 1.0, positive=True), fi.Parameter("leak", domain, 1.0)
    model = fi.ForwardModel(
        lambda u, v: (k * inner(grad(u), grad(v)) - v) * dx + leak * u * v * ds,
        domain.space("P", 2),
        observe=fi.PointValues([0.0, 0.2, 0.5]),
    )
    x = np.array([0.0, 0.2, 0.5])
    return fi.Misfit(model, x * (1 - x) / (2 * 0.4) + 1 / (2 * 3.0), fi.Noise(absolute=0.01))


def test_newton_from_scipy():
    misfit = two_numbers(MPI.COMM_SELF)
    x, change, h = misfit.model.pack(), np.array([0.3, -0.7]), 1e-5
    differences = (misfit.gradient(x + h * change) - misfit.gradient(x - h * change)) / (2 * h)
    assert misfit.hessian_action(x, change) == pytest.approx(differences, rel=1e-7)
    fit = optimize.minimize(
        misfit.value_and_gradient, x, jac=True, hessp=misfit.hessian_action, method="trust-ncg"
    )
    assert fit.x == pytest.approx([np.log(0.4), 3.0], rel=1e-5)


def test_newton_from_tao():
    misfit, tao = two_numbers(MPI.COMM_WORLD), PETSc.TAO().create()
    tao.setType("ntr")
    misfit.attach(tao)
    tao.solve(x := vector(MPI.COMM_WORLD, misfit.model.pack()))
    assert misfit.model.unpack(x.array_r)["leak"] == pytest.approx(3.0, rel=1e-5)


def test_regions_in_another_order_are_not_shared():
    square = fi.box((0, 0), (1, 1), (2, 2))
    one, other = (
        fi.LinearModel(np.eye(2), fi.Parameter("r", fi.Regions(square, tags)))
        for tags in (["left", "right"], ["right", "left"])
    )
    with pytest.raises(ValueError, match="its regions"):
        fi.JointModel({"a": one, "b": other})


def test_the_hessian_follows_a_constant():
    domain = fi.box([0], [1], [4], comm=MPI.COMM_SELF)
    k, c = fi.Parameter("k", domain, 1.0), fem.Constant(domain.mesh, 1.0)
    model = fi.ForwardModel(
        lambda u, v: (u - c * k**2) * v * dx, domain.space("P", 1), observe=fi.PointValues([0.5])
    )
    misfit = fi.Misfit(model, [0.0], fi.Noise(absolute=1.0))
    for c.value in (1.0, 2.0):
        assert misfit.hessian_action(np.ones(1), np.ones(1)) == pytest.approx(6 * c.value**2)


@pytest.mark.slow
def test_an_experiment_that_can_be_fitted_exactly_does_not_take_all_the_weight():
    """Boreholes beside surface heat flows, which shallow sources can match whatever their noise."""
    wells = [(2600, 2900), (7300, 3100), (4900, 5300), (3100, 7600), (7700, 7200)]
    deep = [(x, y, -z) for x, y in wells for z in range(200, 3001, 200)]
    top = [(x, y, 0) for x in np.linspace(700, 9300, 9) for y in np.linspace(700, 9300, 9)]

    def rock(n):
        domain = fi.box((0, 0, -5000), (1e4, 1e4, 0), (n, n, n // 2))
        q, flux = fi.Parameter("q", domain.space("P", 1), 2e-6), fi.Parameter("flux", domain, 0.05)

        def residual(u, v):
            return fi.forms.diffusion(u, v, 2.5, source=q) - flux * v * domain.ds("bottom")

        kinds = {"T": fi.PointValues(deep), "flow": fi.PointValues(top, lambda u: -2.5 * u.dx(2))}
        V, surface = domain.space("P", 2), [fi.Dirichlet(283.15, "top")]
        return fi.JointModel(
            {
                k: fi.ForwardModel(residual, V, dirichlet=surface, observe=o)
                for k, o in kinds.items()
            }
        )

    granite = fi.Phantom(1e-6, (fi.Sphere((5600, 4400, -2500), 1500), 8e-6))
    noise = fi.Noise(absolute={"T": 0.02, "flow": 1e-4})
    data = noise.add_to(rock(14).predict({"q": granite, "flux": 0.03}))
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = fi.reconstruct(rock(12), data)
    is_said = any("nearly all the data of 'flow'" in str(note.message) for note in caught)
    assert MPI.COMM_WORLD.bcast(is_said)
    assert result.group_levels["T"] == pytest.approx(0.02, rel=0.3)
    assert 3e-5 < result.group_levels["flow"] < 3e-4
    assert result["flux"] == pytest.approx(0.03, rel=0.02)
    least = fi.UnknownNoise(noise, at_least=True)  # as the refusal of one for each advises
    assert fi.reconstruct(rock(6), data, noise=least).noise_level >= 0.0138
