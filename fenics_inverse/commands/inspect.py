"""`inspect`: what a file holds, and what looks wrong."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..algebra.parallel import from_root, on_root
from ..eit.description import Facts, describe, describe_recording, describe_survey, describe_tank
from ..eit.formats.frames import read_eit_frames
from ..eit.formats.matrices import frame_variables
from ..eit.formats.measurements import holds_patterns, read_eit_data
from ..eit.formats.pyeit import PyEITProtocol
from ..eit.formats.surveys import is_survey
from ..eit.formats.tank_file import read_tank
from ..eit.survey.data import Surface
from ..eit.survey.drawing import draw_ground
from ..eit.survey.ground import Ground
from ..eit.survey.reading import read_survey
from ..eit.tank.shape import KNOWN_TANKS
from ..io.files import MOST_MESH_BYTES, blaming, existing_file, file_error, read_lines
from ..io.hdf5 import reading
from ..io.meshes.reading import READERS, read_mesh
from ..io.results.saving import load_result
from ..writing import replacing
from .inputs import protocol_of, split_source

_BINARY = (".mat", ".npz", ".npy", ".get", ".raw", ".eit", ".xls", ".xlsx", ".ods")


def inspect(
    data: Path, variable: str | None, pyeit: str | None, current: float | None, **survey: Any
) -> None:
    comm, (path, variable) = MPI.COMM_WORLD, split_source(data, variable)
    protocol = protocol_of(pyeit, current)
    facts = from_root(comm, lambda: _facts(path, variable, protocol, survey))
    if facts[0][0] != "survey" and any(value is not None for value in survey.values()):
        raise file_error(path, "--surface and --figure are for resistivity surveys.")
    on_root(comm, lambda: print("\n".join(f"{name + ':':12}{text}" for name, text in facts)))


def _facts(
    path: Path, variable: str | None, protocol: PyEITProtocol | None, survey: dict[str, Any]
) -> Facts:
    path = path / "summary.json" if (path / "summary.json").is_file() else path
    suffix = path.suffix.lower()
    if suffix == ".toml" or (str(path) in KNOWN_TANKS and not path.exists()):
        return describe_tank(read_tank(str(path)))
    with existing_file(path, 8 * MOST_MESH_BYTES).open("rb") as file:
        start = file.read(8)
    if suffix in READERS:
        return _mesh(path)
    if start.startswith(b"\x89HDF") and suffix != ".mat":
        return _result(path)
    if suffix == ".json":
        return _summary(path)
    if start.startswith((b"\x89PNG", b"GIF8", b"\xff\xd8")):
        raise file_error(path, "this is a picture.")
    is_bare = suffix in (".mat", ".npz") and variable is None and not holds_patterns(path)
    if is_bare and len(found := frame_variables(path, protocol)) > 1:
        listing = [
            ("variable", f"{name}, {' × '.join(map(str, a.shape))}") for name, a in found.items()
        ]
        return [*listing, ("next", "name one with --variable")]
    is_binary = suffix in _BINARY or start.startswith((b"PK", b"MATLAB"))
    if not is_binary and not protocol and is_survey(path):
        return _survey(path, **survey)
    return describe_recording(read_eit_frames(path, variable=variable, pyeit=protocol))


def _survey(path: Path, surface: Surface, figure: Path | None) -> Facts:
    """Around a closed body it may serve as a tank's data too."""
    facts, ground = describe_survey(survey := read_survey(path, surface=surface)), None
    with suppress(ValueError):  # the facts hold any question about the ground
        if (ground := Ground.of(survey)).is_closed:
            facts += [f for f in describe(read_eit_data(path)) if f[0] in ("noise", "warning")]
    if figure is None:
        return [*facts, ("next", "see the ground with --figure ground.png")]
    with replacing(figure) as scratch:
        draw_ground(survey, ground).savefig(scratch)
    return [*facts, ("figure", str(figure))]


def _mesh(path: Path) -> Facts:
    if path.suffix.lower() == ".xdmf" and path.stem == "series":
        return [("kind", "the images of a recording, for ParaView")]
    domain = read_mesh(path, comm=MPI.COMM_SELF)
    if path.name == "result.vtu":
        return [("kind", "the fields of a run, for ParaView"), ("mesh", str(domain))]
    names = [*domain.facet_names, *domain.cell_names]
    electrodes = sum(name.lower().startswith("electrode") for name in domain.facet_names)
    return [
        ("mesh", f"{domain}, {domain.extent:.3g} across"),
        ("groups", ", ".join(names[:40]) or "none have names"),
        ("electrodes", str(electrodes)),
    ]


def _result(path: Path) -> Facts:
    with blaming(path), reading(path) as file:
        names = list(file)
    if "fenics_inverse_result" not in names:
        held = ", ".join(names[:10])
        return [("kind", f"an HDF5 file with {held}. If it has an .xdmf file, inspect that.")]
    result = load_result(path, comm=MPI.COMM_SELF)
    fields = [
        ("field", f"{name}, with {f.x.array.size} values") for name, f in result.fields.items()
    ]
    run = [("run", line.strip()) for line in repr(result).splitlines()]
    return [("kind", "a saved result"), *run, *fields]


def _summary(path: Path) -> Facts:
    with blaming(path, "this is not the summary of a run"):
        summary = json.loads("\n".join(read_lines(path)))
        facts = [(name, str(summary[name])) for name in ("converged", "misfit", "seconds")]
    return [("kind", "the summary of a run"), *facts]
