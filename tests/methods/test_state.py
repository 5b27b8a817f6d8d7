"""Results as values, checkpoints, priors that compose, and methods of a user's own."""

import dataclasses
import functools

import numpy as np
import pytest
from ufl import dx

import fenics_inverse as fi

pytestmark = pytest.mark.filterwarnings(
    "ignore::fenics_inverse.ConvergenceWarning", "ignore::fenics_inverse.DataWarning"
)
NOISE = fi.Noise(absolute=0.02)
TRUTH = fi.Phantom(1.0, (fi.Block([0.305], [0.605]), 2.0))


def rod(cells=60, sensors=120):
    V = fi.box([0], [1], [cells]).space("P", 1)
    load = fi.Parameter("load", V, initial=1.0, positive=True)
    return fi.ForwardModel(
        lambda u, v: fi.forms.diffusion(u, v, 1e-3, 1.0, load),
        V,
        observe=fi.PointValues(np.linspace(0, 1, sensors)),
    )


@functools.cache
def data(spike=0.0):
    return NOISE.add_to(rod(211).predict({"load": TRUTH})) + spike * (np.arange(120) == 20)


@pytest.fixture
def store(tmp_path):
    return fi.Checkpoint(fi.box([0], [1], [2]).comm.bcast(tmp_path) / "run.h5")


def assert_same(result, other):
    assert (result.stop_reason, result.inner_iterations) == (
        other.stop_reason,
        other.inner_iterations,
    )
    assert (result.outliers, result.converged) == (other.outliers, other.converged)
    assert result.noise_level == pytest.approx(other.noise_level)
    assert result["load"].x.array == pytest.approx(other["load"].x.array)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_no_sequence_of_calls_changes_an_answer_or_a_kept_posterior(seed):
    def summary(result):
        return [result.misfit, *fi.values_at(result["load"], [0.2, 0.45])]

    def asked(model, posterior):
        draw = fi.values_at(posterior.samples(1)[0]["load"], [0.45])
        return [*posterior.interval(model.parameters["load"] * dx), *draw]

    calls = [
        lambda model: asked(model, fi.laplace(model, data())),
        lambda model: summary(fi.reconstruct(model, 300 * data()[..., ::-1])),
        lambda model: summary(fi.reconstruct(model, data(3.0), noise=NOISE)),
        lambda model: summary(fi.lagged_diffusivity(model, data(), noise=NOISE, max_iterations=3)),
        lambda model: summary(fi.OneStep(model, model.predict(), noise=NOISE)(data())),
        lambda model: summary(fi.reconstruct(model, data(), prior=fi.Matern(length=0.2))),
    ]
    model = rod()
    kept = fi.laplace(model, data())
    first = asked(model, kept)
    for choice in np.random.default_rng(seed).choice(len(calls), 4):
        assert calls[choice](model) == pytest.approx(calls[choice](rod()), rel=1e-6)
        assert asked(model, kept) == pytest.approx(first, rel=1e-9)


@pytest.mark.parametrize("options", [{}, {"noise": NOISE}, {"outliers": "student"}])
@pytest.mark.parametrize("cut", [2, 6])
def test_a_checkpoint_resumes_exactly_and_then_stays_finished(store, options, cut):
    model = rod()
    whole = fi.reconstruct(model, data(3.0), **options)
    fi.reconstruct(model, data(3.0), checkpoint=store, max_iterations=cut, **options)
    for _ in range(2):
        assert_same(fi.reconstruct(model, data(3.0), checkpoint=store, **options), whole)


@pytest.mark.parametrize("cut", [3, 30])
def test_a_checkpoint_without_its_state_resumes_as_earlier_releases_wrote_it(store, cut):
    model = rod()
    whole = fi.reconstruct(model, data())
    fi.reconstruct(model, data(), checkpoint=store, max_iterations=cut)
    saved = store.load(model.layout.comm)
    added = {"run", "state", "restoring", "first_fit"}
    settings = {name: value for name, value in saved.settings.items() if name not in added}
    store.save(dataclasses.replace(saved, settings=settings, weighting=[]))
    with pytest.raises(ValueError, match="from other data, settings"):
        fi.reconstruct(model, data(), noise=NOISE, checkpoint=store)
    resumed = fi.reconstruct(model, data(), checkpoint=store)
    assert resumed.converged
    assert fi.relative_error(resumed["load"], whole["load"]) < (0.02 if cut == 3 else 1e-5)


@pytest.mark.parametrize(
    "first",
    [
        {"noise": fi.Noise(absolute=0.2)},
        {"noise": fi.UnknownNoise(fi.Noise(relative=1))},
        {"noise": fi.UnknownNoise(groups=np.arange(120) % 2)},
        {"outliers": "keep"},
        {"restoring": 0},
        {"first_fit": False},
        {"start": {"load": 1.5}},
        {"mask": np.arange(120) > 0},
        {"prior": fi.TotalVariation(density=lambda x: 1 + x[0])},
    ],
    ids=lambda options: next(iter(options)),
)
def test_a_checkpoint_refuses_any_other_run(store, first):
    model, usual = rod(), {"prior": fi.TotalVariation(density=lambda x: 2 - x[0])}
    fi.reconstruct(model, data(), checkpoint=store, max_iterations=2, **usual | first)
    with pytest.raises(ValueError, match="from other data, settings"):
        fi.reconstruct(model, data(), checkpoint=store, **usual)


