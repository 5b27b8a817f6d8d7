"""What each command of `fenics-inverse` does."""

import logging
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from .algebra.parallel import from_root, on_root
from .algebra.solver import SolveError
from .geometry.phantoms import Phantom, Sphere
from .inversion.result import ConvergenceWarning
from .io.files import replacing, writable_folder
from .io.measurements import read_eit_data, write_eit_data
from .io.report import write_report
from .io.tank_file import read_tank
from .modalities.eit import EIT
from .modalities.eit_data import EITData
from .model.noise import Noise
from .priors.prior import Huber, PeronaMalik, Prior, Tikhonov, TotalVariation

__all__: list[str] = []

log = logging.getLogger("fenics_inverse")

_PRIORS: dict[str, Callable[[], Prior]] = {
    "tv": TotalVariation,
    "huber": Huber,
    "perona-malik": PeronaMalik,
    "tikhonov": Tikhonov,
}

_EXAMPLE_TANK = """\
radius = 0.14   # m
height = 0.07   # m; the depth of the water. Leave it out to get sheet conductance, in S

[electrodes]
count = 16
width = 0.025       # m, along the wall
first_angle = 90.0  # degrees from +x to the centre of electrode 1, counter-clockwise
clockwise = false   # the direction of the numbering
"""


def run(command: str, options: dict[str, Any]) -> int:
    """Run a command. A mistake in its input ends as a message and a status of 1."""
    comm = MPI.COMM_WORLD
    with _messages(quiet=options.pop("quiet", False)):
        try:
            _COMMANDS[command](**options)
        except Exception as error:
            if isinstance(error, ValueError | OSError | ImportError | SolveError):
                print(f"error: {error}", file=sys.stderr, flush=True)
            else:
                traceback.print_exc()
            if comm.size > 1:  # the other ranks may be waiting for this one
                comm.Abort(1)
            return 1
    return 0


def example(folder: Path) -> None:
    comm, names = MPI.COMM_WORLD, ("data.csv", "tank.toml")

    def write_tank() -> None:
        data, tank = (writable_folder(folder) / name for name in names)
        ours = tank.exists() and tank.read_bytes() == _EXAMPLE_TANK.encode()
        if data.exists() or (tank.exists() and not ours):
            raise FileExistsError(
                f"{folder} already holds {' or '.join(names)}. Choose another folder."
            )
        with replacing(tank) as scratch:
            scratch.write_text(_EXAMPLE_TANK)

    on_root(comm, write_tank)
    tank = from_root(comm, lambda: read_tank(folder / "tank.toml"))
    phantom = Phantom(
        0.02, (Sphere((-0.05, 0.04), 0.03), 0.004), (Sphere((0.06, -0.03), 0.025), 0.1)
    )
    simulator = EIT(tank, EITData.pairs(16), size=0.003)
    data = simulator.simulate(phantom, 0.005, noise=Noise(relative=3e-3, floor=1e-4))
    on_root(comm, lambda: write_eit_data(data, folder / "data.csv"))
    log.info("Wrote simulated data, with one resistive and one conductive object. Try:")
    log.info("  fenics-inverse eit %s --tank %s --out out", *(folder / name for name in names))


def eit(
    data: Path,
    tank: str,
    out: Path,
    reference: Path | None,
    noise: float | None,
    prior: str,
    size: float | None,
) -> None:
    comm = MPI.COMM_WORLD
    geometry, measured = from_root(comm, lambda: (read_tank(tank), read_eit_data(data)))
    water = from_root(comm, lambda: read_eit_data(reference) if reference else None)
    on_root(comm, lambda: writable_folder(out))
    log.info("%s", measured)
    problem = EIT(geometry, measured, size=size)
    log.info("%s", problem.domain)
    result = problem.reconstruct(
        measured,
        reference=water,
        noise=noise,
        prior=_PRIORS[prior](),
        callback=lambda iteration, _: log.info("%s", iteration),
    )
    write_report(result, out, tank=geometry)
    log.info("%s\nWrote figure.png, result.vtu and summary.json to %s", result, out)


_COMMANDS: Mapping[str, Callable[..., None]] = {"example": example, "eit": eit}


@contextmanager
def _messages(*, quiet: bool) -> Iterator[None]:
    """Progress goes to standard output and warnings to standard error, from rank 0."""
    progress, notices = logging.StreamHandler(sys.stdout), logging.StreamHandler(sys.stderr)
    progress.addFilter(lambda record: record.levelno < logging.WARNING)
    notices.setLevel(logging.WARNING)
    notices.setFormatter(logging.Formatter("warning: %(message)s"))
    level, handlers = log.level, log.handlers
    log.handlers = [progress, notices]
    log.setLevel(
        logging.ERROR if MPI.COMM_WORLD.rank else logging.WARNING if quiet else logging.INFO
    )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", ConvergenceWarning)
            warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
            yield
    finally:
        log.handlers = handlers
        log.setLevel(level)
