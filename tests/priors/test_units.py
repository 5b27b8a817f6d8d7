"""The balance of several fields' priors depends on no unit."""

import functools

import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl import dx, grad, inner, sqrt

import fenics_inverse as fi

NOISE = fi.Noise(absolute=0.003)


@functools.cache
def plate(side, unit, positive):
    """A source in a plate and one on its wall, whose data are the same in all units."""
    domain = fi.box((0, 0), (side, side), (10, 10))
    a = fi.Parameter("a", domain.space("P", 1), initial=1.0, positive=positive)
    b = fi.Parameter("b", domain.part("top").space("P", 1), initial=unit, positive=positive)
    length, size = (fem.Constant(domain.mesh, value) for value in (side, unit))

    def residual(u, v):
        inside = 0.02 * inner(grad(u), grad(v)) + (u - a) * v / length**2
        return inside * dx - 0.1 * b / size * v / length * domain.ds("top")

    sensors = fi.PointValues(side * np.mgrid[0.05:1:0.11, 0.05:1:0.11].reshape(2, -1).T)
    model = fi.ForwardModel(residual, domain.space("P", 1), observe=sensors)
    disk = fi.Phantom(1.0, (fi.Sphere((0.42 * side, 0.37 * side), 0.24 * side), 2.0))
    truth = {"a": disk, "b": lambda x: unit * (1.0 + 2 * (x[0] > 0.55 * side))}
    return model, NOISE.add_to(model.predict(truth), seed=0)


def weighted(f, T):
    x = ufl.SpatialCoordinate(f.function_space.mesh)[0]
    return x * sqrt(inner(grad(f), grad(f)) + T**2) * dx(degree=1)


PRIORS = {
    "default": lambda side, unit: None,
    "unlike": lambda side, unit: {"a": fi.Tikhonov(), "b": fi.Huber(0.3 * unit / side, shift=0.1)},
    "density": lambda side, unit: {"a": fi.TotalVariation(density=lambda x: x[0], sparsity=1.0)},
    "forms": lambda side, unit: {
        "a": fi.Prior(weighted),
        "b": fi.Prior(lambda f, T: sqrt(f**2 + T**2) * dx(degree=2), reference=unit),
    },
}


@pytest.mark.parametrize(
    ("priors", "positive"),
    [("default", True), *(pytest.param(name, False, marks=pytest.mark.slow) for name in PRIORS)],
)
def test_the_images_are_the_same_in_other_units(priors, positive):
    def images(side, unit):
        options = {"noise": NOISE, "trust_noise": True, "prior": PRIORS[priors](side, unit)}
        result = fi.reconstruct(*plate(side, unit, positive), **options)
        return np.concatenate([result["a"].x.array, result["b"].x.array / unit])

    assert images(2.0**-10, 2.0**14) == pytest.approx(images(1.0, 1.0), abs=0.01)


def test_a_density_weighs_every_term():
    ramp = fi.interpolate(lambda x: x[0], fi.box([0], [1], [4]).space("P", 1))
    values = ramp.x.petsc_vec.array
    plain, dense = (
        fi.LaggedPrior(fi.Tikhonov(shift=2.0, sparsity=3.0, density=density), ramp).value(values)
        for density in (None, 5.0)
    )
    assert dense == pytest.approx(5 * plain)