def test_a_checkpoint_notices_a_change_in_a_small_experiment(store):
    large = rod()
    load = large.parameters["load"]
    small = fi.ForwardModel(
        lambda u, v: (u - 1e-9 * load) * v * dx, load.function_space, observe=fi.PointValues([0.1])
    )
    model = fi.JointModel({"large": large, "small": small})
    noise = {"large": NOISE, "small": fi.Noise(absolute=1e-11)}
    run = functools.partial(fi.reconstruct, model, noise=noise, checkpoint=store, max_iterations=1)
    run({"large": data(), "small": [[1e-9]]})
    with pytest.raises(ValueError, match="from other data"):
        run({"large": data(), "small": [[1.2e-9]]})


def test_chains_refuse_data_of_the_other_sign(store):
    line = fi.Parameter("line", fi.box([0], [1], [2]), initial=[0.0, 0.0])
    options = {"noise": NOISE, "prior": fi.Gaussian(deviation=10.0), "draws": 10, "chains": 1}
    run = functools.partial(fi.sample, fi.LinearModel(np.eye(2), line), checkpoint=store, **options)
    assert run([1.0, 2.0])["line"] == pytest.approx(run([1.0, 2.0])["line"])
    with pytest.raises(ValueError, match="from other data"):
        run([-1.0, -2.0])


@pytest.mark.parametrize("method", [fi.reconstruct, fi.laplace, fi.lagged_diffusivity])
def test_a_gaussian_number_goes_with_a_sharp_field(method):
    """The number is measured once, apart from the field, so its posterior has a closed form."""
    field = rod()
    number = fi.Parameter("number", field.parameters["load"].domain, 0.0)
    model = fi.JointModel({"field": field, "number": fi.LinearModel(np.eye(1), number)})
    prior = {"load": fi.TotalVariation(), "number": fi.Gaussian(deviation=0.04, mean=1.0)}
    both = {"field": data(), "number": [1.05]}
    result = method(model, both, noise={"field": NOISE, "number": NOISE}, prior=prior)
    assert result["number"] == pytest.approx(1.04, abs=1e-3)
    assert fi.relative_error(result["load"], TRUTH) < 0.1
    if method is fi.laplace:
        assert result.deviation("number") == pytest.approx(0.04 / 5**0.5, rel=0.1)


def ten_steps_of_lsmr(problem, state):
    while True:
        linear = fi.Linearisation(problem, state)
        stop = fi.Stop(max_iterations=10)
        solve = fi.mlsmr(linear.matrix, linear.data, prior_inverse=linear.prior_inverse, stop=stop)
        state = problem.backtrack(linear.state, linear.unknowns(solve.solution))
        yield state.noting(solve)


def test_a_new_method_gets_the_noise_the_stop_and_checkpoints(store):
    model, seen = rod(), []
    whole = fi.iterate(ten_steps_of_lsmr, model, data(3.0), callback=lambda i, _: seen.append(i))
    assert (whole.converged, whole.stop_reason, whole.outliers) == (True, "discrepancy", [(0, 20)])
    assert (whole.settings["method"], whole.history) == ("ten_steps_of_lsmr", seen)
    assert whole.noise_level == pytest.approx(0.02, rel=0.15)
    assert fi.relative_error(whole["load"], TRUTH) < 0.1
    assert len(whole.history) > 1
    for limit in (1, 30, 30):
        result = fi.iterate(
            ten_steps_of_lsmr, model, data(3.0), checkpoint=store, max_iterations=limit
        )
    assert_same(result, whole)


def test_a_checkpoint_tells_a_new_methods_arguments_apart(store):
    def shrinking(problem, state, factor):
        yield problem.move(state, factor * state.x)

    run = functools.partial(fi.iterate, model=rod(), data=data(), noise=NOISE, checkpoint=store)
    assert run(functools.partial(shrinking, factor=0.5)).stop_reason == "method_ended"
    with pytest.raises(ValueError, match="from other data, settings"):
        run(functools.partial(shrinking, factor=0.6))


def test_a_new_method_that_moves_too_far_keeps_its_last_good_state():
    def wild(problem, state):
        yield (state := problem.move(state, state.x + 0.1))
        yield problem.move(state, state.x + 1000)

    result = fi.iterate(wild, rod(), data(), noise=NOISE, trust_noise=True)
    assert (result.stop_reason, len(result.history)) == ("solve_failed", 1)
    assert result["load"].x.array == pytest.approx(np.exp(0.1))


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        (lambda problem, state: iter([state.x]), "must yield states from"),
        (lambda problem, state: state, "and not return"),
        (lambda problem, state: problem.backtrack(state, state.x[:1]), "unknowns on this rank"),
        (lambda problem, state: state.x.fill(0), "read-only"),
    ],
)
def test_a_new_methods_mistakes_are_named(steps, words):
    with pytest.raises((TypeError, ValueError), match=words):
        fi.iterate(steps, rod(), data(), noise=NOISE, trust_noise=True)
