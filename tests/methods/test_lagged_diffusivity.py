"""These also run on several ranks: see test_parallel.py."""

import numpy as np
import pytest

import fenics_inverse as fi
from toys import BLOCK, NOISE, conduction_data, conduction_problem

pytestmark = pytest.mark.filterwarnings("ignore::fenics_inverse.ConvergenceWarning")


@pytest.mark.parametrize("seed", range(12))
def test_objective_never_rises_for_a_linear_model_and_a_fixed_threshold(seed):
    """Theorem 2. Every step is a full one, so the line search has no part in it."""
    random = np.random.default_rng(seed)
    field = fi.Parameter(
        "f", fi.box((0, 0), (1, 1), (5, 5)).space(*[("P", 1), ("DG", 0)][seed % 2])
    )
    matrix = random.normal(size=(random.integers(5, 60), (36, 50)[seed % 2]))
    threshold, beta = 10 ** random.uniform(-3, 1, 2)
    result = fi.lagged_diffusivity(
        fi.LinearModel(matrix, field),
        10 * random.normal(size=len(matrix)),
        noise=fi.Noise(absolute=1.0),
        prior=(fi.Huber, fi.TotalVariation)[seed // 2 % 2](threshold),
        beta=beta,
        tolerance=1e-3,
        max_iterations=15,
    )
    objective = [len(matrix) * i.misfit**2 / 2 + beta * i.penalty for i in result.history]
    assert len(objective) > 1
    assert (np.diff(objective) <= 0).all()
    assert all(iteration.step == 1 for iteration in result.history)


@pytest.mark.slow
def test_secant_finds_the_discrepancy_for_a_nonlinear_model():
    result = fi.lagged_diffusivity(
        conduction_problem(30), conduction_data(), noise=NOISE, start={"kappa": 1.0, "leak": 3.0}
    )
    assert result.stop_reason == "discrepancy"
    assert result.misfit == pytest.approx(1, abs=0.02)


def denoising(domain):
    space = domain.space("P", 1)
    deviation = 0.01 * space.dofmap.index_map.size_global**0.5
    data = fi.Noise(absolute=deviation).add_to([fi.interpolate(BLOCK, space)])
    return fi.denoising(fi.Parameter("f", space, data[0])), data, fi.Noise(absolute=deviation)


@pytest.fixture(scope="module")
def disks():
    domains = [fi.disk(size=0.2)]
    for _ in range(3):
        domains.append(fi.refine(domains[-1]))
    return domains


def test_refinement_keeps_the_tags(disks):
    assert fi.Regions(disks[-1], ["wall"]).sizes == pytest.approx(
        fi.Regions(disks[0], ["wall"]).sizes
    )


def test_preconditioners_agree_and_operator_interpolation_beats_linear(disks):
    model, data, noise = denoising(disks[-1])
    options = {
        "noise": noise,
        "beta": 300.0,
        "coarser": disks[:-1],
        "cg_tolerance": 1e-7,
        "max_iterations": 6,
    }
    results = {
        kind: fi.lagged_diffusivity(model, data, preconditioner=kind, **options)
        for kind in ("cholesky", "operator", "linear", "gamg")
    }
    steps = {kind: sum(result.inner_iterations) for kind, result in results.items()}
    assert steps["cholesky"] < steps["operator"] < 0.8 * steps["linear"]
    for result in results.values():
        assert fi.relative_error(result["f"], results["cholesky"]["f"]) < 1e-5


def test_continuation_carries_beta_and_saves_work_on_the_finest_mesh(disks):
    model, data, noise = denoising(disks[-1])
    alone, levels = (
        fi.lagged_diffusivity(model, data, noise=noise, rough=True),
        fi.multilevel(denoising, disks[1:], rough=True),
    )
    assert levels[-1].history[0].details["beta"] == levels[-2].settings["beta"]
    assert len(levels[-1].history) < len(alone.history)
    assert fi.relative_error(levels[-1]["f"], alone["f"]) < 0.05


def test_meshes_that_are_not_nested_are_refused(disks):
    model, data, noise = denoising(disks[1])
    with pytest.raises(ValueError, match="not nested"):
        fi.lagged_diffusivity(model, data, noise=noise, coarser=[fi.disk(size=0.3)])


def test_threshold_rules_have_their_formulas():
    field = fi.interpolate(lambda x: np.maximum(x[0], 0) ** 2, fi.box([-1], [4], [5]).space("P", 1))
    slopes = np.array([0, 1, 3, 5, 7])
    assert fi.LaggedPrior(fi.Huber(), field).threshold == pytest.approx(slopes.mean() / 5)
    assert fi.LaggedPrior(fi.TotalVariation(), field).threshold == pytest.approx(slopes.mean() / 10)
    assert fi.LaggedPrior(fi.Huber(fi.MedianRule(3)), field).threshold == pytest.approx(3 * 2)
