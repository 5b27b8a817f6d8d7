"""What each command of `fenics-inverse` does."""

import logging
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from .algebra.parallel import from_root, on_root
from .algebra.solver import SolveError
from .eit.data import EITData
from .eit.description import describe
from .eit.formats.measurements import read_eit_data, write_eit_data
from .eit.formats.pyeit import PyEITProtocol
from .eit.formats.tank_file import read_tank
from .eit.materials import named_materials
from .eit.problem import EIT
from .eit.tank.shape import Tank
from .geometry.domain import Domain
from .geometry.phantoms import Phantom, Sphere
from .inversion.result import ConvergenceWarning, DataWarning
from .io.files import replacing, writable_folder
from .io.meshes.reading import READERS, read_mesh
from .io.results.saving import Checkpoint, save_result
from .materials.find_objects import find_objects
from .model.noise import Noise
from .pictures import write_report
from .priors.prior import Huber, PeronaMalik, Prior, Tikhonov, TotalVariation
from .uncertainty.laplace import laplace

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
        except KeyboardInterrupt:
            return 130
        except Exception as error:
            if isinstance(error, ValueError | OSError | ImportError | MemoryError | SolveError):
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


def inspect(data: Path, pyeit: str | None, current: float | None) -> None:
    on_root(
        MPI.COMM_WORLD,
        lambda: print(describe(read_eit_data(data, pyeit=_protocol(pyeit, current)))),
    )


def eit(
    *,
    data: list[Path],
    tank: str,
    out: Path,
    reference: Path | None,
    linear: bool,
    materials: str | None,
    uncertainty: bool,
    exclude: list[int],
    unit: str | None,
    height: float | None,
    checkpoint: bool,
    noise: float | None,
    prior: str | None,
    size: float | None,
    pyeit: str | None,
    current: float | None,
) -> None:
    comm, protocol = MPI.COMM_WORLD, _protocol(pyeit, current)
    if linear and (reference is None or prior or checkpoint):
        raise ValueError("--linear needs --reference, and has no use for --prior or --checkpoint.")
    if linear and uncertainty:
        raise ValueError("--uncertainty is for the full reconstruction, not for --linear.")
    if materials is not None and (linear or uncertainty or checkpoint):
        raise ValueError("--materials does not go with --linear, --uncertainty or --checkpoint.")
    named = None if materials is None else named_materials(materials.split(","))
    folders = [out / path.stem for path in data] if len(data) > 1 else [out]
    if len(set(folders)) < len(folders):
        raise ValueError(
            "Two frames have the same name, so one's output would replace the other's."
        )

    def read(path: Path) -> EITData:
        return from_root(
            comm, lambda: read_eit_data(path, pyeit=protocol).without_electrodes(exclude)
        )

    frames, water = [read(path) for path in data], read(reference) if reference else None
    geometry = _geometry(tank, unit)
    on_root(comm, lambda: [writable_folder(folder) for folder in folders])
    problem = EIT(
        geometry, frames[0], size=size, height=height, element=("DG", 0) if named else ("P", 1)
    )
    log.info("%s\n%s", frames[0], problem.domain)
    one_step = linear and water and problem.difference_imaging(water, noise=noise, like=frames[-1])
    options: dict[str, Any] = {
        "reference": water,
        "noise": noise,
        "prior": _PRIORS[prior or "tv"](),
        **({"method": laplace} if uncertainty else {}),
        **({"method": find_objects, "materials": named} if named else {}),
    }
    began, computing = time.perf_counter(), 0.0
    for frame, folder in zip(frames, folders, strict=True):
        start = time.perf_counter()
        if checkpoint:
            options["checkpoint"] = Checkpoint(folder / "checkpoint.h5")
        if one_step:
            result = one_step(frame)
        else:
            result = problem.reconstruct(
                frame,
                callback=lambda i, _: log.info("%s", i),
                progress=log.isEnabledFor(logging.INFO),
                **options,
            )
        computing += time.perf_counter() - start
        save_result(result, folder / "result.h5")
        write_report(result, folder, tank=geometry)
        log.info(
            "%s\nWrote figure.png, result.vtu, result.h5 and summary.json to %s", result, folder
        )
        if result.stop_reason == "interrupted":
            raise KeyboardInterrupt
        if result.stop_reason == "solve_failed" and not result.history:
            raise SolveError(f"No step could be taken. {result.settings['failure']}")
    if len(frames) > 1:
        rates = len(frames) / computing, len(frames) / (time.perf_counter() - began)
        log.info(
            "%d frames: %.3g frames per second, or %.3g with files and figures.",
            len(frames),
            *rates,
        )


def _geometry(tank: str, unit: str | None) -> Tank | Domain:
    if Path(tank).suffix.lower() not in READERS:
        if unit is not None:
            raise ValueError("--unit is for a mesh. A tank file is in metres.")
        return from_root(MPI.COMM_WORLD, lambda: read_tank(tank))
    domain = read_mesh(tank, scale={"m": 1.0, "cm": 1e-2, "mm": 1e-3}[unit or "m"])
    if unit is None and domain.extent > 3:
        log.warning(
            "The mesh is %.3g m across. If it is not in metres, give --unit.", domain.extent
        )
    return domain


def _protocol(text: str | None, current: float | None) -> PyEITProtocol | None:
    if text is None:
        if current is not None:
            raise ValueError("--current is for --pyeit. Other formats hold their currents.")
        return None
    words = [word.strip() for word in text.split(",")]
    if len(words) < 2 or not (words[0] + words[1]).isdigit():
        raise ValueError(
            f"--pyeit takes dist_exc,step_meas,parser_meas, as in 1,1,std, not {text!r}."
        )
    return PyEITProtocol(
        dist_exc=int(words[0]),
        step_meas=int(words[1]),
        parser_meas=words[2:] or "std",
        current=1.0 if current is None else current,
    )


_COMMANDS: Mapping[str, Callable[..., None]] = {"example": example, "inspect": inspect, "eit": eit}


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
            warnings.simplefilter("always", DataWarning)
            warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
            yield
    finally:
        log.handlers = handlers
        log.setLevel(level)
