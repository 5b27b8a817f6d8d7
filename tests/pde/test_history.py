"""Load steps, internal variables, reactions, laws, and complex or observed rates."""

import warnings

import numpy as np
import pytest
import ufl
from scipy import integrate
from specimens import at_points, check, moved_copy, plasticity
from ufl import dx, grad, inner

import fenics_inverse as fi
from fenics_inverse.algebra.operators import multiply
from fenics_inverse.solvers.solver import SolveError

LINE, SQUARE = fi.box([0], [1], [12]), fi.box((0, 0), (1, 1), (3, 3))
P1, P4 = LINE.space("P", 1), LINE.space("P", 4)
SENSORS, WALLS = fi.PointValues([0.3, 0.55]), [fi.Dirichlet(0.0)]
SINES = np.sin(np.pi * np.array([0.3, 0.55]))


def sine(x):
    return np.sin(np.pi * x[0])


def sheared(observe, times=(0, 1, 2, 3), **options):
    """A block whose top is pushed along and partly back."""
    strength = fi.Parameter(
        "strength", SQUARE.space("P", 1), lambda x: 200 + 30 * x[0], positive=True
    )
    hardening = fi.Parameter("hardening", SQUARE, 5e3, positive=True)
    residual, spaces = plasticity(SQUARE, strength, hardening)

    def held(t):
        top = ufl.as_vector([0.02 * ufl.sin(0.8 * t), 0])
        return [fi.Dirichlet(0.0, "bottom"), fi.Dirichlet(top, "top")]

    return fi.TransientModel(
        residual, spaces, times=times, initial=0.0, dirichlet=held, observe=observe, **options
    )


def test_a_thick_tube_collapses_at_the_closed_forms_pressure():
    ring = fi.box((0, 0), (1, 1), (4, 24))
    moved_copy(
        ring, lambda x: (1 + 0.3 * x[0]) * [np.cos(a := np.pi / 2 * x[1]), np.sin(a)] - x[:2]
    )
    residual, spaces = plasticity(ring, 250.0, 0.0)
    x = ufl.SpatialCoordinate(ring.mesh)

    def held(t):
        bore = fi.Dirichlet(t * x / ufl.sqrt(inner(x, x)), "left")
        return [
            fi.Dirichlet(0.0, "bottom", component=1),
            fi.Dirichlet(0.0, "top", component=0),
            bore,
        ]

    # The hoop force on one cut is the pressure times the bore's radius.
    hoop = fi.Reactions([lambda x: x[1] < 1e-9], component=1)
    times = np.linspace(0, 0.03, 7)
    model = fi.TransientModel(
        residual, spaces, times=times, initial=0.0, dirichlet=held, observe=hoop
    )
    pressures = -model.predict()[0, :, 0]
    assert pressures[-1] == pytest.approx(75.74, rel=0.01)
    assert pressures[-1] == pytest.approx(pressures[-2], rel=1e-3)


def bar(observe, times, law=None, **options):
    """One-dimensional plasticity, whose end goes to sin t / 10."""
    strength = fi.Parameter("strength", LINE, 0.02, positive=True)
    space = at_points(LINE, 1)

    def residual(state, tests, t):
        (u, z, p), (v, w, q), (_, z0, p0) = state, tests, fi.previous(state)
        trial = u.dx(0) - z0
        flow = ufl.max_value(abs(trial) - strength - 0.25 * p0, 0) / 1.25
        rest = (z - z0 - flow * ufl.sign(trial)) * w + (p - p0 - flow) * q
        return ((u.dx(0) - z) * v.dx(0) + rest) * dx(degree=1)

    ends = lambda t: [fi.Dirichlet(0.0, "left"), fi.Dirichlet(ufl.sin(t) / 10, "right")]  # noqa: E731
    return fi.TransientModel(
        residual,
        (P1, space, space),
        times=times,
        initial=0.0,
        dirichlet=ends,
        observe=observe,
        **options,
    )


