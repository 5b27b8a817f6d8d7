"""Python may look at a source, and may not at a parameter. These also run on several ranks."""

import itertools
import math
import warnings

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl import ds, dx, inner

import fenics_inverse as fi
from rods import MIDDLE, bar, laplace, slope

HELD = [fi.Dirichlet(0.0)]
ANGLES = [0.0, 1.0, 2.0]
PAIRS = [(0.0, 1.0), (2.0, 0.0)]


@pytest.mark.parametrize(
    ("sources", "strength"),
    [
        (ANGLES, math.cos),
        (ANGLES, np.cos),
        (ANGLES, lambda s: 5.0 if 2 * s == 2 else s),
        (ANGLES, lambda s: 1.0 if s else 4.0),
        (ANGLES, lambda s: max(s, 0.5)),
        ([0, 1, 2], lambda s: [3.0, 1.0, 2.0][s]),
        ([(1, 0), (0, 2)], lambda s: 7.0 if s[0] == 0 else math.hypot(s[0], s[1])),
        ([{"power": 2.0}, {"power": 3.0}], lambda s: s["power"]),
    ],
)
def test_each_source_gets_its_own_value_and_they_share_the_operator(sources, strength):
    _, V, k = bar()
    model = fi.ForwardModel(
        lambda u, v, s: k * u.dx(0) * v.dx(0) * dx - 8 * strength(s) * v * dx,
        V,
        sources=sources,
        dirichlet=HELD,
        observe=MIDDLE,
    )
    expected = np.array([strength(s) for s in sources])
    assert model.predict()[:, 0] == pytest.approx(expected)
    assert slope(model)[:, 0] == pytest.approx(-expected)
    assert (model.route, model.counts["factorisations"]) == ("fast", 1)


def test_names_choose_the_boundary_of_a_source_and_of_a_detector():
    domain, V, k = bar()
    sides = ["left", "right"]
    model = fi.ForwardModel(
        lambda u, v, side: k * u.dx(0) * v.dx(0) * dx + u * v * ds - 3 * v * domain.ds(side),
        V,
        sources=sides,
        observe=fi.Functionals(lambda u, side: u * domain.ds(side), sides),
    )
    assert model.predict() == pytest.approx(np.array([[2, 1], [1, 2]]))
    with pytest.raises(TypeError, match=r"(?s)source 0, which is 'left'.*domain\.ds\(source\)"):
        fi.ForwardModel(lambda u, v, s: (u - s) * v * dx, V, sources=sides, observe=MIDDLE)


@pytest.mark.parametrize(
    "value",
    [lambda s: (0, s), lambda s: lambda x: (0, s * x[0]), lambda s: s * ufl.as_vector((0, 1))],
)
def test_each_source_has_its_own_dirichlet_value(value):
    domain = bar()[0]
    model = fi.ForwardModel(
        lambda u, v, _: laplace(u, v),
        domain.space("P", 1, (2,)),
        sources=[1.0, 2.0, 0.0],
        dirichlet=lambda s: [fi.Dirichlet(0.0, "left"), fi.Dirichlet(value(s), "right")],
        observe=MIDDLE,
    )
    assert model.predict()[:, 0] == pytest.approx(np.array([[0, 0.5], [0, 1], [0, 0]]))


def test_each_source_has_its_own_dirichlet_boundary():
    _, V, k = bar()
    model = fi.ForwardModel(
        lambda u, v, _: k * u.dx(0) * v.dx(0) * dx - 8 * v * dx,
        V,
        sources=[0, 1, 0],
        dirichlet=lambda s: fi.Dirichlet(0.0, "left" if s == 0 else "right"),
        observe=fi.PointValues([0, 1]),
    )
    assert model.predict() == pytest.approx(np.array([[0, 4], [4, 0], [0, 4]]))
    assert slope(model) == pytest.approx(-model.predict())
    assert model.counts["factorisations"] == 2


