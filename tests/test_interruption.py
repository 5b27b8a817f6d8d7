"""Ctrl-C at seeded moments, and errors that only one rank has."""

import contextlib
import functools
import os
import shutil
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from ufl import dx

import fenics_inverse as fi
import toys
from fenics_inverse import forms, interruption
from helpers import BIN, run, summary_in

pytestmark = [pytest.mark.usefixtures("keyboard"), pytest.mark.filterwarnings("ignore")]
GAUSSIAN = {"noise": fi.Noise(absolute=0.002), "prior": fi.Matern(length=0.3, deviation=1.0)}


@pytest.fixture
def keyboard():
    """A job in the background inherits a SIGINT that is ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def patience(seconds=5):
    """Longer on a machine with more work than cores."""
    return seconds * max(1, os.getloadavg()[0] / os.cpu_count())


def moments(names, count, quick):
    """Each name in turn, with a share of its time. Only the first of the quick ones is not slow."""
    for k, share in enumerate(np.random.default_rng(count).uniform(size=count)):
        name = list(names)[k % len(names)]
        marks = [] if name in quick and k < len(names) else [pytest.mark.slow]
        marks += [pytest.mark.ranks] * name.endswith("on two ranks")
        yield pytest.param(name, share, marks=marks, id=f"{name} at {share:.2f}")


@functools.cache
def toy():
    return fi.toy_problem(linear=False)


@functools.cache
def heat():
    V = fi.box([0], [1], [20]).space("P", 1)
    kappa = fi.Parameter("kappa", V, 1.0, positive=True)
    model = fi.TransientModel(
        lambda u, v, t: fi.Dt(u) * v * dx + forms.diffusion(u, v, kappa, 0, 1),
        V,
        times=np.linspace(0, 1, 101),
        initial=0.0,
        dirichlet=[fi.Dirichlet(0.0, "left")],
        observe=fi.PointValues([0.3, 0.6, 1.0]),
    )
    return model, toys.NOISE.add_to(model.predict({"kappa": lambda x: 1 + x[0]}))


def levels(**options):
    def build(domain):
        V, sensors = domain.space("P", 1), fi.PointValues(np.linspace(0, 1, 50))
        f = fi.Parameter("f", V)
        model = fi.ForwardModel(lambda u, v: forms.diffusion(u, v, 0.01, 1, f), V, observe=sensors)
        return model, fi.toy_problem()[1], GAUSSIAN["noise"]

    return fi.multilevel(build, [coarse := fi.box([0], [1], [50]), fi.refine(coarse)], **options)


METHODS = {
    "reconstruct": lambda: fi.reconstruct(*toy()),
    "transient": lambda: fi.reconstruct(*heat(), noise=toys.NOISE, max_iterations=2),
    "multilevel": lambda: levels()[-1],
    "find_objects": lambda: fi.find_objects(*toy(), materials={"other": None}),
    "laplace": lambda: fi.laplace(*toy(), **GAUSSIAN),
    "frozen laplace": lambda: fi.laplace(*toy(), prior=fi.TotalVariation(), noise=toys.NOISE),
    "sample": lambda: fi.sample(*fi.toy_problem(), **GAUSSIAN, draws=200, sampler="pcn"),
    "l_curve": lambda: fi.l_curve(*toy(), prior=fi.Tikhonov(), weights=[1, 10], show=False),
    **{
        name: lambda name=name: getattr(fi, name)(*toy(), noise=GAUSSIAN["noise"], max_iterations=4)
        for name in ("lagged_diffusivity", "bregman_gradient", "bregman_jacobian", "nfgk")
    },
    "mirgn": lambda: fi.mirgn(*toy(), noise=GAUSSIAN["noise"], damping=1.0, max_iterations=4),
}


def is_interrupted(outcome):
    return any(r.stop_reason == "interrupted" for r in getattr(outcome, "results", [outcome]))


@pytest.mark.parametrize(("name", "share"), list(moments(METHODS, 26, ["reconstruct", "sample"])))
def test_a_method_stops_and_leaves_its_model_sound(name, share, record_property):
    method, sent = METHODS[name], []
    whole, began = method(), time.monotonic()
    method()

    def press():
        sent.append(time.monotonic())
        os.kill(os.getpid(), signal.SIGINT)

    with contextlib.suppress(KeyboardInterrupt):
        threading.Timer(share * (time.monotonic() - began), press).start()
        while not is_interrupted(method()):
            assert not sent, "Ctrl-C was swallowed."
    record_property("seconds_to_stop", seconds := time.monotonic() - sent[0])
    assert seconds < patience()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    figure = "misfits" if name == "l_curve" else "misfit"
    assert getattr(method(), figure) == pytest.approx(getattr(whole, figure), rel=1e-4)


EIT = "eit one.csv --tank kit4 --size 0.012"
COMMANDS = {
    "eit": EIT,
    "eit on two ranks": EIT,
    "compiling": EIT,
    "materials": f"{EIT} --materials insulator",
    "uncertainty": f"{EIT} --uncertainty",
    "files": "eit one.csv two.csv --tank kit4 --size 0.012 --checkpoint",
    "recording": "eit many.npy --tank kit4 --size 0.02 --frames :12",
    "recording on two ranks": "eit many.npy --tank kit4 --size 0.02 --frames :12",
    "linear recording": "eit many.npy --tank kit4 --size 0.02 --linear",
    "ert": "ert line.dat",
    "example": "example",
    "meshing": "eit one.csv --tank kit4 --size 0.0003",
}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder, dice = tmp_path_factory.mktemp("inputs"), np.random.default_rng(0)
    problem = fi.EIT(fi.read_tank("kit4"), fi.EITData.pairs(16), size=0.01)
    phantom = fi.Phantom(0.02, (fi.Sphere((0.05, 0.0), 0.03), 0.002))
    for name in ("one.csv", "two.csv"):
        fi.write_eit_data(problem.simulate(phantom, 0.005, noise=toys.NOISE), folder / name)
    z = np.exp(2j * np.pi * np.arange(17) / 16)
    frame = np.tile(abs(np.diff(np.log(abs(z[2:16] - z[1]) / abs(z[2:16] - z[0])))), 16)
    np.save(folder / "many.npy", frame * (1 + 1e-3 * dice.standard_normal((200, 208))))
    wenner = [(a, a + 3 * n, a + n, a + 2 * n) for n in (1, 2, 3) for a in range(1, 13 - 3 * n)]
    rows = [f"{a} {b} {m} {n} {50 + 10 * a}" for a, b, m, n in wenner]
    lines = ["12", "# x z", *(f"{x} 0" for x in range(12)), str(len(rows)), "# a b m n rhoa", *rows]
    (folder / "line.dat").write_text("\n".join(lines))
    return folder


def launched(name, inputs, folder, words=None):
    """The command as a process, with all that it says in a file."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    words = (words or COMMANDS[name] + " --out" * (name != "example")).split()
    launcher = [shutil.which("mpiexec", path=BIN), "-n", "2"] * name.endswith("on two ranks")
    cache = {"XDG_CACHE_HOME": str(folder / "cache")} if name == "compiling" else {}
    command = [*launcher, sys.executable, "-u", "-m", "fenics_inverse", *words, folder / "out"]
    with open(folder / "said", "w") as said:
        streams = {"stdin": subprocess.DEVNULL, "stdout": said, "stderr": said}
        return subprocess.Popen(command, cwd=inputs, env=os.environ | cache, **streams)


