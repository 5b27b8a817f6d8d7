"""Surveys of 100 Ω m, written from the formats' descriptions, against a point source's field."""

import json
import logging
import re

import numpy as np
import pytest

import fenics_inverse as fi
from fenics_inverse.cli import main
from helpers import data_path
from recordings import RES2DINV, SYSCAL

FAR = np.inf
WENNER = [(x, x + 6, x + 2, x + 4) for x in range(0, 10, 2)]


@pytest.fixture
def read(tmp_path, caplog):
    def read(*lines):
        (tmp_path / "a.dat").write_text("\n".join(map(str, lines)) + "\n", encoding="utf-8")
        with caplog.at_level(logging.WARNING):
            return fi.read_survey(tmp_path / "a.dat")

    return read


def resistance(a, b, m, n):
    """The places are x + iy."""
    pairs = ((a, m, 1), (a, n, -1), (b, m, -1), (b, n, 1))
    return sum(50 / np.pi * sign / abs(p - q) for p, q, sign in pairs if FAR not in (p, q))


def places(survey):
    return np.append(FAR, survey.sensors[:, 0])[survey.electrodes]


def assert_is(survey, arrays):
    assert places(survey) == pytest.approx(np.array(arrays), abs=0.006)
    assert survey.resistances == pytest.approx([resistance(*x) for x in arrays], rel=1e-4)


def unified(points="x z", point="{x} 100", names="r", *rows):
    sensors = [point.format(n=k + 1, x=2 * k, mm=2000 * k) for k in range(4)]
    rows = rows or ["1 4 2 3 8"]
    return [4, f"# {points}", *sensors, len(rows), f"# a b m n {names}", *rows]


@pytest.mark.parametrize(
    ("heading", "row"),
    [
        ("id x z", "{n} {x} 100"),
        ("z x in metres", "100 {x}"),
        ("x z position for each electrode", "{x} 100"),
        ("Columns: z x", "100 {x}"),
        ("z x\n# levelled along x", "100 {x}"),
        ("x elevation", "{x} 100"),
        ("X/mm Z [cm]", "{mm} 10000"),
        ("the electrodes", "{x} 100"),
    ],
)
def test_the_heading_of_the_sensors(read, heading, row):
    assert read(*unified(heading, row)).sensors.tolist() == [[2 * k, 100] for k in range(4)]


@pytest.mark.parametrize("heading", ["z x in cm", "x depth", "id x z", "x/furlong z"])
def test_a_heading_in_doubt_is_refused(read, heading):
    with pytest.raises(fi.FileError, match=r"heading|unit"):
        read(*unified(heading))


@pytest.mark.parametrize(
    ("names", "values"),
    [
        ("r std", "8 0.1"),
        ("rho error", "8 0.1"),
        ("imp err/%", "8 10"),
        ("Z err/Ohm", "8 0.8"),
        ("u/i err for each datum", "8 0.1"),
        ("v(mV) I/uA err", "0.8 100 0.1"),
        ("rhos k err", "100 12.5 0.1"),
        ("rs/Ohmm k r rho err", "100 12.5 8 3 0.1"),
    ],
)
def test_pygimlis_names_of_the_columns(read, caplog, names, values):
    survey = read(*unified("x z", "{x} 0", names, f"1 4 2 3 {values}"))
    assert (*survey.resistances, *survey.errors, caplog.text) == pytest.approx((8, 0.1, ""))


def test_data_with_no_heading_are_apparent_resistivities(read, caplog):
    assert_is(read(4, "0 0", "2 0", "4 0", "6 0", 1, "1 4 2 3 100"), WENNER[:1])
    assert "taken as a b m n rhoa" in caplog.text


def test_columns_that_disagree(read, caplog):
    with pytest.raises(fi.FileError, match="u/i and rhoa disagree 1000-fold"):
        read(*unified("x z", "{x} 0", "u i rhoa", "1 4 2 3 0.79577 100 100"))
    survey = read(*unified("x z", "{x} 0", "r rhoa", "1 4 2 3 7.958 100", "4 1 3 2 7.958 200"))
    assert survey.resistances.tolist() == [7.958, 7.958]
    assert "r and rhoa disagree in 1 rows, first on line 10" in caplog.text


