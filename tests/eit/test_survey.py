import json

import numpy as np
import pytest
import pyvista
from scipy import special

import fenics_inverse as fi
from fenics_inverse.cli import main
from helpers import data_path, run
from recordings import SURVEY

LINE = np.column_stack([2.0 * np.arange(14), np.zeros(14)])
ARRAYS = [
    *((i, i + 3 * a, i + a, i + 2 * a) for a in range(1, 5) for i in range(1, 15 - 3 * a)),
    *((i + 1, i, i + 1 + n, i + 2 + n) for n in range(1, 7) for i in range(1, 13 - n)),
    *((i, 0, i + n, i + n + 1) for n in (1, 6) for i in range(1, 14 - n)),
    (1, 0, 14, 0),
]


def voltages(potentials, electrodes):
    table, (a, b, m, n) = np.pad(potentials, (1, 0)), np.transpose(electrodes)
    return table[a, m] - table[a, n] - table[b, m] + table[b, n]


def distances(first, second):
    return np.linalg.norm(first[:, None] - second, axis=2) + 1e-300


@pytest.fixture(scope="module")
def layered():
    return fi.ERT(fi.Survey(LINE, ARRAYS), layers=[-3])


@pytest.mark.parametrize("below", [10, 100, 1])
def test_a_half_space_and_two_layers_match_their_closed_forms(layered, below):
    r, images = distances(LINE, LINE), np.arange(1, 2000)[:, None, None]
    series = np.sum(((below - 10) / (below + 10)) ** images / np.hypot(r, 6 * images), axis=0)
    exact = voltages(10 / (2 * np.pi) * (1 / r + 2 * series), ARRAYS)
    assert layered.simulate(lambda x: np.where(x[1] > -3, 10, below)).resistances == pytest.approx(
        exact, rel=0.01
    )


def test_the_report_of_a_half_space(layered, tmp_path):
    survey = layered.simulate(25.0, error=0.01)
    summary = fi.write_survey_report(layered, layered.reconstruct(survey), tmp_path)
    assert summary["chi_squared"] < 1.2
    assert pyvista.read(tmp_path / "result.vtu")["resistivity"] == pytest.approx(25, rel=0.02)


def test_the_models_derivatives(layered):
    assert fi.check_derivatives(layered.model)


def test_boreholes_match_a_source_and_its_image():
    sensors = np.array([(x, -1.0 * k) for x in (0, 4) for k in range(1, 7)])
    electrodes = [(a, a + 6, m, m + 6) for a in range(1, 7) for m in range(1, 7) if m != a]
    exact = (1 / distances(sensors, sensors) + 1 / distances(sensors, sensors * (1, -1))) / (
        4 * np.pi
    )
    found = fi.ERT(fi.Survey(sensors, electrodes)).simulate(1.0).resistances
    assert found == pytest.approx(voltages(exact, electrodes), rel=0.01)


def test_a_ridge_matches_a_quarter_space():
    """Its slopes meet at a right angle, so a source on one has one image, beyond the other."""
    along = 2.0 * np.arange(1, 9)
    sensors = np.column_stack([along, 100 - along])
    ground = [(-2000, -1900), (0, 100), (2000, -1900)]
    electrodes = [(i, i + 3, i + 1, i + 2) for i in range(1, 6)] + [(1, 2, 7, 8)]
    exact = (1 / distances(sensors, sensors) + 1 / distances(sensors, (0, 200) - sensors)) / (
        2 * np.pi
    )
    found = fi.ERT(fi.Survey(sensors, electrodes, topography=ground)).simulate(1.0).resistances
    assert found == pytest.approx(voltages(exact, electrodes), rel=0.01)


def test_a_trunk_matches_a_long_cylinder():
    angles = 2 * np.pi * np.arange(32) / 32
    electrodes = [(1, 2, m, m + 1) for m in (5, 9, 17)] + [(1, 17, 5, 13)]
    k, orders = np.linspace(0, 40, 2001)[1:] - 0.01, np.arange(60)[:, None]
    # What a cylinder adds to a half-space converges fast, by the transform of that one's own field.
    modes = special.ive(orders, k) / (
        k * (special.ive(orders - 1, k) + special.ive(orders + 1, k)) / 2
    )
    extra = (
        modes - 1 / np.hypot(orders + 1e-9, k) * (orders > 0) - (orders == 0) / np.hypot(1, k)
    ).sum(axis=1) * 0.02
    apart = abs(angles[:, None] - angles)
    wraps = 2 * np.pi * np.arange(-4000, 4001)[:, None, None]
    exact = np.tensordot(
        np.where(orders[:, 0], 2, 1) * extra, np.cos(orders[..., None] * apart), 1
    ) / (2 * np.pi**2)
    exact += np.sum(1 / (abs(apart + wraps) + 1e-300) * (apart > 0), axis=0) / (2 * np.pi)
    problem = fi.ERT(fi.Survey(np.column_stack([np.cos(angles), np.sin(angles)]), electrodes))
    assert problem.simulate(1.0).resistances == pytest.approx(voltages(exact, electrodes), rel=0.02)


