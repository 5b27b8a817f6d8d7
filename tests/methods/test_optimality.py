"""Against dense Newton on objectives that are written out here. These also run on several ranks."""

import signal

import numpy as np
import pytest
from scipy import optimize
from ufl import dx, grad, inner, sqrt

import fenics_inverse as fi

N = 24
X = np.linspace(0, 1, N + 1)
BLUR = np.exp(-(((X[:, None] - X) / 0.06) ** 2)) / 2.5
SLOPES, VOLUMES = N * np.diff(np.eye(N + 1), axis=0), np.r_[0.5, np.ones(N - 1), 0.5] / N
TRUTH, DEVIATION, T = 1.0 + (abs(X - 0.45) < 0.2), 0.02, 0.05
DATA = BLUR @ TRUTH + DEVIATION * np.random.default_rng(0).normal(size=N + 1)
PENALTIES = {  # each with its r and r', and a weight
    "tv": (
        lambda u: fi.TotalVariation(T * u),
        lambda t: np.hypot(t, T),
        lambda t: t / np.hypot(t, T),
        30,
    ),
    "huber": (
        lambda u: fi.Huber(T * u),
        lambda t: np.where(abs(t) < T, t**2 / (2 * T) + T / 2, abs(t)),
        lambda t: np.clip(t / T, -1, 1),
        30,
    ),
    "perona-malik": (
        lambda u: fi.PeronaMalik(u),
        lambda t: np.log1p(t**2) / 2,
        lambda t: t / (1 + t**2),
        60,
    ),
    "quartic": (lambda u: fi.Prior(lambda t: t**4), lambda t: t**4, lambda t: 4 * t**3, 0.01),
}
pytestmark = pytest.mark.filterwarnings("ignore:The noise level was not reached")


def blurring(scale=1.0, **options):
    """A model, whose columns follow the nodes as they are numbered."""
    field = fi.Parameter("f", fi.box([0], [1], [N]).space("P", 1), **options)
    space = field.function_space
    nodes = N * space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local, 0]
    order = np.concatenate(space.mesh.comm.allgather(nodes)).round().astype(int)
    return fi.LinearModel(BLUR[:, order] / scale, field)


def minimiser(start, beta, r, dr, *, L=SLOPES, w=1 / N, positive=False):
    """For a positive field, the start and the result are logarithms."""

    def objective(x):
        f = np.exp(x) if positive else x
        residual = (BLUR @ f - DATA) / DEVIATION
        pull = (f if positive else 1) * (residual @ BLUR) / DEVIATION
        return residual @ residual / 2 + beta * np.sum(w * r(L @ x)), pull + beta * (
            w * dr(L @ x)
        ) @ L

    def hessian(x):
        return optimize.approx_fprime(x, lambda x: objective(x)[1], 1e-9)

    found = optimize.minimize(objective, start, jac=True, hess=hessian, method="trust-exact")
    assert abs(found.jac).max() < 1e-3
    return found.x


def distance(x, exact):
    return np.linalg.norm(x - exact) / np.linalg.norm(exact - exact.mean())


def solved(model, prior, data=DATA, **options):
    noise = fi.Noise(absolute=DEVIATION)
    options |= {"noise": noise, "trust_noise": True, "preconditioner": "cholesky"}
    result = fi.lagged_diffusivity(model, data, prior=prior, **options)
    return result, fi.values_at(result["f"], X)


@pytest.mark.parametrize("stated", [True, False])
@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("name", PENALTIES)
def test_a_settled_run_is_within_its_tolerance_of_the_minimiser(name, positive, stated):
    prior, r, dr, beta = PENALTIES[name]
    model = blurring(initial=1.0, positive=positive)
    result, f = solved(model, prior(1), beta=beta if stated else None)
    x = np.log(f) if positive else f
    assert result.stop_reason == ("settled" if stated else "discrepancy")
    assert distance(x, minimiser(x, result.settings["beta"], r, dr, positive=positive)) < 0.01
    if stated:
        assert (np.diff([i.details["objective"] for i in result.history]) <= 0).all()


