"""A parameter may live in any space that DOLFINx offers."""

import basix
import numpy as np
import pytest
import ufl
from basix.ufl import element, enriched_element, mixed_element, quadrature_element, real_element
from dolfinx import fem
from ufl import dx, grad, inner

import fenics_inverse as fi

CELL = "triangle"
POINTS = np.random.default_rng(0).uniform(0.1, 0.9, (12, 2))
QUICK = {
    "Raviart-Thomas": element("RT", CELL, 1),
    "quadrature": quadrature_element(CELL, degree=2),
    "enriched": enriched_element([element("P", CELL, 1), element("Bubble", CELL, 3)]),
}
OTHERS = {
    "DG1": element("DG", CELL, 1),
    "Legendre": element("DG", CELL, 1, basix.LagrangeVariant.legendre),
    "Bernstein": element("P", CELL, 2, basix.LagrangeVariant.bernstein),
    "Crouzeix-Raviart": element("CR", CELL, 1),
    "Nedelec": element("N2curl", CELL, 1),
    "Regge": element("Regge", CELL, 1),
    "macro": element("iso", CELL, 1),
    "symmetric": element("P", CELL, 1, shape=(2, 2), symmetry=True),
    "mixed": mixed_element([element("RT", CELL, 1), element("DG", CELL, 0)]),
}
ELEMENTS = [
    pytest.param(e, id=name, marks=() if name in QUICK else pytest.mark.slow)
    for name, e in (QUICK | OTHERS).items()
]


def square(cells=4):
    return fi.box((0, 0), (1, 1), (cells, cells))


def heat(domain, k, route=None):
    """The conductivity is 1 plus the square of the mean of k's components."""
    ones, x = np.ones(ufl.as_ufl(k).ufl_shape), ufl.SpatialCoordinate(domain.mesh)
    mean = inner(k, ufl.as_tensor(ones.tolist())) / ones.size if ones.ndim else k
    return fi.ForwardModel(
        lambda u, v: (1 + mean**2) * inner(grad(u), grad(v)) * dx + (u - 10 * x[0]) * v * dx,
        domain.space("P", 1),
        observe=fi.PointValues(POINTS),
        route=route,
    )


@pytest.mark.parametrize("kind", ELEMENTS)
def test_predictions_and_derivatives(kind):
    domain = square()
    k = fi.Parameter("k", fem.functionspace(domain.mesh, kind), 1.0)
    assert heat(domain, k).predict({"k": 2.0}) == pytest.approx(heat(domain, 2.0).predict())
    for route in ("fast", "general"):
        fi.check_derivatives(heat(domain, k, route))


@pytest.mark.parametrize("shape", [(), (2,)])
def test_a_real_space_gives_a_short_parameter(shape):
    domain = square()
    k = fi.Parameter("k", fem.functionspace(domain.mesh, real_element(CELL, shape)), 2.0)
    k.x.array[0] = 4.0
    model = heat(domain, k)
    assert model.predict() == pytest.approx(heat(domain, 3.0 if shape else 4.0).predict())
    assert model.unpack(model.pack())["k"] == pytest.approx([4, 2] if shape else 4)
    fi.check_derivatives(model, hessian=True)


def test_a_subspace_need_not_be_collapsed():
    domain = square()
    both = mixed_element([element("P", CELL, 2), element("P", CELL, 1)])
    k = fi.Parameter("k", fem.functionspace(domain.mesh, both).sub(1), 2.0, positive=True)
    assert k.function_space.dofmap.index_map.size_global == 25
    assert heat(domain, k).predict() == pytest.approx(heat(domain, 2.0).predict())


def test_a_low_quadrature_rule_stays_with_its_own_term():
    domain = square()
    f = fi.Parameter("f", fem.functionspace(domain.mesh, quadrature_element(CELL, degree=1)), 1.0)
    model = fi.ForwardModel(
        lambda u, v: (inner(grad(u), grad(v)) + (u + u**3 - f) * v) * dx,
        domain.space("P", 1),
        observe=fi.PointValues(POINTS),
    )
    fi.check_derivatives(model)


def test_the_error_of_a_flux_is_that_of_its_values():
    flux = fi.interpolate((3.0, 4.0), square().space("RT", 1))
    assert fi.relative_error(flux, (3.0, 0.0)) == pytest.approx(4 / 3)


def test_a_quadrature_field_is_read_at_its_nearest_point():
    first, second = (fem.functionspace(square().mesh, QUICK["quadrature"]) for _ in range(2))
    moved = fi.interpolate(fi.interpolate(lambda x: 1 + x[0] * x[1], first), second)
    assert fi.relative_error(moved, lambda x: 1 + x[0] * x[1]) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("name", ["enriched", "Legendre", "Bernstein", "Crouzeix-Raviart"])
def test_the_default_prior_recovers_a_field(name):
    fine, domain, noise = square(24), square(12), fi.Noise(absolute=1e-3)
    truth = lambda x: 1 + x[0]  # noqa: E731
    data = noise.add_to(heat(fine, fi.interpolate(truth, fine.space("P", 1))).predict())
    k = fi.Parameter("k", fem.functionspace(domain.mesh, (QUICK | OTHERS)[name]), 1.0)
    result = fi.reconstruct(heat(domain, k), data, noise=noise)
    assert result.converged
    assert fi.relative_error(result["k"], truth) < 0.15  # a flat image has 0.2
