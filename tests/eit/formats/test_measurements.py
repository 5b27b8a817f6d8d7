import numpy as np
import pytest
import scipy.io

import fenics_inverse as fi
from fenics_inverse.eit.patterns import matched
from helpers import data_path

CLEAN = "a,b,m,n,current,voltage\n1,2,3,4,0.001,-0.25\n2,3,4,1,0.001,0.5\n2,3,3,4,0.001,1.5\n"
TANK = """radius = 0.14
height = 0.07
[electrodes]
count = 16
width = 0.025
first_angle = 90
clockwise = true
"""


def saved(tmp_path, content, name="data.csv"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / name


def assert_same(first, second):
    for name, values in vars(first).items():
        np.testing.assert_allclose(getattr(second, name), values, rtol=1e-12)


def test_table_follows_the_sign_convention(tmp_path):
    data = fi.read_eit_data(saved(tmp_path, CLEAN))
    assert data.currents.T.tolist() == [[1e-3, -1e-3, 0, 0], [0, 1e-3, -1e-3, 0]]
    assert data.measurements.T.tolist() == [[0, 0, 1, -1], [-1, 0, 0, 1]]
    np.testing.assert_equal(data.voltages, [[-0.25, 1.5], [np.nan, 0.5]])


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        ("Meßreihe 3, März\n\n" + CLEAN).encode("cp1252"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace("\n", "\r"),
        CLEAN.replace(",", "   "),
        CLEAN.upper().replace(",", " , ").replace("\n", "\r\n,,,,,\r\n"),
        CLEAN.replace("1.5", "1.0\n2,3,3,4,0.001,2.0"),
        CLEAN + "1,2,4,1,0.001,\n",
        "note,Voltage [mV],current (µA),n,m,b,a\n"
        "x,1500,1000,4,3,3,2\n,−250,1000,4,3,2,1\ny,-250,-500,1,4,3,2\n",
    ],
)
def test_table_as_people_save_it(tmp_path, content):
    assert_same(
        fi.read_eit_data(saved(tmp_path, CLEAN)), fi.read_eit_data(saved(tmp_path, content))
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("1,2,3,4", "0,1,2,3"), "line 2: there is an electrode 0"),
        (CLEAN.replace("1,2,3,4", "1,1,3,4"), "line 2: .* the same electrode"),
        (CLEAN.replace("1,2,3,4", "1,2.5,3,4"), "line 2: .*not a whole number"),
        (CLEAN.replace("0.5", "high"), "line 3: voltage is 'high'"),
        (CLEAN.replace(".", ","), "line 2: 8 values stand under 6 headings"),
        (CLEAN.replace(",", ";").replace("1.5", "1,500"), "line 4: .*decimals or thousands"),
        (CLEAN.replace("voltage", "voltage [dB]"), "line 1: the unit 'dB'"),
        (CLEAN.replace("voltage", "phase"), "line 1: the header lacks voltage"),
        (CLEAN.replace("voltage", "voltage,voltage"), "more than one column"),
        (CLEAN[:-12], "line 4: .*cut short"),
        ("", "empty"),
    ],
)
def test_unclear_table_is_refused_with_its_line(tmp_path, content, message):
    with pytest.raises(fi.FileError, match=f"data.csv.*{message}"):
        fi.read_eit_data(saved(tmp_path, content))


def test_missing_values_are_counted_aloud(tmp_path, caplog):
    fi.read_eit_data(saved(tmp_path, CLEAN + "1,2,4,1,0.001,\n"))
    assert "1 of 4 measurements are empty" in caplog.text


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".mat"])
def test_round_trip(tmp_path, suffix):
    data = fi.read_eit_data(saved(tmp_path, CLEAN))
    fi.write_eit_data(data, tmp_path / f"copy{suffix}")
    assert_same(data, fi.read_eit_data(tmp_path / f"copy{suffix}"))


def test_pattern_file_names_what_it_lacks(tmp_path):
    scipy.io.savemat(tmp_path / "data.mat", {"currents": np.eye(2), "volts": np.eye(2)})
    with pytest.raises(
        fi.FileError, match=r"lacks measurements, voltages. It holds currents, volts"
    ):
        fi.read_eit_data(tmp_path / "data.mat")


def test_kit4_file_agrees_with_its_table():
    original, table = (
        fi.read_eit_data(data_path("kit4", f"datamat_4_4.{e}")) for e in ("mat", "csv")
    )
    assert matched(table, original, "table").voltages == pytest.approx(original.voltages, abs=5e-3)
    assert fi.read_tank(data_path("kit4", "tank.toml")) == fi.read_tank("kit4")


def test_ktc2023_reference_fits_water():
    data = fi.read_eit_data(data_path("ktc2023", "training", "ref.mat"))
    water = fi.EIT(fi.read_tank("ktc2023"), data).simulate(0.78e-3, 1e-2).voltages
    assert np.linalg.norm(water - data.voltages) < 0.1 * np.linalg.norm(data.voltages)


@pytest.mark.parametrize(
    "content",
    [
        TANK.encode("utf-16"),
        TANK.upper(),
        TANK.replace(".", ","),
        ("# 20 °C\r" + TANK).encode("cp1252"),
    ],
)
def test_tank_file_as_people_save_it(tmp_path, content):
    assert fi.read_tank(saved(tmp_path, content, "tank.toml")) == fi.read_tank("kit4")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("width", "widht", "line 5: the key 'widht' is not known. Did you mean 'width'"),
        ("count = 16", "radius = 1", r"line 4: .*belongs above \[electrodes\]"),
        ("true", '"yes"', "line 7: clockwise must be true or false"),
        ("0.025", "25", "overlap.*in metres"),
        ("0.14", "14 cm", "not valid TOML.*line 1"),
    ],
)
def test_unclear_tank_file_is_refused(tmp_path, old, new, message):
    with pytest.raises(fi.FileError, match=message):
        fi.read_tank(saved(tmp_path, TANK.replace(old, new), "tank.toml"))
