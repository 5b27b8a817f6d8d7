"""Diffuse optical tomography against closed forms, on simulated counts and on measured ones."""

import warnings

import numpy as np
import pytest
import pyvista
import ufl
from scipy import optimize, special
from specimens import check
from ufl import ds, dx, grad, inner

import fenics_inverse as fi
from helpers import data_path, run_demo

LEAK, SPEED = 1 / (2 * fi.boundary_factor(1.4)), 0.299792458 / 1.4
ANGLES, TIMES = np.arange(12) * np.pi / 6, np.arange(-1000, 7000, 20.0)


def on_disk(size, radius=20.0, width=1.5, angles=ANGLES):
    body, ring = (
        fi.disk(radius, size=size),
        radius * np.column_stack([np.cos(angles), np.sin(angles)]),
    )
    return [fi.Optodes(body, ring[first::2], width=width) for first in (0, 1)]


COARSE = on_disk(2.0)


def series(megahertz, absorption=0.012, scattering=0.8):
    """The readings on that disk, shape (frequencies, sources, detectors)."""
    D, m = 1 / (3 * (absorption + scattering)), np.arange(60)
    k = np.sqrt((absorption + 2e-6j * np.pi * np.reshape(megahertz, (-1, 1)) / SPEED) / D)
    slopes = k * (special.ive(m + 1, 20 * k) / special.ive(m, 20 * k)) + m / 20
    spots = (special.ive(m, (20 / 1.5) ** 2) / special.ive(0, (20 / 1.5) ** 2)) ** 2
    gains = LEAK * np.where(m, 2, 1) * spots / (D * slopes + LEAK) / (40 * np.pi)
    return np.einsum(
        "fm,sdm->fsd", gains, np.cos((ANGLES[::2, None] - ANGLES[1::2])[..., None] * m)
    )


def curves(delay=0.0):
    """Those over time, after a Gaussian response, and that response."""
    megahertz = np.fft.rfftfreq(len(TIMES), 20e-6)
    pulse = np.exp(-(((TIMES - delay) / 100) ** 2) / 2)
    spectra = np.fft.rfft(pulse)[:, None, None] * series(megahertz)
    return np.moveaxis(np.fft.irfft(spectra, axis=0), 0, -1).clip(0), pulse


def test_the_readings_are_the_series_solutions():
    problem = fi.DOT(*on_disk(0.5), frequencies=[0, 300])
    found = problem.simulate({"absorption": 0.012, "scattering": 0.8})
    assert found == pytest.approx(series([0, 300]), rel=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {"frequencies": [100, 400]},
        {"measure": "fourier", "frequencies": [200]},
        {"measure": "moments"},
        pytest.param({"measure": [0, 500, 1000, 2500]}, marks=pytest.mark.slow),
    ],
    ids=["polar", "fourier", "moments", "windows"],
)
def test_the_bulk_from_counts_with_a_response_dark_counts_and_a_gain_for_each_pair(options):
    dice, (clean, pulse) = np.random.default_rng(0), curves(delay=300)
    scaled = clean / clean.sum(axis=-1, keepdims=True) * dice.uniform(1e6, 1e7, (6, 6, 1))
    counts = dice.poisson(scaled + 50)
    counts[2, 3] = 0
    data = fi.Histograms(counts, TIMES, dark=30, response=dice.poisson(1e6 * pulse + 20))
    found = fi.DOT(*COARSE, **options).bulk(data, correct=True)
    assert found == pytest.approx({"absorption": 0.012, "scattering": 0.8}, rel=0.03)


def test_moments_and_their_counting_noise_are_those_of_the_curve():
    problem, clean = fi.DOT(*COARSE, measure="moments"), 1e9 * curves()[0]
    entries, deviations = problem._entries(
        fi.Histograms(clean, TIMES).components(problem.frequencies)
    )
    total = clean[0, 0].sum()
    mean = clean[0, 0] @ TIMES / total
    variance = clean[0, 0] @ (TIMES - mean) ** 2 / total
    assert entries[0, 0] == pytest.approx([np.log(total), mean, variance], rel=1e-3)
    assert deviations[0, 0, :2] == pytest.approx(np.sqrt([1, variance]) / total**0.5, rel=1e-2)


