"""Time stepping against closed forms, and its derivatives against differences."""

import math

import basix.ufl
import checkpoint_schedules
import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl import div, ds, dx, grad, inner

import fenics_inverse as fi
from fenics_inverse.algebra.operators import multiply
from fenics_inverse.pde.stages.trajectory import Trajectory

LINE, SQUARE = fi.box([0], [1], [12]), fi.box((0, 0), (1, 1), (4, 4))
P1, P4 = LINE.space("P", 1), LINE.space("P", 4)
SENSORS, WALLS = fi.PointValues([0.3, 0.55]), [fi.Dirichlet(0.0)]
SINES, PROBES = (
    np.sin(np.pi * SENSORS.points[0] + np.pi * np.array([0, 0.25])),
    fi.PointValues([(0.3, 0.4), (0.9, 0.8)]),
)
HISTORY = fi.Parameter("q", P1)
UNEVEN = np.array([0, 0.05, 0.1, 0.2, 0.25, 0.4])


def sine(x):
    return np.sin(np.pi * x[0])


def heat(u, v, t):
    return (fi.Dt(u) * v + inner(grad(u), grad(v))) * dx


def wave(u, v, t):
    return (fi.Dt(u, 2) * v + inner(grad(u), grad(v))) * dx


def order_of(build, exact, end, stretch=1.0):
    errors = []
    for steps in (20, 40):
        model = build(end * np.linspace(0, 1, steps + 1) ** stretch)
        errors.append(abs(model.predict()[0] - exact(model.observation_times[:, None])).max())
    return math.log2(errors[0] / errors[1])


def check(model):
    found = fi.check_derivatives(model, hessian=True)
    assert found.adjoint_error < 1e-11
    assert found.taylor_rate > 1.9
    assert found.hessian_rate > 2.8


@pytest.mark.parametrize(
    ("scheme", "order"), [("sdirk2", 2), ("midpoint", 2), ("backward_euler", 1)]
)
@pytest.mark.parametrize("stretch", [1.0, 1.5])
def test_order_in_time(scheme, order, stretch):
    def build(residual, **options):
        return lambda times: fi.TransientModel(
            residual, P4, times=times, observe=SENSORS, dirichlet=WALLS, scheme=scheme, **options
        )

    cooling = order_of(
        build(heat, initial=sine), lambda t: np.exp(-(np.pi**2) * t) * SINES, 0.2, stretch
    )
    struck = build(wave, initial=sine, initial_rate=sine)
    swinging = order_of(
        struck, lambda t: (np.cos(np.pi * t) + np.sin(np.pi * t) / np.pi) * SINES, 0.5, stretch
    )
    assert [cooling, swinging] == pytest.approx([order] * 2, abs=0.12)


@pytest.mark.parametrize("scheme", ["sdirk2", "midpoint"])
def test_nonlinear_with_moving_boundary_and_own_times(scheme):
    x, points = ufl.SpatialCoordinate(LINE.mesh)[0], np.array(SENSORS.points)

    def truth(t):
        return ufl.cos(t) * (1 + x)

    def residual(u, v, t):
        made_up = fi.Dt(truth(t) ** 2) - 0.01 * div(truth(t) * grad(truth(t)))
        return ((fi.Dt(u**2) - made_up) * v + 0.01 * u * inner(grad(u), grad(v))) * dx

    def build(times):
        return fi.TransientModel(
            residual,
            P1,
            times=times,
            initial=1 + x,
            observe=SENSORS,
            scheme=scheme,
            dirichlet=lambda t: [fi.Dirichlet(truth(t))],
            observation_times=np.linspace(0.9, 0.01, 97),
        )

    assert order_of(build, lambda t: np.cos(t) * (1 + points), 1.0) == pytest.approx(2, abs=0.15)


