"""Constants and functions that are set in place. These also run on several ranks."""

import warnings

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem
from ufl import dx, inner

import fenics_inverse as fi
from rods import MIDDLE, bar, laplace, slope

LOADS = [1.0, 0.0, 3.0]


def known(V, kind, dtype=np.float64):
    """A constant or a function, and what sets it in place and gives it back."""
    term = fem.Constant(V.mesh, dtype(0)) if kind == "constant" else fem.Function(V, dtype=dtype)

    def put(value):
        np.copyto(term.value if kind == "constant" else term.x.array, value)
        return term

    return term, put


def held(term, V):
    ends = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0] * (1 - x[0]), 0))
    return fem.dirichletbc(term, ends, *[V] * isinstance(term, fem.Constant))


def loaded(V, load, **options):
    return fi.ForwardModel(
        lambda u, v, *s: inner(u - load(*s), v) * dx, V, observe=MIDDLE, **options
    )


either = pytest.mark.parametrize("kind", ["constant", "function"])


@either
def test_each_source_and_detector_keeps_its_value(kind):
    _, V, k = bar()
    (_, put), gain = known(V, kind), fem.Constant(V.mesh, 1.0)
    model = fi.ForwardModel(
        lambda u, v, s: ((1 + put(s)) * u - gain * k) * v * dx,
        V,
        sources=LOADS,
        observe=fi.Functionals(lambda u, d: put(d) * u * dx, [2.0, 5.0]),
    )
    expected = np.outer(1 / (1 + np.array(LOADS)), [2, 5])
    assert model.predict() == pytest.approx(expected)
    put(7.0)
    gain.value = 2.0
    assert model.predict() == pytest.approx(2 * expected)
    assert slope(model) == pytest.approx(2 * expected)


@either
def test_each_source_keeps_its_boundary_values(kind):
    V = bar()[1]
    term, put = known(V, kind)
    condition = held(term, V)

    def as_in_dolfinx(s):
        put(s)
        return [condition]

    for dirichlet in (as_in_dolfinx, lambda s: [fi.Dirichlet(put(s))]):
        model = fi.ForwardModel(
            lambda u, v, s: laplace(u, v), V, sources=LOADS, dirichlet=dirichlet, observe=MIDDLE
        )
        assert model.predict()[:, 0] == pytest.approx(LOADS)


def test_many_functions_may_pass_through_one():
    V = bar()[1]
    shared, sources = fem.Function(V), [fi.interpolate(float(i), V) for i in range(10)]

    def load(f):
        shared.interpolate(f)
        return shared + f

    assert loaded(V, load, sources=sources).predict()[:, 0] == pytest.approx(2 * np.arange(10))


@either
def test_complex_values_are_kept(kind):
    V = bar()[1]
    put = known(V, kind, np.complex128)[1]
    model = loaded(V, lambda s: put(s + 2j * s), sources=LOADS, dtype=complex)
    assert model.predict()[:, 0] == pytest.approx(np.array(LOADS) * (1 + 2j))


def test_values_are_kept_in_time_but_may_not_follow_it():
    V = bar()[1]
    put, (field, _) = known(V, "constant")[1], known(V, "function")

    def heated(power):
        return fi.TransientModel(
            lambda u, v, t, s: (fi.Dt(u) - power(t, s)) * v * dx,
            V,
            times=[0, 1],
            initial=0.0,
            sources=LOADS,
            observe=MIDDLE,
        )

    def interpolated(t, s):
        field.interpolate(fem.Expression(2 * t, V.element.interpolation_points))
        return field

    assert heated(lambda t, s: 2 * t * put(s)).predict()[:, -1, 0] == pytest.approx(LOADS)
    with pytest.raises(ValueError, match="changes the function 'f' with the time"):
        heated(interpolated)
    with pytest.raises(TypeError, match="cannot be set into a Constant"):
        heated(lambda t, s: put(t))


def test_models_that_each_set_one_constant_keep_their_own_values():
    V = bar()[1]
    put = known(V, "constant")[1]
    models = [loaded(V, lambda s=s: put(s)) for s in LOADS]
    assert [model.predict().item() for model in models] == pytest.approx(LOADS)


def test_a_constant_that_is_set_between_two_models_is_warned_of():
    V = bar()[1]
    term, put = known(V, "constant")
    first = loaded(V, lambda: term)
    put(2.0)
    second = loaded(V, lambda: term)
    with warnings.catch_warnings(record=True, action="always") as heard:
        assert second.predict().item() == pytest.approx(2) and not heard
        assert first.predict().item() == pytest.approx(2)
    assert MPI.COMM_WORLD.rank or "Two models share the Constant" in str(heard[0].message)


def test_sources_that_were_set_in_place_before_the_model_saw_them():
    V = bar()[1]
    put = known(V, "function")[1]
    with pytest.raises(ValueError, match="changes the one before it in place"):
        loaded(V, lambda f: f, sources=(2 * put(s) for s in LOADS))
    with warnings.catch_warnings(record=True, action="always") as heard:
        loaded(V, lambda f: f, sources=[put(s) for s in LOADS])
    assert MPI.COMM_WORLD.rank or "Every source is the same object" in str(heard[0].message)


def test_a_change_that_cannot_be_kept_is_refused():
    _, V, k = bar()
    term, put = known(V, "constant")

    def assigned(s):
        k.assign(s)
        return k

    for load, options, words in [
        (lambda s: put(term.value + s), {}, "depend on earlier calls"),
        (lambda s: put(5.0) if s == 0 else term, {}, "depend on earlier calls"),
        (lambda s: float(put(s)), {"dirichlet": [held(term, V)]}, "only one value"),
        (lambda s: term, {"dirichlet": lambda s: [fi.Dirichlet(put(s))]}, "only one value"),
        (assigned, {}, "changes the function 'k' in place"),
    ]:
        with pytest.raises(ValueError, match=words):
            loaded(V, load, sources=LOADS, **options)
