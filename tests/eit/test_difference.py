"""Linear difference images: a recording's noise at any rhythm, and ringing."""

import importlib

import numpy as np
import pytest

import fenics_inverse as fi
from fenics_inverse.eit.noise import noise_in_time, typical_noise
from helpers import ROOT, data_path

CHEST, LUNG, FAR = fi.read_tank("chest"), (0.068, 0.0), (-0.068, 0.0)
FRAMES = np.arange(44)
RHYTHMS = {
    "slow": np.sin(2 * np.pi * FRAMES / 44),
    "fast": np.sin(2 * np.pi * FRAMES / 4.4),
    "alternating": (-1.0) ** FRAMES,
    "step": np.sign(FRAMES - 21.5),
    "drift": np.linspace(-1, 1, 44),
    "erratic": np.random.default_rng(1).uniform(-1, 1, 44),
}


@pytest.fixture
def greit(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("greit")


@pytest.fixture(scope="module")
def breath():
    """A chest at rest, and the change of its voltages as a lung loses 10 % of its conductivity."""
    body = fi.EIT(CHEST, fi.EITData.pairs(16), size=0.011)
    rest, full = (
        body.simulate(fi.Phantom(0.3, (fi.Sphere(LUNG, 0.052), s)), 0.01) for s in (0.3, 0.27)
    )
    idle = abs(rest.measurements).T @ abs(rest.currents) == 0
    return rest.with_voltages(np.where(idle, rest.voltages, np.nan)), full.voltages - rest.voltages


@pytest.fixture(scope="module")
def problem(breath):
    return fi.EIT(CHEST, breath[0], size=0.015)


def recorded(breath, swing, deviations):
    noise = deviations * np.random.default_rng(0).standard_normal((len(swing), 16, 16))
    return breath[0].voltages + swing[:, None, None] * breath[1] + noise


def contrasts(problem, breath, swing, level):
    voltages = recorded(breath, swing, level * abs(breath[0].voltages))
    frames = [breath[0].with_voltages(v) for v in voltages]
    series = problem.reconstruct_series(frames, reference=breath[0], linear=True)
    return np.array([1 - np.divide(*fi.values_at(image, [LUNG, FAR])) for image in series])


@pytest.mark.parametrize("rhythm", RHYTHMS)
def test_a_lung_shows_at_any_rhythm(problem, breath, rhythm):
    swing = RHYTHMS[rhythm]
    assert contrasts(problem, breath, swing, 2e-4) == pytest.approx(0.1 * swing, abs=0.02)


def test_noise_alone_shows_no_lung(problem, breath):
    assert abs(contrasts(problem, breath, np.zeros(44), 2e-3)).max() < 0.005


@pytest.mark.parametrize("rhythm", RHYTHMS)
def test_a_noisy_channel_is_told_from_the_breath(breath, rhythm):
    typical, factors = typical_noise(breath[0]), np.where(np.arange(16) == 6, 10, 1)[:, None]
    found = noise_in_time(recorded(breath, RHYTHMS[rhythm], 0.3 * factors * typical), breath[0])
    found = np.where(np.isnan(breath[0].voltages), np.nan, found / typical)
    # The usual readings have equal shares of their own jitter and of the typical one.
    assert np.nanmedian(found[6]) / np.nanmedian(found) == pytest.approx(10 / 2**0.5, rel=0.4)


def test_a_pig_with_five_frames_a_breath_shows_its_injured_left_lung():
    control, injury = (
        fi.read_eit_frames(data_path("recordings", "sheffield", f"1-{name}.RAW"))[:60]
        for name in ("control", "injury")
    )
    problem, shares = fi.EIT(CHEST, control[0], size=0.015), []
    for frames in (control, injury):
        series = problem.reconstruct_series(frames, linear=True)
        full, empty = series[series.signal.argmax()], series[series.signal.argmin()]
        left, right = np.log(fi.values_at(empty, [LUNG, FAR]) / fi.values_at(full, [LUNG, FAR]))
        assert right > 0.1
        assert np.log(full.x.array / empty.x.array).max() < 0.5 * right
        shares.append(left / right)
    assert shares[0] == pytest.approx(1, abs=0.25)
    assert shares[1] < 0.7


def test_the_figures_of_merit_of_a_disk_in_a_moat(greit):
    points, radius = greit.pixels(greit.Case()), greit.RADIUS
    distances = np.linalg.norm(points - (0.3 * radius, 0), axis=1) / radius
    image = np.select([distances < 0.3, distances < 0.6], [1.0, -0.1])
    found = greit.figures(image, points, (0.4 * radius, 0))
    expected = {"position": 0.1, "resolution": 0.3, "ringing": 0.3, "peak": 1}
    assert found == pytest.approx(expected | {"amplitude": 0.7 * 9 / np.log(2)}, rel=0.05)


@pytest.mark.parametrize(
    ("case", "share"),
    [
        ("chest", 0.4),
        pytest.param("pig, skip 2", 0.4, marks=pytest.mark.slow),
        pytest.param("chest, both, noisy", 0.65, marks=pytest.mark.slow),
    ],
)
def test_apodising_cuts_the_ringing_at_equal_resolution(greit, case, share):
    found = greit.compare(greit.CASES[case], count=6, size=0.012, factors=(1, 5))
    apodised, matched = found["apodised"], found["matched"]
    assert apodised["ringing"] < share * matched["ringing"]
    assert apodised["position"] < matched["position"]
    assert apodised["resolution"] < 1.06 * found["plain"]["resolution"]
    assert apodised["amplitude"] == pytest.approx(matched["amplitude"], rel=0.05)


@pytest.mark.parametrize("element", [("P", 1), ("DG", 0)])
def test_apodising_damps_a_wave_as_the_closed_form_does(element):
    field = fi.Parameter("f", fi.box([0], [3], [60]).space(*element))
    places = field.function_space.tabulate_dof_coordinates()[:, 0]
    model, wave = fi.LinearModel(np.eye(len(places)), field), np.cos(8 * np.pi * places)
    options = {"noise": fi.Noise(absolute=1e-6), "linearisation_error": 0, "trust_noise": True}
    image = fi.OneStep(model, 0 * wave, apodise=True, **options)(1 + wave)["f"].x.array
    gain = 1 / (1 + (0.45 * 3 / len(places) * 8 * np.pi) ** 2)
    assert image == pytest.approx(1 + gain * wave, abs=0.03)