@pytest.mark.parametrize("row", ["0 0 0 0", "1 2 2 3", "1 9 2 3", "0 1 2 3", "1 2 3 4"])
def test_nothing_in_an_invalid_row_matters(read, row):
    survey = read(*unified("x z", "{x} 0", "r err valid", f"{row} 1e9 500 0", "1 4 2 3 8 0.1 1"))
    assert np.isfinite(survey.resistances).sum() == 1
    assert (survey.resistances[-1], survey.errors[-1]) == (8, 0.1)


def test_polarisation_is_left_aside_or_refused(read, caplog):
    assert read(*unified("x z", "{x} 0", "r phi/mrad", "1 4 2 3 8 12")).resistances == [8]
    assert "polarisation is not used" in caplog.text
    with pytest.raises(fi.FileError, match="Induced polarisation is not supported"):
        read(*unified(names="ip"))


@pytest.mark.parametrize("middle", [0, 1])
@pytest.mark.parametrize(
    ("code", "arrays"),
    [
        (1, {"0.25": (0, 0.75, 0.25, 0.5), "0.5": (0, 1.5, 0.5, 1)}),
        (2, {"0.25": (0, FAR, 0.25, FAR), "0.5": (0, FAR, 0.5, FAR)}),
        (3, {"0.25,2": (0.25, 0, 0.75, 1), "0.75,1.33333": (0.75, 0, 1.75, 2.5)}),
        (4, {"0.25": (0.25, 0, 0.5, 0.75)}),
        (5, {"0.25": (0, 0.5, 0.25, 0.75)}),
        (6, {"0.25,2": (0, FAR, 0.5, 0.75), "0.25,-3": (1, FAR, 0.25, 0)}),
        (7, {"0.25,2": (0, 1.25, 0.5, 0.75)}),
    ],
)
def test_res2dinvs_conventional_arrays(read, code, arrays, middle):
    moved = [(sizes, np.add(x, 0.25 * k)) for sizes, x in arrays.items() for k in range(6)]
    rows = [f"{x.min() + middle * np.ptp(x[x < FAR]) / 2:.3f},{sizes},100" for sizes, x in moved]
    assert_is(read(2024, 0.25, code, len(rows), middle, 0, *rows, "0,0,0,0"), [x for _, x in moved])


def test_a_pole_dipoles_middle_may_lie_between_a_and_m(read):
    rows = [f"{x + 1} 2 1 100" for x in range(0, 8, 2)] + ["9 2 -1 100"]
    expected = [(x, FAR, x + 2, x + 4) for x in range(0, 8, 2)] + [(10, FAR, 8, 6)]
    assert_is(read("", 2, 6, 5, 1, 0, *rows), expected)


def test_rounded_middles_make_no_new_sensors(read):
    rows = [f"{0.25 * k + 1.5 * a:.2f} {a} 100" for a in (0.25, 0.5) for k in range(8)]
    assert len(read("line", 0.25, 1, 16, 1, 0, *rows).sensors) == 14


@pytest.mark.parametrize("comma", [" ", "\t", ", ", ";"])
@pytest.mark.parametrize("are_resistances", [0, 1])
def test_the_general_array_with_poles_and_errors(read, comma, are_resistances):
    arrays = [(0, 2, 4, 6), (0, FAR, 4, 6), (2, FAR, 6, FAR)]
    rows = []
    for array in arrays:
        value = resistance(*array) if are_resistances else 100
        xz = [f"{x}.0{comma}0" for x in array if x != FAR]
        rows.append(comma.join([str(len(xz)), *xz, str(value), str(abs(value) / 50)]))
    head = ["line", "2.0 | spacing", 11, 0, "Type of measurement", are_resistances, 3, 1, 0]
    survey = read(*head, "Error estimate for data present", "Type of error estimate", 0, *rows, 0)
    assert_is(survey, arrays)
    assert survey.errors == pytest.approx(0.02)


@pytest.mark.parametrize("factor", ["Exact", "Approximate"])
def test_remote_electrodes_keep_the_apparent_resistivity(read, caplog, factor):
    arrays = [(x, FAR, x + 2, FAR) for x in (0, 2, 4)]
    true = [resistance(x, -25 + 10j, x + 2, 60) / resistance(x, FAR, x + 2, FAR) for x in (0, 2, 4)]
    rows = [f"{2 * k} 2 {100 * (1 if factor == 'Exact' else true[k])}" for k in range(3)]
    remotes = ["Remote electrodes included", "C2 remote", "-25.0,10.0,0", "P2 remote", "60.0,0,0"]
    assert_is(read("line", 2, 2, *remotes, f"{factor} Geometric factor", 3, 0, 0, *rows), arrays)
    assert "(-25, 10) is taken as a pole" in caplog.text