def test_algebraic_part_needs_no_consistent_start():
    space = fem.functionspace(LINE.mesh, basix.ufl.mixed_element([P4.ufl_element()] * 2))

    def residual(state, test, t):
        (u, w), (v, z) = ufl.split(state), ufl.split(test)
        return ((fi.Dt(u) + w) * v + (w - 3 * u) * z) * dx

    def build(times, **options):
        observe = fi.PointValues(SENSORS.points, lambda state: state[1])
        return fi.TransientModel(
            residual,
            space,
            times=times,
            initial=(1, 0),
            observe=observe,
            observation_times=times[1:],
            **options,
        )

    assert order_of(build, lambda t: 3 * np.exp(-3 * t), 1.0) == pytest.approx(2, abs=0.1)
    with pytest.raises(ValueError, match="algebraic parts"):
        build(UNEVEN, scheme="midpoint").predict()


def test_default_damps_a_stiff_mode_and_midpoint_keeps_the_energy():
    stiff = fi.TransientModel(
        heat, P1, times=[0, 1e6], initial=sine, observe=SENSORS, dirichlet=WALLS
    )
    assert abs(stiff.predict()[0, 1]).max() < 1e-6
    energy = fi.Functionals(lambda s: (inner(grad(s[0]), grad(s[0])) + s[1] ** 2) * dx)
    model = fi.TransientModel(
        lambda s, w, t: (
            ((fi.Dt(s[0]) - s[1]) * w[0] + fi.Dt(s[1]) * w[1] + inner(grad(s[0]), grad(w[1]))) * dx
        ),
        (P1, P1),
        times=np.linspace(0, 9, 30),
        initial=(sine, 0.0),
        observe=energy,
        scheme="midpoint",
    )
    assert np.ptp(model.predict()) < 1e-11


def test_one_factorisation_serves_all_steps_and_sources():
    k = fi.Parameter("k", P1, 1.0)
    model = fi.TransientModel(
        lambda u, v, t, q: (fi.Dt(u) * v + k * inner(grad(u), grad(v))) * dx + (u - q * t) * v * ds,
        P1,
        times=np.linspace(3, 4, 21),
        initial=[0.0, sine, 1.0],
        sources=[1.0, 2.0, 3.0],
        observe=SENSORS,
    )
    data = model.predict()
    fi.Misfit(model, data + 1, fi.Noise(absolute=1)).gradient(model.pack())
    assert data.shape == (3, 21, 2)
    assert model.counts["factorisations"] == 1
    assert fi.values_at(model.solve()[1][7], SENSORS.points) == pytest.approx(data[1, 7])
    assert data[2, 0] == pytest.approx(1.0)


@pytest.mark.parametrize(("scheme", "stored"), [("sdirk2", None), ("midpoint", 2)])
def test_derivatives_of_a_linear_equation(scheme, stored):
    V, axis = SQUARE.space("P", 1), fi.box([0], [0.4], [5]).space("P", 1)
    k, rho = (
        fi.Parameter("k", V, 1.0, positive=True),
        fi.Parameter("rho", SQUARE, 2.0, bounds=(1, 5)),
    )
    f, start = fi.Parameter("f", SQUARE.space("DG", 0), 1.0), fi.Parameter("start", V, sine)
    q, g = fi.Parameter("q", axis, sine), fi.Parameter("g", axis, 1.0)

    def residual(u, v, t, source):
        drive = (ufl.sin(source * t) * f**2 + q(t) * fi.dirac(V, (0.4, 0.6))) * v
        return ((rho * fi.Dt(u, 2) + k * fi.Dt(u)) * v + k * inner(grad(u), grad(v)) - drive) * dx

    check(
        fi.TransientModel(
            residual,
            V,
            times=UNEVEN,
            initial=start**2,
            initial_rate=start,
            sources=[3.0, 7.0],
            dirichlet=lambda t, source: [fi.Dirichlet(source * g(t) ** 2, "left")],
            observe=fi.PointValues(PROBES.points, transform=ufl.exp),
            observation_times=[0, 0.12, 0.4],
            scheme=scheme,
            stored_states=stored,
        )
    )


