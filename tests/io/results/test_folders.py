"""An output is whole and from one run, and no other file is touched."""

import dataclasses
import functools
import json
import os
import resource
import stat
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

import pytest
from matplotlib.figure import Figure

import fenics_inverse as fi
from fenics_inverse import pictures
from fenics_inverse.cli import main
from fenics_inverse.commands.outputs import prepare
from fenics_inverse.writing import replacing_files
from helpers import run

REPORT = ["figure.png", "result.vtu", "summary.json"]


@functools.cache
def toy(seconds=1.0):
    return dataclasses.replace(fi.reconstruct(*fi.toy_problem()), seconds=seconds)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def forget_the_list(folder):
    summary = json.loads((folder / "summary.json").read_text())
    del summary["output_files"]
    (folder / "summary.json").write_text(json.dumps(summary))


@contextmanager
def room_for(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.fixture
def blank_figures(monkeypatch):
    monkeypatch.setattr(pictures, "plot", lambda *_, **__: Figure((1, 1)))


@pytest.mark.parametrize(
    "write",
    [
        lambda result, folder: fi.write_report(result, folder),
        lambda result, folder: fi.plot(result, path=folder / "figure.png"),
    ],
)
def test_no_room_for_a_figure_leaves_all_as_it_was(tmp_path, write):
    write(toy(), tmp_path)
    before = contents(tmp_path)
    with room_for(len(before["figure.png"]) - 1), pytest.raises(OSError) as caught:
        write(toy(2.0), tmp_path)
    assert str(caught.value).startswith(f"{tmp_path / 'figure.png'} cannot be written")
    assert contents(tmp_path) == before


def test_no_room_for_a_chain_or_the_example(tmp_path, capsys):
    store = fi.Checkpoint(tmp_path / "run.h5")
    store.save_arrays("a", {"x": [1.0]})
    with room_for(5000):
        with pytest.raises(OSError, match=r"run-a\.h5 cannot be written"):
            store.save_arrays("a", {"x": [2.0] * 1000})
        assert store.load_arrays("a")["x"] == [1.0]
    with room_for(100):
        assert main(["example", str(tmp_path)]) == 1
    assert "tank.toml cannot be written" in capsys.readouterr().err
    assert list(contents(tmp_path)) == ["run-a.h5"]


@pytest.mark.parametrize("moves", range(7))
def test_ctrl_c_after_any_move_brings_the_earlier_run_back(
    tmp_path, monkeypatch, blank_figures, moves
):
    fi.write_report(toy(), tmp_path, save=True)
    before, replace, count = contents(tmp_path), os.replace, iter(range(99))

    def press(source, target):
        replace(source, target)
        if tmp_path in (Path(source).parent, Path(target).parent) and next(count) == moves:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", press)
    with pytest.raises(KeyboardInterrupt):
        fi.write_report(toy(2.0), tmp_path, truth=1.0)
    assert contents(tmp_path) == before


def test_writers_take_turns(tmp_path):
    def write(text):
        with replacing_files(MPI.COMM_SELF, tmp_path, lambda: held(tmp_path)) as scratch:
            assert len(list(tmp_path.glob(".*"))) == 1
            for name in "abcdef":
                (scratch / name).write_text(text)

    def held(folder):
        return [path.name for path in folder.glob("[a-f]")]

    (tmp_path / ".fenics_inverse-partial-run-killed").mkdir()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(write, map(str, range(40))))
    assert (len(contents(tmp_path)), len(set(contents(tmp_path).values()))) == (6, 1)


@pytest.mark.parametrize("is_older", [False, True])
def test_an_earlier_run_goes_and_the_user_s_files_stay(tmp_path, blank_figures, is_older):
    problem = fi.EIT(fi.read_tank("kit4"), fi.EITData.pairs(16), size=0.05)
    noise = fi.Noise(relative=0.001)
    frames = fi.Recording([problem.simulate(s, 0.005, noise=noise) for s in (0.02, 0.021)])
    series = problem.reconstruct_series(frames, reference=frames[0], linear=True)
    written = fi.write_series_report(series, tmp_path, save=True, extra={"inputs": {}})
    assert written["output_files"] == sorted(contents(tmp_path))
    assert {"animation.gif", "series.h5", "result.h5"} < set(written["output_files"])
    if is_older:
        forget_the_list(tmp_path)
    mine = {"notes.txt": b"mine", "result_2.vtu": (tmp_path / "result.vtu").read_bytes()}
    for name, content in mine.items():
        (tmp_path / name).write_bytes(content)
    fi.write_report(toy(), tmp_path, parallel=True)
    assert {"result.pvtu", "result_rank0.vtu"} < set(contents(tmp_path))
    (tmp_path / "animation.gif").write_bytes(mine.setdefault("animation.gif", b"GIF89a mine"))
    if is_older:
        forget_the_list(tmp_path)
    fi.write_report(toy(), tmp_path)
    assert contents(tmp_path).items() > mine.items()
    assert sorted(contents(tmp_path).keys() - mine.keys()) == REPORT