@pytest.mark.parametrize(
    ("columns", "row"),
    [
        ("r", "0.5"),
        ("u/mV i/mA", "10 20"),
        ("rhoa", "6.283185"),
        ("rhoa k", "4 8"),
        ("R rhoa", "0,5 0"),
    ],
)
def test_each_kind_of_value(tmp_path, columns, row):
    text = SURVEY[: SURVEY.index("2\n# a")] + f"1\n# a b m n {columns} err/%\n1 4 2 3 {row} 2\n0\n"
    (tmp_path / "a.dat").write_text(text)
    survey = fi.read_survey(tmp_path / "a.dat")
    assert (*survey.resistances, *survey.errors) == pytest.approx((0.5, 0.02))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2\n# a", "3\n# a", "ends after 2 of 3 data"),
        ("2\n# a", "1\n# a", "line 10.*more rows above"),
        ("1 4 2 3", "1 5 2 3", "line 9: electrodes count from 1 to 4"),
        ("1 4 2 3", "1 4 2 2", "appears twice"),
        ("rhoa", "ip", "need a column r"),
        ("0.02\n2 1 3 4 90 0.03", "2\n2 1 3 4 90 3", "must be a fraction"),
        ("4 0\n", "2 0\n", "Sensors 2 and 3 are at the same place"),
        ("107.5", "much", "'much' is not a number"),
    ],
)
def test_a_bad_file_is_refused_by_its_cause(tmp_path, old, new, message):
    (tmp_path / "a.dat").write_text(SURVEY.replace(old, new))
    with pytest.raises(fi.FileError, match=message):
        fi.read_survey(tmp_path / "a.dat")


def test_a_line_on_a_map_is_measured_along_itself(tmp_path):
    rows = "".join(f"{500000 + 3 * k} {5e6 + 4 * k} {50 + k}\n" for k in range(4))
    (tmp_path / "a.dat").write_text(f"4\n# x y z\n{rows}1\n# a b m n r\n1 4 2 3 0.5\n")
    assert fi.read_survey(tmp_path / "a.dat").sensors.tolist() == [
        [5 * k, 50 + k] for k in range(4)
    ]


def test_two_close_boreholes_under_the_files_topography_or_under_zero(tmp_path):
    for top, topography in ((100, "2\n-50 100\n50 100\n"), (0, "")):
        holes = [(0, top - k) for k in range(1, 6)] + [(3, top - k) for k in range(5, 0, -1)]
        rows = "".join(f"{x} {z}\n" for x, z in holes)
        data = "2\n# a b m n rhoa\n1 10 2 9 100\n5 6 3 8 100\n"
        (tmp_path / "a.dat").write_text(f"10\n# x z\n{rows}{data}{topography}")
        apparent = fi.ERT(fi.read_survey(tmp_path / "a.dat")).apparent_resistivities()
        assert apparent == pytest.approx(100, rel=0.01)


def test_uneven_gaps_get_cells_of_their_own():
    sensors = np.column_stack([np.cumsum([0, 0.2, 0.2, 0.4, 4, 4, 4, 8, 8]), np.zeros(9)])
    electrodes = [(i, i + 3, i + 1, i + 2) for i in range(1, 7)]
    exact = voltages(1 / (2 * np.pi * distances(sensors, sensors)), electrodes)
    assert fi.ERT(fi.Survey(sensors, electrodes)).simulate(1.0).resistances == pytest.approx(
        exact, rel=0.01
    )


@pytest.mark.parametrize(
    ("topography", "surface", "message"),
    [
        ([(0, -50), (9, -50)], None, "same datum"),
        (None, "closed", "once around"),
        (None, np.nan, "an elevation"),
        (None, -1, "above the surface"),
    ],
)
def test_a_ground_that_cannot_be(topography, surface, message):
    with pytest.raises(ValueError, match=message):
        fi.ERT(fi.Survey(LINE, ARRAYS, topography=topography), surface=surface)


def test_the_opposite_sign_is_named(layered):
    survey = layered.simulate(10.0)
    with pytest.raises(ValueError, match="opposite sign"):
        layered.reconstruct(survey.with_resistances(-survey.resistances))


def imaged(name, out):
    assert (
        main(["ert", str(data_path("recordings", "ert", name)), "--out", str(out), "--quiet"]) == 0
    )
    summary = json.loads((out / "summary.json").read_text())
    assert summary["converged"]
    assert summary["chi_squared"] < 1.1
    grid = pyvista.read(out / "result.vtu")
    return lambda *place: grid["resistivity"][grid.find_closest_cell((*place, 0))]


@pytest.mark.slow
def test_the_gallery_is_found(tmp_path):
    at = imaged("gallery.dat", tmp_path)
    assert at(20, -2) > 3 * at(10, -2)


@pytest.mark.slow
def test_the_slag_dump_is_conductive_within(tmp_path):
    at = imaged("slagdump.ohm", tmp_path)
    assert at(25, 115) < 8 < 15 < at(40, 117)


@pytest.mark.ranks
@pytest.mark.ci
@pytest.mark.slow
def test_the_lime_tree_shows_its_hollow_on_two_ranks(tmp_path):
    path = data_path("recordings", "ert", "hollow_limetree.ohm")
    run("-m", "fenics_inverse", "ert", path, "--out", tmp_path, ranks=2)
    grid = pyvista.read(tmp_path / "result.vtu")
    hollow, wood = grid["resistivity"][grid.find_closest_cell([(-0.05, 0, 0), (-0.19, 0, 0)])]
    assert hollow > 500 > 300 > wood