@pytest.mark.ci
@pytest.mark.slow
def test_derivatives_of_a_nonlinear_equation_with_checkpoints():
    k, q = (
        fi.Parameter("k", P1, 1.0, positive=True),
        fi.Parameter("q", fi.box([0], [0.4], [4]).space("DG", 0), 1.0),
    )
    check(
        fi.TransientModel(
            lambda u, v, t: (
                (fi.Dt(u + u**3) * v + k * q(t) * (1 + u**2) * inner(grad(u), grad(v))) * dx
            ),
            P1,
            times=UNEVEN,
            initial=sine,
            sources=fi.PointSources([0.2, 0.7]),
            stored_states=2,
            observe=fi.Functionals(lambda u: k * u**2 * dx),
        )
    )


def test_derivatives_that_need_no_states():
    f, start = fi.Parameter("f", P1, sine), fi.Parameter("start", P1, 0.5)
    model = fi.TransientModel(
        lambda u, v, t: heat(u, v, t) - HISTORY(t) * f**3 * v * dx,
        P1,
        times=UNEVEN,
        initial=ufl.exp(start),
        dirichlet=[fi.Dirichlet(start**3, "left")],
        observe=SENSORS,
        scheme="midpoint",
    )
    assert fi.check_derivatives(model, {"q": 1.0}, hessian=True).hessian_rate > 2.8
    jacobian, solves = model.jacobian(model.pack()), model.counts["solves"]
    multiply(jacobian, model.pack())
    assert model.counts["solves"] - solves == len(UNEVEN) - 1  # the tangent's alone


def test_enclosed_flow_with_an_unknown_lid():
    viscosity, lid = (
        fi.Parameter("viscosity", SQUARE, 0.5),
        fi.Parameter("lid", SQUARE.part("top").space("P", 1), 1.0),
    )

    def residual(state, test, t):
        (u, p), (v, w) = state, test
        return (
            inner(fi.Dt(u), v) + viscosity * inner(grad(u), grad(v)) - p * div(v) - w * div(u)
        ) * dx

    check(
        fi.TransientModel(
            residual,
            (SQUARE.space("P", 2, (2,)), SQUARE.space("P", 1)),
            times=UNEVEN[:4],
            initial=0.0,
            dirichlet=lambda t: [
                fi.Dirichlet((t * lid, 0), "top"),
                fi.Dirichlet((0, 0), ["left", "right", "bottom"]),
            ],
            null_space=fi.NullSpace(),
            observe=fi.PointValues(PROBES.points, lambda state: state[1]),
        )
    )


def test_checkpoints_change_nothing_and_need_the_fewest_steps():
    k, results = fi.Parameter("k", P1, 1.0), []
    for stored in (None, 1, 4):
        model = fi.TransientModel(
            lambda u, v, t: (fi.Dt(u) * v + k * inner(grad(u), grad(v))) * dx,
            P1,
            times=np.linspace(0, 0.1, 15),
            initial=sine,
            observe=SENSORS,
            stored_states=stored,
        )
        jacobian = model.jacobian(model.pack())
        results += [
            multiply(jacobian, np.ones(model.layout.owned), transpose=True) for _ in range(2)
        ]
    assert np.array(results) == pytest.approx(np.array([results[0]] * 6), rel=1e-10, abs=1e-14)

    taken = []

    def advance(number, level, end):
        taken.extend([number] * (end is None))
        return level, level + 1

    trajectory = Trajectory(np.zeros(1), advance, 2000, 50, 3)
    assert sum(1 for _ in trajectory.forwards()) == 2000
    assert [int(blocks[0]) for _, blocks, _ in trajectory.backwards()] == [*range(1999, -1, -1)]
    schedule = checkpoint_schedules.MultistageCheckpointSchedule(2000, 50, 0)
    revolve = sum(a.n1 - a.n0 for a in schedule if isinstance(a, checkpoint_schedules.Forward))
    # That takes each step once more, to record it.
    assert len(taken) == pytest.approx(revolve - 2000, abs=5)


