import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl import ds, dx, grad, inner

import fenics_inverse as fi

TURN = np.arange(16) * np.pi / 8


def square(cells, side=1.0):
    return fi.box((-side, -side), (side, side), (cells, cells))


def heat(domain, element=("P", 1), **declared):
    space = fem.functionspace(domain.mesh, element)
    kappa = fi.Parameter("kappa", space, 1.0, **(declared or {"positive": True}))
    return fi.ForwardModel(
        lambda u, v, flux: kappa * inner(grad(u), grad(v)) * dx + (u - flux) * v * ds,
        domain.space("P", 1),
        sources=[lambda x, a=a: np.cos(a) * x[0] + np.sin(a) * x[1] for a in TURN[:8:2]],
        observe=fi.PointValues(0.9 * np.column_stack([np.cos(TURN), np.sin(TURN)])),
    )


def slope(x):
    return 2 + x[0] - 0.5 * x[1]


@pytest.mark.parametrize("element", [("P", 1), basix.ufl.quadrature_element("triangle", degree=2)])
def test_a_space_stands_for_the_same_parameter_in_it(element):
    model = heat(square(7), element, bounds=(0.1, 9), unit="W/(m K)")
    few = fi.Reparametrised(model, {"kappa": square(3).space("P", 1)})
    kappa = few.parameters["kappa"]
    assert (kappa.bounds, kappa.unit) == (model.parameters["kappa"].bounds, "W/(m K)")
    assert few.unknowns.numberings["kappa"].size == 16
    assert few.predict() == pytest.approx(model.predict())
    assert few.predict({"kappa": slope}) == pytest.approx(model.predict({"kappa": slope}))
    fi.check_derivatives(few, hessian=True)


@pytest.mark.parametrize("element", [("DG", 0), ("DG", 1)])
def test_jumps_along_shared_edges_are_kept(element):
    model = heat(square(4), element)
    few = fi.Reparametrised(model, {"kappa": square(2).space("DG", 0)})
    kappa = few.derive({"kappa": lambda x: 1.0 + (x[0] > 0)})["kappa"]
    assert fi.values_at(kappa, [(-0.01, 0.3), (0.01, 0.3)]) == pytest.approx([1, 2])
    fi.check_derivatives(few)


def test_an_expression_mixes_meshes():
    model, coarse, other = heat(fine := square(5)), square(2), square(3, side=1.5)
    flow = fi.Parameter("flow", coarse.space("P", 1, (2,)), lambda x: x[:2])
    level, known = fi.Parameter("level", coarse, 2.0), fi.interpolate(slope, other.space("P", 1))
    x, y = ufl.SpatialCoordinate(coarse.mesh)[0], ufl.SpatialCoordinate(fine.mesh)[1]
    half = fem.Constant(coarse.mesh, 0.5)
    mixed = fi.Reparametrised(model, {"kappa": level * known + inner(flow, flow) + half * x * y})
    exact = {"kappa": lambda x: 2 * slope(x) + x[0] ** 2 + x[1] ** 2 + x[0] * x[1] / 2}
    assert mixed.predict() == pytest.approx(model.predict(exact))
    assert not mixed.is_affine
    fi.check_derivatives(mixed, hessian=True)


@pytest.mark.parametrize("degree", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize("home", ["coarse wall", "coarse body", "own body"])
def test_a_coefficient_on_a_wall(home, degree):
    fine, coarse = square(5), square(2)
    h = fi.Parameter("h", fine.part("bottom").space("P", degree), 1.0, positive=True)
    model = fi.ForwardModel(
        lambda u, v: inner(grad(u), grad(v)) * dx + h * u * v * fine.ds("bottom") - v * ds,
        fine.space("P", 1),
        observe=fi.PointValues([(-0.8, -0.9), (0.3, 0.5)]),
    )
    domain = {"coarse wall": coarse.part("bottom"), "coarse body": coarse, "own body": fine}[home]
    few = fi.Reparametrised(model, {"h": domain.space("P", 1)})
    assert few.predict({"h": slope}) == pytest.approx(model.predict({"h": slope}), rel=1e-9)
    fi.check_derivatives(few)


def test_a_disk_is_recovered_on_a_mesh_that_it_sticks_out_of(tmp_path):
    noise, coarse = fi.Noise(of_rms=3e-3), fi.disk(radius=1.0, size=0.45)
    data = noise.add_to(heat(fi.disk(radius=1.0, size=0.06)).predict({"kappa": slope}))
    few = fi.Reparametrised(heat(fi.disk(radius=1.0, size=0.1)), {"kappa": coarse.space("P", 1)})
    result = fi.reconstruct(few, data, noise=noise)
    assert result.converged
    assert result["kappa"].function_space.mesh is coarse.mesh
    assert fi.relative_error(result["kappa"], slope) < 0.1
    fi.save_result(result, path := coarse.comm.bcast(tmp_path / "result.h5"))
    assert few.predict(fi.load_result(path).values) == pytest.approx(few.predict(result.values))


def test_mistakes_are_named():
    model, coarse = heat(square(4)), square(2)
    for domain, message in [
        (square(4, side=0.5), "does not cover"),
        (square(2, side=1e-3), "does not cover.*same unit"),
        (square(2, side=1e3), "times as large.*same unit"),
    ]:
        with pytest.raises(ValueError, match=message):
            fi.Reparametrised(model, {"kappa": domain.space("P", 1)})
    with pytest.raises(TypeError, match="or a function space"):
        fi.Reparametrised(model, {"kappa": coarse})
    with pytest.raises(ValueError, match="shape"):
        fi.Reparametrised(model, {"kappa": coarse.space("P", 1, (2,))})
    with pytest.raises(ValueError, match="only its values"):
        fi.Reparametrised(model, {"kappa": 1 + fi.Parameter("p", coarse.space("P", 1)).dx(0)})
    with pytest.raises(ValueError, match="Use Lagrange or DG"):
        fi.Reparametrised(model, {"kappa": 1 + fi.Parameter("q", coarse.space("RT", 1))[0]})
    with pytest.raises(ValueError, match="Smooth the step"):
        step = ufl.conditional(fi.Parameter("p", coarse.space("P", 1)) > 0, 2, 1)
        fi.Reparametrised(model, {"kappa": step})


@pytest.mark.slow
def test_a_transient_and_a_steady_model_share_a_coarse_field():
    domain = square(5)
    kappa = fi.Parameter("kappa", domain.space("DG", 0), 1.0, positive=True)
    cooling = fi.TransientModel(
        lambda u, v, t: (fi.Dt(u) * v + kappa * inner(grad(u), grad(v))) * dx,
        domain.space("P", 1),
        times=[0.0, 0.1, 0.2],
        initial=slope,
        observe=fi.PointValues([(0.8, 0.1), (-0.7, 0.6)]),
    )
    both = fi.JointModel({"steady": heat(square(4)), "cooling": cooling})
    few = fi.Reparametrised(both, {"kappa": square(3).space("P", 1)})
    expected = cooling.predict({"kappa": slope})
    assert few.predict({"kappa": slope})["cooling"] == pytest.approx(expected)
    fi.check_derivatives(few, hessian=True)