def test_a_bar_remembers_its_hardening():
    forces = bar(fi.Reactions(["right", "left"]), [0, np.pi / 2, np.pi]).predict()[0]
    first = (0.1 - 0.02) / 1.25
    second = (first - 0.02 - 0.25 * first) / 1.25
    expected = np.array([0, 0.1 - first, second - first])
    assert forces == pytest.approx(np.column_stack([expected, -expected]), abs=1e-12)


@pytest.mark.parametrize(
    "observe",
    [fi.PointValues([(0.3, 0.4), (0.9, 0.8)]), fi.Reactions(["top"])],
    ids=["points", "force"],
)
def test_derivatives_of_plasticity(observe):
    check(sheared(observe))


def test_condensing_changes_no_answer_and_leaves_the_displacement_alone():
    observe = fi.PointValues([(0.3, 0.4)])
    model, whole = sheared(observe), sheared(observe, petsc_options={"snes_type": "newtonls"})
    x, weights = model.pack(), np.ones(model.layout.owned)
    assert model.predict() == pytest.approx(whole.predict(), rel=1e-8, abs=1e-14)
    assert model.gradient(x, weights) == pytest.approx(
        whole.gradient(x, weights), rel=1e-6, abs=1e-12
    )
    sizes = [own._tangents()[0].solver.matrix.size[0] for own in (model, whole)]
    assert sizes == [2 * 7 * 5, 2 * 7 * 5 + 18 * 3 * 4]


def test_an_internal_variable_can_be_projected():
    plastic = bar(SENSORS, [0, np.pi / 2]).solve()[0][-1][1]
    assert fi.project(plastic, P1).x.array == pytest.approx(0.064)


def test_checkpoints_change_no_gradient_of_a_history():
    models = [sheared(fi.Reactions(["top"]), stored_states=count) for count in (None, 2)]
    first, second = (m.gradient(m.pack(), np.ones(m.layout.owned)) for m in models)
    assert second == pytest.approx(first, rel=1e-8, abs=1e-10)


def growth(times, **options):
    """u̇ = a u² has no implicit step longer than 1 / (4 a u)."""
    rate = fi.Parameter("rate", fi.box([0], [1], [2]).space("P", 1), lambda x: 1 + 0.1 * x[0])
    return fi.TransientModel(
        lambda u, v, t: (fi.Dt(u) - rate(t) * u**2) * v * dx,
        LINE.space("DG", 0),
        times=times,
        initial=1.0,
        observe=fi.PointValues([0.4]),
        scheme="backward_euler",
        **options,
    )


@pytest.mark.slow
def test_a_step_that_newton_cannot_take_is_cut_and_has_the_derivatives_of_its_parts():
    cut, parts = growth([0, 0.3]), growth([0, 0.15, 0.3], observation_times=[0, 0.3])
    before = cut.predict({"rate": 0.5})
    assert cut.predict() == pytest.approx(parts.predict(), rel=1e-6)
    x, weights = cut.pack(), np.ones(cut.layout.owned)
    assert cut.gradient(x, weights) == pytest.approx(parts.gradient(x, weights), rel=1e-5)
    check(cut)
    assert (cut.predict({"rate": 0.5}) == before).all()


@pytest.mark.filterwarnings("ignore:The richer model keeps")
def test_a_form_that_holds_its_steps_length_is_neither_cut_nor_given_shorter_steps():
    def stepped(u, v, t):
        return ((u - fi.previous(u)) / 0.01 * v + inner(grad(u), grad(v))) * dx

    options = {
        "times": np.linspace(0, 0.1, 11),
        "initial": sine,
        "dirichlet": WALLS,
        "observe": SENSORS,
    }
    model = fi.TransientModel(stepped, P4, **options)
    exact = SINES * (1 + 0.01 * np.pi**2) ** -np.arange(11.0)[:, None]
    assert model.predict()[0] == pytest.approx(exact, rel=1e-6)
    assert fi.enriched(model).predict()[0] == pytest.approx(exact, rel=1e-6)
    with pytest.raises(SolveError, match="made for its length"):
        fi.TransientModel(
            lambda u, v, t: (u - fi.previous(u) - 0.3 * t * u**2) * v * dx,
            P1,
            times=[0, 1],
            initial=1.0,
            observe=SENSORS,
        ).predict()


