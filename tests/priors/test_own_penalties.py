"""Penalties that the user writes, as an r(t) or as a form."""

import functools

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl import dS, ds, dx, grad, inner, sqrt

import fenics_inverse as fi
import zoo
from fenics_inverse.algebra.arrays import global_max
from fenics_inverse.geometry.spaces import owned_size
from fenics_inverse.priors.field import FieldPrior

NOISE = fi.Noise(absolute=0.01)
KNOWN = {"noise": NOISE, "trust_noise": True}
BLOCK, DISK = fi.Block((0.15, 0.55), (0.55, 0.85)), fi.Sphere((0.65, 0.3), 0.18)
TRUTH = {
    "a": fi.Phantom(0.0, (BLOCK, 1.0), (DISK, 0.6)),
    "b": fi.Phantom(0.0, (BLOCK, -0.7), (DISK, 1.0)),
}


def slope2(f):
    return inner(grad(f), grad(f))


def joint_variation(a, b, T):
    return (sqrt(slope2(a) + slope2(b) + T**2) - T) * dx


def survey(field, axis):
    sensors = fi.PointValues(np.mgrid[0.04:1:0.077, 0.04:1:0.077].reshape(2, -1).T)
    K = ufl.as_matrix(np.diag(np.roll([0.05, 0.002], axis)).tolist())
    return fi.ForwardModel(
        lambda u, v: (inner(K * grad(u), grad(v)) + (u - field) * v) * dx,
        field.function_space,
        observe=sensors,
    )


@functools.cache
def plate(cells, names="a"):
    """Sources in a plate, of which the first is smeared along x and the second along y."""
    V = fi.box((0, 0), (1, 1), (cells, cells)).space("P", 1)
    surveys = [survey(fi.Parameter(n, V), axis) for axis, n in enumerate(names)]
    return surveys[0] if len(names) == 1 else fi.JointModel(dict(zip(names, surveys, strict=True)))


@functools.cache
def data(names="a", seed=0):
    return NOISE.add_to(plate(61, names).predict({n: TRUTH[n] for n in names}), seed=seed)


def gap(first, second):
    return global_max(first.function_space.mesh.comm, abs(first.x.array - second.x.array))


def directional(f, T):
    x, slope = ufl.SpatialCoordinate(f.function_space.mesh), ufl.variable(grad(f))
    along = slope[0] + 0.5 * slope[1]
    return (1 + x[0]) * sqrt(T**2 + inner(slope, slope) - 0.5 * along**2) * dx(degree=2)


@pytest.mark.parametrize(
    ("element", "penalty"),
    [
        (("P", 1), directional),
        (
            ("P", 1),
            lambda f, T: (1 - ufl.exp(-slope2(f) / 9)) * dx + ufl.cosh(f / T) * ds(degree=2),
        ),
        (
            ("DG", 1),
            lambda f, T: ufl.avg(sqrt(slope2(f) + ufl.as_ufl(1))) * dS(degree=1) + f**2 * dx,
        ),
        (
            ("P", 1, (2,)),
            lambda f, T: sqrt(ufl.div(f) ** 2 + inner(f / T, f / T) + 1) * dx(degree=2),
        ),
    ],
)
def test_a_forms_value_and_gradient_are_those_of_plain_dolfinx(element, penalty):
    space = zoo.square().space(*element)
    f, owned = fem.Function(space), owned_size(space)
    f.x.array[:] = 0.3 * np.random.default_rng(0).normal(size=len(f.x.array))
    f.x.scatter_forward()
    frozen, form = fi.LaggedPrior(fi.Prior(penalty, 0.7), f), penalty(f, 0.7)
    value = space.mesh.comm.allreduce(fem.assemble_scalar(fem.form(form)))
    gradient = fem.assemble_vector(fem.form(ufl.derivative(form, f)))
    gradient.scatter_reverse(dolfinx.la.InsertMode.add)
    assert frozen.value(f.x.array[:owned]) == pytest.approx(value, rel=1e-12)
    assert (frozen.matrix @ f.x.petsc_vec).array == pytest.approx(gradient.array[:owned], abs=1e-7)


def test_the_form_says_which_constants_are_free():
    space = zoo.square().space("P", 1, (2,))
    bound = FieldPrior(fi.Prior(lambda f: (slope2(f) + 1e-6 * f[1] ** 2) * dx), space)
    assert list(bound.costless) == [True, False]


def test_a_form_on_the_values_gives_the_dense_minimiser_from_any_start():
    domain = fi.box([0], [1], [8])
    f, d = fi.Parameter("f", domain.space("DG", 0), initial=5.0), np.arange(8.0)
    model = fi.LinearModel(np.eye(8), f)
    options = {"noise": fi.Noise(absolute=1.0), "trust_noise": True, "beta": 1.0}
    result = fi.lagged_diffusivity(model, d, prior=fi.Prior(f**2 * dx), **options)
    assert result.predicted == pytest.approx(d / (1 + 2 / 8), abs=1e-5)


@pytest.mark.parametrize(
    ("built_in", "own"),
    [
        (fi.TotalVariation(), lambda t, T: sqrt(t * t + T * T) - T),
        (fi.TotalVariation(), lambda f, T: (sqrt(slope2(f) + T**2) - T) * dx),
        (fi.PeronaMalik(), lambda t, T: ufl.ln(1 + t**2 / T**2)),
        (fi.Huber(), lambda t, T: ufl.conditional(t > T, t, (t * t + T * T) / (2 * T))),
    ],
)
def test_the_same_formula_gives_the_built_in_priors_image(built_in, own):
    ours, theirs = (
        fi.reconstruct(plate(16), data(), prior=p, **KNOWN) for p in (built_in, fi.Prior(own))
    )
    assert gap(ours["a"], theirs["a"]) < 1e-5