def test_sources_keep_their_own_spaces():
    domain, V, k = bar(4, 2)
    sources = [
        fi.interpolate(1.0, domain.space("DG", 0)),
        fi.interpolate(lambda x: x[0] ** 2, V),
        lambda x: x[0],
    ]
    model = fi.ForwardModel(
        lambda u, v, f: (k * u - f) * v * dx, V, sources=sources, observe=fi.PointValues([0.25])
    )
    assert model.predict()[:, 0] == pytest.approx([1, 1 / 16, 1 / 4])


@pytest.mark.parametrize(
    "misuse",
    [
        math.exp,
        lambda k: math.exp(2 * k),
        np.exp,
        lambda k: 1 if k > 0 else 2,
        lambda k: 1 if k == 1 else 2,
    ],
)
def test_a_parameter_cannot_become_a_number(misuse):
    _, V, k = bar()
    with pytest.raises((TypeError, ValueError), match=r"symbol.*ufl\.cos"):
        fi.ForwardModel(lambda u, v: (k * u - misuse(k)) * v * dx, V, observe=MIDDLE)


def test_a_copy_of_a_parameter_is_warned_of(recwarn):
    _, V, k = bar()
    fi.ForwardModel(lambda u, v: (k * u - k.copy()) * v * dx, V, observe=MIDDLE)
    assert MPI.COMM_WORLD.rank or "reads the values of 'k'" in str(recwarn.pop().message)


def test_constants_whose_numbers_gain_a_digit_do_not_pass_for_a_copy(recwarn, monkeypatch):
    _, V, k = bar()
    a, b = fem.Constant(V.mesh, 1.0), fem.Constant(V.mesh, 2.0)
    for number in range(10**7 - 12, 10**7):
        monkeypatch.setattr(ufl.Constant, "_counter", itertools.count(number))
        fi.ForwardModel(lambda u, v: (k * u - a * b) * v * dx, V, observe=MIDDLE)
    assert not recwarn


def test_a_parameter_that_hides_in_a_dirichlet_value_is_refused():
    domain, _, k = bar()
    W = domain.space("P", 1, (2,))
    g = fi.Parameter("g", W)
    ends = fem.locate_dofs_geometrical(W, lambda x: x[0] < 0.01)
    for condition in (
        fi.Dirichlet(lambda x: (x[0], k * x[0])),
        fem.dirichletbc(g, ends),
    ):
        with pytest.raises((TypeError, ValueError), match="parameter"):
            fi.ForwardModel(laplace, W, dirichlet=[condition], observe=MIDDLE)


def test_views_of_a_parameter_and_of_the_state_are_seen_through():
    domain = bar()[0]
    W = domain.space("P", 1, (2,))
    p = fi.Parameter("p", W, [1.0, 1.0])
    model = fi.ForwardModel(
        lambda u, v: (
            ((u.sub(0) - p[0] - 2 * p.sub(1)) * v[0] + (u[1] - u.split()[0]) * v.sub(1)) * dx
        ),
        W,
        observe=MIDDLE,
    )
    assert slope(model).ravel() == pytest.approx([3, 3])
    alias = fem.Function(W, p.x, name="alias")
    with pytest.raises(ValueError, match="'alias' shares its values with 'p'"):
        fi.ForwardModel(lambda u, v: inner(u - p - alias, v) * dx, W, observe=MIDDLE)


def test_a_step_in_the_state_is_solved_and_one_in_a_parameter_is_refused():
    _, V, k = bar()
    model = fi.ForwardModel(
        lambda u, v: laplace(u, v) - ufl.conditional(u > 0.5 * k, 8.0, 0.0) * v * dx,
        V,
        dirichlet=[fi.Dirichlet(1.0)],
        observe=MIDDLE,
    )
    assert model.predict().item() == pytest.approx(2)
    with pytest.raises(ValueError, match="'k' stands only in the condition"):
        model.jacobian(model.pack())


