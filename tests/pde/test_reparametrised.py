import numpy as np
import pytest
import ufl
from ufl import ds, dx, grad, inner

import fenics_inverse as fi

TURN = np.arange(16) * np.pi / 8


def heat(size, element=("DG", 0)):
    domain = fi.disk(radius=1.0, size=size)
    kappa = fi.Parameter("kappa", domain.space(*element), 1.0, positive=True)
    cooling = fi.Parameter("cooling", domain, 1.0, positive=True)
    return fi.ForwardModel(
        lambda u, v, flux: kappa * inner(grad(u), grad(v)) * dx + (cooling * u - flux) * v * ds,
        domain.space("P", 1),
        sources=[
            lambda x, a=a: np.exp(3 * (np.cos(a) * x[0] + np.sin(a) * x[1])) for a in TURN[::4]
        ],
        observe=fi.PointValues(0.98 * np.column_stack([np.cos(TURN), np.sin(TURN)])),
    )


def with_a_disk(model, width):
    domain = model.parameters["kappa"].domain
    centre = fi.Parameter("centre", domain, (0.01, 0.02))
    radius = fi.Parameter("radius", domain, 0.4, bounds=(0.05, 0.8))
    offset = ufl.SpatialCoordinate(domain.mesh) - centre
    inside = fi.forms.inside(radius - ufl.sqrt(inner(offset, offset)), width)
    return fi.Reparametrised(model, {"kappa": 1 + 2 * inside})


def test_a_disks_centre_and_radius_are_recovered():
    truth = {"kappa": fi.Phantom(1.0, (fi.Sphere((0.35, -0.2), 0.3), 3.0)), "cooling": 1.5}
    noise, model = fi.Noise(of_rms=2e-3), with_a_disk(heat(0.05), 0.04)
    result = fi.reconstruct(model, noise.add_to(heat(0.02).predict(truth)), noise=noise)
    assert [*result["centre"], result["radius"]] == pytest.approx([0.35, -0.2, 0.3], abs=0.015)
    derived = model.derive(result.values)
    assert fi.values_at(derived["kappa"], [(0.35, -0.2), (-0.5, 0)]) == pytest.approx([3, 1])
    assert derived["cooling"] == pytest.approx(1.5, rel=0.01)


@pytest.mark.parametrize("element", [("DG", 0), ("P", 2)])
def test_values_and_derivatives(element):
    model = heat(0.25, element)
    domain, cooling = model.parameters["kappa"].domain, model.parameters["cooling"]
    porosity = fi.Parameter(
        "porosity", domain.space("P", 1), lambda x: 0.5 + 0.2 * x[0], bounds=(0, 1)
    )
    power = fi.Parameter("power", domain, 2.0)
    archie = fi.Reparametrised(model, {"kappa": cooling * porosity**power})
    assert set(archie.parameters) == {"porosity", "power", "cooling"}
    direct = model.predict({"kappa": lambda x: 3 * (0.5 + 0.2 * x[0]) ** 2, "cooling": 3.0})
    assert archie.predict({"cooling": 3.0}) == pytest.approx(direct, rel=1e-9)
    fi.check_derivatives(archie, hessian=True)
    x = archie.pack()
    block = np.cos(np.outer(np.arange(len(x)), [1, 2]))
    apply, adjoint = archie.jacobian_of_blocks(x)
    assert apply(block)[:, 1] == pytest.approx(apply(block[:, 1:])[:, 0])
    forth, back = domain.comm.allreduce(
        np.array([np.sum(apply(block) ** 2), np.sum(block * adjoint(apply(block)))])
    )
    assert forth == pytest.approx(back)


def test_values_by_region_and_on_the_boundary_follow_from_a_number():
    domain = fi.box((0, 0), (1, 1), (6, 6))
    leak = fi.Parameter("leak", domain.part("bottom").space("DG", 0), 1.0)
    heating = fi.Parameter("heating", fi.Regions(domain, ["left", "top"]), 1.0)
    model = fi.ForwardModel(
        lambda u, v: (
            inner(grad(u), grad(v)) * dx
            + leak * u * v * domain.ds("bottom")
            - heating * v * domain.ds(["left", "top"])
        ),
        domain.space("P", 1),
        observe=fi.PointValues([(0.2, 0.3), (0.9, 0.7)]),
    )
    a, x = fi.Parameter("a", domain, 2.0), ufl.SpatialCoordinate(domain.mesh)
    tied = fi.Reparametrised(model, {"leak": a * (1 + x[0]), "heating": a**2 * x[1]})
    direct = model.predict({"leak": lambda x: 2 + 2 * x[0], "heating": [2.0, 4.0]})
    assert tied.predict() == pytest.approx(direct)
    fi.check_derivatives(tied, hessian=True)


def test_mistakes_are_named():
    model = heat(0.4)
    kappa = model.parameters["kappa"]
    a, x = fi.Parameter("a", kappa.domain, 0.5), ufl.SpatialCoordinate(kappa.domain.mesh)
    with pytest.raises(ValueError, match="is replaced"):
        fi.Reparametrised(model, {"kappa": a * kappa})
    with pytest.raises(ValueError, match="Smooth the step"):
        fi.Reparametrised(model, {"kappa": ufl.conditional(x[0] > a, 2, 1)})
    with pytest.raises(ValueError, match="Did you mean 'kappa'"):
        fi.Reparametrised(model, {"kapa": a})
    with pytest.raises(fi.SolveError, match=r"declared positive.*its expression"):
        fi.Reparametrised(model, {"kappa": a + x[0]}).predict()
