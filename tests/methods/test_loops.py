"""These also run on several ranks: see test_parallel.py."""

import warnings

import numpy as np
import pytest

import fenics_inverse as fi
from toys import BLOCK, NOISE, conduction_data, conduction_problem, source_data, source_problem


@pytest.mark.parametrize(
    "prior",
    [
        fi.TotalVariation(),
        fi.TotalVariation(solver="multigrid"),
        fi.Huber(pinned="boundary"),
        fi.PeronaMalik(shift=0.1, free_level=False, reference=1.0),
        fi.PeronaMalik(kind="exponential"),
    ],
    ids=repr,
)
def test_edge_preserving_priors_beat_tikhonov(prior):
    model = source_problem(40)
    sharp, smooth = (
        fi.reconstruct(model, source_data(), noise=NOISE, prior=p) for p in (prior, fi.Tikhonov())
    )
    assert sharp.converged
    assert smooth.converged
    assert sharp.settings["method"] == "iterated_mlsqr"
    assert model.counts["factorisations"] == 1
    assert fi.relative_error(sharp["load"], BLOCK) < 0.9 * fi.relative_error(smooth["load"], BLOCK)


@pytest.mark.parametrize("element", [("P", 1), ("DG", 0)])
def test_image_does_not_depend_on_units(element):
    metres = fi.reconstruct(source_problem(30, 1.0, element), source_data(), noise=NOISE)
    scaled = fi.reconstruct(source_problem(30, 1e3, element), 1e-6 * source_data(), noise=NOISE)
    assert 1e6 * scaled["load"].x.array == pytest.approx(metres["load"].x.array, abs=1e-4)
    assert fi.relative_error(metres["load"], BLOCK) < 0.15


def test_gauss_newton_finds_a_field_and_a_scalar_from_a_poor_start():
    model = conduction_problem(40)
    result = fi.reconstruct(model, conduction_data(), noise=NOISE)
    assert (result.converged, result.stop_reason) == (True, "sharp")
    contrast = fi.interpolate(
        result["kappa"] * (4 / float(result["leak"])), result["kappa"].function_space
    )
    assert fi.relative_error(contrast, BLOCK) < 0.2  # only κ/leak shows in the data
    assert np.sqrt(
        np.mean(((result.predicted - result.data) / result.deviations) ** 2)
    ) == pytest.approx(result.misfit)
    assert (model.parameters["kappa"].x.array == 30).all()


def test_a_homogeneous_object_ends_with_the_first_fit():
    data = source_problem(9).predict({"load": 2.5})
    result = fi.gauss_newton(source_problem(12), data, noise=NOISE)
    assert (result.converged, result.stop_reason, result.history) == (True, "homogeneous", [])
    assert result["load"].x.array == pytest.approx(2.5)


@pytest.mark.filterwarnings("ignore::fenics_inverse.ConvergenceWarning")
def test_the_last_good_iterate_comes_with_the_true_reason():
    model = conduction_problem(20)
    limited = fi.reconstruct(model, conduction_data(), noise=NOISE, max_iterations=2)
    asked = fi.reconstruct(
        model, conduction_data(), noise=NOISE, callback=lambda i, _: i.number == 2
    )

    def break_down(*_):
        raise fi.SolveError("No more.")

    def sabotage(iteration, _):
        if iteration.number == 2:
            model.jacobian = break_down

    failed = fi.reconstruct(model, conduction_data(), noise=NOISE, callback=sabotage)
    for result, reason in (
        (limited, "max_iterations"),
        (asked, "callback"),
        (failed, "solve_failed"),
    ):
        assert (result.converged, result.stop_reason, len(result.history)) == (False, reason, 2)
        assert result["kappa"].x.array == pytest.approx(limited["kappa"].x.array)


def test_a_failed_forward_solve_shortens_the_step():
    model = conduction_problem(20)
    evaluate, limit = model.evaluate, model.pack({"kappa": 1.0, "leak": 4.0})

    def fragile(x):
        if model.parameters["kappa"].function_space.mesh.comm.allreduce(abs(x - limit).max() > 0.3):
            raise fi.SolveError("Newton's method failed.")
        return evaluate(x)

    model.evaluate = fragile
    options = {"start": {"kappa": 1.0, "leak": 4.0}, "first_fit": False, "max_iterations": 1}
    with warnings.catch_warnings(action="ignore"):
        result = fi.reconstruct(model, conduction_data(), noise=NOISE, **options)
    assert 0 < result.history[0].step < 1


def test_a_callback_that_is_an_empty_list_is_still_called():
    class Log(list):
        def __call__(self, iteration, values):
            self.append(iteration)

    result = fi.reconstruct(source_problem(20), source_data(), noise=NOISE, callback=(log := Log()))
    assert log == result.history != []