@pytest.mark.parametrize(("unit", "offset"), [(1e-6, 0), (1e5, 0), (1, 300)])
def test_units_and_offsets_do_not_loosen_it(unit, offset):
    prior, r, dr, beta = PENALTIES["tv"]
    data = DATA + offset * BLUR.sum(axis=1)
    x = solved(blurring(unit), prior(unit), data, beta=beta / unit)[1] / unit - offset
    assert distance(x, minimiser(x, beta, r, dr)) < 0.01


@pytest.mark.parametrize("p", [1, 2])
def test_the_free_level_of_a_sparse_field_is_the_best_too(p):
    result, x = solved(blurring(), fi.Sparsity(p, T), beta=300)
    r, dr = lambda t: np.hypot(t, T) ** p / p, lambda t: t * np.hypot(t, T) ** (p - 2)

    def with_level(level):
        exact = minimiser(
            x, 300, lambda t: r(t - level), lambda t: dr(t - level), L=np.eye(N + 1), w=VOLUMES
        )
        return exact, VOLUMES @ dr(exact - level)

    level = optimize.brentq(lambda level: with_level(level)[1], 0.9, 1.9)
    assert result.stop_reason == "settled"
    assert distance(x, with_level(level)[0]) < 0.01


def test_a_rough_run_does_not_claim_to_have_settled():
    prior, r, dr, beta = PENALTIES["tv"]
    result, x = solved(blurring(), prior(1), beta=beta, rough=True)
    assert result.stop_reason == "small_step"
    assert 0.01 < distance(x, minimiser(x, beta, r, dr)) < 0.2


def test_a_run_that_is_cut_short_says_so_even_at_the_noise_level(recwarn):
    model = blurring()
    result, _ = solved(model, fi.TotalVariation(), beta=10.0, max_iterations=4)
    assert (result.converged, result.stop_reason) == (True, "max_iterations")
    assert model.unknowns.comm.rank or "minimiser was not reached" in str(
        recwarn.pop(fi.ConvergenceWarning).message
    )


def test_a_start_off_its_pins_is_moved_onto_them():
    prior = fi.Tikhonov(pinned="boundary", reference=1.0, free_level=False)
    on, off = (solved(blurring(initial=start), prior, beta=1.0)[1] for start in (1.0, 3.0))
    assert off == pytest.approx(on, abs=1e-4)


@pytest.mark.parametrize("positive", [False, True])
def test_the_default_method_returns_no_rougher_image_than_it_had(positive):
    model, noise = blurring(initial=1.0, positive=positive), fi.Noise(absolute=DEVIATION)
    result = fi.reconstruct(
        model, DATA, noise=noise, trust_noise=True, prior=PENALTIES["quartic"][0](1)
    )
    assert result.history[-1].penalty <= min(i.penalty for i in result.history if i.misfit < 1.0001)


def test_lagged_lsqr_descends_where_the_lagged_matrix_is_no_bound():
    noise, prior = fi.Noise(absolute=DEVIATION), PENALTIES["quartic"][0](1)
    result = fi.lagged_lsqr(
        blurring(), DATA, noise=noise, prior=prior, damping=0.01, max_iterations=8
    )
    assert (
        np.diff([(N + 1) * i.misfit**2 / 2 + 0.01 * i.penalty for i in result.history]) < 1e-9
    ).all()


def curve_of(prior, model=None, **options):
    noise = fi.Noise(absolute=DEVIATION)
    return fi.l_curve(
        model or blurring(), DATA, noise=noise, prior=prior, **{"show": False} | options
    )