def test_the_twin_of_a_rate_independent_history_has_shorter_steps():
    model = bar(fi.Reactions(["right"]), [0, np.pi])
    assert model.predict()[0, -1] == pytest.approx(0, abs=1e-12)  # it steps over the peak
    assert fi.enriched(model).predict()[0, -1, 0] == pytest.approx(-0.0416, abs=1e-9)


def test_load_steps_take_a_history_at_their_ends():
    load = fi.Parameter("load", fi.box([0], [2], [8]).space("P", 1), lambda x: x[0] ** 2)
    model = fi.TransientModel(
        lambda u, v, t: (u - load(t)) * v * dx, P1, times=[0, 1, 2], initial=0.0, observe=SENSORS
    )
    assert model.predict()[0, :, 0] == pytest.approx([0, 1, 4])


@pytest.mark.parametrize("scheme", ["sdirk2", "midpoint"])
def test_a_complex_transient_is_schroedingers(scheme):
    potential = fi.Parameter("potential", P1, 2.0)

    def residual(u, v, t):
        return (inner(1j * fi.Dt(u) - potential * u, v) - inner(grad(u), grad(v))) * dx

    times = np.linspace(0, 0.1, 41)
    model = fi.TransientModel(
        residual,
        P4,
        times=times,
        initial=lambda x: (1 + 2j) * sine(x),
        dirichlet=WALLS,
        observe=SENSORS,
        scheme=scheme,
        dtype=complex,
    )
    exact = (1 + 2j) * SINES * np.exp(-1j * (np.pi**2 + 2) * times[:, None])
    assert model.predict()[0] == pytest.approx(exact, rel=2e-4)
    assert np.iscomplexobj(model.solve()[0][-1].x.array)
    check(model)
    assert "∂_t" in str(model.derivation())


@pytest.mark.parametrize("scheme", ["sdirk2", "midpoint"])
@pytest.mark.parametrize(("order", "read"), [(1, 1), (2, 1), (2, 2)])
def test_an_observed_rate_keeps_the_second_order(scheme, order, read):
    speed = fi.Parameter("speed", LINE, 1.0, positive=True)

    def build(count):
        return fi.TransientModel(
            lambda u, v, t: (fi.Dt(u, order) * v + speed * inner(grad(u), grad(v))) * dx,
            P4,
            times=np.linspace(0, 0.2, count + 1),
            initial=sine,
            dirichlet=WALLS,
            observe=fi.PointValues(SENSORS.points, lambda u: speed * fi.Dt(u, read)),
            scheme=scheme,
        )

    def error(model):
        root = -(np.pi**2) if order == 1 else 1j * np.pi
        return abs(
            model.predict()[0] - SINES * (root**read * np.exp(root * model.times[:, None])).real
        ).max()

    coarse = build(16)
    assert error(coarse) / error(build(32)) > 3.3
    check(coarse)


def test_reactions_balance_the_loads_and_the_inertia():
    V, density = SQUARE.space("P", 2, (2,)), fi.Parameter("density", SQUARE.space("DG", 0), 2.0)
    pull = fi.Parameter("pull", fi.box([0], [1], [3]).space("P", 1), lambda x: 1 + x[0])

    def build(observe):
        return fi.TransientModel(
            lambda u, v, t: (
                (density * inner(fi.Dt(u, 2), v) + inner(grad(u), grad(v))) * dx
                - pull(t) * v[0] * SQUARE.ds("right")
            ),
            V,
            times=np.linspace(0, 1, 4),
            observation_times=[1 / 3, 1],
            initial=0.0,
            sources=fi.PointSources([(0.05, 0.4)], [[(0.0, 1.0)], [(3.0, 0.0)]]),
            dirichlet=[fi.Dirichlet(0.0, "left")],
            observe=observe,
        )

    inertia = build(fi.Functionals(lambda u: [density * a * dx for a in fi.Dt(u, 2)])).predict()
    loads = np.array([[(0, 1)], [(3, 0)]]) + np.array([(4 / 3, 0), (2, 0)])
    model = build(fi.Reactions(["left"]))
    assert model.predict()[:, :, 0] == pytest.approx(inertia - loads, abs=1e-5)
    check(model)
    assert "w" in str(model.derivation())