@pytest.mark.parametrize(
    ("topography", "rows"),
    [
        ([2, 2, "0,50", "20,62", 1], None),
        (["Topography in separate list", 1, 3, "-4 47", "0 50", "16 62", 2], None),
        ([0], [" ".join(["4", *(f"{s} {50 + 0.6 * s:.1f}" for s in x), "100"]) for x in WENNER]),
    ],
)
def test_a_cable_on_a_slope_of_3_in_4(read, topography, rows):
    head = [11, 1, "Type of measurement", 0, 5, 2, 0] if rows else [1, 5, 0, 0]
    survey = read("line", 2, *head, *(rows or [f"{x[0]} 2 100" for x in WENNER]), *topography, 0)
    assert survey.sensors == pytest.approx(np.array([(1.6 * k, 50 + 1.2 * k) for k in range(8)]))
    assert survey.resistances == pytest.approx(resistance(*WENNER[0]))
    assert np.interp(8, *survey.topography.T) == pytest.approx(56)


def test_a_list_with_each_electrodes_horizontal_x(read):
    points = [f"{2 * k} {-5 - k % 2}" for k in range(8)]
    survey = read("line", 2, 1, 5, 0, 0, *(f"{x[0]} 2 100" for x in WENNER), 1, 8, *points, 1)
    assert survey.sensors.tolist() == [[2 * k, -5 - k % 2] for k in range(8)]


def test_boreholes_in_the_general_array_have_mirror_images(read):
    a, b, m, n = -1j, 3 - 1j, 0.01 - 2j, 3.01 - 2j
    row = " ".join(f"{place.real} {place.imag}" for place in (a, b, m, n))
    survey = read("holes", 1, 11, 0, "Type of measurement", 0, 1, 1, 0, f"4 {row} 100")
    images = resistance(a.conjugate(), b.conjugate(), m, n)
    assert survey.resistances == pytest.approx((resistance(a, b, m, n) + images) / 2)


def test_res2dinvs_polarisation_is_left_aside(read, caplog):
    head = ["line", 2, 1, 1, 0, 1, "Chargeability", "mV/V", "0.1,1.0"]
    assert_is(read(*head, "0 2 100 12.5"), WENNER[:1])
    assert "polarisation is not used" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\n1\n3\n", "\n8\n3\n", "equatorial.*3D"),
        ("\n1\n3\n", "\n12\n3\n", "boreholes"),
        ("\n1\n3\n", "\n14\n3\n", "line 3: expected the array's code"),
        ("\n1\n3\n", "\n3\n3\n", "line 7: expected x, a, n and a value"),
        ("\n1\n3\n", "\n1\n2\n", "line 9.*more rows above"),
        ("\n1\n3\n", "\n1\n4\n", "line 10.*number of data"),
        ("98.5", "98.5 3", "2 values follow the places"),
        ("98.5", "much", "'much' is not a number"),
        ("12,51.5", "6,51.5", "does not cover"),
        ("12,51.5", "12,70", "rises by more"),
        ("1\n0\n0\n0\n", "1\n0\n1\n25\n", "water layers"),
    ],
)
def test_a_res2dinv_file_is_refused_by_its_cause(read, old, new, message):
    assert old in RES2DINV
    with pytest.raises(fi.FileError, match=message):
        read(RES2DINV.replace(old, new))


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "heading",
    [
        "Spa.1|Spa.2|Spa.3|Spa.4|Rho |Dev.| M  |Sp|Vp|In",
        "xA(m)|xB(m)|xM(m)|xN(m)|Rho (Ohm.m)|Dev.|M (mV/V)|SP (mV)|VMN (mV)|IAB (mA)",
        "xA (m)|xB (m)|xM (m)|xN (m)|Rho|Dev. Rho (%)|Dev. M|Global xA (m)|VMN|IAB",
    ],
)
@pytest.mark.parametrize("sign", [abs, float])
def test_syscals_exports(read, caplog, heading, delimiter, sign):
    arrays = {
        "Wenner": (0, 6, 2, 4),
        "Dipole Dipole": (0, 2, 4, 6),
        "Mixed / non conventional": (0, FAR, 4, 6),
        "Pole Pole": (0, FAR, 2, FAR),
    }
    rows = [f"|El-array|{heading}|Name|Date"]
    for name, array in arrays.items():
        x = "|".join(str(min(place, 9999999)) for place in array)
        values = f"100.00|0.5|0.00|-3.1|{sign(20 * resistance(*array)):.3f}|20.0"
        rows.append(f"|{name}|{x}|{values}|line_1|9/10/2016 1:18:02 PM")
    text = "\n".join(rows).replace("|", delimiter)
    survey = read(re.sub(r"(?<=\d)\.", ",", text) if delimiter == ";" else text)
    assert_is(survey, list(arrays.values()))
    assert (survey.errors, caplog.text) == (pytest.approx(0.005), "")


