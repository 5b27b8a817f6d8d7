"""Gaussian priors and the Laplace approximation, against dense algebra and closed forms."""

import math

from mpi4py import MPI

import numpy as np
import pytest
import pyvista
import ufl
from dolfinx import fem
from ufl import ds, dx, grad, inner

import fenics_inverse as fi
from fenics_inverse.priors import whitening

WORLD, CELLS = MPI.COMM_WORLD, 60
NODES, SENSORS = np.linspace(0, 1, CELLS + 1), np.linspace(0.03, 0.6, 25)
PRIOR, NOISE = fi.Matern(length=0.3, deviation=2.0, mean=1.0), fi.Noise(absolute=0.01)


def rod(cells=CELLS, sensors=SENSORS, comm=WORLD):
    V = fi.box([0], [1], [cells], comm=comm).space("P", 1)
    f = fi.Parameter("f", V)
    return fi.ForwardModel(
        lambda u, v: fi.forms.diffusion(u, v, 0.01, 1.0, f), V, observe=fi.PointValues(sensors)
    )


def dense_rod():
    """The same model and prior from the textbook's matrices: J, C and the weights of an integral."""
    h, ends = 1 / CELLS, np.diag(1.0 * np.isin(NODES, (0, 1)))
    beside, eye = np.eye(CELLS + 1, k=1) + np.eye(CELLS + 1, k=-1), np.eye(CELLS + 1)
    K, M, kappa = (
        (2 * eye - ends - beside) / h,
        h * (4 * eye - 2 * ends + beside) / 6,
        math.sqrt(12) / 0.3,
    )
    inverse = np.linalg.inv(K + kappa**2 * M + kappa * (math.sqrt(2) - 1) * ends)
    hats = np.maximum(1 - abs(SENSORS[:, None] - NODES) / h, 0)
    return (
        hats @ np.linalg.solve(0.01 * K + M, M),
        4 * 4 * kappa**3 * inverse @ M @ inverse,
        M.sum(0),
    )


def test_hippylibs_integrated_variance():
    V = fi.box((0, 0), (1, 1), (64, 64), comm=MPI.COMM_SELF).space("P", 1)
    prior = fi.Matern.from_coefficients(0.1, 0.5, [[1.25, 0.75], [0.75, 1.25]])
    factor = prior.factor(fi.Parameter("m", V), slice(None))
    mass = fem.assemble_matrix(fem.form(ufl.TrialFunction(V) * ufl.TestFunction(V) * dx)).to_scipy()
    blocks = (
        prior.deviation * factor.apply(np.eye(4225, 65, -first)) for first in range(0, 4225, 65)
    )
    assert sum(np.sum(block * (mass @ block)) for block in blocks) == pytest.approx(
        1.80088, abs=1e-4
    )


@pytest.mark.parametrize(
    ("cells", "element"),
    [([200], ("P", 1)), ([40] * 2, ("P", 1)), ([24] * 2, ("P", 2)), ([40] * 2, ("DG", 0))],
)
def test_the_deviation_is_as_stated_inside_and_at_the_wall(cells, element):
    dim = len(cells)
    m = fi.Parameter("m", fi.box([0] * dim, [1e3] * dim, cells).space(*element))
    places = [[500] * dim, [0] + [500] * (dim - 1), [0] * dim]
    deviations = np.sqrt(fi.values_at(fi.Matern(length=400, deviation=3).variance(m), places))
    assert deviations[0] == pytest.approx(3, rel=0.03)
    assert deviations[1:] == pytest.approx(3, rel=0.17)


def test_samples_have_the_stated_lengths_and_median():
    k = fi.Parameter("k", fi.box((0, 0), (3, 1), (60, 30)).space("P", 1), 5.0, positive=True)
    prior = fi.Matern(length=0.4, deviation=0.5, anisotropy=np.diag([16.0, 1.0]))
    places = [(1.1, 0.4), (1.9, 0.4), (1.1, 0.6)]
    logs = np.log([fi.values_at(one, places) for one in prior.samples(k, 1200)])
    assert logs.mean() == pytest.approx(np.log(5), abs=0.04)
    assert logs.std() == pytest.approx(0.5, rel=0.07)
    assert np.corrcoef(logs.T)[0, 1:] == pytest.approx(0.14, abs=0.09)


def test_a_linear_posterior_is_the_dense_one(tmp_path, monkeypatch):
    J, C, weights = dense_rod()
    data = J @ np.sin(7 * NODES) + 0.01 * np.random.default_rng(0).normal(size=25)
    covariance = np.linalg.inv(J.T @ J / 1e-4 + np.linalg.inv(C))
    mean, model = 1 + covariance @ J.T @ (data - J.sum(axis=1)) / 1e-4, rod()
    posterior, deviations = (
        fi.laplace(model, data, noise=NOISE, prior=PRIOR),
        np.sqrt(np.diag(covariance)),
    )
    assert fi.values_at(posterior["f"], NODES) == pytest.approx(mean, abs=1e-3)
    assert fi.values_at(posterior.deviation("f"), NODES) ** 2 == pytest.approx(
        deviations**2, rel=0.01
    )
    assert posterior.information_gain == pytest.approx(
        np.linalg.slogdet(np.eye(25) + J @ C @ J.T / 1e-4)[1] / 2, rel=1e-3
    )
    reach = 1.96 * np.array([-1, 1])
    total = posterior.interval(model.parameters["f"] * dx)
    assert total == pytest.approx(
        weights @ mean + reach * math.sqrt(weights @ covariance @ weights), rel=0.01
    )
    low, high = posterior.interval(rod(sensors=SENSORS[:2]))
    assert (high - low)[0] == pytest.approx(
        3.92 * np.sqrt(np.diag(J @ covariance @ J.T))[:2], rel=0.01
    )
    draws = np.array([fi.values_at(one["f"], NODES[::20]) for one in posterior.samples(1100)])
    assert draws.std(axis=0) == pytest.approx(deviations[::20], rel=0.08)

    fi.save_result(posterior, path := WORLD.bcast(tmp_path) / "posterior.h5")
    loaded = fi.load_result(path)
    assert fi.values_at(loaded.deviation("f"), NODES) == pytest.approx(deviations, rel=0.01)
    fi.plot_spectrum(loaded, show=False)
    fi.write_report(loaded, path.parent)
    assert pyvista.read(path.parent / "result.vtu")["deviation_f"].max() == pytest.approx(
        deviations.max(), rel=0.01
    )
    monkeypatch.setattr(whitening, "MOST_EXACT", 10)
    posterior = fi.laplace(model, data, noise=NOISE, prior=PRIOR)
    assert isinstance(posterior, fi.Posterior)
    sampled = posterior.deviation("f")
    assert fi.values_at(sampled, NODES) == pytest.approx(deviations, rel=0.06)


