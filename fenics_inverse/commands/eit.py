"""`eit`: the conductivity in a tank or a chest, for frames in files of their own or for a recording."""

import functools
import logging
import time
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..algebra.parallel import on_root
from ..eit.data import EITData
from ..eit.materials import named_materials
from ..eit.problem import EIT
from ..eit.recording import Recording
from ..io.results.saving import Checkpoint
from ..materials.find_objects import find_objects
from ..pictures import write_report
from ..reports import write_series_report
from ..uncertainty.laplace import laplace
from .inputs import PRIORS, FrameReader, protocol_of, read_geometry, split_source
from .outputs import finish, prepare, recorded

log = logging.getLogger("fenics_inverse")

_BELT = 0.003  # m


@dataclass(frozen=True, kw_only=True)
class Request:
    """The command's arguments. `cli` describes them."""

    data: list[Path]
    tank: str
    out: Path
    variable: str | None
    frames: slice | None
    reference: str | None
    linear: bool
    materials: str | None
    uncertainty: bool
    misplacement: float | None
    exclude: list[int]
    unit: str | None
    height: float | None
    checkpoint: bool
    correct: bool
    no_animation: bool
    noise: float | None
    prior: str | None
    size: float | None
    pyeit: str | None
    current: float | None

    def __post_init__(self) -> None:
        if self.linear and (self.prior or self.checkpoint or self.correct):
            raise ValueError("--linear has no use for --prior, --checkpoint or --correct.")
        if self.correct and self.checkpoint:
            raise ValueError("--correct makes several runs, so it does not go with --checkpoint.")
        if self.linear and self.uncertainty:
            raise ValueError("--uncertainty is for the full reconstruction, not for --linear.")
        if self.materials is not None and (self.linear or self.uncertainty or self.checkpoint):
            raise ValueError(
                "--materials does not go with --linear, --uncertainty or --checkpoint."
            )

    @property
    def misplaced(self) -> float | None:
        """A belt moves with each breath."""
        usual = _BELT if self.tank.lower() == "chest" else None
        return usual if self.misplacement is None else self.misplacement or None

    def options(self) -> dict[str, Any]:
        """Those of a full reconstruction."""
        options: dict[str, Any] = {"noise": self.noise, "prior": PRIORS[self.prior or "tv"]()}
        options["correct"] = self.correct
        if self.materials is not None:
            options["method"] = find_objects
            options["materials"] = named_materials(self.materials.split(","))
        return options | ({"method": laplace} if self.uncertainty else {})

    def inputs(self, source: Path) -> dict[str, Any]:
        given = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "out"}
        frames = self.frames and [self.frames.start, self.frames.stop, self.frames.step]
        return recorded(**given | {"data": source, "frames": frames})


def eit(**arguments: Any) -> None:
    request = Request(**arguments)
    folders, options = _folders(request), request.options()
    geometry = read_geometry(request.tank, request.unit)
    read = FrameReader(geometry, protocol_of(request.pyeit, request.current), request.exclude)
    recordings = [read(source, request.variable) for source in request.data]
    references: dict[object, EITData | None] = {}
    for source, frames in zip(request.data, recordings, strict=True):
        _check(request, source, frames)
        word = request.reference or ("mean" if len(frames) > 1 else None)
        references[source] = None if word is None else read.reference(word, source, frames)
    is_series = max(map(len, recordings)) > 1
    on_root(MPI.COMM_WORLD, lambda: prepare(request.out, folders, is_series, request.checkpoint))
    problem = EIT(
        geometry,
        first := recordings[0].mean(),
        size=request.size,
        height=request.height,
        element=("DG", 0) if request.materials else ("P", 1),
        misplacement=request.misplaced,
    )
    log.info("%s\n%s", recordings[0] if len(recordings[0]) > 1 else first, problem.domain)
    like = recordings[-1][0]
    linear = functools.cache(
        lambda water: problem.difference_imaging(water, noise=request.noise, like=like)
    )
    began, computing = time.perf_counter(), 0.0
    for source, frames, folder in zip(request.data, recordings, folders, strict=True):
        start, water, extra = time.perf_counter(), references[source], request.inputs(source)
        if len(frames) > 1:
            chosen = frames[request.frames or slice(None)]
            how = {"linear": True, "noise": request.noise} if request.linear else options
            series = problem.reconstruct_series(chosen, reference=water, **how)
            looks: dict[str, Any] = {"tank": problem.tank, "animation": not request.no_animation}
            report = functools.partial(write_series_report, series, folder, extra=extra, **looks)
            finish(series.largest, folder, report, series)
            log.info("All the frames are in series.xdmf, for ParaView.")
            continue
        if request.linear:
            result = linear(water)(frames[0])
        else:
            if request.checkpoint:
                options["checkpoint"] = Checkpoint(folder / "checkpoint.h5")
            result = problem.reconstruct(
                frames[0],
                reference=water,
                callback=lambda iteration, _: log.info("%s", iteration),
                progress=log.isEnabledFor(logging.INFO),
                check=None if folder == folders[0] else False,
                **options,
            )
        computing += time.perf_counter() - start
        drawn = problem.moved_tank(result) if request.misplaced else geometry
        report = functools.partial(write_report, result, folder, tank=drawn, extra=extra)
        finish(result, folder, report)
    if len(folders) > 1 and computing:
        rates = len(folders) / computing, len(folders) / (time.perf_counter() - began)
        text = "%d frames: %.3g frames per second, or %.3g with files and figures."
        log.info(text, len(folders), *rates)


def _check(request: Request, source: Path, frames: Recording) -> None:
    if len(frames) > 1 and (request.checkpoint or request.uncertainty):
        raise ValueError(
            f"{source} is a recording, and --checkpoint and --uncertainty are for one frame."
        )
    if len(frames) == 1 and request.frames:
        raise ValueError(f"--frames is for a recording, and {source} holds one frame.")
    if len(frames) == 1 and request.linear and request.reference is None:
        raise ValueError("--linear needs --reference, unless the data are a recording.")


def _folders(request: Request) -> list[Path]:
    names = [split_source(source, None) for source in request.data]
    if len(names) == 1:
        return [request.out]
    folders = [request.out / (variable or path.stem) for path, variable in names]
    if len(set(folders)) < len(folders):
        raise ValueError(
            "Two frames have the same name, so one's output would replace the other's."
        )
    return folders
