"""What the cells or the steps cannot resolve is integrated, or named."""

import numpy as np
import pytest
from ufl import ds, dx

import fenics_inverse as fi

ROD = fi.box([0], [1], [10])


def aquifer(rain, steps, scheme):
    return fi.TransientModel(
        lambda u, v, t: (fi.Dt(u) * v + u.dx(0) * v.dx(0) - rain(t) * v) * dx,
        ROD.space("P", 1),
        times=np.linspace(0, 90, steps + 1),
        initial=0.0,
        observe=fi.PointValues([1.0]),
        scheme=scheme,
    )


@pytest.mark.parametrize("scheme", ["sdirk2", "backward_euler", "midpoint"])
def test_a_table_finer_than_the_steps_keeps_its_volume(scheme):
    daily = np.random.default_rng(0).exponential(5, 90)
    rain = fi.Parameter(
        "rain", fi.box([0], [90], [90]).space("DG", 0), lambda t: daily[t[0].astype(int)]
    )
    model = aquifer(rain, 7, scheme)
    assert model.predict()[0, -1, 0] == pytest.approx(daily.sum())
    assert fi.check_derivatives(model).adjoint_error < 1e-9


def test_readings_in_the_first_step_owe_nothing_to_an_algebraic_start():
    def residual(state, tests, t):
        (u, creep), (v, q) = state, tests
        stress = 2 * u.dx(0) - creep
        return (stress * v.dx(0) + (fi.Dt(creep) - u.dx(0) + creep) * q) * dx - v * ROD.ds("right")

    model = fi.TransientModel(
        residual,
        (ROD.space("P", 1), ROD.space("DG", 0)),
        times=np.linspace(0, 1, 11),
        initial=(7.0, 0.0),
        observation_times=(when := np.array([0.01, 0.05, 0.15])),
        dirichlet=[fi.Dirichlet(0.0, "left")],
        observe=fi.PointValues([1.0]),
    )
    assert model.predict().ravel() == pytest.approx(1 - np.exp(-when / 2) / 2, abs=1e-3)
    assert len(model.solve()[0]) == 11


@pytest.mark.parametrize("width", [1e-3, 0.25, 3.0])
@pytest.mark.parametrize("dim", [2, 3])
def test_an_optode_of_any_width_has_unit_power_at_its_place(dim, width):
    domain = fi.box([-20] * (dim - 1) + [0], [20] * (dim - 1) + [16], [20] * (dim - 1) + [8])
    (spot,) = fi.Optodes(domain, [[0.6] * (dim - 1) + [0]], width=width).profiles
    x = fi.interpolate(lambda x: x[0], spot.function_space)
    moments = fi.ForwardModel(
        lambda u, v: (u - 1) * v * dx,
        spot.function_space,
        observe=fi.Functionals(lambda u: [u * spot * ds, u * spot * x * ds]),
    )
    assert moments.predict().ravel() == pytest.approx([1, 0.6], abs=5e-3)


def spike(at):
    return lambda x: np.exp(-(((x[0] - at) / 0.015) ** 2))


@pytest.mark.filterwarnings("always")
@pytest.mark.parametrize("at", [0.5, 0.55])
def test_a_source_or_a_start_that_is_narrower_than_the_cells_is_named(at, recwarn):
    V, observe = ROD.space("P", 1), fi.PointValues([0.5])
    fi.ForwardModel(lambda u, v, q: (u - q) * v * dx, V, sources=[spike(at)], observe=observe)
    fi.TransientModel(
        lambda u, v, t: fi.Dt(u) * v * dx, V, times=[0, 1], initial=spike(at), observe=observe
    )
    named = {str(warning.message).split(" is narrower")[0] for warning in recwarn}
    assert named == ({"The source", "The initial state"} if ROD.comm.rank == 0 else set())


@pytest.mark.filterwarnings("error")
def test_a_source_that_marks_the_boundary_is_not_narrow():
    model = fi.ForwardModel(
        lambda u, v, q: u * v * dx + u.dx(0) * v.dx(0) * dx - q * v * ds,
        ROD.space("P", 1),
        sources=[lambda x: np.isclose(x[0], 0)],
        observe=fi.Functionals(lambda u: u * dx),
    )
    assert model.predict().item() == pytest.approx(1)
