"""From the words of a command line to tanks, frames and priors."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np

from ..algebra.parallel import from_root
from ..eit.data import EITData
from ..eit.formats.frames import read_eit_frames
from ..eit.formats.pyeit import PyEITProtocol
from ..eit.formats.tank_file import read_tank
from ..eit.moving.dropouts import without_lost_frames
from ..eit.patterns import padded
from ..eit.recording import Recording
from ..eit.tank.electrode_groups import electrode_tags
from ..eit.tank.shape import Tank
from ..geometry.domain import Domain
from ..io.meshes.reading import READERS, read_mesh
from ..priors.prior import Huber, PeronaMalik, Prior, Tikhonov, TotalVariation

log = logging.getLogger("fenics_inverse")

PRIORS: dict[str, Callable[[], Prior]] = {
    "tv": TotalVariation,
    "huber": Huber,
    "perona-malik": PeronaMalik,
    "tikhonov": Tikhonov,
}


def read_geometry(tank: str, unit: str | None) -> Tank | Domain:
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


def protocol_of(text: str | None, current: float | None) -> PyEITProtocol | None:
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


class FrameReader:
    """Reads files for one tank on rank 0, and leaves out some electrodes."""

    def __init__(
        self, tank: Tank | Domain, protocol: PyEITProtocol | None, exclude: Sequence[int]
    ) -> None:
        self._count = len(tank.electrodes if isinstance(tank, Tank) else electrode_tags(tank))
        self._protocol, self._exclude = protocol, exclude
        self._files: dict[str, EITData] = {}

    def __call__(self, source: Path | str, variable: str | None = None) -> Recording:
        """A source is a path, or a path and a variable with a colon between them."""
        path, variable = split_source(source, variable)

        def read() -> Recording:
            frames = read_eit_frames(path, variable=variable, pyeit=self._protocol)
            if len(frames) == 1:
                return Recording([padded(frames[0], self._count).without_electrodes(self._exclude)])
            marks = frames[0].with_voltages(0 * np.nan_to_num(frames.voltages[0]))
            frames.voltages += marks.without_electrodes(self._exclude).voltages
            return frames

        return from_root(MPI.COMM_WORLD, read)

    def reference(self, word: str, source: Path, frames: Recording) -> EITData:
        """A file, "mean", a frame's number, or another variable of the data's file."""
        if split_source(word, None)[0].exists():
            if word not in self._files:  # one object, so that what is made from it is made once
                self._files[word] = self(word).mean()
            return self._files[word]
        if word == "mean" or word.lstrip("-").isdecimal():
            if len(frames) == 1:
                raise ValueError(
                    f"--reference {word} is for a recording, and {source} holds one frame."
                )
            if word != "mean" and not -len(frames) <= int(word) < len(frames):
                raise ValueError(f"There is no frame {word}: they are 0 to {len(frames) - 1}.")
            return without_lost_frames(frames)[0].mean() if word == "mean" else frames[int(word)]
        path = split_source(source, None)[0]
        if word.isidentifier() and path.suffix.lower() in (".mat", ".npz"):
            return self(path, word).mean()
        return self(word).mean()


def split_source(source: Path | str, variable: str | None) -> tuple[Path, str | None]:
    path, colon, name = str(source).rpartition(":")
    if colon and name.isidentifier() and not Path(source).exists():
        return Path(path), name
    return Path(source), variable