@pytest.mark.slow
def test_the_evidence_finds_the_prior_and_the_noise_behind_the_data():
    sensors, truth = np.linspace(0, 1, 400), fi.Matern(length=0.08, deviation=2e3)
    fine = rod(901, sensors, MPI.COMM_SELF)
    clean = fine.predict({"f": truth.samples(fine.parameters["f"], seed=3)[0]})
    result = fi.reconstruct(
        rod(300, sensors), fi.Noise(absolute=0.5).add_to(clean), prior=fi.Matern()
    )
    found = result.settings["prior"]["f"]
    assert (result.converged, result.stop_reason) == (True, "settled")
    assert result.noise_level == pytest.approx(0.5, rel=0.1)
    assert (found["length"], found["deviation"]) == pytest.approx((0.08, 2e3), rel=0.4)


def test_short_parameters_beside_a_field_in_a_nonlinear_model():
    domain = fi.box((0, 0), (1, 1), (8, 8))
    k, leak = (
        fi.Parameter("k", domain.space("DG", 0), 1.0, positive=True),
        fi.Parameter("leak", domain, 1.0, positive=True),
    )
    model = fi.ForwardModel(
        lambda u, v, q: k * inner(grad(u), grad(v)) * dx + (leak * u - q) * v * ds,
        domain.space("P", 1),
        sources=[lambda x: x[0], lambda x: 1 - x[1]],
        observe=fi.PointValues(np.random.default_rng(0).random((30, 2))),
    )
    data, field = (
        NOISE.add_to(model.predict({"k": 1.3, "leak": 2.0})),
        fi.Matern(length=0.7, deviation=0.5),
    )
    posterior = fi.laplace(
        model, data, noise=NOISE, prior={"k": field, "leak": fi.Gaussian(deviation=1.0)}
    )
    low, high = posterior.interval("leak", 0.999)
    assert 1.8 < low < 2 < high < 2.2
    assert posterior.interval(ufl.ln(leak) * dx, 0.999) == pytest.approx(
        np.log([low, high]), rel=1e-6
    )
    with pytest.raises(TypeError, match="'leak': Gaussian"):
        fi.laplace(model, data, noise=NOISE, prior=field)
    with pytest.raises(TypeError, match="not for this method"):
        fi.gauss_newton(model, data, noise=NOISE, prior=field)
    with pytest.warns(fi.ConvergenceWarning) if WORLD.rank == 0 else pytest.MonkeyPatch.context():
        fi.laplace(
            model,
            data,
            noise=NOISE,
            prior={"k": field, "leak": fi.Gaussian(deviation=1.0)},
            max_iterations=2,
        )


def test_edges_are_less_certain_than_plateaus():
    truth, sensors = fi.Phantom(1.0, (fi.Block([0.3], [0.6]), 2.0)), np.linspace(0, 1, 200)
    data = fi.Noise(absolute=0.003).add_to(rod(701, sensors).predict({"f": truth}))
    posterior, places = fi.laplace(rod(200, sensors), data), [0.1, 0.45, 0.85, 0.3, 0.6]
    deviations = fi.values_at(posterior.deviation("f"), places)
    errors = fi.values_at(posterior["f"], places[:3]) - [1, 2, 1]
    assert "edges held" in posterior.uncertainty["kind"]
    assert deviations[3:].min() > 3 * deviations[:3].max()
    assert (abs(errors) < 3 * deviations[:3]).all()
    assert deviations[:3].max() < 0.1


def test_neither_a_start_nor_a_namesake_changes_the_answer():
    model, data = rod(), np.linspace(1, 2, 25)
    prior = fi.Matern(length=0.3, deviation=2.0)
    cold, warm = (
        fi.laplace(model, data, noise=NOISE, prior=prior, start=s) for s in (None, {"f": 9.0})
    )
    assert warm["f"].x.array == pytest.approx(cold["f"].x.array, abs=0.05)
    with pytest.raises(ValueError, match="another 'f'"):
        cold.interval(rod().parameters["f"] * dx)


def test_a_loaded_result_says_why_it_has_no_interval_of_a_functional(tmp_path):
    path, prior = MPI.COMM_WORLD.bcast(tmp_path) / "a.h5", fi.Matern(length=0.3, deviation=1.0)
    model, data = fi.toy_problem()
    posterior = fi.laplace(model, data, noise=fi.Noise(absolute=0.002), prior=prior)
    assert posterior.seconds > posterior.history[-1].seconds
    fi.save_result(posterior, path)
    loaded = fi.load_result(path)
    assert loaded.uncertainty["eigenvalues"] == pytest.approx(posterior.eigenvalues)
    with pytest.raises(ValueError, match="needs the model"):
        loaded.interval(model)
