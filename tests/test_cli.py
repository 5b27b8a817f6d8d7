import json

import numpy as np
import pytest
import pyvista

from fenics_inverse.cli import main
from helpers import run


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    assert main(["example", str(folder)]) == 0
    return ["eit", str(folder / "data.csv"), "--tank", str(folder / "tank.toml")]


def test_example_is_reconstructed_alike_on_one_rank_and_on_two(example, tmp_path, capsys):
    assert main([*example, "--out", str(tmp_path / "1")]) == 0
    assert "iteration  2" in capsys.readouterr().out
    run("-m", "fenics_inverse", *example, "--out", tmp_path / "2", ranks=2)
    serial, parallel = (pyvista.read(tmp_path / n / "result.vtu") for n in "12")
    assert np.array_equal(serial.points, parallel.points)
    assert parallel["conductivity"] == pytest.approx(serial["conductivity"], rel=1e-4)
    places = [
        serial.find_closest_point(p) for p in ((-0.05, 0.04, 0), (0.06, -0.03, 0), (0, -0.1, 0))
    ]
    plastic, metal, water = serial["conductivity"][places]
    assert plastic < 0.01 < 0.04 < metal
    assert water == pytest.approx(0.02, rel=0.1)
    summary = json.loads((tmp_path / "1" / "summary.json").read_text())
    assert (summary["format"], summary["converged"]) == (1, True)
    assert (tmp_path / "1" / "figure.png").exists()


def test_a_stalled_run_warns_and_succeeds(example, tmp_path, capsys):
    assert main([*example, "--out", str(tmp_path), "--noise", "1e-4", "--quiet"]) == 0
    printed = capsys.readouterr()
    assert (printed.out, "warning: The noise level was not reached" in printed.err) == ("", True)
    assert not json.loads((tmp_path / "summary.json").read_text())["converged"]


def test_a_mistake_is_a_message_and_a_status(example, tmp_path, capsys):
    assert main([*example[:3], "ktc2023", "--out", str(tmp_path)]) == 1
    assert "error: The data are for 16 electrodes, but the tank has 32" in capsys.readouterr().err


def test_example_does_not_overwrite(tmp_path, capsys):
    (tmp_path / "data.csv").write_text("mine")
    assert main(["example", str(tmp_path)]) == 1
    assert (tmp_path / "data.csv").read_text() == "mine"
