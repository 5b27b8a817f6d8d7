"""An ill-conditioned operator is solved, with a true count of its digits, and a singular one is not."""

import re
import warnings

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl import avg, div, dS, dx, grad, inner, jump, sym

import fenics_inverse as fi

CLAMP = (fi.Dirichlet((0, 0), "left"),)


def strip(length, dirichlet=CLAMP, points=(1.0,)):
    domain = fi.box([0, 0], [length, 1], [length, 2])
    E = fi.Parameter("E", domain, 1.0, positive=True)
    return fi.ForwardModel(
        lambda u, v: E * inner(sym(grad(u)), sym(grad(v))) * dx - v[1] * domain.ds("right"),
        domain.space("P", 2, (2,)),
        dirichlet=list(dirichlet),
        observe=fi.PointValues([(share * length, 0.5) for share in points], lambda u: u[1]),
    )


def beam(cells, supports=("left", "right")):
    domain = fi.box([0], [1], [cells])
    n, penalty = ufl.FacetNormal(domain.mesh), fem.Constant(domain.mesh, 20.0 * cells)

    def residual(u, v):
        bends, kinks = [div(grad(w)) for w in (u, v)], [jump(grad(w), n) for w in (u, v)]
        joints = penalty * kinks[0] * kinks[1] - avg(bends[0]) * kinks[1] - avg(bends[1]) * kinks[0]
        return (bends[0] * bends[1] - v) * dx + joints * dS

    held = [fi.Dirichlet(0.0, list(supports))]
    return fi.ForwardModel(
        residual, domain.space("P", 3), dirichlet=held, observe=fi.PointValues([0.5])
    )


def layers(contrast, held=True):
    domain = fi.box([0, 0], [1, 1], [20, 20])
    k = fem.Function(domain.space("DG", 0))
    k.interpolate(lambda x: np.where(x[0] > 0.5, contrast, 1.1))
    return fi.ForwardModel(
        lambda u, v: k * inner(grad(u), grad(v)) * dx - v * domain.ds("right"),
        domain.space("P", 1),
        dirichlet=[fi.Dirichlet(0.0, "left")] * held,
        observe=fi.PointValues([(1, 1)]),
    )


def with_stated_errors(task):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        outcome = task()
    found = [re.search(r"ill-conditioned.* error of (\S+)\.", str(w.message)) for w in caught]
    return outcome, MPI.COMM_WORLD.bcast([float(match[1]) for match in found if match])


@pytest.mark.parametrize(
    ("make", "size", "exact"),
    [(strip, 1000, 4e9), (beam, 1000, 5 / 384), (layers, 1e12, 0.5 / 1.1)],
)
def test_the_warning_states_the_true_error(make, size, exact):
    found, (stated,) = with_stated_errors(make(size).predict)
    assert abs(found.item() / exact - 1) == pytest.approx(stated, rel=0.5)
    assert stated < 0.05


def test_a_stout_strip_gets_no_warning():
    assert with_stated_errors(strip(40).predict)[1] == []


@pytest.mark.parametrize(
    "make",
    [
        lambda: strip(400, []),
        lambda: strip(400, [fi.Dirichlet(0.0, "left", component=0)]),
        lambda: beam(400, ["left"]),
        lambda: layers(1e12, held=False),
        lambda: layers(1e-12, held=False),
    ],
)
def test_a_free_mode_is_named_beside_soft_ones(make):
    with pytest.raises(fi.SolveError, match="singular"):
        make().predict()


def test_an_inversion_on_a_slender_strip_warns_once():
    shares = np.linspace(0.2, 1, 9)
    sag = 2 * 400**3 * shares**2 * (3 - shares) / 2.5  # Euler and Bernoulli's, for E = 2.5
    model, noise = strip(400, points=shares), fi.Noise(relative=0.01)
    result, stated = with_stated_errors(lambda: fi.reconstruct(model, [sag], noise=noise))
    assert result["E"] == pytest.approx(2.5, rel=0.01)
    assert len(stated) == 1


@pytest.mark.filterwarnings("ignore:The operator is ill-conditioned")
def test_round_off_neither_fails_a_right_derivative_nor_passes_a_wrong_one(monkeypatch):
    model = strip(400)
    assert fi.check_derivatives(model).taylor_rate > 1.8
    right = model.linearise
    monkeypatch.setattr(model, "linearise", lambda m: right(1.1 * m))
    with pytest.raises(AssertionError, match="not the derivative"):
        fi.check_derivatives(model)