def test_windows_are_shares_of_the_smoothed_curve():
    problem, (clean, _) = fi.DOT(*COARSE, measure=[200, 1000, 2000, 4000]), curves()
    entries = problem._entries(fi.Histograms(1e12 * clean, TIMES).components(problem.frequencies))[
        0
    ]
    edges = special.ndtr(
        (np.array([[200], [1000], [2000], [4000]]) - TIMES) / (2.5 * 6000 / 16 / np.pi)
    )
    shares = np.diff(edges, axis=0) @ clean[0, 2] / clean[0, 2].sum()
    assert entries[0, 2, 1:] == pytest.approx(shares, abs=0.003)


def test_derivatives_with_gains_and_delays_on_the_fast_route():
    problem = fi.DOT(*on_disk(5.0), frequencies=[100, 300], drift=10)
    assert problem.model.model.route == "fast"
    check(problem.model)


def test_a_reference_and_unknown_gains_give_the_image_when_lags_pass_half_a_turn():
    angles, noise = np.arange(24) * np.pi / 12, fi.Noise(relative=0.003)
    simulator, problem = (fi.DOT(*on_disk(h, angles=angles), frequencies=600) for h in (0.9, 1.7))
    phantom, dice = fi.Phantom(0.01, (fi.Sphere((7, 4), 5), 0.025)), np.random.default_rng(0)
    plain, changed = (
        simulator.simulate({"absorption": a, "scattering": 1.2}) for a in (0.01, phantom)
    )
    assert np.angle(plain).max() > 1  # a lag of more than half a turn
    gains = 3e4 * np.outer(*dice.uniform(0.7, 1.4, (2, 12)))
    result = problem.reconstruct(
        noise.add_to(gains * changed), reference=noise.add_to(3e4 * plain, seed=1), check=False
    )
    assert result.converged
    assert fi.values_at(result["absorption"], [(7, 4), (-7, -4)]) == pytest.approx(
        [0.025, 0.01], rel=0.25
    )


@pytest.mark.slow
def test_a_spectral_phantom_gives_its_concentrations():
    extinction = {"HbO": [6.4e-5, 1.35e-4, 2.44e-4], "Hb": [4.72e-4, 3.57e-4, 1.59e-4]}
    spectra, angles = fi.Spectra([690, 760, 850], extinction), np.arange(32) * np.pi / 16
    simulator, problem = (
        fi.DOT(*on_disk(h, angles=angles), frequencies=100, spectra=spectra) for h in (0.6, 1.2)
    )
    plain = {"HbO": 30.0, "Hb": 12.0, "scattering": 1.1, "scattering_power": 1.3}
    spots = {"HbO": ((-8, 3), 60.0), "Hb": ((8, -3), 24.0)}
    changed = plain | {n: fi.Phantom(plain[n], (fi.Sphere(c, 7), v)) for n, (c, v) in spots.items()}
    noise = fi.Noise(relative=0.003)
    data, reference = (
        simulator.simulate(v, noise=noise, seed=k) for k, v in enumerate((changed, plain))
    )
    result = problem.reconstruct(data, reference=reference, check=False)
    found = np.array([fi.values_at(result[name], [(-8, 3), (8, -3)]) for name in spots])
    assert found == pytest.approx(np.array([[60, 30], [12, 24]]), rel=0.15)
    assert result["scattering_power"] == pytest.approx(1.3, rel=0.15)


def test_continuous_light_seeks_only_the_absorption():
    problem = fi.DOT(*COARSE, known={"scattering": 0.8})
    assert problem.bulk(7 * series(0)[0].real, correct=True) == pytest.approx(
        {"absorption": 0.012}, rel=0.02
    )


def own_model(transform):
    lamps, eyes = COARSE
    a, s = (fi.Parameter(n, lamps.domain, v, positive=True) for n, v in (("a", 0.02), ("s", 0.6)))
    return fi.ForwardModel(
        lambda u, v, q: (
            (inner(grad(u), grad(v)) / (3 * s) + inner((a + 0.02j) * u, v)) * dx
            + inner(0.18 * u - q, v) * ds
        ),
        lamps.domain.space("P", 1),
        sources=lamps.profiles,
        observe=fi.Functionals(lambda u, spot: spot * u * ds, eyes.profiles, transform=transform),
        dtype=complex,
    )


