"""Parameters in Dirichlet values and in point sources' strengths."""

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl import dx, grad, inner

import fenics_inverse as fi

SQUARE = fi.box((0, 0), (1, 1), (4, 4))
POINTS = np.array([(0.3, 0.4), (0.9, 1.0), (0.0, 0.6)])


def screened(u, v, _=None):
    return (inner(grad(u), grad(v)) + inner(u, v)) * dx


def distorted(cell):
    mesh = dolfinx.mesh.create_unit_square(SQUARE.comm, 3, 3, cell_type=dolfinx.mesh.CellType[cell])
    x = mesh.geometry.x
    x[:, 0] += 0.3 * x[:, 0] * (1 - x[:, 0]) * x[:, 1]
    return fi.Domain(mesh)


@pytest.mark.parametrize(
    ("domain", "degree"),
    [(SQUARE, 3), (distorted("quadrilateral"), 2), (fi.box([0] * 3, [1] * 3, [2] * 3), 2)],
)
def test_a_parameter_gives_the_values_that_a_function_does(domain, degree):
    V, W = domain.space("P", degree), domain.space("P", 1)
    observe, states = fi.FieldValues(), []
    for g in (
        fi.interpolate(lambda x: x[0] + 2 * x[1], W),
        fi.Parameter("g", W, lambda x: x[0] + 2 * x[1]),
    ):
        conditions = [fi.Dirichlet(ufl.sin(g)), fi.Dirichlet(7.0, lambda x: x[0] < 1e-9)]
        model = fi.ForwardModel(screened, V, dirichlet=conditions, observe=observe)
        states.append(model.solve()[0].x.array)
    assert states[1] == pytest.approx(states[0], rel=1e-11, abs=1e-13)
    assert fi.check_derivatives(model).adjoint_error < 1e-12


@pytest.mark.slow
def test_overlapping_conditions_on_parts_of_a_mixed_state():
    parts = [SQUARE.space("P", 2, (2,)).ufl_element(), SQUARE.space("P", 1).ufl_element()]
    k = fi.Parameter("k", SQUARE.space("P", 1), 1.0, positive=True)
    lid, level = (
        fi.Parameter("lid", SQUARE.part("top").space("P", 1), 1.0),
        fi.Parameter("level", SQUARE, 0.5),
    )
    model = fi.ForwardModel(
        lambda u, v, _: (k * (1 + u[2] ** 2) * inner(grad(u), grad(v)) + u[0] * v[2]) * dx,
        fem.functionspace(SQUARE.mesh, basix.ufl.mixed_element(parts)),
        sources=[1.0, 2.0],
        dirichlet=lambda s: [
            fi.Dirichlet((s * lid * level, k), "top", component=0),
            fi.Dirichlet((level**2, 0), "left", component=0),
            fi.Dirichlet(k * level, "bottom", component=1),
        ],
        observe=fi.PointValues(POINTS, lambda u: k * u * u[0]),
    )
    check = fi.check_derivatives(model, hessian=True)
    assert set(check.taylor_rates) == {"k", "lid", "level"}
    assert check.adjoint_error < 1e-11
    assert check.hessian_rate == pytest.approx(3, abs=0.2)


def test_the_temperature_of_a_hidden_wall_is_recovered():
    def model(cells):
        domain = fi.box((0, 0), (1, 0.1), (cells, cells // 10))
        wall = fi.Parameter("wall", domain.part("bottom").space("P", 1))
        sensors = fi.PointValues(np.linspace((0, 0.1), (1, 0.1), 150))
        return fi.ForwardModel(
            screened,
            domain.space("P", 1),
            dirichlet=[fi.Dirichlet(wall, "bottom")],
            observe=sensors,
        )

    def truth(x):
        return 1.0 + (abs(x[0] - 0.5) < 0.205)

    result = fi.reconstruct(
        model(60), fi.Noise(absolute=0.003).add_to(model(130).predict({"wall": truth}))
    )
    assert (result.converged, result.settings["method"]) == (True, "iterated_mlsqr")
    assert fi.relative_error(result["wall"], truth) < 0.07


@pytest.mark.parametrize("domain", [SQUARE, distorted("quadrilateral")])
def test_strengths_of_point_sources(domain):
    V, wells, observe = domain.space("P", 2), [(0.2, 0.3), (0.55, 0.8)], fi.PointValues(POINTS)
    rates = fi.Parameter("rates", domain, [1.0, 1.0])
    model = fi.ForwardModel(
        screened,
        V,
        sources=fi.PointSources(wells, [rates, [0, 2 * rates[0]]]),
        dirichlet=list,
        observe=observe,
    )
    data = fi.ForwardModel(
        screened, V, sources=fi.PointSources(wells, [[3, -2], [0, 6]]), observe=observe
    ).predict()
    assert model.predict({"rates": [3, -2]}) == pytest.approx(data, rel=1e-11)
    assert fi.fit_homogeneous(model, data, noise=fi.Noise(absolute=1e-6))["rates"] == pytest.approx(
        [3, -2]
    )
    with pytest.raises(ValueError, match="no field"):
        fi.ForwardModel(
            screened,
            V,
            sources=fi.PointSources(wells[:1], [[fi.Parameter("f", V)]]),
            observe=observe,
        )
