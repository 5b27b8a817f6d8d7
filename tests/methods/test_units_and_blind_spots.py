"""What the data cannot see, fields of unlike units, and the progress bar."""

import io
import warnings

import basix.ufl
import numpy as np
import pytest
from dolfinx import fem
from ufl import dx, exp, grad, inner

import fenics_inverse as fi
from fenics_inverse.inversion.driver import progress
from toys import BLOCK, GRID, NOISE, source_data, source_problem


def aquifer(cells):
    """Heads between two fixed ones, which a constant added to m does not change."""
    space = fi.box((0, 0), (1, 1), (cells, cells)).space("P", 1)
    m = fi.Parameter("m", space, 2.0)
    return fi.ForwardModel(
        lambda u, v: exp(m) * inner(grad(u), grad(v)) * dx,
        space,
        dirichlet=[fi.Dirichlet(1.0, "left"), fi.Dirichlet(0.0, "right")],
        observe=fi.PointValues(GRID),
    )


def test_unseen_level_stays_and_is_named():
    data = NOISE.add_to(aquifer(53).predict({"m": BLOCK}))
    with warnings.catch_warnings(action="ignore", category=fi.DataWarning):
        result = fi.reconstruct(aquifer(20), data)
    assert result.converged
    assert len(result.unseen) == 1
    assert "m" in result.unseen[0]
    image = fi.to_image(result["m"], (20, 20))
    assert image.mean() == pytest.approx(2.0, abs=0.1)
    assert image[10, 9] - image[1, 1] > 1


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("start", [0.0, 1e-3, 50.0])
def test_what_is_seen_does_not_depend_on_starts_or_units(unit, start):
    t, noise = np.linspace(-1, 1, 41), fi.Noise(absolute=0.1)
    data, domain = noise.add_to(1 + 0.05 * t), fi.box([0], [1], [4])
    matrix = np.column_stack([t**0, t / unit, 3 * t**0, 0 * t])
    p = fi.Parameter("p", domain, [1.0, start * unit, start, 7.0])
    with pytest.warns(fi.DataWarning, match="cannot see"):
        result = fi.reconstruct(fi.LinearModel(matrix, p), data, noise=noise, trust_noise=True)
    assert result.unseen == ["p[3]", "a combination of p"]
    assert result["p"][[1, 3]] == pytest.approx([unit * np.polyfit(t, data, 1)[0], 7.0])


@pytest.mark.parametrize("bounds", [None, (0, 0.95)])
def test_a_number_that_trades_with_the_scale_of_a_field_is_named_and_held(bounds):
    def rod(cells):
        domain = fi.box([0], [1], [cells])
        V = domain.space("P", 1)
        k, d = (
            fi.Parameter("k", domain, 8.0, positive=True),
            fi.Parameter("d", V, 0.2, bounds=bounds),
        )
        return fi.ForwardModel(
            lambda u, v: k * (1 - d) * inner(grad(u), grad(v)) * dx - v * domain.ds("right"),
            V,
            dirichlet=[fi.Dirichlet(0.0, "left")],
            observe=fi.PointValues(np.linspace(0, 1, 100)),
        )

    noise, damage = fi.Noise(absolute=2e-4), fi.Phantom(0.1, (fi.Block([0.4], [0.6]), 0.55))
    with pytest.warns(fi.DataWarning, match="a combination of k and the level of d"):
        result = fi.reconstruct(rod(50), noise.add_to(rod(173).predict({"d": damage})), noise=noise)
    assert result.converged
    assert result["k"] == pytest.approx(8, rel=0.2)


def test_a_real_space_takes_the_mean_of_a_varying_value():
    mesh = fi.box([0], [1], [10]).mesh
    real = fem.functionspace(mesh, basix.ufl.real_element(mesh.basix_cell(), ()))
    model = fi.LinearModel(np.eye(1), fi.Parameter("c", real, lambda x: x[0]))
    assert model.predict() == pytest.approx(0.5)
    assert model.predict({"c": lambda x: 4 * x[0]}) == pytest.approx(2.0)


def test_two_fields_do_not_depend_on_their_units():
    def model(cells, unit):
        space = fi.box((0,), (1,), (cells,)).space("P", 1)
        a, b = fi.Parameter("a", space), fi.Parameter("b", space)
        return fi.ForwardModel(
            lambda u, v, s: fi.forms.diffusion(u, v, 1e-3, 1.0, a + s * b / unit),
            space,
            sources=[0.2, 1.0],
            observe=fi.PointValues(np.linspace(0, 1, 80)[:, None]),
        )

    truth = {"a": lambda x: 1.0 * (x[0] > 0.3), "b": lambda x: 1.0 * (abs(x[0] - 0.6) < 0.2)}
    data = fi.Noise(absolute=0.01).add_to(model(333, 1.0).predict(truth))
    usual, other = (fi.reconstruct(model(100, unit), data) for unit in (1.0, 1e9))
    assert fi.relative_error(usual["b"], truth["b"]) < 0.2
    assert fi.relative_error(other["a"], usual["a"]) < 0.01


@pytest.mark.parametrize(("terminal", "wanted"), [(True, True), (False, True), (True, False)])
def test_progress_bar_is_for_terminals_alone(monkeypatch, terminal, wanted):
    stream, model = io.StringIO(), source_problem(20)
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)
    fi.reconstruct(model, source_data(), noise=NOISE, progress=wanted)
    shown = terminal and wanted and model.layout.comm.rank == 0
    assert ("iteration 2 of at most 30, misfit" in stream.getvalue()) == shown
    assert shown or not stream.getvalue()


def test_a_run_that_continues_another_keeps_the_pinned_value():
    V = fi.box([0], [1], [30]).space("P", 1)
    f = fi.Parameter("f", V)
    model = fi.ForwardModel(
        lambda u, v: fi.forms.diffusion(u, v, 1e-3, 1.0, f), V, observe=fi.FieldValues()
    )
    start, prior = {"f": lambda x: 1 + x[0]}, fi.TotalVariation(pinned="left", free_level=False)
    data, noise = model.predict(start), fi.Noise(absolute=0.01)
    result = fi.reconstruct(model, data, noise=noise, trust_noise=True, prior=prior, start=start)
    assert fi.values_at(result["f"], [0.0]) == pytest.approx(1.0)