def test_the_l_curve_is_the_dense_one_of_tikhonov(tmp_path):
    curve = curve_of(fi.Tikhonov(), path=tmp_path / "curve.png")

    def terms(beta):
        A = BLUR / DEVIATION
        f = np.linalg.solve(A.T @ A + beta / N * SLOPES.T @ SLOPES, A.T @ DATA / DEVIATION)
        return np.mean((A @ f - DATA / DEVIATION) ** 2), np.mean((SLOPES @ f) ** 2) / 2

    assert isinstance(curve, fi.LCurve)
    assert curve.settled.all()
    dense = np.transpose([terms(beta) for beta in curve.weights])
    assert np.array([curve.misfits**2, curve.penalties]) == pytest.approx(dense, rel=1e-3)
    assert curve.discrepancy.misfit == pytest.approx(1, abs=0.1)
    fine = np.geomspace(*curve.weights[[0, -1]], 200)
    a, b = np.gradient(np.log([terms(beta) for beta in fine]), axis=0).T
    corner = fine[np.argmax((a * np.gradient(b) - b * np.gradient(a)) / np.hypot(a, b) ** 3)]
    assert abs(np.log10(curve.corner.settings["beta"] / corner)) < 0.5
    assert curve.corner["f"].function_space.mesh.comm.rank or (tmp_path / "curve.png").exists()


def test_the_points_of_a_penalty_written_as_a_form_are_its_minimisers():
    _, r, dr, _ = PENALTIES["tv"]
    prior = fi.Prior(lambda f: sqrt(inner(grad(f), grad(f)) + T**2) * dx)
    curve = curve_of(prior, weights=[3, 30, 300])
    for beta, result in zip([3, 30, 300], curve.results, strict=True):
        x = fi.values_at(result["f"], X)
        assert distance(x, minimiser(x, beta, r, dr)) < 0.01


def test_the_default_weights_follow_the_units():
    plain, scaled = (curve_of(fi.Tikhonov(), blurring(unit)) for unit in (1, 1e4))
    assert scaled.weights * 1e8 == pytest.approx(plain.weights, rel=0.02)


def test_a_flat_point_does_not_hold_the_next_one_flat():
    curve = curve_of(fi.TotalVariation(), weights=[30, 1e7])
    alone = solved(blurring(), fi.TotalVariation(), beta=30)[1]
    assert distance(fi.values_at(curve.results[0]["f"], X), alone) < 0.01
    assert curve.corner is None


@pytest.mark.filterwarnings("ignore:The L-curve has not settled")
def test_ctrl_c_keeps_the_points_so_far():
    def press(iteration, _):
        if iteration.details["beta"] == 0.1:
            signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    curve = curve_of(fi.Tikhonov(), weights=[0.01, 0.1, 1, 10], callback=press)
    signal.signal(signal.SIGINT, previous)
    assert (list(curve.weights), list(curve.settled)) == ([0.1, 1, 10], [False, True, True])


def test_what_has_no_l_curve_is_refused():
    with pytest.raises(TypeError, match="Matern"):
        curve_of(fi.Matern())
    with pytest.raises(ValueError, match="no field"):
        curve_of(fi.Fixed())
    with pytest.raises(ValueError, match="positive"):
        curve_of(None, weights=[1, 0])


def test_continuation_ends_as_near_the_minimiser():
    prior, r, dr, beta = PENALTIES["tv"]

    def build(domain):
        space = domain.space("P", 1)
        nodes = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local, 0]
        nodes = np.concatenate(domain.comm.allgather(nodes))
        hats = np.maximum(1 - (len(nodes) - 1) * abs(X[:, None] - nodes), 0)
        return (
            fi.LinearModel(BLUR @ hats, fi.Parameter("f", space)),
            DATA,
            fi.Noise(absolute=DEVIATION),
        )

    domains = [fi.box([0], [1], [N // 2]), fi.box([0], [1], [N])]
    x = fi.values_at(fi.multilevel(build, domains, prior=prior(1), beta=beta)[-1]["f"], X)
    assert distance(x, minimiser(x, beta, r, dr)) < 0.01
