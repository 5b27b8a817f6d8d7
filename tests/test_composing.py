"""Every method with every prior through every wing: it works, or it is refused by name."""

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytest
import ufl

import fenics_inverse as fi


@dataclass(eq=False)
class Wing:
    """An easy phantom, with data from a finer mesh."""

    reconstruct: Any
    name: str
    unit: str
    truth: fi.Phantom
    contrast: float  # the inclusion's value
    matern: fi.Matern

    @property
    def has_own_prior(self):
        return self.name in ("resistivity", "conductivity")


def ert():
    dipoles = [(a + 1, a, a + 1 + n, a + 2 + n) for n in range(1, 5) for a in range(1, 9 - n)]
    layout = fi.Survey([(2.0 * k, 0.0) for k in range(10)], dipoles)
    truth = fi.Phantom(300.0, (fi.Sphere((9.0, -1.0), 2.5), 900.0))
    survey = fi.ERT(layout, size=0.5).simulate(truth, error=0.03)
    reconstruct = fi.ERT(survey, size=1.4).reconstruct
    return Wing(reconstruct, "resistivity", "Ω m", truth, 900.0, fi.Matern(length=6, deviation=0.5))


def eit():
    tank = fi.Tank(radius=0.1, electrodes=fi.Electrodes(count=8, width=0.03), height=0.05)
    patterns, noise = fi.EITData.pairs(8), fi.Noise(relative=0.02)
    truth = fi.Phantom(0.02, (fi.Sphere((0.04, 0.0), 0.04), 0.06))
    data = fi.EIT(tank, patterns, size=0.008).simulate(truth, 0.005, noise=noise)
    problem = fi.EIT(tank, patterns, size=0.02, edge_size=0.008)
    reconstruct = functools.partial(problem.reconstruct, data, noise=noise)
    return Wing(
        reconstruct, "conductivity", "S/m", truth, 0.06, fi.Matern(length=0.1, deviation=0.5)
    )


def fdot():
    def problem(size):
        body, angles = fi.disk(10, size=size), np.arange(16) * np.pi / 8
        ring = 10 * np.column_stack([np.cos(angles), np.sin(angles)])
        lamps, sensors = (fi.Optodes(body, ring[k::2], width=2.0) for k in (0, 1))
        tissue = fi.Optics(absorption=0.01, scattering=1.0)
        return fi.FDOT(lamps, sensors, excitation=tissue, boundary_factor=1.0)

    truth, noise = fi.Phantom(0.1, (fi.Sphere((4.0, 0.0), 4.0), 0.3)), fi.Noise(relative=0.02)
    data = problem(0.6).simulate(truth, noise=noise)
    reconstruct = functools.partial(problem(1.5).reconstruct, data, noise=noise)
    return Wing(reconstruct, "yield", "1/mm", truth, 0.3, fi.Matern(length=10, deviation=0.1))


def qpat():
    def problem(size, absorption):
        lamps = [lambda x: 1 + x[0] / 12, lambda x: 1 + x[1] / 12]
        body = fi.disk(10, size=size)
        return fi.QPAT(body, lamps, absorption=absorption, diffusivity=0.3)

    truth, noise = fi.Phantom(0.01, (fi.Sphere((4.0, 0.0), 4.0), 0.03)), fi.Noise(relative=0.03)
    coarse = problem(1.8, 0.02)
    data = problem(0.6, 0.01).simulate({"absorption": truth}, onto=coarse.space, noise=noise)
    reconstruct = functools.partial(coarse.reconstruct, data, noise=noise)
    return Wing(reconstruct, "absorption", "1/mm", truth, 0.03, fi.Matern(length=8, deviation=0.5))


def imaging():
    def model(pixels):
        activity = fi.Parameter("activity", fi.image_domain((pixels,) * 2).space("P", 1), unit="Bq")
        return fi.spect(activity, np.arange(0, 360, 45), np.linspace(-0.45, 0.45, 10))

    truth, noise = fi.Phantom(1.0, (fi.Sphere((0.6, 0.5), 0.25), 3.0)), fi.Noise(absolute=0.05)
    data, coarse = noise.add_to(model(41).predict({"activity": truth})), model(14)

    def reconstruct(method=fi.reconstruct, **options):
        return fi.toolkit.run_method(method, coarse, data, {}, noise=noise, **options)

    return Wing(reconstruct, "activity", "Bq", truth, 3.0, fi.Matern(length=0.5, deviation=1.0))