@pytest.mark.parametrize("route", ["fast", "general"])
def test_reactions_of_a_complex_steady_state(route):
    kappa = fi.Parameter("kappa", P1, 1.0, positive=True)
    model = fi.ForwardModel(
        lambda u, v, f: (kappa * inner(grad(u), grad(v)) + inner(1j * u - f, v)) * dx,
        P4,
        sources=[1.0, 2.0],
        dirichlet=WALLS,
        observe=fi.Reactions(["left", "right"]),
        dtype=complex,
        route=route,
    )
    inflow = -np.tanh(1j**0.5 / 2) / 1j**0.5
    assert model.predict() == pytest.approx(np.outer([1, 2], [inflow, inflow]), rel=1e-9)
    check(model)


def conductor(degree=1, cells=4, space=P4, **options):
    axis = fi.box([0], [1], [cells]).space("P", degree)
    k = fi.Parameter("k", axis, lambda u: 1 + u[0] ** degree, positive=True)
    ends = [fi.Dirichlet(0.0, "left"), fi.Dirichlet(1.0, "right")]
    options = {"observe": SENSORS} | options
    return fi.ForwardModel(
        lambda u, v: k(u) * inner(grad(u), grad(v)) * dx, space, dirichlet=ends, **options
    )


@pytest.mark.parametrize("degree", [1, 2])
def test_a_law_is_called_on_the_state(degree):
    model = conductor(degree)
    u, whole = model.predict()[0], 1 + 1 / (degree + 1)  # Kirchhoff's transform is linear in x
    assert u + u ** (degree + 1) / (degree + 1) == pytest.approx(
        whole * np.array([0.3, 0.55]), rel=1e-6
    )
    check(conductor(degree, cells=1))  # whose law has no kink
    assert "δk" in str(model.derivation())


def test_a_law_is_recovered_and_goes_to_a_finer_mesh():
    points = np.linspace(0.02, 0.98, 40)
    law = lambda u: 1 + 2 * np.maximum(u - 0.5, 0)  # noqa: E731
    grid = np.linspace(0, 1, 2001)
    kirchhoff = integrate.cumulative_trapezoid(law(grid), grid, initial=0)
    noise = fi.Noise(absolute=1e-4)
    data = noise.add_to(np.interp(points * kirchhoff[-1], kirchhoff, grid)[None])
    model = conductor(observe=fi.PointValues(points))
    result = fi.reconstruct(model, data, noise=noise)
    found = fi.values_at(result["k"], grid[::500])
    assert found / found[0] == pytest.approx(law(grid[::500]), rel=0.02)
    finer = fi.refined(model, fi.error_map(model, result))
    assert finer.predict(result.values) == pytest.approx(result.predicted, abs=1e-4)
    assert fi.check_derivatives(finer).adjoint_error < 1e-9


def test_a_profile_keeps_the_fast_route():
    depth = fi.Parameter("depth", fi.box([0], [1], [3]).space("P", 1), lambda x: 1 + x[0])
    x = ufl.SpatialCoordinate(SQUARE.mesh)
    model = fi.ForwardModel(
        lambda u, v, f: (depth(x[1]) * inner(grad(u), grad(v)) - f * v) * dx,
        SQUARE.space("P", 1),
        sources=[1.0, lambda x: x[0]],
        dirichlet=WALLS,
        observe=fi.PointValues([(0.3, 0.4)]),
    )
    assert model.route == "fast"
    check(model)