@functools.cache
def duration(name, inputs, words=None):
    began = time.monotonic()
    assert launched(name, inputs, inputs / "timed", words).wait(600) == 0
    return time.monotonic() - began


@pytest.mark.parametrize(("name", "share"), list(moments(COMMANDS, 24, ["meshing"])))
def test_a_command_stops_and_keeps_what_is_done(name, share, inputs, tmp_path, record_property):
    least = duration(name, inputs, "--version")  # before that, it may be Python that is starting
    wait = share * (8 * least if name == "meshing" else duration(name, inputs) - least)
    while True:
        process = launched(name, inputs, tmp_path)
        try:
            time.sleep(least + wait)
            process.send_signal(signal.SIGINT)
            sent, before = time.monotonic(), (tmp_path / "said").read_text()
            status = process.wait(patience(10))
        finally:
            process.terminate()
        if status or "Wrote" not in before:
            break
        wait /= 2  # it had finished
    record_property("seconds_to_stop", time.monotonic() - sent)
    said = (tmp_path / "said").read_text()
    assert (status, "interrupted" in said, "Traceback" in said) == (130, True, False), said
    summaries = list(tmp_path.rglob("summary.json"))
    assert summaries or "iteration" not in before
    for folder in (path.parent for path in summaries):
        assert fi.load_result(folder / "result.h5").stop_reason == summary_in(folder)["stop_reason"]
        assert (folder / "figure.png").exists()
    assert not list(tmp_path.rglob("*partial*"))
    assert all(lock.with_suffix(".c.cached").exists() for lock in tmp_path.rglob("*.c"))


def pressing(call, times=1):
    """A callback that presses Ctrl-C when it is called for that time."""
    calls = iter(range(1, 10**6))
    return lambda *_: [
        signal.raise_signal(signal.SIGINT) for _ in range(times * (next(calls) == call))
    ]


def test_a_run_within_a_callback_does_not_swallow_it():
    result = fi.reconstruct(
        *toy(), callback=lambda *_: fi.reconstruct(*toy(), callback=pressing(1))
    )
    assert (result.stop_reason, len(result.history)) == ("interrupted", 1)