def test_a_users_phases_are_compared_on_the_circle_in_degrees_too():
    model = own_model(lambda y: [ufl.ln(abs(y)), -ufl.imag(ufl.ln(y)) * 180 / np.pi])
    data = model.predict({"a": 0.01, "s": 1.0})
    data[..., 1] %= 360
    result = fi.reconstruct(model, data, noise=fi.Noise(absolute=[0.01, 0.3]), trust_noise=True)
    assert (result["a"], result["s"]) == pytest.approx((0.01, 1.0), rel=1e-3)
    assert result.predicted == pytest.approx(data, abs=0.3)


def test_a_phase_that_is_not_recognised_is_named():
    model = own_model(lambda y: [ufl.ln(abs(y)), ufl.max_value(ufl.imag(ufl.ln(y)), -9)])
    data = model.predict({"a": 0.01, "s": 1.0})
    with warnings.catch_warnings(record=True, action="always") as said:
        fi.reconstruct(model, data, noise=fi.Noise(absolute=0.01))
    assert model.layout.comm.rank or any("phase" in str(own.message) for own in said)


def test_a_gain_in_one_bracket_with_the_leak_keeps_the_fast_route():
    (lamps, _), V = COARSE, COARSE[0].domain.space("P", 1)
    gain = fi.Parameter("gain", lamps.domain, np.arange(1.0, 7))

    def build(exterior, **options):
        return fi.ForwardModel(
            lambda u, v, i: (
                fi.forms.diffusion(u, v, 0.3, 0.01)
                + fi.forms.robin(u, v, 0.2, exterior=exterior(i))
            ),
            V,
            sources=range(6),
            observe=fi.PointValues([(0, 0)]),
            **options,
        )

    gained = build(lambda i: gain[i] * lamps.profiles[i], route="fast")
    assert gained.predict() == pytest.approx(
        np.arange(1, 7)[:, None] * build(lamps.profiles.__getitem__).predict()
    )


def test_a_wide_optode_lights_only_its_own_face():
    sheet = fi.box((0, 0), (20, 1), (40, 2))
    (spot,) = fi.Optodes(sheet, [(1.0, 1.0)], width=3.0).profiles
    far = fi.interpolate(lambda x: (x[1] < 0.9) * 1.0, sheet.space("P", 1))
    model = fi.ForwardModel(
        lambda u, v: (u - 1) * v * dx,
        sheet.space("P", 1),
        observe=fi.Functionals(lambda u: [u * spot * ds, u * spot * far * ds]),
    )
    assert model.predict()[0] == pytest.approx([1, 0], abs=1e-10)


def test_a_yield_for_each_region_from_measured_light_is_never_negative():
    lamps, eyes = on_disk(2.0)
    lamps.domain.tag_cells({"organ": fi.Sphere((5, 0), 6)})
    options = {"excitation": fi.Optics(absorption=0.01, scattering=1.0), "boundary_factor": 2.5}
    cellwise = fi.FDOT(lamps, eyes, space=lamps.domain.space("DG", 0), **options)
    ratios = cellwise.simulate(fi.Phantom(0.0, (fi.Sphere((5, 0), 6), 0.1)))
    part = fi.FDOT(
        lamps, eyes, space=lamps.domain.part("organ", cells=True).space("P", 1), **options
    )
    assert part.simulate(0.1) == pytest.approx(ratios)
    regions = fi.Regions(lamps.domain, ["organ", "rest"], cells=True)
    assert fi.toolkit.measure_under(fi.Parameter("h", regions)).integral_type() == "cell"
    problem = fi.FDOT(lamps, eyes, space=regions, nonnegative=True, **options)
    light = np.random.default_rng(0).uniform(1e5, 1e6, (6, 6))
    light[0, 0] = 0
    found = problem.reconstruct((ratios - 1e-3) * light, excitation=light)["yield"]
    assert found[0] == pytest.approx(0.1, rel=0.05)
    assert 0 <= found[1] < 1e-4