def test_few_unknowns_go_forward_as_one_block_and_many_factors_are_kept():
    kappa = fi.Parameter("kappa", P1, 1.0, positive=True)
    model = fi.TransientModel(
        lambda u, v, t: (fi.Dt(u) * v + kappa * (1 + u**2) * inner(grad(u), grad(v))) * dx,
        P1,
        times=np.linspace(0, 0.1, 61),
        initial=sine,
        dirichlet=WALLS,
        observe=SENSORS,
    )
    J = model.jacobian(x := model.pack())
    for _ in range(3):
        multiply(J, multiply(J, np.ones(len(x))), transpose=True)
    assert model.counts["factorisations"] == 120
    model.gradient(x, np.ones(model.layout.owned))
    assert model.counts["factorisations"] == 120 or model.unknowns.comm.size > 1


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (
            lambda: fi.ForwardModel(
                lambda u, v: (u - fi.previous(u)) * v * dx, P1, observe=SENSORS
            ),
            "steady model",
        ),
        (lambda: timed(lambda u, v, t: (u - fi.previous(t)) * v * dx), "write Dt"),
        (lambda: timed(lambda u, v, t: (u - fi.previous(fi.previous(u))) * v * dx), "earlier one"),
        (
            lambda: timed(lambda u, v, t: (fi.Dt(u) + fi.previous(u)) * v * dx, scheme="midpoint"),
            "midpoint",
        ),
        (
            lambda: timed(lambda u, v, t: (u - t) * v * dx, observe=fi.PointValues([0.5], fi.Dt)),
            "residual has",
        ),
        (
            lambda: timed(lambda u, v, t: (u - t) * v * dx, observe=fi.Reactions(["left"])),
            "no Dirichlet",
        ),
        (
            lambda: timed(lambda u, v, t: fi.Parameter("k", LINE.space("DG", 0))(u) * v * dx),
            "continuous",
        ),
        (
            lambda: timed(lambda u, v, t: fi.Parameter("k", LINE, 1.0)(u) * v * dx),
            "axis of its own",
        ),
    ],
)
def test_mistakes_are_named(build, words):
    with pytest.raises(ValueError, match=words):
        build()


def timed(residual, observe=SENSORS, **options):
    return fi.TransientModel(residual, P1, times=[0, 1], initial=0.0, observe=observe, **options)


def test_blocks_that_cells_share_are_not_condensed():
    def residual(state, tests, t):
        (u, w), (v, q) = state, tests
        return (inner(grad(u), grad(v)) + (u - t) * v + (w - fi.previous(u)) * q) * dx

    spaces, observe = (SQUARE.space("CR", 1), SQUARE.space("P", 1)), fi.PointValues([(0.3, 0.4)])
    model = fi.TransientModel(residual, spaces, times=[0, 1], initial=0.0, observe=observe)
    assert model.predict()[0, -1] == pytest.approx(1)


def test_steps_are_kept_where_the_start_shows_nothing():
    q = fi.Parameter("q", LINE, 0.0)
    model = timed(lambda u, v, t: (u - fi.previous(u) - q) * v * dx)
    with warnings.catch_warnings(record=True, action="always") as said:
        twin = fi.enriched(model)
    assert LINE.comm.rank or "keeps the load steps" in str(said[-1].message)
    assert twin.predict({"q": 1.0})[0, -1] == pytest.approx(1)


def test_a_law_on_the_facets_between_cells():
    k = fi.Parameter("k", fi.box([0], [2], [2]).space("P", 1), lambda u: 1 + u[0])
    x = ufl.SpatialCoordinate(LINE.mesh)[0]
    model = fi.ForwardModel(
        lambda u, v: (u - x) * v * dx + k(ufl.avg(u)) * ufl.jump(u) * ufl.jump(v) * ufl.dS,
        LINE.space("DG", 0),
        observe=SENSORS,
    )
    check(model)
