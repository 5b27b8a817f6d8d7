"""The ground and the plane that a survey's sensors imply, over uniform earth of 100 Ω m."""

import numpy as np
import pytest

import fenics_inverse as fi
from fenics_inverse.cli import main
from terrains import outcome, random_field, under_a_plane, under_terrain

X = 2.0 * np.arange(14)
WENNER = [(a, a + 3, a + 1, a + 2) for a in range(1, 12)]
HOLES = [(x, -depth) for x in (0, 4) for depth in range(1, 8)]


def survey_text(places, heading="x z"):
    rows = "".join(" ".join(map(str, place)) + "\n" for place in places)
    return f"{len(places)}\n# {heading}\n{rows}1\n# a b m n r\n1 4 2 3 1\n"


def test_the_boundary_elements_that_check_us_match_a_plane():
    places = np.column_stack([X, 0 * X, 0.4 * X])
    found = under_terrain(places[:, ::2], lambda x: 0.4 * x)
    assert found == pytest.approx(under_a_plane(places, 0.4), rel=2e-3)


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 60))]
)
def test_uniform_ground_comes_back_or_the_user_is_asked(seed, tmp_path):
    field = random_field(seed)
    error, said = outcome(field.text, tmp_path / "a.ohm")
    if error is None:
        assert "--surface" in said or "upright plane" in said
    else:
        assert error < 0.03 or "--surface" in said or "add points of the topography" in said


def test_a_valley_is_not_filled():
    z = 100 - 3 * np.interp(X, [0, 6, 20, 26], [0, 1, 1, 0])
    nodes = fi.ERT(fi.Survey(np.column_stack([X, z]), WENNER)).domain.mesh.geometry.x
    assert (nodes[:, 1] < np.interp(nodes[:, 0], X, z) + 1e-6).all()


@pytest.mark.parametrize("slope", [1e-4, 1e-3])
def test_nearly_level_ground_has_no_slivers(slope):
    survey = fi.Survey(np.column_stack([X, 100 + slope * X]), WENNER, 100 / (4 * np.pi))
    assert fi.ERT(survey).apparent_resistivities() == pytest.approx(100, rel=0.01)


@pytest.mark.parametrize(
    ("sensors", "cause"),
    [
        (np.add(HOLES, (0, 250)), "none shows where the ground is"),
        (np.column_stack([X, 0 * X - 3]), "a water level or a datum"),
        (np.column_stack([X, 100 + 5 * (X > 12)]), "a cliff or in a slanting borehole"),
        (np.column_stack([X, 100 - 1.0 * (X == 12)]), "buried or in a ditch"),
    ],
)
def test_an_open_ground_is_asked_about(sensors, cause):
    with pytest.raises(ValueError, match=f"Where is the ground.*{cause}.*--surface"):
        fi.ERT(fi.Survey(sensors, WENNER))


def test_a_named_surface_answers_the_question():
    places = np.array([(x, 0, z) for x, z in HOLES], dtype=float)
    table, (a, b, m, n) = under_a_plane(places, 0), np.transpose(WENNER) - 1
    resistances = 100 * (table[a, m] - table[a, n] - table[b, m] + table[b, n])
    problem = fi.ERT(fi.Survey(np.add(HOLES, (0, 250)), WENNER, resistances), surface=250)
    assert problem.apparent_resistivities() == pytest.approx(100, rel=0.02)


def test_a_level_grid_is_not_stood_upright(tmp_path):
    grid = [(2 * i, 2 * j, 0) for j in range(3) for i in range(6)]
    (tmp_path / "a.ohm").write_text(survey_text(grid, "x y z"))
    with pytest.raises(fi.FileError, match="3D surveys are not supported"):
        fi.read_survey(tmp_path / "a.ohm")


@pytest.mark.parametrize(("datum", "said"), [(0, "level surface at 0"), (250, "Where is the")])
def test_inspect_says_and_draws_what_it_understood(tmp_path, capsys, datum, said):
    (tmp_path / "a.ohm").write_text(survey_text(np.add(HOLES, (0, datum))))
    assert main(["inspect", str(tmp_path / "a.ohm"), "--figure", str(tmp_path / "a.png")]) == 0
    assert said in capsys.readouterr().out
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
