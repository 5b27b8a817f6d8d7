"""Markov chains against quadrature, closed forms and ArviZ."""

import warnings

from mpi4py import MPI

import numpy as np
import pytest

import fenics_inverse as fi
from fenics_inverse.uncertainty import chain
from fenics_inverse.uncertainty.diagnostics import diagnose
from helpers import ROOT, data_path

WORLD = MPI.COMM_WORLD
OPTIONS = {"noise": fi.Noise(absolute=0.3), "prior": fi.Gaussian(deviation=1.0, mean=[1.0, 1.0])}


class Banana(fi.Model):
    """The data are a + b² and a, for positive a and b. Beyond a = 2 it has no solution."""

    def __init__(self, comm=WORLD):
        super().__init__(
            [fi.Parameter("p", fi.box([0], [1], [4], comm=comm), [1.0, 1.0], positive=True)],
            np.zeros(2),
        )

    def forward(self, m):
        a, b = self.unknowns.comm.bcast(m)
        if a > 2:
            raise fi.SolveError("no solution")
        return np.array([a + b**2, 0.3 * a])

    def linearise(self, m):
        matrix = np.array([[1, 2 * m[1]], [0.3, 0]]) if len(m) else np.zeros((0, 0))
        return matrix.__matmul__, matrix.T.__matmul__


@pytest.mark.filterwarnings("ignore:.*diverged")
@pytest.mark.parametrize(("sampler", "draws"), [("hmc", 1200), ("pcn", 8000)])
@pytest.mark.ci
@pytest.mark.slow
def test_a_curved_posterior_with_failing_solves(sampler, draws):
    logs = np.mgrid[-5 : np.log(2) : 400j, -5:2:400j]
    a, b = grid = np.exp(logs)
    weights = np.exp(
        -((a + b**2 - 2) ** 2 + (0.3 * a - 0.3) ** 2) / 0.18 - np.sum(logs**2, axis=0) / 2
    )
    mean, square = (np.sum(grid**p * weights, axis=(1, 2)) / weights.sum() for p in (1, 2))
    chains = fi.sample(Banana(), [2.0, 0.3], draws=draws, sampler=sampler, **OPTIONS)
    assert isinstance(chains, fi.Chains)
    # Round-off alone can move the effective size between 20 and 300 on this ridge.
    deviations, error = np.sqrt(square - mean**2), chains.effective_size["p"] ** -0.5
    assert error < 0.25 and (abs(chains["p"] - mean) < 4 * deviations * error).all()
    assert chains.deviation("p") == pytest.approx(deviations, rel=max(0.15, 2 * error))
    assert chains.draws("p").shape == (2, draws, 2)
    assert chains.interval("p", 0.999)[1][0] < 2


@pytest.mark.filterwarnings("ignore:.*diverged", "ignore:.*NOT mixed")
def test_resuming_and_sharing_out_change_nothing(tmp_path, monkeypatch):
    options, model = OPTIONS | {"draws": 40, "chains": 3}, Banana(MPI.COMM_SELF)
    store, move = fi.Checkpoint(WORLD.bcast(tmp_path) / "run.h5"), chain.Chain.move
    whole = fi.sample(model, [2.0, 0.3], **options)

    def killed(self):
        if len(self.costs) == 70:
            raise RuntimeError("killed")
        move(self)

    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="killed"):
        patch.setattr("fenics_inverse.uncertainty.sample._SAVE_EVERY", 0.0)
        patch.setattr(chain.Chain, "move", killed)
        fi.sample(model, [2.0, 0.3], comm=WORLD, checkpoint=store, **options)
    assert len(store.load_arrays("chain0-rank0")["costs"]) == 70
    resumed = fi.sample(model, [2.0, 0.3], comm=WORLD, checkpoint=store, **options)
    assert np.array_equal(resumed.draws("p"), whole.draws("p"))
    with pytest.raises(ValueError, match="other data"):
        fi.sample(model, [2.1, 0.3], comm=WORLD, checkpoint=store, **options)
    fi.save_result(resumed, store.path)
    assert np.array_equal(fi.load_result(store.path).uncertainty["draws"]["p"], whole.draws("p"))
    fi.plot_traces(fi.load_result(store.path), show=False)


def test_short_chains_are_not_called_converged():
    with warnings.catch_warnings(record=True, action="always") as heard:
        chains = fi.sample(Banana(), [2.0, 0.3], draws=10, **OPTIONS)
    assert not chains.converged
    assert WORLD.rank or any("NOT mixed" in str(warning.message) for warning in heard)


@pytest.mark.filterwarnings("ignore:.*NOT mixed")
def test_acceptance_does_not_fall_as_the_mesh_is_refined():
    figures, points = [], np.linspace(0.1, 0.9, 5)
    for cells in (40, 2560):
        V = fi.box([0], [1], [cells]).space("P", 1)
        k = fi.Parameter("k", V, 1.0, positive=True)
        model = fi.ForwardModel(
            lambda u, v, k=k: fi.forms.diffusion(u, v, 0.01, k, 1.0),
            V,
            observe=fi.PointValues(points),
        )
        prior, noise = fi.Matern(length=0.5, deviation=0.3), fi.Noise(absolute=0.05)
        chains = fi.sample(
            model, 1 + 0.2 * points, noise=noise, prior=prior, sampler="pcn", draws=200, chains=1
        )
        figures.append(chains.settings["chains"]["acceptance"])
    assert min(figures) > 0.5


@pytest.mark.filterwarnings("ignore:.*diverged", "ignore:.*NOT mixed")
def test_diagnostics_are_arvizs():
    arviz = pytest.importorskip("arviz")
    chains = fi.sample(Banana(), [2.0, 0.3], draws=300, sampler="pcn", **OPTIONS)
    tree, (r_hats, sizes) = chains.to_arviz(), diagnose(np.log(chains.draws("p")))
    assert sizes == pytest.approx(arviz.ess(tree)["p"].values, rel=0.05)
    assert r_hats == pytest.approx(arviz.rhat(tree)["p"].values, abs=0.02)


def test_aristoff_and_bangerths_vectors_and_least_cost(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "demos")
    from aristoff_bangerth import NOISE, PRIOR, measured, membrane

    model, folder = membrane(), data_path("aristoff_bangerth")
    for i in range(10):
        theta, z = (
            np.loadtxt(folder / "testing" / name)
            for name in (f"input.{i}.txt", f"output.{i}.z.txt")
        )
        assert model.predict({"theta": theta})[0] == pytest.approx(z, rel=1e-9)
    posterior = fi.laplace(
        model, measured(folder / "measurements.txt"), noise=NOISE, prior=PRIOR, tolerance=1e-9
    )
    assert posterior.history[-1].details["cost"] == pytest.approx(128.862901, abs=1e-6)
    assert posterior.eigenvalues[[0, 49, 50]] == pytest.approx([1180.10, 1.011, 0.997], rel=1e-3)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_mean_with_no_solution_ends_the_search():
    options = OPTIONS | {"prior": fi.Gaussian(deviation=0.01, mean=[3.0, 1.0])}
    result = fi.maximum_posterior(Banana(), [2.0, 0.3], start={"p": [1.0, 1.0]}, **options)
    assert result.stop_reason == "solve_failed"
    assert "prior's mean" in result.settings["failure"]
