"""The dependencies, pip beside a DOLFINx of the user's, and the making of `.venv`."""

import json
import os
import platform
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest
import yaml

from helpers import ROOT

needs_the_wheel = pytest.mark.skipif(
    (platform.system(), platform.machine()) != ("Linux", "x86_64"),
    reason="PyPI has DOLFINx only for Linux on x86-64",
)


def test_conda_gets_the_bounds_that_pip_does():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    listed = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    bounded = {
        line.replace(" ", "").replace("python-gmsh", "gmsh").replace("-base", "")
        for line in listed
        if ">=" in line
    }
    python = "python" + project["project"]["requires-python"]
    assert bounded == {python, *project["dependency-groups"]["runtime"]}


@pytest.fixture
def checkout(tmp_path):
    """The files that set the project up, in a folder with a space in its name."""
    folder = tmp_path / "a checkout"
    (folder / "fenics_inverse").mkdir(parents=True)
    (folder / "fenics_inverse" / "__init__.py").touch()
    shutil.copytree(ROOT / "scripts", folder / "scripts")
    for name in ("pyproject.toml", "setup.py", "environment.yml", "README.md"):
        shutil.copy(ROOT / name, folder)
    return folder


def new_environment(folder, *options):
    """Returns its site-packages."""
    subprocess.check_call([sys.executable, "-m", "venv", "--without-pip", *options, folder])
    return next(folder.glob("lib/*/site-packages"))


def pip_install(environment, *arguments, **settings):
    command = [sys.executable, "-m", "pip", "--python", environment, "install", "--quiet"]
    return subprocess.check_output([*command, *arguments], env=os.environ | settings, text=True)


@pytest.mark.ci
@pytest.mark.slow  # pip fetches setuptools
@pytest.mark.parametrize("where", ["nowhere", "site-packages", "PYTHONPATH"])
def test_pip_asks_for_the_wheel_only_where_there_is_no_dolfinx(where, checkout, tmp_path):
    folders = {"site-packages": new_environment(tmp_path / "env")}
    (package := folders.get(where, tmp_path / where) / "dolfinx").mkdir(parents=True)
    (package / "__init__.py").touch()
    arguments = ["--no-deps", "--dry-run", "--report", "-", checkout]
    report = pip_install(tmp_path / "env", *arguments, PYTHONPATH=str(tmp_path / "PYTHONPATH"))
    needed = " ".join(json.loads(report)["install"][0]["metadata"]["requires_dist"])
    assert "numpy" in needed
    assert ("dolfinx-solver-real" in needed) == (where == "nowhere")


@pytest.mark.ci
@pytest.mark.slow
def test_installing_beside_dolfinx_changes_none_of_its_files(checkout, tmp_path):
    site = new_environment(tmp_path / "env", "--system-site-packages")
    theirs = [
        site / "dolfinx/__init__.py",
        site / "petsc4py/PETSc.py",
        tmp_path / "env/bin/mpiexec",
    ]
    for path in theirs:
        path.parent.mkdir(exist_ok=True)
        path.write_text("theirs")
    pip_install(tmp_path / "env", checkout)
    assert (site / "fenics_inverse").is_dir()
    assert [path.read_text() for path in theirs] == ["theirs"] * 3
    assert list((site / "dolfinx").iterdir()) == theirs[:1]


def test_a_wheel_that_is_built_beside_dolfinx_still_asks_for_one(checkout):
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.check_call([sys.executable, "-m", "pip", "wheel", *options, "."], cwd=checkout)
    with zipfile.ZipFile(next(checkout.glob("*.whl"))) as wheel:
        (metadata,) = (name for name in wheel.namelist() if name.endswith("METADATA"))
        assert b"Requires-Dist: dolfinx-solver-real" in wheel.read(metadata)


# Stands in for micromamba and for Python. It notes each call, and fails at those named in FAIL.
STAND_IN = """#!/bin/sh
case "$*" in
create*) step=conda folder=$5 ;;
"-m venv"*) step=venv folder=$3 ;;
"-m pip install"*) step=pip ;;
*) exit 0 ;;
esac
echo $step >>"$CALLS"
if [ $step = conda ]; then mkdir -p "$folder/conda-meta"; fi
case "$FAIL" in *$step*) exit 1 ;; esac
if [ $step != pip ]; then mkdir -p "$folder/bin" && cp "$0" "$folder/bin/python"; fi
"""


@pytest.fixture
def make(checkout, tmp_path):
    """Runs the script. Returns whether it worked, its calls and its warnings."""
    (tools := tmp_path / "tools").mkdir()
    (tools / "micromamba").write_text(STAND_IN)
    (tools / "micromamba").chmod(0o755)

    def make(fail="", folder=checkout):
        (calls := tmp_path / "calls").write_text("")
        settings = {"CALLS": str(calls), "FAIL": fail, "PYTHON": str(tools / "micromamba")}
        settings["PATH"] = f"{tools}:{os.environ['PATH']}"
        command = [folder / "scripts" / "make-environment", ".venv"]
        done = subprocess.run(command, env=settings, capture_output=True, text=True)
        return done.returncode == 0, calls.read_text().split(), done.stderr

    return make


def test_an_environment_is_made_once_and_follows_its_files(make, checkout):
    assert make() == (True, ["conda", "pip"], "")
    assert make() == (True, [], "")
    (checkout / "setup.py").write_text("")
    assert make() == (True, ["pip"], "")
    (checkout / "environment.yml").write_text("")
    assert make() == (True, ["conda", "pip"], "")
    assert make(folder=checkout.rename(checkout.with_name("moved"))) == (True, ["conda", "pip"], "")


def test_a_half_made_environment_is_finished_or_replaced(make, checkout):
    assert make(fail="pip")[:2] == (False, ["conda", "pip"])
    assert make() == (True, ["pip"], "")
    (checkout / ".venv" / "bin" / "python").unlink()
    assert make() == (True, ["conda", "pip"], "")


@needs_the_wheel
def test_the_last_environment_goes_only_once_a_new_one_is_whole(make, checkout):
    (checkout / ".venv").mkdir()
    (mark := checkout / ".venv" / ".installed").touch()
    assert make(fail="conda pip")[:2] == (False, ["conda", "venv", "pip"])
    assert mark.exists()
    assert make() == (True, ["conda", "pip"], "")
    assert not mark.exists()
    assert [path.name for path in checkout.glob(".venv*")] == [".venv"]


@needs_the_wheel
def test_without_conda_forge_the_wheel_serves_and_each_run_says_so(make):
    for expected in (["conda", "venv", "pip"], []):
        worked, calls, said = make(fail="conda")
        assert (worked, calls) == (True, expected)
        assert "wheel from PyPI" in said
