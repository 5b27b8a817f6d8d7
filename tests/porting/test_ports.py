"""Forward programs in plain DOLFINx, each beside the inversion that it becomes."""

import difflib
import re
from pathlib import Path

import numpy as np
import pytest
from dolfinx import fem, geometry

import fenics_inverse as fi
from helpers import relative_error

FOLDER = Path(__file__).parent
# The unknown of each program, and the functions that its sensors read once it has run.
PORTS = {
    "axisymmetric": ("kappa", lambda names: [names["uh"]]),
    "cahn_hilliard": ("mobility", lambda names: [names["w"]]),
    "corrosion": ("h", lambda names: [names["uh"]]),
    "eddy_currents": ("sigma", lambda names: names["potentials"]),
    "elasticity": ("E", lambda names: [names["uh"]]),
    "heat": ("kappa", lambda names: names["history"]),
    "helmholtz": ("speed", lambda names: [names["uh"]]),
    "hyperelasticity": ("mu", lambda names: [names["u"]]),
    "mixed_poisson": ("k", lambda names: [names["wh"]]),
    "plate": ("load", lambda names: [names["uh"]]),
    "stokes": ("mu", lambda names: [names["uh"]]),
}


def source(kind, name):
    return (FOLDER / kind / f"{name}.py").read_text()


def executed(text):
    exec(text, names := {})
    return names


def without_inversion(name):
    return executed(source("inverse", name).partition("result = ")[0])


def read(function, sensors):
    """A function's values at points, by DOLFINx alone."""
    if function.ufl_element().is_mixed:
        return np.hstack([read(part.collapse(), sensors) for part in function.split()])
    mesh, points = function.function_space.mesh, np.zeros((len(sensors), 3))
    points[:, : mesh.geometry.dim] = sensors.reshape(len(sensors), -1)
    tree = geometry.bb_tree(mesh, mesh.topology.dim, padding=1e-10)
    cells = geometry.compute_colliding_cells(
        mesh, geometry.compute_collisions_points(tree, points), points
    )
    return function.eval(points, cells.array[cells.offsets[:-1]])


def readings(name, plain, inverse):
    values = [read(function, inverse["sensors"]) for function in PORTS[name][1](plain)]
    return np.reshape(values, inverse["model"].predict().shape)


def true_value(name, plain):
    """The plain program's coefficient, as a number or a real function."""
    given = plain[PORTS[name][0]]
    if isinstance(given, fem.Constant):
        return float(given.value)
    real = fem.Function(given.function_space)
    real.x.array[:] = given.x.array.real
    return real


def test_every_program_is_ported():
    for kind in ("plain", "inverse"):
        assert {path.stem for path in (FOLDER / kind).glob("*.py")} == set(PORTS)


@pytest.mark.parametrize("name", PORTS)
def test_a_port_changes_at_most_15_lines(name):
    """Only the deletion of the last paragraph, which solves, is free."""
    before = source("plain", name).rpartition("\n\n")[0]
    lines = [list(filter(None, text.splitlines())) for text in (before, source("inverse", name))]
    changes = difflib.SequenceMatcher(None, *lines).get_opcodes()
    count = sum(max(b - a, d - c) for kind, a, b, c, d in changes if kind != "equal")
    assert "fenics_inverse" not in source("plain", name)
    assert 3 <= count <= 15


@pytest.mark.parametrize("name", PORTS)
def test_a_port_predicts_the_plain_programs_numbers(name):
    plain, inverse = executed(source("plain", name)), without_inversion(name)
    expected = readings(name, plain, inverse)
    predicted = inverse["model"].predict({PORTS[name][0]: true_value(name, plain)})
    assert relative_error(predicted, expected) < 1e-9
    assert relative_error(inverse["model"].predict(), expected) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("name", PORTS)
def test_a_port_recovers_the_coefficient(name, tmp_path, monkeypatch):
    """The data are the plain program's, on a finer mesh and with noise."""

    def refined(kind, factor):
        size = r"^(n(?:, \w+)* = )(\d+)"
        return re.sub(size, lambda m: f"{m[1]}{factor * int(m[2])}", source(kind, name), flags=re.M)

    unknown, inverse = PORTS[name][0], without_inversion(name)
    assert fi.check_derivatives(inverse["model"]).taylor_rate > 1.9
    plain = executed(refined("plain", 5))
    monkeypatch.chdir(tmp_path)
    np.save("data.npy", fi.Noise(of_rms=0.003).add_to(readings(name, plain, inverse)))
    inverse = executed(refined("inverse", 3))
    found, truth = inverse["result"][unknown], true_value(name, plain)
    start = inverse[unknown].x.array[0]
    if isinstance(truth, fem.Function):
        found, truth = found.x.array, fi.interpolate(truth, found.function_space).x.array
        start = np.full_like(truth, np.median(truth))
    errors = [np.linalg.norm(values - truth) / np.linalg.norm(truth) for values in (found, start)]
    print(name, inverse["result"].converged, errors)
    assert inverse["result"].converged
    assert errors[0] < 0.75 * errors[1]