def test_a_history_is_recovered_from_whole_fields(tmp_path):
    def model(cells, steps):
        V, q = (
            fi.box([0], [1], [cells]).space("P", 1),
            fi.Parameter("q", fi.box([0], [1], [steps]).space("DG", 0)),
        )
        return fi.TransientModel(
            lambda u, v, t: heat(u, v, t) - q(t) * v * ds,
            V,
            times=np.linspace(0, 1, steps + 1),
            initial=0.0,
            observe=fi.FieldValues(),
            observation_times=np.linspace(0.1, 1, 19),
        )

    def pulse(t):
        return 1.0 * (abs(t[0] - 0.45) < 0.15)

    data, coarse = fi.Noise(of_rms=0.01).add_to(model(23, 70).predict({"q": pulse})), model(23, 20)
    assert coarse.is_linear
    result = fi.reconstruct(
        coarse, data, checkpoint=fi.Checkpoint(path := LINE.comm.bcast(tmp_path / "run.h5"))
    )
    assert result.converged
    assert fi.relative_error(result["q"], pulse) < 0.1
    assert len(fi.load_result(path).predicted[0]) == 19


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"residual": lambda u, v, t: heat(u, v, t) + math.sin(t) * v * dx}, "t is a symbol"),
        ({"residual": lambda u, v, t: heat(u, v, t) + float(t.value) * v * dx}, "t is a symbol"),
        (
            {"residual": lambda u, v, t: heat(u, v, t) + (2 if t == 0 else 1) * v * dx},
            "t is a symbol",
        ),
        ({"residual": lambda u, v, t: u * v * dx}, "no Dt"),
        ({"residual": lambda u, v: u * v * dx}, r"\(u, v, t\)"),
        ({"residual": lambda u, v, t: fi.Dt(fi.Dt(u, 2)) * v * dx}, "up to the second"),
        ({"residual": lambda u, v, t: heat(u, v, t) + (2 if t else 1) * v * dx}, "t is a symbol"),
        (
            {"residual": lambda u, v, t: heat(u, v, t) + (2 if t != 0 else 1) * v * dx},
            "t is a symbol",
        ),
        (
            {"residual": lambda u, v, t: heat(u, v, t) + fem.Function(P1)(t) * v * dx},
            "known history",
        ),
        (
            {"residual": lambda u, v, t: heat(u, v, t) + fi.Parameter("q", P1)(t - 1) * v * dx},
            "only t",
        ),
        (
            {"residual": lambda u, v, t: heat(u, v, t) + HISTORY(t) * v * dx, "times": [0, 2]},
            "from 0 to 1",
        ),
        ({"times": [0, 1, 1]}, "must increase"),
        ({"observation_times": [0.5]}, "must lie from 0 to 0.4"),
        ({"initial": [0.0, 1.0]}, "2 initial states for 1"),
        ({"initial_rate": 1.0}, r"Dt\(u, 2\)"),
        ({"scheme": "rk4"}, "sdirk2"),
        ({"observe": fi.PointValues([0.5], lambda u: u + fi.Dt(u, 2))}, "that the residual has"),
    ],
)
def test_mistakes_are_named(changes, words):
    given = {"residual": heat, "space": P1, "times": UNEVEN, "initial": 0.0, "observe": SENSORS}
    with pytest.raises((TypeError, ValueError), match=words):
        fi.TransientModel(**given | changes)


def test_a_steady_model_refuses_dt():
    with pytest.raises(ValueError, match="TransientModel"):
        fi.ForwardModel(lambda u, v: (fi.Dt(u) + u) * v * dx, P1, observe=SENSORS)


def test_thousands_of_states_do_not_use_up_the_communicators():
    times = np.linspace(0, 0.1, 1200)
    model = fi.TransientModel(
        heat, P1, times=times, initial=1.0, observe=fi.FieldValues(), scheme="backward_euler"
    )
    (states,), (data,) = model.solve(), model.predict()
    assert states[-1].x.array == pytest.approx(data[-1].x.array)


@pytest.mark.parametrize("scheme", ["sdirk2", "backward_euler"])
def test_a_load_may_switch_at_the_end_of_a_step(scheme):
    model = fi.TransientModel(
        lambda u, v, t: (fi.Dt(u) - ufl.conditional(t < 0.3, 1.0, 0.0)) * v * dx,
        P1,
        times=np.linspace(0, 1, 11),
        initial=0.0,
        observe=SENSORS,
        scheme=scheme,
    )
    assert model.predict()[0, -1] == pytest.approx(0.3)
