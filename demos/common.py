"""The flags and the printing that all demos share."""

import argparse
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from matplotlib.figure import Figure

import fenics_inverse as fi


def arguments(description: str | None) -> argparse.ArgumentParser:
    """A parser with --out and --paper."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    default = str(Path("out", Path(sys.argv[0]).stem))
    parser.add_argument("--out", type=_folder, default=default, help=f"default: {default}")
    parser.add_argument("--paper", action="store_true", help="run at the published size")
    return parser


def say(*things: object) -> None:
    """Print once, however many ranks there are."""
    if MPI.COMM_WORLD.rank == 0:
        print(*things, flush=True)


def progress(iteration: fi.Iteration, values: Mapping[str, Any]) -> None:
    say(iteration)


class ErrorLog(list[float]):
    """A callback that records each iteration's error. The solver never sees the truth."""

    def __init__(self, name: str, truth: Any) -> None:
        self.name, self.truth = name, truth

    def __call__(self, iteration: fi.Iteration, values: Mapping[str, Any]) -> None:
        self.append(fi.relative_error(values[self.name], self.truth))
        say(f"{iteration}, error {self[-1]:.3f}")


def mean_over(region: Callable[[np.ndarray], np.ndarray], field: Any) -> float:
    """The mean of a field's values at the degrees of freedom that a shape holds."""
    space = field.function_space
    owned = space.dofmap.index_map.size_local
    inside = region(space.tabulate_dof_coordinates()[:owned].T)
    total, count = space.mesh.comm.allreduce(
        np.array([field.x.array[:owned] @ inside, inside.sum()])
    )
    return total / count if count else np.nan


def quadrant_lamps(domain: fi.Domain) -> list[Any]:
    """Light on each quarter of an upright wall in turn. Its edges fade over 0.1 radians."""
    x, normal = ufl.SpatialCoordinate(domain.mesh), ufl.FacetNormal(domain.mesh)
    on_wall = 1 if domain.dim == 2 else ufl.conditional(abs(normal[2]) < 0.5, 1.0, 0.0)
    lamps = []
    for angle in np.pi * (np.arange(4) + 0.5) / 2:
        c, s = np.cos(angle), np.sin(angle)
        off_centre = abs(ufl.atan2(c * x[1] - s * x[0], c * x[0] + s * x[1]))
        lamps.append(on_wall * (1 + ufl.tanh((np.pi / 4 - off_centre) / 0.1)) / 2)
    return lamps


def new_figure(rows: int, columns: int) -> tuple[Figure, Any]:
    figure = Figure((3.8 * columns, 3 * rows), dpi=110, layout="constrained")
    return figure, figure.subplots(rows, columns)


def save(figure: Figure, path: Path) -> None:
    if MPI.COMM_WORLD.rank == 0:
        with fi.toolkit.replacing(path) as scratch:
            figure.savefig(scratch)


def report(result: fi.Result, folder: Path, **options: Any) -> dict[str, Any]:
    """Write the output folder, and say how it went."""
    summary = fi.write_report(result, folder, save=True, **options)
    say(result)
    for name, error in summary.get("relative_error", {}).items():
        say(
            f"Relative error of {name}: {error:.3f} (a flat image: {summary['flat_error'][name]:.3f})"
        )
    say(f"See {folder / 'figure.png'}")
    return summary


def _folder(name: str) -> Path:
    """Fail now, rather than after the computation."""
    try:
        Path(name).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise argparse.ArgumentTypeError(f"cannot write to {name}: {error.strerror}") from None
    return Path(name)
