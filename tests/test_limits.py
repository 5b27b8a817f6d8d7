"""Slips of size get a word at once, and a mesh is the one that was asked for."""

import time
import tracemalloc

from mpi4py import MPI

import numpy as np
import pytest
from ufl import dx

import fenics_inverse as fi
from fenics_inverse.eit.description import describe_survey
from fenics_inverse.eit.survey.data import strays
from fenics_inverse.eit.tank.wall import crosses
from fenics_inverse.geometry import nesting


def disk_with(formula, **options):
    def describe(gmsh):
        gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        fi.toolkit.set_gmsh_size(gmsh, formula)
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)

    return fi.toolkit.mesh_with_gmsh(MPI.COMM_SELF, 2, describe)


def test_a_disk_with_thousands_of_nodes_on_its_wall_is_meshed_inside_too():
    domain = disk_with("min(0.0014 + 0.7 * (1 - sqrt(x*x + y*y)), 0.1)")
    assert domain.largest_cell < 0.2


def test_cells_that_are_far_larger_than_asked_for_are_named():
    with pytest.warns(RuntimeWarning, match="times the size that was asked for"):
        disk_with("0.02", MeshSizeMin=0.5)


def test_a_thin_cylinder_counts_the_nodes_on_its_lids():
    with pytest.raises(ValueError, match="same unit"):
        fi.cylinder(1.0, 1e-7, size=1e-4)


def test_refinement_has_the_limit_of_any_mesh(monkeypatch):
    monkeypatch.setattr(nesting, "MOST_NODES", 200)
    with pytest.warns(RuntimeWarning, match="100 nodes"):
        finer = fi.refine(fi.box((0, 0), (1, 1), (4, 4)))
    with pytest.raises(ValueError, match="324 nodes or so, and the limit is 200"):
        fi.refine(finer)


@pytest.mark.parametrize("name", ["times", "observation_times"])
def test_ten_million_steps_are_refused(name):
    V, times = (
        fi.box([0], [1], [2]).space("P", 1),
        {"times": [0, 1], name: np.linspace(0, 1, 10**7)},
    )
    with pytest.raises(ValueError, match=r"9,999,999 steps .* unit"):
        fi.TransientModel(
            lambda u, v, t: (fi.Dt(u) + u) * v * dx,
            V,
            initial=1.0,
            observe=fi.PointValues([0.5]),
            **times,
        )


def test_a_long_outline_takes_little_time_and_memory():
    angles = np.linspace(0, 2 * np.pi, 30_000, endpoint=False)
    outline = np.column_stack([0.16 * np.cos(angles), 0.11 * np.sin(angles)]).tolist()
    tracemalloc.start()
    began = time.process_time()
    fi.Tank(outline=outline, electrodes=fi.Electrodes(count=16, width=0.01))
    seconds, peak = time.process_time() - began, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e7 and seconds < 10


def test_crossings_are_those_of_all_pairs_of_sides():
    def side(a, b, point):
        return np.sign(((b - a).conj() * (point - a)).imag)

    found = set()
    for seed in range(200):
        random = np.random.default_rng(seed)
        angles = np.sort(random.uniform(0, 2 * np.pi, 12)) + 0.1 * random.normal(size=12)
        z = random.uniform(0.2, 1, 12) * np.exp(1j * angles)
        sides = list(zip(z, np.roll(z, -1), strict=True))
        expected = any(
            side(*s, t[0]) * side(*s, t[1]) < 0 and side(*t, s[0]) * side(*t, s[1]) < 0
            for i, s in enumerate(sides)
            for t in sides[i + 2 : 11 + (i > 0)]
        )
        assert crosses(z) == expected
        found.add(expected)
    assert found == {True, False}


@pytest.mark.parametrize(
    ("number", "place"),
    [(11, (2e3, 0)), (11, (1e9, 0)), (1, (-200, 0)), (21, (400, 0)), (5, (8, 90))],
)
def test_a_mistyped_sensor_is_named(number, place):
    sensors = [place if k + 1 == number else (2.0 * k, 0.0) for k in range(21)]
    survey = fi.Survey(sensors, [(a, a + 3, a + 1, a + 2) for a in range(1, 19)])
    (warning,) = (text for kind, text in describe_survey(survey) if kind == "warning")
    assert warning.startswith(f"Sensor {number}, ")


def test_a_survey_names_the_sensor_before_it_refuses_the_mesh(caplog):
    sensors = [(1e9 if k == 3 else 2.0 * k, 0.0) for k in range(8)]
    with pytest.raises(MemoryError, match="The sensors' least and greatest distances"):
        fi.ERT(fi.Survey(sensors, [(1, 4, 2, 3)]))
    assert "Sensor 4, at (1e+09, 0)" in caplog.text


def test_soundings_and_boreholes_have_no_strays():
    reach = 1.5 ** np.arange(18)
    in_turn, in_order = np.ravel([-reach, reach], "F"), np.sort([*-reach, *reach])
    holes = [(x, -z) for x in (0, 50) for z in range(10)]
    for sensors in (in_turn[:, None] * [1, 0], in_order[:, None] * [1, 0], np.array(holes)):
        assert not strays(sensors)


def test_too_many_draws_are_refused():
    line = fi.Parameter("line", fi.box([0], [1], [1]), [0.0, 0.0])
    problem = {"noise": fi.Noise(absolute=1.0), "prior": fi.Gaussian(deviation=1.0)}
    posterior = fi.laplace(fi.LinearModel(np.eye(2), line), [1.0, 2.0], **problem)
    with pytest.raises(ValueError, match="1,000,000,000 draws"):
        posterior.samples(10**9)
    with pytest.raises(ValueError, match="2,000,000,000 steps of all chains"):
        fi.sample(fi.LinearModel(np.eye(2), line), [1.0, 2.0], **problem, draws=10**9)
