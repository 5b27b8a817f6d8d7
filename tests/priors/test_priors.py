import functools

import numpy as np
import pytest
import ufl

import fenics_inverse as fi
import zoo
from fenics_inverse.algebra.arrays import global_dot
from fenics_inverse.geometry.spaces import owned_size
from fenics_inverse.priors.field import FieldPrior
from fenics_inverse.priors.lagged import LaggedField

PRIORS = [
    fi.TotalVariation(0.3),
    fi.Huber(0.8, shift=2.0),
    fi.PeronaMalik(0.5, weight=3.0),
    fi.PeronaMalik(2.0, kind="exponential"),
    fi.Tikhonov(),
    fi.TotalVariation(0.3, sparsity=4.0, density=zoo.bumpy),
    fi.Prior(lambda t: ufl.ln(ufl.cosh(t))),
]


@pytest.mark.parametrize("element", [("P", 1), ("DG", 0)])
@pytest.mark.parametrize("prior", PRIORS, ids=repr)
def test_matrix_times_field_is_the_gradient_of_the_value(prior, element):
    space = zoo.square().space(*element)
    field = fi.interpolate(zoo.bumpy, space).x.array[: owned_size(space)]
    step = 1e-6 * np.random.default_rng(0).normal(size=len(field))
    lagged = LaggedField.flat(FieldPrior(prior, space)).at(field)
    difference = (lagged.value(field + step) - lagged.value(field - step)) / 2
    assert global_dot(space.mesh.comm, lagged.apply(field), step) == pytest.approx(
        difference, rel=1e-4
    )


def test_total_variation_of_a_step_is_its_height_times_its_length():
    space = fi.box((0, 0), (2, 3), (4, 4)).space("DG", 0)
    step = fi.interpolate(lambda x: 5.0 * (x[0] > 1), space).x.array[: owned_size(space)]
    assert LaggedField.flat(FieldPrior(fi.TotalVariation(1e-9), space)).value(
        step
    ) == pytest.approx(15)


@pytest.mark.parametrize("options", [{"pinned": "left"}, {"shift": 1.0}])
@pytest.mark.parametrize(("solver", "error"), [("cholesky", 1e-9), ("multigrid", 0.6)])
def test_inverse_is_symmetric_and_close_after_reassembly(solver, error, options):
    space = zoo.square(30).space("P", 1)
    lagged = LaggedField.flat(FieldPrior(fi.TotalVariation(0.05, solver=solver, **options), space))
    a, b = lagged.bound.free * np.random.default_rng(0).normal(size=(2, owned_size(space)))
    dot = functools.partial(global_dot, space.mesh.comm)
    for shape in (zoo.bumpy, fi.Phantom(0, (fi.Sphere((0.5, 0.5), 0.3), 1))):
        lagged = lagged.at(fi.interpolate(shape, space).x.array[: owned_size(space)])
        assert dot(a, lagged.solve(b)) == pytest.approx(dot(b, lagged.solve(a)), rel=1e-8)
        rest = a - lagged.solve(lagged.apply(a))
        assert dot(rest, lagged.apply(rest)) <= error**2 * dot(a, lagged.apply(a))


def test_the_mean_rule_is_the_slope_times_the_relative_cell_size():
    ramp = fi.interpolate(lambda x: 3 * x[0], fi.box([0], [5], [20]).space("P", 1))
    assert fi.LaggedPrior(fi.Huber(fi.MeanRule(2)), ramp).threshold == pytest.approx(2 * 3 / 20)
