"""The check after a run, and the correction."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from ufl import dx, grad, inner

import closed_forms
import fenics_inverse as fi
from closed_forms import CASES, cooling_rod, heated_disk, plate

pytestmark = pytest.mark.filterwarnings("error::fenics_inverse.DiscretisationWarning")
WIDE = fi.Gaussian(deviation=2.0)
IS_ROOT = MPI.COMM_WORLD.rank == 0


def noisy(case, ratio, seed=0):
    """The model, with data whose noise is its true error over a ratio."""
    model, truth, exact = case()
    layout = model.layout
    error = layout.flatten(exact) - layout.flatten(model.predict(truth))
    squares, count = MPI.COMM_WORLD.allreduce(np.array([error @ error, layout.shares.sum()]))
    noise = fi.Noise(absolute=np.sqrt(squares / count) / ratio)
    return model, noise.add_to(layout.restore(layout.flatten(exact)), seed=seed), noise, truth


def said(recwarn):
    return " ".join(str(warning.message) for warning in recwarn)


@pytest.mark.filterwarnings("always")
@pytest.mark.parametrize(("case", "blamed"), [(heated_disk, "wall"), (cooling_rod, "time steps")])
def test_an_error_that_matters_is_estimated_and_blamed(case, blamed, recwarn):
    model, data, noise, truth = noisy(case, 3)
    posterior, (name,) = fi.laplace(model, data, noise=noise, prior=WIDE), truth
    assert posterior.discretisation_error == pytest.approx(3, rel=0.15)
    assert (f"It comes from the {blamed}" in said(recwarn)) == IS_ROOT
    plain = fi.laplace(model, data, noise=noise, prior=WIDE, check=False)
    assert (plain[name], plain.discretisation_error) == (posterior[name], None)
    shift = posterior.settings["findings"]["discretisation"]["shifts"][name]
    assert shift == pytest.approx(abs(plain[name] - truth[name]) / plain.deviation(name), rel=0.3)


def test_an_error_that_does_not_matter_is_only_reported(tmp_path):
    model, data, noise, _ = noisy(heated_disk, 0.04)
    fi.save_result(
        fi.reconstruct(model, data, noise=noise), path := MPI.COMM_WORLD.bcast(tmp_path) / "a.h5"
    )
    assert fi.load_result(path).discretisation_error == pytest.approx(0.04, rel=0.2)


@pytest.mark.filterwarnings("always")
def test_an_error_below_the_noise_still_shifts_a_number(recwarn):
    model, data, noise, _ = noisy(heated_disk, 0.4)
    fi.reconstruct(model, data, noise=noise)
    assert ("shifts 'k' by" in said(recwarn)) == IS_ROOT


def test_a_costly_check_is_left_out_and_the_result_says_so(monkeypatch):
    monkeypatch.setattr("fenics_inverse.inversion.discretisation.checking.SECONDS_FOR_A_CHECK", 0)
    result = fi.reconstruct(*fi.toy_problem())
    assert result.discretisation_error is None
    assert "not checked" in repr(result) and "check=True" in repr(result)
    assert 0 < fi.reconstruct(*fi.toy_problem(), check=True).discretisation_error < 0.2


def test_a_check_that_fails_spoils_no_run():
    domain, loads = fi.box([0], [1], [4]), [1.0]
    k = fi.Parameter("k", domain, 1.0)
    model = fi.ForwardModel(
        lambda u, v: (k * u - loads[0]) * v * dx,
        domain.space("P", 1),
        observe=fi.PointValues([0.4]),
    )
    loads.clear()
    result = fi.reconstruct(model, [0.5], noise=fi.Noise(absolute=1e-3), trust_noise=True)
    assert result.converged and "not checked" in repr(result)
    with pytest.raises(TypeError, match="correct must be True, False or a richer model"):
        fi.reconstruct(model, [0.5], correct="yes")


@pytest.mark.parametrize(
    "case", [pytest.param(c, marks=[] if c is cooling_rod else pytest.mark.slow) for c in CASES]
)
def test_corrected_intervals_hold(case):
    held = 0
    for seed in range(10):
        model, data, noise, truth = noisy(case, 3, seed)
        posterior = fi.laplace(model, data, noise=noise, prior=WIDE, correct=True)
        ((name, value),) = truth.items()
        low, high = posterior.interval(name)
        held += low < value < high
    assert held >= 8


@pytest.mark.parametrize("method", [fi.laplace, fi.sample])
def test_a_model_of_ones_own_corrects_beside_an_unknown_noise_and_an_outlier(method):
    model, data, _, _ = noisy(heated_disk, 3)

    class Exact(fi.Model):
        def forward(self, m):
            return 2 * heated_disk()[2] / (m if len(m) else 1)

        def linearise(self, m):
            raise AssertionError("A correction needs no derivative of the richer model.")

    data[0, 7] *= 2
    options = {"draws": 100} if method is fi.sample else {}
    exact = Exact(list(model.parameters.values()), data)
    result = method(model, data, prior=WIDE, correct=exact, **options)
    assert (result.outliers, abs(result["k"] - 2) < 3 * result.deviation("k") < 0.02) == (
        [(0, 7)],
        True,
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("size", [0.16, 0.1])
def test_a_corrected_image_is_as_good_as_the_twins(size):
    """On the finer mesh the twin is given, so that the model's own Jacobian serves."""
    phantom = fi.Phantom(
        1.0, (fi.Sphere((0.35, 0.2), 0.28), 3.0), (fi.Sphere((-0.4, -0.3), 0.25), 0.35)
    )
    data = fi.Noise(absolute=5e-4).add_to(plate(0.035, 2).predict({"kappa": phantom}))
    twin = fi.enriched(model := plate(size))
    runs = [(model, False), (twin, False), (model, True if size > 0.1 else twin)]
    results = [fi.reconstruct(own, data, check=False, correct=correct) for own, correct in runs]
    plain, rich, corrected = (fi.relative_error(result["kappa"], phantom) for result in results)
    assert corrected < 1.15 * rich < plain
    assert results[2].noise_level == pytest.approx(5e-4, rel=0.4)


