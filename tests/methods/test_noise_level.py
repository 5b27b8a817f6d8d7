"""A noise level that is not known, or is wrongly stated, and data with outliers."""

import functools
import warnings

import numpy as np
import pytest

import fenics_inverse as fi
from toys import BLOCK, NOISE, conduction_data, conduction_problem, source_problem

PLACES = np.linspace(0, 1, 400)
pytestmark = pytest.mark.filterwarnings("error:The stated noise", "error:.* gross outlier")


def steps(x):
    return 1.0 + 2.0 * (abs(x[0] - 0.35) < 0.15) - 0.7 * (abs(x[0] - 0.75) < 0.08)


@functools.cache
def rod(cells, field_data=False):
    """A load from the temperatures that it causes."""
    space = fi.box((0,), (1,), (cells,)).space("P", 1)
    load = fi.Parameter("load", space)
    return fi.ForwardModel(
        lambda u, v: fi.forms.diffusion(u, v, 1e-3, 1.0, load),
        space,
        observe=fi.FieldValues() if field_data else fi.PointValues(PLACES[:, None]),
    )


@functools.cache
def clean():
    return rod(1013).predict({"load": steps})


def noisy(deviation=0.02, seed=0):
    return fi.Noise(absolute=deviation).add_to(clean(), seed=seed)


def error(result):
    return fi.relative_error(result["load"], steps)