def own_form(f, T):
    if f.ufl_element().discontinuous:
        return ufl.sqrt(ufl.jump(f) ** 2 + T**2) * ufl.dS
    return ufl.sqrt(ufl.inner(ufl.grad(f), ufl.grad(f)) + T**2) * ufl.dx


WINGS = {wing.__name__: functools.cache(wing) for wing in (ert, eit, fdot, qpat, imaging)}
PRIORS = {
    "default": None,
    "tv": fi.TotalVariation(),
    "huber": fi.Huber(),
    "perona_malik": fi.PeronaMalik(),
    "tikhonov": fi.Tikhonov(),
    "sparsity": fi.Sparsity(2),
    "own": fi.Prior(own_form),
    "matern": None,  # each wing has its own scales
    "gaussian": fi.Gaussian(deviation=1.0),
}
METHODS = {
    "reconstruct": {},
    "gauss_newton": {},
    "iterated_mlsqr": {},
    "lagged_diffusivity": {"tolerance": 0.1, "rough": True},
    "lagged_lsqr": {"max_iterations": 5},
    "levenberg_marquardt": {},
    "mirgn": {"decay": 2.0},
    "nfgk": {},
    "bregman_gradient": {},
    "bregman_jacobian": {"max_iterations": 3},
    "maximum_posterior": {},
    "laplace": {},
    "sample": {"solves": 300, "chains": 1},
    "find_objects": {"max_iterations": 2},
    "OneStep": {},
    "multilevel": {},
    "l_curve": {"max_iterations": 5, "show": False},
    "fit_homogeneous": {},
}


def refusal(wing, method, prior):
    """The words that refuse a cell of the grid, or None if it suits."""
    is_gaussian = prior in ("matern", "gaussian")
    if method == "multilevel":
        return "multilevel needs nested meshes"
    if method in ("maximum_posterior", "sample") or (
        is_gaussian and method in ("reconstruct", "laplace")
    ):
        return None if prior == "matern" else "needs a Gaussian prior"
    if is_gaussian and (wing, method) != ("ert", "find_objects"):
        return "Matern prior is for" if prior == "matern" else "needs a prior such as"
    if (wing, method) == ("ert", "find_objects"):
        return "find_objects .* needs a closed body"
    if method in ("iterated_mlsqr", "lagged_lsqr") and wing not in ("fdot", "imaging"):
        return f"{method} .*linear"
    if method == "nfgk" and prior != "sparsity" and (prior != "default" or wing in ("ert", "eit")):
        return "nfgk needs prior=Sparsity"
    if method.startswith("bregman") and prior not in ("default", "tv", "sparsity"):
        return "Bregman methods take"
    if method.startswith("bregman") and (wing, prior) == ("ert", "sparsity"):
        return f"{method} with Sparsity needs scaling=False"
    return "One-step imaging needs an array" if (wing, method) == ("qpat", "OneStep") else None


@functools.cache
def weight(wing, prior):
    """The β of the noise level, for the methods that must be given one."""
    return attempt(wing, "lagged_diffusivity", prior).settings["beta"]


def attempt(wing, method, prior):
    options = METHODS[method] | {"prior": wing.matern if prior == "matern" else PRIORS[prior]}
    if method == "find_objects":
        options |= {"materials": {"inclusion": wing.contrast}, "field": wing.name}
    if method in ("lagged_lsqr", "levenberg_marquardt", "mirgn", "l_curve"):
        # Levenberg–Marquardt's default is Sparsity(2), where the wing has none of its own.
        is_l2 = (method, prior) == ("levenberg_marquardt", "default") and not wing.has_own_prior
        beta = (
            1.0 if prior in ("matern", "gaussian") else weight(wing, "sparsity" if is_l2 else prior)
        )
        options |= {"weights": [beta, 2 * beta]} if method == "l_curve" else {"damping": beta}
    if method != "reconstruct":  # which is the wing's own default
        options["method"] = getattr(fi, method)
    return wing.reconstruct(**options)


def errors(wing, field):
    """The relative errors of an image and of a flat one."""
    truth = fi.interpolate(wing.truth, field.function_space).x.array
    return np.linalg.norm(
        [field.x.array - truth, np.median(truth) - truth], axis=1
    ) / np.linalg.norm(truth)


