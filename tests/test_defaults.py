"""A sample of benchmarks/defaults.py."""

import importlib

import numpy as np
import pytest

import fenics_inverse as fi
from helpers import ROOT


@pytest.fixture
def defaults(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("defaults")


@pytest.mark.parametrize("name", ["full field", "corrosion"])
def test_defaults_come_near_the_true_level(name, defaults):
    problem = defaults.SUITE[name]
    model = problem.build(problem.coarse)
    runs = defaults.trial(problem, model, problem.clean(model), problem.levels[1], seed=99)
    true = runs["true"]
    assert true.error < 1
    assert runs["unknown"].level == pytest.approx(true.level, rel=0.15)
    assert runs["unknown"].error < 1.15 * true.error
    assert max(runs["third"].error, runs["outliers"].error) < 1.3 * true.error


@pytest.mark.parametrize(("level", "seed"), [(0.025, 10), (0.01, 4)])
def test_outliers_that_a_spike_could_explain_stay_out(level, seed, defaults):
    problem = defaults.SUITE["source"]
    model, noise = problem.build(problem.coarse), problem.noise(level)
    clean = problem.clean(model)
    deviations, data = defaults.deviations_of(model, clean, noise), noise.add_to(clean, seed=seed)
    dirty = defaults.spoilt(model, data, deviations, seed)
    with pytest.warns(fi.DataWarning, match="outlier"):
        result = fi.reconstruct(model, dirty, noise=fi.Noise(absolute=deviations))
    assert result.outliers == list(map(tuple, np.argwhere(dirty != data)))
    assert result.history[-1].details["restoring"] == 3