def specimen(cells, halves):
    """A strip in tension, whose displacements a camera sees."""
    domain = fi.box((0, 0), (4, 1), (4 * cells, cells))
    E, x = fi.Parameter("E", domain, 200.0, positive=True), ufl.SpatialCoordinate(domain.mesh)
    modulus = E * ufl.conditional(x[0] < 2, *halves)
    return fi.ForwardModel(
        lambda u, v: modulus * inner(ufl.sym(grad(u)), grad(v)) * dx - v[0] * domain.ds("right"),
        domain.space("P", 1, (2,)),
        dirichlet=[fi.Dirichlet((0.0, 0.0), "left")],
        observe=fi.PointValues(closed_forms.scattered(1500, 2, 0, 1) * (4, 1)),
    )


@pytest.mark.filterwarnings("always")
@pytest.mark.parametrize("noise", [None, fi.Noise(absolute=1e-4)])
def test_halves_that_differ_show_as_a_pattern_and_widen_the_interval(noise, recwarn, tmp_path):
    def fitted(*halves):
        data = fi.Noise(absolute=1e-4).add_to(specimen(7, halves).predict({"E": 221.0}))
        return fi.laplace(specimen(3, (1, 1)), data, noise=noise, prior=WIDE, check=False)

    even = fitted(1, 1)
    assert "alike" not in said(recwarn)
    uneven = fitted(211.5 / 221, 230.5 / 221)
    assert ("along the sensors" in said(recwarn)) == IS_ROOT
    assert uneven.deviation("E") > 10 * even.deviation("E")
    figure = fi.plot_fit(uneven, path=tmp_path / "fit.png")
    assert not IS_ROOT or "autocorrelation" in [axes.get_ylabel() for axes in figure.axes]
