"""Timing and memory, as the benchmarks report them."""

import inspect
import json
import os
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

ROOT = Path(__file__).parent.parent
ONE_THREAD = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def timed(task: Callable[[], object], repeats: int = 5) -> list[float]:
    """The seconds of each run, after one that warms the caches."""
    task()
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        task()
        seconds.append(time.perf_counter() - start)
    return seconds


def process(*command: object, env: dict[str, str] | None = None) -> tuple[float, float]:
    """Run a command. Returns its seconds, and the peak memory of its largest process in MB."""
    start = time.perf_counter()
    child = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, env=env)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        raise SystemExit(f"{command} failed.")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6


def in_new_process(task: Callable[..., dict], *arguments: object, ranks: int = 1) -> dict:
    """Call a script's function. Its figures gain `wall`, and the largest rank's `megabytes`."""
    script = Path(inspect.getfile(task))
    code = f"import measure, {script.stem} as s; measure.hand_back(s.{task.__name__}(*{arguments}))"
    command = [
        Path(sys.executable).with_name("mpiexec"),
        "-n",
        str(ranks),
        sys.executable,
        "-c",
        code,
    ]
    start = time.perf_counter()
    output = subprocess.check_output(command, cwd=script.parent, env=ONE_THREAD)
    return json.loads(output.splitlines()[-1]) | {"wall": time.perf_counter() - start}


def hand_back(figures: dict) -> None:
    from mpi4py import MPI

    peaks = MPI.COMM_WORLD.gather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6)
    if peaks is not None:
        print(json.dumps(figures | {"megabytes": max(peaks)}))


def spread(seconds: Sequence[float]) -> str:
    """The median, with the least and the most."""
    return f"{statistics.median(seconds):.3g} s ({min(seconds):.3g} to {max(seconds):.3g})"


def ratio(slow: Sequence[float], fast: Sequence[float]) -> float:
    return statistics.median(slow) / statistics.median(fast)


def data_file(*parts: str) -> Path | None:
    """A file under FENICS_INVERSE_DATA, if it is there."""
    path = Path(os.environ.get("FENICS_INVERSE_DATA", "missing"), *parts)
    return path if path.exists() else None