@pytest.mark.parametrize("is_older", [False, True])
def test_a_saved_result_stays_if_it_is_this_one_or_the_user_s(tmp_path, blank_figures, is_older):
    fi.write_report(toy(), tmp_path, save=True)
    fi.write_report(fi.load_result(tmp_path / "result.h5"), tmp_path)
    if is_older:
        forget_the_list(tmp_path)
    fi.write_report(toy(2.0), tmp_path)
    assert fi.load_result(tmp_path / "result.h5").seconds == 1.0


@pytest.mark.parametrize("name", REPORT)
@pytest.mark.parametrize("kind", ["file", "link", "folder"])
def test_what_is_in_the_way_is_refused_by_name(tmp_path, blank_figures, name, kind):
    fi.write_report(toy(), out := tmp_path / "out")
    (path := out / name).rename(moved := tmp_path / name)
    {
        "file": lambda: path.write_text("[1]"),
        "link": lambda: path.symlink_to(moved),
        "folder": path.mkdir,
    }[kind]()
    before = {p: p.lstat().st_ino for p in tmp_path.rglob("*")}
    for attempt in (
        lambda: fi.write_report(toy(2.0), out),
        lambda: prepare(out, [out], False, False),
    ):
        with pytest.raises(FileExistsError, match=name):
            attempt()
    assert {p: p.lstat().st_ino for p in tmp_path.rglob("*")} == before


def test_a_command_names_the_other_runs_that_it_leaves(tmp_path, blank_figures, caplog):
    for name in ("a", "b", "."):
        fi.write_report(toy(), tmp_path / name)
    fi.save_result(toy(), tmp_path / "a" / "checkpoint.h5")
    prepare(tmp_path, [tmp_path / "a"], series=False, checkpoint=False)
    left = "see /summary.json, /b/summary.json, /a/checkpoint.h5."
    assert left in caplog.text.replace(str(tmp_path), "")


def test_one_file_keeps_its_link_and_its_permissions(tmp_path):
    (real := tmp_path / "real").touch(0o600)
    (link := tmp_path / "link.svg").symlink_to(real)
    fi.plot(toy(), path=link)
    assert (link.is_symlink(), stat.S_IMODE(real.stat().st_mode)) == (True, 0o600)
    assert "<svg" in real.read_text()
    fi.plot(toy(), path=tmp_path / "bare")
    os.mkfifo(pipe := tmp_path / "pipe")
    with fi.toolkit.replacing(pipe) as scratch:
        assert scratch == pipe
    assert sorted(os.listdir(tmp_path)) == ["bare.png", "link.svg", "pipe", "real"]


ON_TWO = """
import os, resource, pytest, fenics_inverse as fi
from mpi4py import MPI
result = fi.reconstruct(*fi.toy_problem())
before = fi.write_report(result, "out", parallel=True, save=True)["output_files"]
assert before == sorted(os.listdir("out")) and "result_rank1.vtu" in before
limits = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]) if MPI.COMM_WORLD.rank else limits)
with pytest.raises(OSError, match="out/result_rank1.vtu cannot be written"):
    fi.write_report(result, "out", parallel=True)
resource.setrlimit(resource.RLIMIT_FSIZE, limits)
MPI.COMM_WORLD.barrier()  # rank 0 removes the scratch folder
assert before == sorted(os.listdir("out"))
MPI.COMM_WORLD.barrier()
fi.write_report(result, "out", save=True)
assert sorted(os.listdir("out")) == ["figure.png", "result.h5", "result.vtu", "summary.json"]
"""


@pytest.mark.ranks
def test_one_rank_s_full_disk_stops_all(tmp_path):
    assert run("-c", ON_TWO, ranks=2, cwd=tmp_path).returncode == 0