@pytest.mark.parametrize("look", [lambda f: f.copy(), lambda f: f * (2 if f.name == "5" else 1)])
def test_python_may_look_at_one_of_many_functions(look):
    V = bar()[1]
    sources = [fi.interpolate(1.0 + i, V, name=str(i)) for i in range(10)]
    model = fi.ForwardModel(
        lambda u, v, f: (u - look(f)) * v * dx, V, sources=sources, observe=MIDDLE
    )
    expected = [fi.values_at(fi.interpolate(look(f), V), [0.5])[0] for f in sources]
    assert model.predict()[:, 0] == pytest.approx(expected)


def test_a_change_to_a_copied_source_is_warned_of():
    _, V, _ = bar()
    f = fi.interpolate(1.0, V)
    model = fi.ForwardModel(
        lambda u, v, s: (u - s) * v * dx, V, sources=[f], observe=fi.FieldValues()
    )
    f.x.array[:] = 7
    with warnings.catch_warnings(record=True, action="always") as heard:
        assert model.solve()[0].x.array == pytest.approx(1.0)
    assert V.mesh.comm.rank or "keeps its first values" in str(heard[0].message)


@pytest.mark.parametrize("kind", [ValueError, KeyError, ZeroDivisionError, Exception])
@pytest.mark.parametrize(
    ("sources", "is_bad"),
    [
        (None, lambda: True),
        (ANGLES, lambda s: s == 1),
        (ANGLES, lambda s: not s),
        (ANGLES, lambda s: 2 * s == 2),
        ([(1, 0), (0, 2)], lambda s: s[0] + s[1] == 2),
        ([(1, 0), (0, 2)], lambda s: s[0] == 0),
        (["left", "right"], lambda s: s == "right"),
        ([{"power": 2.0}, {"power": 3.0}], lambda s: s["power"] > 2),
        ([lambda x: x[0], lambda x: 1 - x[0]], lambda s: True),
        ([ufl.sin, ufl.cos], lambda s: s is not ufl.sin),
    ],
)
def test_an_error_in_the_residual_reaches_the_user_as_it_is(sources, is_bad, kind):
    _, V, k = bar()
    mistake = kind("my own")

    def residual(u, v, *source):
        if is_bad(*source):
            raise mistake
        return (k * u - 1) * v * dx

    with pytest.raises(kind) as caught:
        fi.ForwardModel(residual, V, sources=sources, observe=MIDDLE)
    assert caught.value is mistake


@pytest.mark.parametrize(
    ("sources", "strength", "expected"),
    [
        (ANGLES, lambda s, x: s, [0, 1, 2]),
        (ANGLES, lambda s, x: s - 1, [-1, 0, 1]),
        (ANGLES, lambda s, x: s if s else 0.0, [0, 1, 2]),
        (ANGLES, lambda s, x: 0.0 if s == 1 else 3.0, [3, 0, 3]),
        (ANGLES, lambda s, x: 0.0 if 2 * s == 2 else 3.0, [3, 0, 3]),
        (ANGLES, lambda s, x: 1 + ufl.div(s * x), [1, 2, 3]),
        (ANGLES, lambda s, x: ufl.conditional(s > 1, s, 7), [7, 7, 2]),
        (ANGLES, lambda s, x: ufl.conditional(ufl.gt(s, 0), ufl.ln(s), 7), [7, 0, math.log(2)]),
        (ANGLES, lambda s, x: ufl.conditional(ufl.gt(s, 0), 1 / s, 7), [7, 1, 0.5]),
        (ANGLES, lambda s, x: float(s.value) + (5 if s == 1 else 0), [0, 6, 2]),
        ([1.0, 1e3], lambda s, x: 1 / (1 + ufl.exp(s)), [1 / (1 + math.e), 0]),
        (PAIRS, lambda s, x: ufl.conditional(ufl.gt(s[0], 0), 1 / s[0], 7), [7, 0.5]),
        (PAIRS, lambda s, x: s.value[0] + (5 if s[1] == 1 else 0), [5, 2]),
        ([{"power": 0.0}, {"power": 3.0}], lambda s, x: s["power"], [0, 3]),
    ],
)
def test_a_source_may_be_a_number_that_ufl_folds_away_or_cannot_take(sources, strength, expected):
    V, integrate = bar()[1], ufl.Measure.__rmul__
    x = ufl.SpatialCoordinate(V.mesh)
    model = fi.ForwardModel(
        lambda u, v, s: u * v * dx - strength(s, x) * v * dx, V, sources=sources, observe=MIDDLE
    )
    assert model.predict()[:, 0] == pytest.approx(expected)
    assert ufl.Measure.__rmul__ is integrate