@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_a_threshold_within_the_formula_may_be_of_any_size(size):
    prior = fi.Prior(lambda f: sqrt(slope2(f) + size**2) * dx)
    bound = FieldPrior(prior, zoo.square().space("P", 1))
    assert bound.regulariser.restores and bound.costless.all()


def test_a_bounded_penalty_gets_a_threshold_between_slopes_and_edges():
    ramp = fi.interpolate(lambda x: 3 * x[0], fi.box([0], [1], [20]).space("P", 1))
    truncated = fi.Prior(lambda t, T: ufl.min_value(t**2, T**2))
    assert fi.LaggedPrior(truncated, ramp).threshold == pytest.approx(3)


@pytest.mark.parametrize(
    ("penalty", "words"),
    [
        (lambda f: sqrt(slope2(f)) * dx, "Smooth it"),
        (lambda f: ((f - 1) ** 2 + f**2) * dx, "one known f0"),
        (lambda a, b: (slope2(a) + slope2(b) + (a - b) ** 2) * dx, "make that difference"),
        (lambda f: slope2(f) + f**2, "dx, missing"),
        (lambda f: -slope2(f) * dx, "must rise"),
        (lambda f: f**2 * ds, "every part"),
        (lambda f, g: (slope2(f) + slope2(g)) * dx, "after the fields"),
        (lambda f: plate(16, "ab").parameters["b"] * f**2 * dx, "no other Parameter"),
    ],
)
def test_a_form_with_no_lagged_matrix_is_refused(penalty, words):
    with pytest.raises((TypeError, ValueError), match=words):
        fi.reconstruct(plate(16, "ab"), data("ab"), prior=fi.Prior(penalty), **KNOWN)


def test_a_penalty_on_a_difference_is_one_with_that_reference():
    known = fi.interpolate(lambda x: 0.2 * x[0] ** 2, plate(16).parameters["a"].function_space)
    written, given = (
        fi.reconstruct(plate(16), data(), prior=prior, **KNOWN)["a"]
        for prior in (
            fi.Prior(lambda f: (slope2(f - known) + 9 * (f - known) ** 2) * dx),
            fi.Prior(lambda f: (slope2(f) + 9 * f**2) * dx, reference=known),
        )
    )
    assert gap(written, given) < 1e-8


def test_a_penalty_along_one_direction_warns():
    with pytest.warns(UserWarning, match="charges nothing"):
        FieldPrior(fi.Prior(lambda f: f.dx(0) ** 2 * dx), plate(16).parameters["a"].function_space)


def test_a_joint_penalty_must_be_given_to_all_its_fields():
    with pytest.raises(ValueError, match="just those fields"):
        fi.reconstruct(plate(16, "ab"), data("ab"), prior={"a": fi.Prior(joint_variation)})


def test_a_joint_penalty_counts_once_and_resumes_from_a_checkpoint(tmp_path):
    model, prior = plate(16, "ab"), fi.Prior(joint_variation, 0.1)
    comm = model.unknowns.comm
    solve = functools.partial(fi.reconstruct, model, data("ab"), prior=prior, **KNOWN)
    whole, checkpoint = solve(), fi.Checkpoint(comm.bcast(tmp_path) / "run.h5")
    solve(checkpoint=checkpoint, max_iterations=2)
    assert gap(solve(checkpoint=checkpoint)["b"], whole["b"]) < 1e-3
    plain = fem.assemble_scalar(fem.form(joint_variation(whole["a"], whole["b"], 0.1)))
    assert whole.history[-1].penalty == pytest.approx(comm.allreduce(plain))


def test_fields_with_the_same_edges_are_found_better_together():
    def errors(prior, seed):
        result = fi.reconstruct(plate(24, "ab"), data("ab", seed), prior=prior, **KNOWN)
        return [fi.relative_error(result[name], TRUTH[name]) for name in "ab"]

    apart, joint = (
        np.mean([errors(prior, seed) for seed in range(3)], axis=0)
        for prior in (None, fi.Prior(joint_variation))
    )
    assert np.all(joint < 0.9 * apart)


def test_laplace_warns_of_a_penalty_that_it_cannot_factor():
    kinks = fi.Prior(lambda f: inner(ufl.jump(grad(f)), ufl.jump(grad(f))) * dS + f**2 * dx)
    with pytest.warns(UserWarning, match="only a rough"):
        fi.laplace(plate(16), data(), noise=NOISE, prior=kinks)


@pytest.mark.parametrize("family", ["DG", "RT", "Regge"])
def test_constants_cost_nothing_in_any_space(family):
    mesh = zoo.square().mesh
    space = fem.functionspace(mesh, basix.ufl.element(family, "triangle", 1))
    bound = FieldPrior(fi.Tikhonov(), space)
    frozen = fi.LaggedPrior(fi.Tikhonov(), fem.Function(space))
    assert bound.constants.shape[1] == {"DG": 1, "RT": 2, "Regge": 3}[family]
    assert max(frozen.value(constant) for constant in bound.constants.T) < 1e-20
