"""The manual's page "From your DOLFINx script"."""

import re

import numpy as np
import pytest
import ufl
from scipy.linalg import circulant

import fenics_inverse as fi
from helpers import ROOT, relative_error

PAGE = (ROOT / "docs" / "porting.md").read_text()
SETUP, BEFORE, AFTER, *REST = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


def executed(*blocks):
    exec("".join(blocks), names := {})
    return names


def test_the_examples_predict_what_they_say():
    plain = executed(SETUP, BEFORE)
    names = executed(SETUP, AFTER.partition("result = ")[0], *REST)
    expected, truth = fi.values_at(plain["uh"], names["sensors"]), {"kappa": plain["kappa"]}
    each = np.outer([0.1, 0.2, 0.3], expected)
    assert relative_error(names["loads"].predict(truth), each) < 1e-9
    names["heating"].value = 10.0
    assert relative_error(names["model"].predict(truth)[0], expected) < 1e-9
    assert len(names["smaller"].pack()) == 9 * 17

    n, column = names["n"], np.zeros(names["n"])
    column[[-1, 0, 1]] = n * np.array([-1, 2, -1]) + np.array([1, 4, 1]) / (6 * n)
    periodic = np.linalg.solve(circulant(column), np.eye(n)[0])
    assert relative_error(names["periodic"].predict()[0], periodic) < 1e-9


@pytest.mark.slow
def test_the_inversion_finds_the_ring(tmp_path, monkeypatch):
    plain = executed(SETUP.replace("[16, 32]", "[37, 71]"), BEFORE)
    sensors = executed(SETUP, AFTER.partition("result = ")[0])["sensors"]
    monkeypatch.chdir(tmp_path)
    np.save("data.npy", fi.Noise(of_rms=0.001).add_to(fi.values_at(plain["uh"], sensors)[None]))
    result = executed(SETUP, AFTER)["result"]
    truth = fi.interpolate(plain["kappa"], result["kappa"].function_space).x.array
    flat = np.full_like(truth, np.median(truth))
    print(relative_error(result["kappa"].x.array, truth), relative_error(flat, truth))
    assert result.converged
    assert relative_error(result["kappa"].x.array, truth) < 0.6 * relative_error(flat, truth)


def test_the_density_r_makes_a_prior_axisymmetric():
    """Between two given values, the least ∫ r f'² dr has f = log r. Without r it is a line."""
    V = fi.box([1], [4], [30]).space("P", 1)
    f, r = fi.Parameter("f", V), ufl.SpatialCoordinate(V.mesh)[0]
    model = fi.ForwardModel(lambda u, v: (u - f) * v * ufl.dx, V, observe=fi.PointValues([1, 4]))
    options = {"noise": fi.Noise(absolute=1e-5), "trust_noise": True}
    result = fi.reconstruct(model, np.log([[1, 4]]), prior=fi.Tikhonov(density=r), **options)
    assert fi.values_at(result["f"], [2, 3]) == pytest.approx(np.log([2, 3]), rel=1e-3)