def test_a_second_one_does_not_wait():
    with pytest.raises(KeyboardInterrupt):
        fi.reconstruct(*toy(), callback=pressing(1, times=2))
    assert fi.reconstruct(*toy()).converged


def test_a_block_of_ones_own_keeps_its_results():
    press = pressing(3)
    with fi.toolkit.until_interrupted(toy()[0].unknowns.comm) as done:
        for _ in range(9):
            done.append(fi.reconstruct(*toy(), max_iterations=1, callback=press))
    assert [result.stop_reason == "interrupted" for result in done] == [False, False, True]


def test_a_recording_keeps_its_whole_frames():
    problem = fi.EIT(fi.read_tank("kit4"), fi.EITData.pairs(16), size=0.03)
    frames = [problem.simulate(0.02 + 1e-3 * k, 0.005, noise=toys.NOISE) for k in range(5)]
    press = pressing(3)

    def method(*arguments, **options):
        press()
        return fi.reconstruct(*arguments, **options, max_iterations=1)

    series = problem.reconstruct_series(frames, reference=frames[0], method=method)
    assert (list(series.numbers), series.largest.stop_reason) == ([0, 1], "interrupted")


def test_chains_keep_their_draws_and_resume(tmp_path):
    (model, data), options = fi.toy_problem(), GAUSSIAN | {"draws": 40, "sampler": "pcn"}
    whole, store = fi.sample(model, data, **options), fi.Checkpoint(tmp_path / "run.h5")
    press, evaluate = pressing(130), model.evaluate
    model.evaluate = lambda x: (press(), evaluate(x))[1]
    cut = fi.sample(model, data, checkpoint=store, **options)
    count = cut.draws("f").shape[1]
    assert (cut.stop_reason, cut.converged, 8 <= count < 40) == ("interrupted", False, True)
    assert cut.draws("f") == pytest.approx(whole.draws("f")[:1, :count])
    assert len(store.load_arrays("chain0-rank0")["draws"]) == count
    resumed = fi.sample(model, data, checkpoint=store, **options)
    assert resumed.draws("f") == pytest.approx(whole.draws("f"))


def test_one_long_solve_is_left_at_its_next_step():
    (model, _), reached = heat(), []
    with pytest.raises(KeyboardInterrupt), interruption.until_interrupted(model.unknowns.comm):
        signal.raise_signal(signal.SIGINT)
        reached.append(model.forward(2 * model.unknowns.physical(model.pack())))
    assert not reached


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["disk(size=1e-3)", "cylinder(1.0, 1.0, size=0.008)"])
def test_a_program_meshes_on_after_a_mistyped_size(shape):
    script = f"""
import os, threading, time, fenics_inverse as fi
fi.disk(size=0.5)
threading.Timer(5, os.kill, [os.getpid(), 2]).start()
began = time.monotonic()
try:
    fi.{shape}
except KeyboardInterrupt:
    print(time.monotonic() - began - 5, fi.disk(size=0.5).dim)
"""
    seconds, dim = map(float, run("-c", script).stdout.split())
    assert (seconds < patience(), dim) == (True, 2)


@pytest.mark.ranks
def test_what_happens_on_one_rank_reaches_the_other():
    script = """
import signal, sys, fenics_inverse as fi
from mpi4py import MPI
model, data = fi.toy_problem()
def once(act):
    return lambda *_: MPI.COMM_WORLD.rank == 1 and act()
def steps(problem, state):
    state = problem.move(state, state.x)
    yield once(lambda: {}[0])() or state
def caught(method, *first, **options):
    try:
        return method(*first, model, data, **options).stop_reason
    except BaseException as error:
        return type(error).__name__
seen = [caught(fi.reconstruct, callback=once(act)) for act in (lambda: 1 / 0, sys.exit)]
seen += [caught(fi.iterate, steps)]
seen += [caught(fi.reconstruct, callback=once(lambda: signal.raise_signal(2)))]
assert seen == ["ZeroDivisionError", "SystemExit", "KeyError", "interrupted"], seen
assert fi.reconstruct(model, data).converged
"""
    run("-c", script, ranks=2, timeout=patience(60))


@pytest.mark.ranks
@pytest.mark.slow
def test_an_error_that_cannot_reach_the_other_rank_ends_the_job():
    script = """
import fenics_inverse as fi
from mpi4py import MPI
comm = MPI.COMM_WORLD
try:
    fi.reconstruct(*fi.toy_problem(), callback=lambda *_: comm.allreduce(1 / comm.rank))
except ZeroDivisionError:
    pass
"""
    done = run("-c", script, ranks=2, check=False, timeout=patience(60))
    assert (done.returncode != 0, "ZeroDivisionError" in done.stderr) == (True, True)
