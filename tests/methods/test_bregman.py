"""These also run on several ranks: see test_parallel.py."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy import sparse

import fenics_inverse as fi
import zoo
from fenics_inverse import forms
from fenics_inverse.algebra.dense import NormalEquations
from fenics_inverse.geometry.spaces import owned_size
from fenics_inverse.priors.differences import Differences
from toys import BLOCK, NOISE, source_data, source_problem

pytestmark = pytest.mark.filterwarnings("ignore::fenics_inverse.ConvergenceWarning")


def integral(form):
    return form.ufl_domain().ufl_cargo().comm.allreduce(fem.assemble_scalar(fem.form(form)))


@pytest.mark.parametrize("domain", [lambda: fi.disk(size=0.3), lambda: fi.ball(size=0.5)])
def test_differences_give_the_facet_form(domain):
    field = fi.interpolate(zoo.bumpy, domain().space("DG", 0))
    value = Differences(field.function_space, None).value(
        field.x.array[: owned_size(field.function_space)]
    )
    assert value == pytest.approx(integral(forms.jump_total_variation(field)))


@pytest.mark.parametrize("method", [fi.bregman_jacobian, fi.bregman_gradient])
def test_meyers_disk_loses_contrast_and_bregman_restores_it(method):
    space = fi.box((-1, -1), (1, 1), (20, 20)).space("DG", 0)
    disk = fi.interpolate(fi.Phantom(0.0, (fi.Sphere((0, 0), 0.5), 1.0)), space)
    area, perimeter = (
        integral(forms.squared_l2_norm(disk)),
        integral(forms.jump_total_variation(disk)),
    )
    model, noise = (
        fi.denoising(fi.Parameter("f", space)),
        fi.Noise(absolute=200**0.5),
    )  # H = ½∫(f - d)²
    options = {
        "noise": noise,
        "weight": 0.05,
        "scaling": False,
        "split_steps": 300,
        "tolerance": 1e-4,
    }
    once, again = (method(model, [disk], bregman_steps=n, **options)["f"] for n in (1, 4))
    inside = [integral(f * disk * ufl.dx) / area for f in (once, again)]
    assert 1 - inside[0] == pytest.approx(0.05 * perimeter / area, rel=0.1)  # Meyer's 2λ/R
    assert inside[1] == pytest.approx(1, abs=0.01)


def test_bregman_with_l2_is_levenberg_marquardt():
    """Appendix C."""
    domain = fi.box([0], [1], [11])
    matrix = np.random.default_rng(0).normal(size=(7, 12))
    model = fi.LinearModel(matrix, fi.Parameter("f", domain.space("P", 1)))
    shared = {"noise": fi.Noise(absolute=1.0), "discrepancy": 1e-9}
    prior = fi.Sparsity(2, free_level=False)
    plain = fi.levenberg_marquardt(
        model, np.arange(7.0), prior=prior, damping=200.0, decay=1, max_iterations=3, **shared
    )
    for method, more in ((fi.bregman_jacobian, {}), (fi.bregman_gradient, {"lbfgs_steps": 50})):
        added_back = method(
            model,
            np.arange(7.0),
            prior=prior,
            weight=200.0,
            scaling=False,
            bregman_steps=3,
            **shared,
            **more,
        )
        assert fi.relative_error(added_back["f"], plain["f"]) < 1e-5


@pytest.mark.parametrize("rows", [5, 30])
def test_normal_equations_in_either_space(rows):
    random = np.random.default_rng(0)
    jacobian, load = random.normal(size=(rows, 12)), random.normal(size=12)
    penalty = sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(12, 12))
    equations = NormalEquations(jacobian, penalty)
    assert equations.in_data_space == (rows == 5)
    assert equations.solve(load) == pytest.approx(
        np.linalg.solve(jacobian.T @ jacobian + penalty, load)
    )


@pytest.mark.parametrize("method", [fi.bregman_jacobian, fi.bregman_gradient])
def test_p1_field_reaches_the_noise_level_and_tv_beats_l2(method):
    model = source_problem(30)
    options = {"noise": NOISE, "start": {"load": 1.0}, "discrepancy": 1.5}
    tv, l2 = (method(model, source_data(), prior=p, **options) for p in (None, fi.Sparsity(2)))
    assert tv.converged
    assert fi.relative_error(tv["load"], BLOCK) < fi.relative_error(l2["load"], BLOCK)


def test_a_large_jacobian_is_refused_with_its_size():
    with pytest.raises(MemoryError, match=r"100 × 961 entries, and would need 0.00162 GB"):
        fi.bregman_jacobian(source_problem(30), source_data(), noise=NOISE, memory_limit=1e6)