def heard(task):
    """The result, and what rank 0 was warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = task()
    return result, rod(200).layout.comm.bcast(" ".join(str(w.message) for w in caught))


@functools.cache
def with_true_level(method=fi.reconstruct):
    return method(rod(200), noisy(), noise=fi.Noise(absolute=0.02))


@pytest.mark.parametrize(
    "method",
    [
        fi.reconstruct,
        fi.gauss_newton,
        fi.lagged_diffusivity,
        functools.partial(fi.levenberg_marquardt, damping=1e4),
    ],
)
def test_level_is_found_and_the_image_is_as_good(method):
    result = method(rod(200), noisy())
    assert result.converged
    assert result.noise_level == pytest.approx(0.02, rel=0.1)
    assert error(result) < 1.15 * error(with_true_level(method))


def test_level_of_a_nonlinear_model_in_any_unit():
    level = 0.002 * np.sqrt(np.mean(conduction_data() ** 2))
    result = fi.reconstruct(model := conduction_problem(30), conduction_data())
    known = fi.reconstruct(model, conduction_data(), noise=NOISE)
    assert result.noise_level == pytest.approx(level, rel=0.2)
    assert fi.relative_error(result["kappa"], BLOCK) < 1.15 * fi.relative_error(
        known["kappa"], BLOCK
    )
    tiny, usual = (fi.reconstruct(rod(200), unit * noisy()) for unit in (1e-12, 1))
    assert 1e12 * tiny.noise_level == pytest.approx(usual.noise_level, rel=1e-3)


def test_level_of_field_data():
    model = rod(400, field_data=True)
    (fine,) = rod(1013, field_data=True).predict({"load": steps})
    data = fi.Noise(absolute=0.02).add_to([fi.interpolate(fine, model.predict()[0].function_space)])
    result = fi.reconstruct(model, data)
    assert result.noise_level == pytest.approx(0.02, rel=0.1)
    assert error(result) < 0.1


def test_relative_noise_is_told_from_uniform_noise():
    truth = {"load": lambda x: 30.0 * (abs(x[0] - 0.35) < 0.15) + 0.3}
    exact = rod(1013).predict(truth)
    data = fi.Noise(relative=0.03).add_to(exact)
    for noise in (None, fi.UnknownNoise(fi.Noise(relative=1))):
        result, _ = heard(lambda noise=noise: fi.reconstruct(rod(200), data, noise=noise))
        assert np.median(result.deviations / exact) == pytest.approx(0.03, rel=0.25)
        assert result.deviations.max() > 20 * result.deviations.min()


def test_level_of_correlated_noise():
    covariance = 0.6 ** abs(np.subtract.outer(*[np.arange(400)] * 2))
    data = clean() + 0.02 * np.linalg.cholesky(covariance) @ np.random.default_rng(
        0
    ).standard_normal(400)
    result = fi.reconstruct(rod(200), data, noise=fi.UnknownNoise(fi.CorrelatedNoise(covariance)))
    assert result.noise_level == pytest.approx(0.02, rel=0.1)


def test_each_group_gets_its_level():
    groups = np.where(np.arange(400) % 2, "poor", "good")
    data = noisy(np.where(groups == "poor", 0.1, 0.01))
    result = fi.reconstruct(rod(200), data, noise=fi.UnknownNoise(groups=groups))
    assert result.group_levels == pytest.approx({"good": 0.01, "poor": 0.1}, rel=0.2)


@pytest.mark.parametrize("factor", [0.8, 1 / 3, 1e-3])
def test_level_that_is_too_low_is_not_chased(factor):
    noise = fi.Noise(absolute=0.02 * factor)
    result, words = heard(lambda: fi.reconstruct(rod(200), noisy(), noise=noise))
    assert not result.converged
    assert "times the stated noise" in words
    assert result.noise_level == pytest.approx(0.02, rel=0.1)
    assert error(result) < 1.3 * error(with_true_level())


def test_trusted_level_shows_semiconvergence():
    noise = fi.Noise(absolute=0.01)
    result, _ = heard(lambda: fi.reconstruct(rod(200), noisy(), noise=noise, trust_noise=True))
    assert error(result) > 2 * error(with_true_level())


def test_level_that_is_too_high_is_named():
    result, words = heard(lambda: fi.reconstruct(rod(200), noisy(), noise=fi.Noise(absolute=0.06)))
    assert "too high" in words
    assert result.noise_level == pytest.approx(0.06)


def test_the_aim_follows_the_data_below_a_level_that_is_clearly_too_high():
    for factor, aim in ((1.0, 1.0), (1.25, 0.8), (3.0, 0.75)):
        noise = fi.Noise(absolute=0.02 * factor)
        result, _ = heard(functools.partial(fi.reconstruct, rod(200), noisy(), noise=noise))
        assert result.misfit == pytest.approx(aim, abs=0.04)


def test_noise_alone_gives_a_flat_image():
    for seed in range(4):
        data = fi.Noise(absolute=0.02).add_to(rod(200).predict({"load": 1.0}), seed=seed)
        for noise in (None, fi.Noise(absolute=0.02)):
            result = fi.reconstruct(rod(200), data, noise=noise, start={"load": 1.0})
            assert result.converged
            assert fi.relative_error(result["load"], 1.0) < 0.005


@pytest.mark.parametrize("outliers", [None, "huber", "student"])
@pytest.mark.parametrize("noise", [None, fi.Noise(absolute=0.02)])
def test_outliers_are_named_and_do_no_harm(outliers, noise):
    data, wild = noisy(), np.arange(7, 400, 33)
    data[0, wild] += 0.02 * np.geomspace(15, 1000, len(wild)) * (-1) ** wild
    result, words = heard(lambda: fi.reconstruct(rod(200), data, noise=noise, outliers=outliers))
    assert [place[-1] for place in result.outliers] == list(wild)
    assert "12 data are gross outliers" in words
    assert result.converged
    assert error(result) < 1.3 * error(with_true_level())


def test_robust_misfit_wins_on_heavy_tails():
    errors = {"keep": 0.0, "student": 0.0, "huber": 0.0}
    for seed in range(3):
        data = clean() + 0.03 * np.random.default_rng(seed).standard_t(1.5, 400)
        for name in errors:
            errors[name] += error(
                heard(functools.partial(fi.reconstruct, rod(200), data, outliers=name))[0]
            )
    assert max(errors["student"], errors["huber"]) < 0.85 * errors["keep"]


def test_one_step_finds_each_frames_level():
    step = fi.OneStep(rod(200), np.zeros((1, 400)), linearisation_error=0)
    for deviation in (0.01, 0.1):
        assert step(noisy(deviation)).noise_level == pytest.approx(deviation, rel=0.15)
    low = fi.OneStep(
        rod(200), np.zeros((1, 400)), noise=fi.Noise(absolute=1e-3), linearisation_error=0
    )
    result, words = heard(lambda: low(noisy()))
    assert "too low" in words
    assert error(result) < 0.2


def test_multilevel_finds_the_level():
    domains = [fi.box((0, 0), (1, 1), (8, 8))]
    domains += [fi.refine(domains[0])]
    places = np.random.default_rng(0).random((600, 2))

    def build(domain):
        load = fi.Parameter("load", space := domain.space("P", 1))
        return fi.ForwardModel(
            lambda u, v: fi.forms.diffusion(u, v, 0.01, 1.0, load),
            space,
            observe=fi.PointValues(places),
        )

    data = fi.Noise(absolute=0.05).add_to(
        build(fi.box((0, 0), (1, 1), (45, 45))).predict({"load": BLOCK})
    )
    result = fi.multilevel(lambda domain: (build(domain), data, None), domains)[-1]
    assert result.converged
    assert result.noise_level == pytest.approx(0.05, rel=0.1)


def test_run_with_an_estimated_level_resumes_and_is_saved(tmp_path):
    path = rod(200).layout.comm.bcast(tmp_path) / "run.h5"
    whole = fi.reconstruct(rod(200), noisy())
    heard(
        lambda: fi.reconstruct(rod(200), noisy(), checkpoint=fi.Checkpoint(path), max_iterations=3)
    )
    resumed = fi.reconstruct(rod(200), noisy(), checkpoint=fi.Checkpoint(path))
    assert resumed.noise_level == pytest.approx(whole.noise_level, rel=0.03)
    assert error(resumed) == pytest.approx(error(whole), rel=0.15)
    fi.save_result(resumed, path)
    assert fi.load_result(path).noise_level == resumed.noise_level


def test_restoring_raises_the_contrast_of_a_small_object():
    truth = {"load": lambda x: 1.0 * (abs(x[0] - 0.3) < 0.2) + 1.0 * (abs(x[0] - 0.8) < 0.03)}
    data = fi.Noise(absolute=0.05).add_to(rod(1013).predict(truth))
    plain, restored = (
        fi.relative_error(fi.reconstruct(rod(200), data, restoring=count)["load"], truth["load"])
        for count in (0, 3)
    )
    assert restored < 0.95 * plain


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"trust_noise": True}, "stated level"),
        ({"outliers": "tukey"}, "outliers must be"),
        ({"noise": fi.UnknownNoise(groups=[1, 2, 3])}, "groups"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        fi.reconstruct(source_problem(4), np.ones((1, 100)), **options)


def test_damping_is_in_units_of_the_estimated_noise():
    runs = [
        heard(
            functools.partial(
                fi.reconstruct, rod(200), noisy(), damping=1e3, max_iterations=5, **noise
            )
        )[0]
        for noise in ({}, {"noise": fi.Noise(absolute=0.02), "trust_noise": True})
    ]
    assert runs[1].misfit > 1.2
    assert runs[0].misfit == pytest.approx(runs[1].misfit, rel=0.25)


def test_a_level_from_a_dozen_data_is_called_a_guess(recwarn):
    model, data = fi.toy_problem()
    fi.reconstruct(model, data, mask=np.arange(50) % 4 == 2)
    is_said = any("12 data are too few" in str(warning.message) for warning in recwarn)
    assert is_said == (model.unknowns.comm.rank == 0)
