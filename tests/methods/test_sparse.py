"""These also run on several ranks: see test_parallel.py."""

import warnings

import numpy as np
import pytest
import ufl

import fenics_inverse as fi
from toys import NOISE, conduction_data, conduction_problem, source_problem

SPOTS = fi.Phantom(1.0, (fi.Sphere((0.3, 0.35), 0.07), 6.0), (fi.Sphere((0.7, 0.6), 0.07), 6.0))


@pytest.fixture(scope="module")
def data():
    return NOISE.add_to(source_problem(75).predict({"load": SPOTS}))


@pytest.mark.parametrize("element", [("P", 1), ("DG", 0)])
def test_nfgk_with_p_one_beats_p_two(data, element):
    model = source_problem(40, element=element)
    sparse, spread = (fi.nfgk(model, data, noise=NOISE, prior=fi.Sparsity(p)) for p in (1, 2))
    assert (sparse.converged, sparse.stop_reason) == (True, "discrepancy")
    assert fi.relative_error(sparse["load"], SPOTS) < fi.relative_error(spread["load"], SPOTS)


def test_nfgk_runs_with_no_noise_level(data):
    result = fi.nfgk(source_problem(40), data, noise=None)
    assert result.stop_reason == "gcv"
    assert fi.relative_error(result["load"], SPOTS) < 0.45  # a flat image has 0.6


def test_nfgk_says_which_prior_it_needs(data):
    with pytest.raises(ValueError, match="needs prior=Sparsity"):
        fi.nfgk(source_problem(10), data, noise=NOISE, prior=fi.TotalVariation())


def test_mirgn_lowers_its_objective_and_its_weight():
    result = fi.mirgn(
        conduction_problem(30), conduction_data(), noise=NOISE, damping=30.0, decay=2.0
    )
    details = [iteration.details for iteration in result.history]
    assert result.converged
    assert all(step["objective"] < step["objective_before"] for step in details)
    assert [step["lambda"] for step in details] == pytest.approx(
        30 / 2.0 ** np.arange(len(details))
    )


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        (fi.nfgk, {}),
        (fi.gauss_newton, {}),
        (fi.levenberg_marquardt, {"damping": 1e-3}),
        (fi.mirgn, {"damping": 1e-3}),
        (fi.bregman_gradient, {"split_steps": 2}),
    ],
)
def test_no_step_takes_a_plain_positive_parameter_below_zero(method, settings):
    space, picture = fi.box([0], [1], [20]).space("P", 1), lambda x: 1.0 - 2 * (x[0] > 0.7)
    least = {}
    for kind in (fi.Parameter, fi.toolkit.PlainPositive):
        model = fi.ForwardModel(
            lambda u, v, f=kind("f", space, 1.0): (u - f) * v * ufl.dx,  # noqa: B008
            space,
            observe=fi.PointValues(np.linspace(0, 1, 30)[:, None]),
        )
        with warnings.catch_warnings(action="ignore"):
            result = method(
                model,
                model.predict({"f": picture}),
                noise=fi.Noise(absolute=0.01),
                trust_noise=True,
                outliers="keep",
                max_iterations=3,
                **settings,
            )
        least[kind] = fi.values_at(result["f"], np.linspace(0, 1, 21)).min()
    assert least[fi.Parameter] < 0 < least[fi.toolkit.PlainPositive] < 0.1