def test_a_slab_is_graded_from_its_optodes():
    body = fi.slab([(-15, 0, 0), (15, 0, 0), (0, 5, 20)], thickness=20, size=3)
    assert body.bounds[:, 2] == pytest.approx([0, 20])
    sizes = fi.interpolate(ufl.CellDiameter(body.mesh), body.space("DG", 0))
    middle, corner = fi.values_at(sizes, [(0, 2, 10), (-31, -16, 10)])
    assert corner > 2 * middle


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda: fi.DOT(*COARSE, frequencies=1e8), "MHz"),
        (lambda: fi.DOT(*COARSE, measure=[0, 1, 2]), "in ps"),
        (lambda: fi.DOT(*COARSE, frequencies=100).bulk(np.ones((6, 6))), "complex readings"),
        (lambda: fi.DOT(*COARSE).bulk(np.ones((5, 6))), "6 sources"),
        (lambda: fi.Histograms(np.ones((6, 6, 400)), TIMES / 1e3), "in ps"),
        (lambda: fi.Spectra([800], {"a": [1], "b": [2]}), "cannot tell"),
        (lambda: fi.slab([(0, 0, 0), (20, 0, 7)]), "z = 0"),
    ],
)
def test_mistakes_are_named(slip, words):
    with pytest.raises(ValueError, match=words):
        slip()


def solus(name):
    return data_path("solus", f"{name}.npz")


@pytest.mark.slow
@pytest.mark.parametrize("wave", [0, 7])
def test_the_measured_bulk_is_the_half_spaces(wave):
    record, response = np.load(solus("plain")), np.load(solus("response"))["counts"][wave]
    data = fi.Histograms(record["counts"][:, :, wave], record["times"], dark=50, response=response)
    fibres = fi.Optodes(fi.slab(places := record["fibres"], size=3.2), places, width=1.0)
    problem = fi.DOT(fibres, fibres, frequencies=[100, 300])
    found = problem.bulk(data, correct=True)
    entries, deviations = problem._entries(data.components(problem.frequencies))
    used, (roots, weights) = np.isfinite(entries[..., 0]), np.polynomial.legendre.leggauss(600)
    k, distances = 3 * (roots + 1), np.linalg.norm(places[:, None] - places, axis=2)[used]
    waves = special.j0(distances[:, None] * k) * weights * k * np.exp(-(k**2))

    def misses(p):
        """By Hankel's transform of the Robin problem."""
        D, decay = 1 / (3 * p.sum()), p[0] + 2e-6j * np.pi * np.array([100, 300]) / SPEED
        y = waves @ (1 / (D * np.sqrt(k[:, None] ** 2 + decay / D) + LEAK))
        exact = np.column_stack([np.angle(y), np.log(abs(y[:, 1] / y[:, 0]))])
        gaps = exact - entries[used][:, 1:]
        return (np.angle(np.exp(1j * gaps)) / deviations[used][:, 1:]).ravel()

    exact = optimize.least_squares(misses, [0.01, 1.0], x_scale=[0.01, 1]).x
    assert list(found.values()) == pytest.approx(exact, rel=0.03)


@pytest.mark.slow
def test_the_measured_absorber_is_found_and_the_plain_phantom_stays_plain(tmp_path):
    box = np.mgrid[-25:25.1, -15:15.1, 0.01:25.1].reshape(3, -1).T
    inside, excess = (np.hypot(*box.T[:2]) < 5.6) & (abs(box[:, 2] - 10) < 5), {}
    for name in ("absorber", "plain_again"):
        files = (
            "--data",
            solus(name),
            "--reference",
            solus("plain"),
            "--response",
            solus("response"),
        )
        assert run_demo("dot_measured", tmp_path, *files)["converged"]
        values = pyvista.PolyData(box).sample(pyvista.read(tmp_path / "result.vtu"))["absorption"]
        excess[name] = (values - np.median(values)) / (0.0285 - 0.00746)
    found = np.where(excess["absorber"] > excess["absorber"].max() / 2, excess["absorber"], 0)
    assert np.linalg.norm(found @ box / found.sum() - (0, 0, 10)) < 2
    # The image spreads the absorber, so less than the stated excess lies in its cylinder.
    assert 0.4 < excess["absorber"][inside].mean() < 1.4
    assert -0.35 < excess["plain_again"].min() < excess["plain_again"].max() < 0.2
