"""What the data cannot see, fields of unlike units, and the progress bar."""

import io
import warnings

import numpy as np
import pytest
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
