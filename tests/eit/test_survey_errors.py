"""A survey's error model, on data from closed forms or another mesh with known errors."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

import fenics_inverse as fi
from fenics_inverse.cli import main
from fenics_inverse.eit.survey.data import combined, near_null
from fenics_inverse.eit.survey.errors import error_model
from helpers import data_path

LINE = np.column_stack([2.0 * np.arange(14), np.zeros(14)])
DIPOLES = np.array(
    [(a + 1, a, a + 1 + n, a + 2 + n) for n in range(1, 9) for a in range(1, 13 - n)]
)
HOLES = np.array([(x, -1.0 - k) for x in (0.0, 6.0) for k in range(8)])
ACROSS = [(a, a + 8, m, m + 8) for a in range(1, 9) for m in range(a + 1, 9)]
WITHIN = [(a, a + 1, m, m + 1) for a in range(1, 8) for m in range(9, 16)]


def inverse_distances(first, second):
    return 1 / np.maximum(np.linalg.norm(first[:, None] - second, axis=2), 1e-9)


def half_space(sensors, electrodes):
    """The resistances over 1 Ω m."""
    both = inverse_distances(sensors, sensors) + inverse_distances(sensors, sensors * (1, -1))
    return combined(both / (4 * np.pi), np.array(electrodes))


def two_layers(electrodes):
    """3 m of 100 Ω m over 20 Ω m."""
    images = sum((-2 / 3) ** k * inverse_distances(LINE, LINE - (0, 6 * k)) for k in range(1, 60))
    return combined(100 / (2 * np.pi) * (inverse_distances(LINE, LINE) + 2 * images), electrodes)


def modelled(electrodes, truth, measured, errors=None):
    """The error model, if a fit finds the truth."""
    survey = fi.Survey([(k, 0) for k in range(electrodes.max())], electrodes, measured, errors)
    exact = SimpleNamespace(predicted=np.zeros(len(truth)), misfit=1.0)
    return error_model(survey, np.log(measured / truth), lambda data, noise: exact)


def many_readings(rng, unit=1.0):
    electrodes = np.array([(a, a + 1, m, m + 1) for a in range(1, 40) for m in range(a + 2, 40)])
    return electrodes, unit * 10 ** rng.uniform(-2, 1, len(electrodes))


@pytest.mark.parametrize("unit", [1e-4, 1e3])
def test_reciprocals_in_any_order_show_both_parts_despite_outliers(unit):
    electrodes, truth = many_readings(rng := np.random.default_rng(0), unit)
    orders = np.array([(2, 3, 0, 1), (3, 2, 0, 1), (2, 3, 1, 0), (3, 2, 1, 0)])
    turned = rng.integers(4, size=(count := len(truth)))
    electrodes = np.vstack([electrodes, np.take_along_axis(electrodes, orders[turned], axis=1)])
    truth = np.append(truth, truth * np.array([1, -1, -1, 1])[turned])
    measured = truth + np.hypot(0.02 * truth, 1e-3 * unit) * rng.standard_normal(2 * count)
    measured[:50] *= 4
    data, errors, account = modelled(electrodes, truth, measured)
    expected = {"pairs": count, "relative": 0.02, "absolute": 1e-3 * unit}
    assert account["reciprocals"] == pytest.approx(expected, rel=0.2)
    assert account["discordant"] == electrodes[:50].tolist()
    assert np.isnan(data[count:]).all()
    assert np.std((data / errors)[50:count]) == pytest.approx(1, abs=0.1)


def test_an_error_that_reciprocals_share_is_found_by_the_fit():
    electrodes, truth = many_readings(rng := np.random.default_rng(1))
    shared = np.tile(truth * (1 + 0.04 * rng.standard_normal(len(truth))), 2)
    measured = shared * (1 + 0.002 * rng.standard_normal(len(shared)))
    both = np.vstack([electrodes, electrodes[:, [2, 3, 0, 1]]])
    account = modelled(both, np.tile(truth, 2), measured)[2]
    found = account["reciprocals"]["relative"], account["relative"], account["absolute"]
    assert found == pytest.approx((0.002, 0.04, 0), rel=0.15)


def test_errors_that_are_true_stand():
    electrodes, truth = many_readings(rng := np.random.default_rng(2))
    true = rng.uniform(0.01, 0.05, len(truth))
    measured = truth * (1 + true * rng.standard_normal(len(truth)))
    assert modelled(electrodes, truth, measured, true)[1] == pytest.approx(true)


@pytest.fixture(scope="module")
def line():
    return fi.ERT(fi.Survey(LINE, DIPOLES), size=1.0)


def stacked(error):
    """Data whose stated errors span decades, and are far too low."""
    rng = np.random.default_rng(3)
    stacking = 0.0015 * np.exp(1.5 * rng.standard_normal(len(DIPOLES)))
    stacking[25] = 2e-8
    measured = two_layers(DIPOLES) * np.exp(error * rng.standard_normal(len(DIPOLES)))
    return fi.Survey(LINE, DIPOLES, measured, stacking)


def test_stacking_errors_get_a_floor_which_is_reported(line, tmp_path, caplog):
    result = line.reconstruct(stacked(0.03))
    assert result.converged
    assert fi.values_at(result["resistivity"], [(13, -1), (13, -5)]) == pytest.approx(
        [100, 20], rel=0.35
    )
    account = fi.write_survey_report(line, result, tmp_path)["error_model"]
    assert account == result.settings["findings"]["error_model"]
    assert account["kind"] == "fitted" and account["relative"] == pytest.approx(0.03, rel=0.3)
    assert account["description"] in caplog.text


@pytest.mark.slow
def test_a_fault_does_not_pass_for_noise(line):
    with pytest.warns(fi.ConvergenceWarning):
        assert not line.reconstruct(stacked(0.5)).converged


@pytest.mark.filterwarnings("ignore::fenics_inverse.ConvergenceWarning")
def test_the_users_errors_are_obeyed(line):
    survey = stacked(0.03)
    each = np.linspace(0.002, 0.05, len(DIPOLES))
    for own, options, expected in [
        (survey.errors, {"error": 0.004}, 0.004),
        (survey.errors, {"error": each}, each),
        (each, {"trust_noise": True}, each),
        (0.004, {}, 0.004),
    ]:
        given = fi.Survey(LINE, DIPOLES, survey.resistances, own)
        result = line.reconstruct(given, max_iterations=1, **options)
        assert result.deviations / result.data == pytest.approx(expected)
        assert result.settings["findings"]["error_model"]["kind"] == "stated"


@pytest.mark.parametrize(
    ("error", "message"), [(3, "a fraction"), (np.nan, "a fraction"), ([0.1, 0.1], "but 2 errors")]
)
def test_an_error_that_cannot_be(line, error, message):
    with pytest.raises(ValueError, match=message):
        line.reconstruct(stacked(0.03), error=error)


@pytest.mark.parametrize("size", [0.01, 100])
def test_the_usual_arrays_are_not_near_null_however_large_their_factors(size):
    sensors = size * np.column_stack([np.arange(100.0), np.zeros(100)])
    usual = [(2, 1, 99, 100), (1, 100, 34, 67), (1, 100, 50, 51), (1, 0, 99, 100), (1, 0, 100, 0)]
    electrodes = [*usual, (50, 0, 1, 100), (1, 60, 40, 100), (1, 71, 42, 100)]
    found = near_null(fi.Survey(sensors, electrodes), 1 / half_space(sensors, electrodes))
    assert found.tolist() == [False] * 5 + [True, False, False]


@pytest.mark.slow
def test_near_null_readings_between_boreholes_are_named_and_do_not_stall_the_run(caplog):
    layout = fi.Survey(HOLES, ACROSS + WITHIN)
    body = fi.Phantom(100.0, (fi.Sphere((3.0, -4.5), 1.2), 10.0))
    survey = fi.ERT(layout, size=0.3).simulate(body, error=0.01)
    result = fi.ERT(layout, size=0.5).reconstruct(survey)
    assert result.converged and fi.values_at(result["resistivity"], [(3.0, -4.5)]) < 30
    weakest = layout.electrodes[abs(half_space(HOLES, layout.electrodes)) < 1e-4]
    assert result.settings["findings"]["error_model"]["near_null"] == weakest.tolist()
    assert "12 near-null readings are left out, such as 1 2 13 14" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "pairs"), [("syscal_prosys2.csv", 154), ("syscal_prosys3.csv", 0)]
)
def test_an_instruments_export_is_fitted(tmp_path, name, pairs):
    path = data_path("recordings", "ert", name)
    assert main(["ert", str(path), "--out", str(tmp_path), "--quiet"]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["converged"] and summary["error_model"]["relative"] < 0.02
    assert summary["error_model"].get("reciprocals", {"pairs": 0})["pairs"] == pairs
