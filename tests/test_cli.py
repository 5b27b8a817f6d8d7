import json

import dolfinx
import numpy as np
import pytest
import pyvista

import fenics_inverse as fi
from fenics_inverse.cli import main
from fenics_inverse.eit.tank.grading import Grading
from fenics_inverse.eit.tank.plane import describe_plane
from fenics_inverse.geometry.meshing import gmsh_model
from helpers import run


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    assert main(["example", str(folder)]) == 0
    return ["eit", str(folder / "data.csv"), "--tank", str(folder / "tank.toml")]


@pytest.mark.ranks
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


def test_uncertainty_is_greatest_at_the_edges(example, tmp_path):
    assert main([*example, "--out", str(tmp_path), "--uncertainty", "--quiet"]) == 0
    grid = pyvista.read(tmp_path / "result.vtu")
    edge, water = (grid.find_closest_point(p) for p in ((-0.02, 0.04, 0), (0, -0.1, 0)))
    shares = grid["deviation_conductivity"] / grid["conductivity"]
    assert 0 < 3 * shares[water] < shares[edge]
    assert fi.load_result(tmp_path / "result.h5").deviation("contact").shape == (16,)


@pytest.mark.slow
def test_materials_by_name_and_by_value(example, tmp_path, capsys):
    assert main([*example, "--out", str(tmp_path), "--materials", "gel=0.004,brine=0.05:1"]) == 0
    assert "gel of size" in capsys.readouterr().out
    gel, brine = json.loads((tmp_path / "summary.json").read_text())["objects"]
    assert (gel["material"], brine["material"]) == ("gel", "brine")
    assert [*gel["centre"], *brine["centre"]] == pytest.approx([-0.05, 0.04, 0.06, -0.03], abs=3e-3)
    assert gel["size"] == pytest.approx(np.pi * 0.03**2, rel=0.1)
    assert set(pyvista.read(tmp_path / "result.vtu")["material"]) == {0, 1, 2}
    assert main([*example, "--out", str(tmp_path), "--materials", "insulator,metal"]) == 1
    assert "'metal' is no material" in capsys.readouterr().err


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


def test_help_and_import_are_quiet_and_do_not_load_dolfinx():
    script = """
import importlib.util, logging, signal, sys, warnings
heavy = {"dolfinx", "numpy", "matplotlib"}
if importlib.util.find_spec("dolfinx_solver"):  # beside PyPI's DOLFINx, h5py must load at once
    import h5py
    heavy.remove("numpy")
def settings():
    return [*warnings.filters], logging.root.handlers[:], signal.getsignal(2), sys.excepthook
before = settings()
from fenics_inverse.cli import main
assert settings() == before
try: main(["--version"])
except SystemExit: assert not heavy & set(sys.modules)
"""
    done = run("-c", script)
    assert (done.stdout, done.stderr) == (f"fenics-inverse {fi.__version__}\n", "")


def test_inspect_says_what_it_understood_and_not_the_path(example, capsys):
    assert main(["inspect", example[1]]) == 0
    printed = capsys.readouterr().out
    for fact in ("electrodes: 16", "256 of 256", "1 to 1 mA", "% of the signal"):
        assert fact in printed
    assert "data.csv" not in printed
    assert "warning" not in printed


@pytest.mark.parametrize(
    ("spoil", "message"), [(abs, "magnitudes with no signs"), (np.negative, "opposite sign")]
)
def test_sign_mistakes_are_named(example, tmp_path, capsys, spoil, message):
    data, path = fi.read_eit_data(example[1]), str(tmp_path / "bad.csv")
    fi.write_eit_data(data.with_voltages(spoil(data.voltages)), path)
    assert (main(["eit", path, *example[2:], "--out", str(tmp_path)]), main(["inspect", path])) == (
        1,
        0,
    )
    assert all(message in stream for stream in capsys.readouterr())


def test_a_dead_electrode_is_named_and_can_be_excluded(example, tmp_path, capsys):
    data, path = fi.read_eit_data(example[1]), str(tmp_path / "dead.csv")
    fi.write_eit_data(
        data.with_voltages(np.where(data.measurements[[4]].T != 0, 1e-4, data.voltages)), path
    )
    command = ["eit", path, *example[2:], "--out", str(tmp_path), "--size", "0.012", "--quiet"]
    assert main(command) == 0
    assert "Electrode 5 looks dead" in capsys.readouterr().err
    assert main([*command, "--exclude", "5"]) == 0
    assert "dead" not in capsys.readouterr().err
    assert (
        fi.values_at(fi.load_result(tmp_path / "result.h5")["conductivity"], [(0.06, -0.03)]) > 0.04
    )


def test_a_mesh_in_millimetres_serves_as_the_tank(example, tmp_path):
    with gmsh_model() as gmsh:
        describe_plane(gmsh, fi.read_tank(example[3]), Grading(0.06, 0.015, 0.4))
        gmsh.model.addPhysicalGroup(2, [1])
        gmsh.model.mesh.generate(2)
        gmsh.option.setNumber("Mesh.ScalingFactor", 140)
        gmsh.write(mesh := str(tmp_path / "tank.msh"))
    assert (
        main([*example[:3], mesh, "--unit", "mm", "--height", "0.07", "--out", str(tmp_path)]) == 0
    )
    field = fi.load_result(tmp_path / "result.h5")["conductivity"]
    plastic, water = fi.values_at(field, [(-0.05, 0.04), (0, -0.1)])
    assert (plastic < 0.01, water) == (True, pytest.approx(0.02, rel=0.1))


@pytest.mark.parametrize("flags", [[], ["--linear"]])
def test_a_series_compiles_nothing_after_its_first_frame(
    example, tmp_path, capsys, monkeypatch, flags
):
    simulator, noise = (
        fi.EIT(fi.read_tank(example[3]), fi.EITData.pairs(16)),
        fi.Noise(relative=0.002),
    )
    for seed, (name, x) in enumerate({"water": 9.0, "left": -0.06, "right": 0.06}.items()):
        phantom = fi.Phantom(0.02, (fi.Sphere((x, 0), 0.03), 0.01))
        fi.write_eit_data(
            simulator.simulate(phantom, 0.005, noise=noise, seed=seed), tmp_path / f"{name}.npz"
        )
    compile_, late = dolfinx.jit.ffcx_jit, []

    def watched(*arguments, **options):
        late.append((tmp_path / "left" / "figure.png").exists())
        return compile_(*arguments, **options)

    monkeypatch.setattr(dolfinx.jit, "ffcx_jit", watched)
    water, *frames = (str(tmp_path / f"{name}.npz") for name in ("water", "left", "right"))
    assert (
        main(
            [
                "eit",
                *frames,
                *example[2:],
                "--reference",
                water,
                "--size",
                "0.01",
                "--out",
                str(tmp_path),
                *flags,
            ]
        )
        == 0
    )
    assert (len(late) > 0, any(late), "frames per second" in capsys.readouterr().out) == (
        True,
        False,
        True,
    )
    for name, x in {"left": -0.06, "right": 0.06}.items():
        grid = pyvista.read(tmp_path / name / "result.vtu")
        assert grid.points[grid["conductivity"].argmin()] == pytest.approx([x, 0, 0], abs=0.025)


def test_an_unwritable_folder_is_reported_first(example, tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main([*example, "--out", str(tmp_path / "file" / "out")]) == 1
    printed = capsys.readouterr()
    assert ("cannot be written" in printed.err, printed.out) == (True, "")
