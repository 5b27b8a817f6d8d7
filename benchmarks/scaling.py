"""Time per outer iteration and memory per rank, by the number of ranks and the size of the mesh.

    python benchmarks/scaling.py [ranks] [size]

Only the cost is measured, so the data come from the inversion's own mesh. Times leave out meshing.
"""

import statistics
import sys
import time
import warnings

import fenics_inverse as fi
from measure import in_new_process, ratio, spread
from problems import EIT_PHANTOM, FDOT_PHANTOM, eit_cylinder, fdot_cylinder

TENFOLD = {"fdot": 0.449, "eit": 0.414}  # the scale of the cells that gives ten times the nodes


def reconstruct(name: str, scale: float, iterations: int) -> dict[str, float]:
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
    return {
        "seconds": time.perf_counter() - start,
        "nodes": problem.domain.mesh.topology.index_map(0).size_global,
        "inner": result.inner_iterations,
        "iteration": (result.history[-1].seconds - result.history[0].seconds)
        / (len(result.history) - 1),
    }


def measure(name: str, ranks: int, scale: float, iterations: int) -> dict[str, float]:
    figures = in_new_process(reconstruct, name, scale, iterations, ranks=ranks)
    print(
        "  {nodes} nodes, {} rank(s): {seconds:.1f} s, {iteration:.2f} s per iteration, "
        "{inner} inner steps, {megabytes:.0f} MB per rank".format(ranks, **figures),
        flush=True,
    )
    return figures


def by_ranks(name: str) -> None:
    runs = [[measure(name, n, 1.0, 8)["seconds"] for n in (1, 2)] for _ in range(3)]
    one, two = zip(*runs, strict=True)
    print(f"  one rank {spread(one)}, two {spread(two)}")
    print(f"  two ranks are {ratio(one, two):.2f} times as fast (target 1.7)")
    measure(name, 4, 1.0, 2)


def by_size(name: str) -> None:
    """The small size is quick enough to repeat."""
    small = statistics.median(measure(name, 1, 1.0, 3)["iteration"] for _ in range(3))
    large = measure(name, 1, TENFOLD[name], 3)
    print(
        f"  an iteration takes {large['iteration'] / small:.1f} times as long (target 13 for eit)"
    )
    print(f"  the peak is {1000 * large['megabytes'] / large['nodes']:.1f} kB a node (14 for fdot)")


if __name__ == "__main__":
    for problem in TENFOLD:
        print(problem, flush=True)
        for word, benchmark in {"ranks": by_ranks, "size": by_size}.items():
            if word in sys.argv or len(sys.argv) == 1:
                benchmark(problem)
