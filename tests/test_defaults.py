"""A sample of benchmarks/defaults.py."""

import importlib

import pytest

from helpers import ROOT


@pytest.mark.parametrize("name", ["full field", "corrosion"])
def test_defaults_come_near_the_true_level(name, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    defaults = importlib.import_module("defaults")
    problem = defaults.SUITE[name]
    model = problem.build(problem.coarse)
    runs = defaults.trial(problem, model, problem.clean(model), problem.levels[1], seed=99)
    true = runs["true"]
    assert true.error < 1
    assert runs["unknown"].level == pytest.approx(true.level, rel=0.15)
    assert runs["unknown"].error < 1.15 * true.error
    assert max(runs["third"].error, runs["outliers"].error) < 1.3 * true.error