def test_a_detector_may_be_zero():
    observe = fi.Functionals(lambda u, d: math.sin(d) * u * dx, ANGLES)
    model = fi.ForwardModel(lambda u, v: (u - 1) * v * dx, bar()[1], observe=observe)
    assert model.predict()[0] == pytest.approx(np.sin(ANGLES))


def test_a_zero_may_stand_under_a_time_derivative():
    model = fi.TransientModel(
        lambda u, v, t, s: (fi.Dt(u) + fi.Dt(s * u) - 1) * v * dx,
        bar()[1],
        times=[0, 1],
        initial=0.0,
        sources=ANGLES,
        observe=MIDDLE,
    )
    assert model.predict()[:, -1, 0] == pytest.approx([1, 1 / 2, 1 / 3])


def test_an_error_in_a_branch_is_not_blamed_on_a_number_that_the_form_holds():
    _, V, k = bar()

    def residual(u, v, s):
        if 2 * s == 2:
            raise ValueError("my own")
        return (u.dx(ufl.i) * v.dx(ufl.i) - ufl.conditional(k > s, s, 0) * v) * dx

    with pytest.raises(ValueError, match="my own"):
        fi.ForwardModel(residual, V, sources=ANGLES, observe=MIDDLE)


def test_a_mistake_in_a_function_of_position_is_named():
    V = bar()[1]
    with pytest.raises(TypeError, match="Use NumPy in it"):
        fi.ForwardModel(
            lambda u, v, f: (u - f) * v * dx, V, sources=[lambda x: math.sin(x[0])], observe=MIDDLE
        )


def test_a_residual_that_fails_on_other_values_of_a_parameter_is_warned_of(recwarn):
    _, V, k = bar()

    def residual(u, v):
        assert (k.x.array == 1).all()
        return (k * u - 1) * v * dx

    fi.ForwardModel(residual, V, observe=MIDDLE)
    assert MPI.COMM_WORLD.rank or "reads the values of 'k'" in str(recwarn.pop().message)


def test_a_symbol_may_be_an_exponent_or_a_branch_but_is_not_asked_whether_it_is_two():
    _, V, k = bar()
    x = ufl.SpatialCoordinate(V.mesh)[0]
    model = fi.ForwardModel(
        lambda u, v, s: (u - ufl.conditional(x < 0, 0, k) ** k * (1 + k) ** s) * v * dx,
        V,
        sources=[1.5, 2.0],
        observe=MIDDLE,
    )
    assert model.predict({"k": 3.0})[:, 0] == pytest.approx([27 * 4**1.5, 27 * 4**2])
    with pytest.raises(TypeError, match="'k' is a symbol"):
        fi.ForwardModel(lambda u, v: (u - (1 if k == 2 else k)) * v * dx, V, observe=MIDDLE)


def test_sources_that_differ_only_in_the_order_of_indices_are_told_apart():
    _, V, k = bar()
    matrix, i, j = ufl.as_matrix([[0, k], [2 * k, 0]]), ufl.i, ufl.j

    def residual(u, v, s):
        turned = ufl.as_tensor(k * matrix[i, j], (j, i) if 2 * s == 2 else (i, j))
        return (u - inner(2 * turned, ufl.as_matrix([[0, 1], [0, 0]]))) * v * dx

    model = fi.ForwardModel(residual, V, sources=[0, 1], observe=MIDDLE)
    assert model.predict()[:, 0] == pytest.approx([2, 4])