def test_syscals_table_from_a_spreadsheet(read):
    rows = [",".join(row.split(",")[::-1]) for row in SYSCAL.splitlines()]
    tidied = read("Line 1", "", *rows, "Total,40,,,,,,,,,,")
    assert tidied.resistances == pytest.approx([171.092 / 20, -52.256 / 20])


def test_syscals_elevations_and_a_pole_beside_the_line(read, caplog):
    heading = " ".join(f"Spa.{k}" for k in range(1, 13)) + " Vp In"
    rows = [
        f"{x} -100 {x + 2} {x + 4} 0 80 0 0 7 7 7 7 {resistance(x, -100 + 80j, x + 2, x + 4)} 1"
        for x in (0, 2, 4)
    ]
    survey = read(heading, *rows)
    assert_is(survey, [(x, FAR, x + 2, x + 4) for x in (0, 2, 4)])
    assert survey.sensors[:, 1].tolist() == [7] * 5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SYSCAL.replace("98.50", "98,50"), "line 3.*commas"),
        (SYSCAL[:-12], "cut short"),
        (SYSCAL.replace(",", " ").replace("El-array", "Array"), "do not fit the headings"),
        (SYSCAL.replace("Spa.4", "Other"), "places of A, B, M and N"),
        ("grid\n7\n7\n0.5\n0.5\n2\n1176\n0 0 0.5 0 350", "Res3DInv.*3D"),
        ("Advanced Geosciences, Inc. SuperSting R8-IP\nUnit: meter\n1,USER", "AGI Sting"),
        ("\n0  { first station coordinate }\n2019-11-22\n4  { spacing }", "ABEM"),
        ("Time MeasID DPID Channel A(x)\n1 2 3 4 5", "ABEM"),
        ("some notes", "Res2DInv's and Syscal's"),
    ],
)
def test_other_files_are_named(read, text, message):
    with pytest.raises(fi.FileError, match=message):
        read(text)


def test_syscals_binary_file_is_named(tmp_path):
    (tmp_path / "a.bin").write_bytes(b"\2\0\0\x80\3" + bytes(2000))
    with pytest.raises(fi.FileError, match="Export text from Prosys"):
        fi.read_survey(tmp_path / "a.bin")


@pytest.mark.parametrize(
    ("text", "message"),
    [(SYSCAL, "command `ert`"), (RES2DINV, "command `ert`"), ("Advanced Geosciences", "AGI")],
)
def test_a_survey_is_not_taken_for_a_tanks_table(tmp_path, text, message):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(fi.FileError, match=message):
        fi.read_eit_data(tmp_path / "a.txt")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["syscal_prosys3.csv", "res2dinv_pole_dipole.dat"])
def test_real_files_are_imaged(tmp_path, name):
    path = data_path("recordings", "ert", name)
    assert main(["ert", str(path), "--out", str(tmp_path), "--quiet"]) == 0
    assert json.loads((tmp_path / "summary.json").read_text())["converged"]


@pytest.mark.parametrize(
    ("name", "sensors", "count", "median"),
    [
        ("syscal_prosys2.csv", 24, 344, 52.5),
        ("syscal_prosys3.csv", 24, 142, 59.6),
        ("res2dinv_wenner.dat", 101, 1648, 10.08),
        ("res2dinv_pole_dipole.dat", 19, 162, 14.46),
        ("res2dinv_general.dat", 47, 540, 6052),
    ],
)
def test_real_files_have_their_published_values(name, sensors, count, median):
    survey = fi.read_survey(path := data_path("recordings", "ert", name))
    assert (len(survey.sensors), len(survey.resistances)) == (sensors, count)
    xz = np.append(FAR, survey.sensors @ (1, 1j))[survey.electrodes]
    apparent = 100 * survey.resistances / [resistance(*x) for x in xz]
    assert np.median(apparent) == pytest.approx(median, rel=3e-3)
    assert main(["inspect", str(path)]) == 0
