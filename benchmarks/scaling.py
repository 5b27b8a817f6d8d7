"""Time per outer iteration and memory per rank, by the number of ranks and the size of the mesh.

    python benchmarks/scaling.py [ranks] [size]

Only the cost is measured, so the data come from the inversion's own mesh. Times leave out meshing.
"""

import json
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

from mpi4py import MPI

import fenics_inverse as fi
from measure import ONE_THREAD, ratio, spread
from problems import EIT_PHANTOM, FDOT_PHANTOM, eit_cylinder, fdot_cylinder

TENFOLD = {"fdot": 0.449, "eit": 0.414}  # the scale of the cells that gives ten times the nodes


def reconstruct(name: str, scale: float, iterations: int) -> None:
    warnings.simplefilter("ignore")
    if name == "fdot":
        problem, noise = fdot_cylinder(1.385 * scale)[0], fi.Noise(of_rms=0.0125)
        data, options = (
            problem.simulate(FDOT_PHANTOM, noise=noise),
            {"inner": fi.Stop(max_iterations=20)},
        )
    else:
        problem, noise = eit_cylinder(scale), fi.Noise(relative=0.004, floor=1e-4)
        data, options = (
            problem.simulate(EIT_PHANTOM, 2e-3, noise=noise),
            {"prior": fi.PeronaMalik(), "forcing": 0},
        )
    start = time.perf_counter()
    result = problem.reconstruct(
        data, noise=noise, trust_noise=True, restoring=0, max_iterations=iterations, **options
    )
    seconds, comm, history = time.perf_counter() - start, MPI.COMM_WORLD, result.history
    figures = {
        "nodes": problem.domain.mesh.topology.index_map(0).size_global,
        "seconds": seconds,
        "inner": result.inner_iterations,
        "iteration": (history[-1].seconds - history[0].seconds) / (len(history) - 1),
        "megabytes": max(
            comm.allgather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6)
        ),
    }
    if comm.rank == 0:
        print(json.dumps(figures))


def measure(name: str, ranks: int, scale: float, iterations: int) -> dict[str, float]:
    command = [
        Path(sys.executable).with_name("mpiexec"),
        "-n",
        ranks,
        sys.executable,
        __file__,
        name,
        scale,
        iterations,
    ]
    figures = json.loads(subprocess.check_output(list(map(str, command)), env=ONE_THREAD))
    print(
        "  {nodes} nodes, {} rank(s): {seconds:.1f} s, {iteration:.2f} s per iteration, "
        "{megabytes:.0f} MB per rank".format(ranks, **figures),
        flush=True,
    )
    return figures


if len(sys.argv) == 4:
    reconstruct(sys.argv[1], float(sys.argv[2]), int(sys.argv[3]))
else:
    for name, scale in TENFOLD.items():
        print(name, flush=True)
        if "ranks" in sys.argv or len(sys.argv) == 1:
            runs = [[measure(name, n, 1.0, 8)["seconds"] for n in (1, 2)] for _ in range(5)]
            one, two = zip(*runs, strict=True)
            print(f"  one rank {spread(one)}, two {spread(two)}")
            print(f"  two ranks are {ratio(one, two):.2f} times as fast (target 1.5)")
            measure(name, 4, 1.0, 2)
        if "size" in sys.argv or len(sys.argv) == 1:
            small, large = (measure(name, 1, s, 3) for s in (1.0, scale))
            growth = large["iteration"] / small["iteration"]
            print(f"  an iteration takes {growth:.1f} times as long (target 15)")
