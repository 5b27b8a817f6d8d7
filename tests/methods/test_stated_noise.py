"""Relative noise, each experiment of a joint model, and a true level that few data cannot confirm."""

import functools

import numpy as np
import pytest

import fenics_inverse as fi

NOISE = {"many": fi.Noise(absolute=0.05), "few": fi.Noise(absolute=0.02)}
TRUTH = {"load": lambda x: 1 + 1.0 * (x[0] > 0.4) + 0.5 * (abs(x[0] - 0.2) < 0.02)}


def gains(factors, **start):
    return fi.LinearModel(factors[:, None], fi.Parameter("c", fi.box([0], [1], [2]), **start))


@pytest.mark.parametrize("level", [0.05, 0.2])
@pytest.mark.parametrize("start", [{"initial": [0.0]}, {"initial": [100.0], "positive": True}])
def test_relative_noise_does_not_favour_low_readings(level, start):
    factors, noise = np.linspace(-1, 3, 2000), fi.Noise(relative=level)
    data = noise.add_to(2 * factors, seed=1)
    for given in (noise, fi.UnknownNoise(fi.Noise(relative=1))):
        result = fi.reconstruct(gains(factors, **start), data, noise=given)
        # The data's own sizes as weights would lower it by 4 standard errors or more.
        assert result["c"] == pytest.approx(
            np.mean(data / factors), abs=0.1 * 2 * level / 2000**0.5
        )
        assert result.converged and not result.outliers
        assert np.allclose(result.deviations.ravel(), level * abs(2 * factors), rtol=0.05)


@functools.cache
def rods(cells, few=3):
    V = fi.box([0], [1], [cells]).space("P", 1)
    load = fi.Parameter("load", V, 1.0)

    def rod(diffusivity, points):
        residual = lambda u, v: fi.forms.diffusion(u, v, diffusivity, 1.0, load)  # noqa: E731
        return fi.ForwardModel(residual, V, observe=fi.PointValues(points))

    many, few = np.linspace(0, 1, 3000), np.linspace(0.2, 0.9, few)
    return fi.JointModel({"many": rod(1e-2, many), "few": rod(1e-4, few)})


def measured(few=3):
    return fi.Noise(absolute={"many": 0.05, "few": 0.02}).add_to(rods(500, few).predict(TRUTH))


def test_three_data_beside_thousands_are_fitted_and_reported():
    data = measured()
    result = fi.reconstruct(rods(200), data, noise=NOISE)
    for name, noise in NOISE.items():
        misfit = np.sqrt(np.mean((result.predicted[name] - data[name]) ** 2)) / noise.absolute
        assert result.misfits[name] == pytest.approx(misfit)
        assert misfit < 1.02 * (1 + 2 / np.sqrt(2 * data[name].size))
        assert f"{name}: misfit {misfit:.3f}" in repr(result)
    assert result.converged and not result.outliers


def test_an_experiment_that_cannot_be_fitted_is_named(recwarn):
    model = fi.JointModel({"many": gains(np.ones(20_000)), "few": gains(np.ones(2))})
    data = {"many": NOISE["many"].add_to(np.full(20_000, 2.0)), "few": np.array([1.9, 2.1])}
    result = fi.reconstruct(model, data, noise=NOISE)
    assert model.layout.comm.rank or "and 5 for 'few'" in str(recwarn.pop().message)
    assert not result.converged and result.misfit < 1.01


@pytest.mark.parametrize("unknown, stated", [("many", "few"), ("few", "many")])
def test_stated_and_unknown_levels_mix(unknown, stated):
    result = fi.reconstruct(rods(200, 150), measured(150), noise=NOISE | {unknown: None})
    assert result.converged and np.allclose(result.deviations[stated], NOISE[stated].absolute)
    assert result.group_levels[unknown] == pytest.approx(NOISE[unknown].absolute, rel=0.2)


def test_a_run_with_relative_and_unknown_noise_resumes(tmp_path):
    store = fi.Checkpoint(fi.box([0], [1], [2]).comm.bcast(tmp_path) / "run.h5")
    noise = {"many": fi.Noise(relative=0.02, absolute=0.04), "few": None}
    run = functools.partial(fi.reconstruct, rods(200, 150), measured(150), noise=noise)
    whole = run()
    run(checkpoint=store, callback=lambda iteration, _: iteration.number == 3)
    assert np.allclose(run(checkpoint=store).predicted["few"], whole.predicted["few"], rtol=1e-6)


def test_few_data_do_not_overrule_a_true_level():
    dipoles = [(a + 1, a, a + 1 + n, a + 2 + n) for n in range(1, 6) for a in range(1, 11 - n)]
    line = fi.ERT(fi.Survey([(2.0 * k, 0.0) for k in range(12)], dipoles))
    cave = fi.Phantom(100.0, (fi.Sphere((11.0, -2.5), 1.5), 1000.0))
    result = line.reconstruct(line.simulate(cave, error=0.02, seed=14))
    assert result.converged and fi.values_at(result["resistivity"], [(11.0, -2.5)]) > 200
