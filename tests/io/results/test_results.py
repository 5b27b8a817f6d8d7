import json
import os
import resource
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import pyvista

import fenics_inverse as fi
import zoo
from helpers import run
from toys import NOISE, conduction_data, conduction_problem, source_data, source_problem

pytestmark = pytest.mark.filterwarnings("ignore::fenics_inverse.ConvergenceWarning")
POINTS = [(0.21, 1.0), (0.0, 0.63)]


def short_run(build):
    model = build()
    return fi.gauss_newton(
        model,
        model.predict(dict.fromkeys(model.parameters, 1.3)),
        noise=fi.Noise(of_rms=1e-6),
        first_fit=False,
        max_iterations=2,
    )


@pytest.mark.parametrize(
    "build", [zoo.everywhere, zoo.boundary_field, zoo.field_data, zoo.hexahedra]
)
def test_round_trip(tmp_path, build):
    result = short_run(build)
    fi.save_result(result, tmp_path / "a.h5")
    loaded = fi.load_result(tmp_path / "a.h5")
    for name in ("converged", "stop_reason", "misfit", "history", "settings", "units", "versions"):
        assert getattr(loaded, name) == getattr(result, name)
    for name, value in result.values.items():
        if name in result.fields:
            assert fi.relative_error(loaded[name], value) < 1e-13
        else:
            assert np.array_equal(loaded[name], value)
    if build is zoo.field_data:
        assert fi.relative_error(loaded.data[1], result.data[1]) < 1e-13
    else:
        assert np.array_equal(loaded.predicted, result.predicted)


@pytest.mark.ranks
def test_another_number_of_ranks_reads_and_writes_it(tmp_path):
    result = short_run(zoo.everywhere)
    fi.save_result(result, tmp_path / "a.h5")
    script = "import fenics_inverse as fi; r = fi.load_result('a.h5'); fi.save_result(r, 'b.h5')"
    run("-c", script + "; fi.write_report(r, 'out', parallel=True)", ranks=3, cwd=tmp_path)
    loaded = fi.load_result(tmp_path / "b.h5")
    assert all(fi.relative_error(loaded[n], field) < 1e-13 for n, field in result.fields.items())
    pieces = pyvista.read(tmp_path / "out" / "result.pvtu")
    assert pieces["yield"] == pytest.approx(fi.values_at(result["yield"], pieces.points))
    assert pieces["kappa"] == pytest.approx(
        fi.values_at(result["kappa"], pieces.cell_centers().points)
    )


def test_format_1_keeps_opening():
    """The file holds `short_run(zoo.everywhere)`. Never regenerate it."""
    result = fi.load_result(Path(__file__).with_name("result_format_1.h5"))
    expected = json.loads(Path(__file__).with_name("result_format_1.json").read_text())
    assert fi.values_at(result["yield"], POINTS) == pytest.approx(expected["yield"])
    assert fi.values_at(result["kappa"], POINTS) == pytest.approx(expected["kappa"])
    assert result["wind"] == pytest.approx(expected["wind"])
    assert (result.inner_iterations, result.data.shape) == (expected["inner"], (2, 2))
    assert result["yield"].function_space.mesh.topology.index_map(2).size_global == 50


@pytest.fixture
def keyboard():
    """A job in the background inherits a SIGINT that is ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize(
    ("build", "data"), [(conduction_problem, conduction_data), (source_problem, source_data)]
)
@pytest.mark.usefixtures("keyboard")
def test_ctrl_c_keeps_the_iterate_and_a_checkpoint_resumes_to_the_same_answer(
    tmp_path, build, data
):
    def press(iteration, _):
        if iteration.number == 3:
            os.kill(os.getpid(), signal.SIGINT)

    whole = fi.reconstruct(build(30), data(), noise=NOISE)
    store = fi.Checkpoint(tmp_path / "run.h5")
    cut = fi.reconstruct(build(30), data(), noise=NOISE, checkpoint=store, callback=press)
    assert (cut.stop_reason, cut.misfit) == ("interrupted", pytest.approx(whole.history[2].misfit))
    seen = []
    resumed = fi.reconstruct(
        build(30), data(), noise=NOISE, checkpoint=store, callback=lambda i, _: seen.append(i)
    )
    assert (seen[0].number, resumed.inner_iterations) == (4, whole.inner_iterations)
    assert all(fi.relative_error(resumed[n], field) < 1e-6 for n, field in whole.fields.items())
    with pytest.raises(ValueError, match="from other data"):
        fi.reconstruct(build(30), 1.01 * data(), noise=NOISE, checkpoint=store)


@pytest.mark.parametrize("write", [lambda r, d: fi.save_result(r, d / "a.h5"), fi.write_report])
def test_a_full_disk_leaves_the_earlier_output(tmp_path, write):
    write(short_run(zoo.diffusion), tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    larger, limits = (
        fi.reconstruct(source_problem(30), source_data(), noise=NOISE),
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            write(larger, tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_kill_during_a_write_leaves_the_earlier_file(tmp_path):
    original = shutil.copy(
        Path(__file__).with_name("result_format_1.h5"), tmp_path / "a.h5"
    ).read_bytes()
    script = "import fenics_inverse as fi, json, os; r = fi.load_result('a.h5'); "
    script += "json.dumps = lambda *a, **k: os.kill(os.getpid(), 9); fi.save_result(r, 'a.h5')"
    assert run("-c", script, cwd=tmp_path, check=False).returncode == -9
    assert (tmp_path / "a.h5").read_bytes() == original


def test_names_stay_text(tmp_path):
    name = '<a href="x">&$\\oops{$'
    space = fi.box((0, 0), (1, 1), (3, 3)).space("P", 1)
    result = fi.reconstruct(fi.denoising(fi.Parameter(name, space)), [zoo.bumpy], noise=NOISE)
    fi.write_report(result, tmp_path)
    assert pyvista.read(tmp_path / "result.vtu").array_names == [name]