DIAGONAL = [
    ("ert", "fit_homogeneous", "tv"),
    ("eit", "reconstruct", "matern"),
    ("fdot", "OneStep", "tikhonov"),
    ("qpat", "reconstruct", "matern"),
    ("imaging", "nfgk", "sparsity"),
    ("ert", "multilevel", "default"),
    ("eit", "mirgn", "matern"),
]
GRID = [
    pytest.param(*cell, marks=() if cell in DIAGONAL else pytest.mark.slow)
    for cell in itertools.product(WINGS, METHODS, PRIORS)
]


@pytest.mark.filterwarnings("ignore::fenics_inverse.ConvergenceWarning")
@pytest.mark.parametrize(("name", "method", "prior"), GRID)
def test_it_beats_a_flat_image_or_is_refused_by_name(name, method, prior, tmp_path):
    wing = WINGS[name]()
    if words := refusal(name, method, prior):
        with pytest.raises((TypeError, ValueError), match=words):
            attempt(wing, method, prior)
        return
    if (name, prior) == ("qpat", "sparsity") and method.startswith("bregman"):
        with pytest.warns(fi.ConvergenceWarning):
            attempt(wing, method, prior)
        pytest.xfail("This L2 penalty draws towards the start, which is twice the background.")
    result = attempt(wing, method, prior)
    if method == "fit_homogeneous":
        assert result[wing.name].x.array / wing.contrast == pytest.approx(0.5, abs=0.2)
        return
    if method == "l_curve":
        result = min(result.results, key=lambda result: abs(result.misfit - 1))
    ours, flat = errors(wing, result[wing.name])
    assert ours < flat
    assert result.units[wing.name] == wing.unit
    fi.save_result(result, tmp_path / "result.h5")
    loaded = fi.load_result(tmp_path / "result.h5")
    assert errors(wing, loaded[wing.name]) == pytest.approx([ours, flat])
    if prior in ("default", "matern"):  # what a result holds does not depend on the penalty
        fi.write_report(loaded, tmp_path)
    for kept in (result, loaded) if method in ("laplace", "sample") else ():
        low, high = (end.x.array for end in kept.interval(wing.name))
        assert np.mean((low < kept[wing.name].x.array) & (kept[wing.name].x.array < high)) > 0.95


def test_the_default_method_follows_the_model_and_the_prior():
    linear, nonlinear = (fi.toy_problem(linear=kind)[0] for kind in (True, False))
    assert fi.toolkit.default_method(linear, None) is fi.iterated_mlsqr
    assert fi.toolkit.default_method(nonlinear, fi.Huber()) is fi.gauss_newton
    assert fi.toolkit.default_method(nonlinear, fi.Matern()) is fi.maximum_posterior


def test_a_fixed_coefficient_keeps_its_known_value():
    wing = WINGS["qpat"]()
    for prior in (wing.matern, None):
        result = wing.reconstruct(prior={"absorption": prior, "diffusivity": fi.Fixed()})
        assert result["diffusivity"].x.array == pytest.approx(0.3)
        assert np.divide(*errors(wing, result["absorption"])) < 0.2


@pytest.mark.slow
def test_a_joint_penalty_serves_both_optical_coefficients():
    def joint(absorption, diffusivity, T):
        slopes = sum(ufl.inner(ufl.grad(f), ufl.grad(f)) for f in (absorption, diffusivity))
        return ufl.sqrt(slopes + T**2) * ufl.dx

    wing = WINGS["qpat"]()
    assert np.divide(*errors(wing, wing.reconstruct(prior=fi.Prior(joint))["absorption"])) < 0.2


@pytest.mark.slow
def test_a_tank_takes_a_start_and_priors_by_name():
    wing = WINGS["eit"]()
    first = wing.reconstruct()
    known = wing.reconstruct(prior={"contact": fi.Fixed()}, start={"contact": 0.005})
    assert known["contact"] == pytest.approx(0.005)
    prior = {"conductivity": fi.Matern(mean=first["conductivity"], length=0.1, deviation=0.01)}
    held = wing.reconstruct(
        prior=prior | {"contact": fi.Gaussian(deviation=1.0)}, start=first.values
    )
    assert held["conductivity"].x.array == pytest.approx(first["conductivity"].x.array, rel=0.02)
    assert 0.001 < np.median(held["contact"]) < 0.02
