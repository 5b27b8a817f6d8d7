"""The output folder of a run."""

import json
import math
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ...algebra.parallel import from_root, on_all, on_root
from ...geometry.gather import gather, local_grid
from ...inversion.result import Result, communicator
from ...writing import PathLike, replacing, replacing_files
from ..files import FileError
from .saving import contents_of, save_result
from .vtu_writer import write_pvtu, write_vtu

type Fields = Mapping[str, fem.Function]
type Writers = dict[str, Callable[[Path], object]]

SUMMARY_FORMAT = 1
_MOST_GATHERED_NODES = 1_000_000
# The names that a run may write beside result.h5, and what such a file of ours has near its start.
_MARKS = {
    r"summary\.json": b"",
    r"figure\.png": b"Matplotlib",
    r"result(_\d+)?(_rank\d+)?\.p?vtu": b"<VTKFile",
    r"series\.xdmf": b"series.h5:/",
    r"series\.h5": b"conductivity",
    r"animation\.gif": b"\x05\x30\x61",  # the first colour of its palette
}


def write_folder(
    result: Result,
    fields: Fields,
    folder: PathLike,
    writers: Writers,
    findings: Mapping[str, Any],
    extra: Mapping[str, Any] | None,
    save: bool,
    parallel: bool | None = False,
) -> dict[str, Any]:
    """Replace a folder's earlier run, and return the summary. See `write_report`.

    The writers are this rank's, by their files' names. The findings are our entries of the summary.
    """
    comm, folder = communicator(result), Path(folder)
    if parallel is None:
        nodes = (f.function_space.mesh.topology.index_map(0).size_global for f in fields.values())
        parallel = comm.size > 1 and max(nodes, default=0) > _MOST_GATHERED_NODES
    for stem, group in _by_mesh(fields).items():
        writers = _field_writers(comm, group, stem, parallel) | writers
    earlier = partial(earlier_files, folder, None if save else result)
    with replacing_files(comm, folder, earlier) as scratch:
        if save:
            save_result(result, scratch / "result.h5")
        on_all(comm, lambda: _write(scratch, writers))
        names = from_root(comm, lambda: sorted([*os.listdir(scratch), "summary.json"]))
        summary = _summary(result) | dict(findings) | {"output_files": names}
        summary = _plain(with_added(summary, extra or {}))
        text = json.dumps(summary, indent=2, allow_nan=False) + "\n"
        on_root(comm, lambda: _write(scratch, {"summary.json": lambda to: to.write_text(text)}))
    return summary


def with_added[T](first: Mapping[str, T], added: Mapping[str, T]) -> dict[str, T]:
    """Both mappings. An added name that is taken gets an underscore at its end."""
    both = dict(first)
    for name, value in added.items():
        while name in both:
            name += "_"
        both[name] = value
    return both


def earlier_files(folder: Path, unsaved: Result | None = None) -> list[str]:
    """The files that a summary of ours lists, unless others have taken their places.

    A result.h5 that holds the result `unsaved` is left out, since that is no earlier run.
    """
    try:
        summary = json.loads((folder / "summary.json").read_bytes())
        summary["versions"]["fenics_inverse"]
    except (OSError, ValueError, LookupError, TypeError):
        return []
    if (names := summary.get("output_files")) is None:  # an older one, with no list
        names = os.listdir(folder)
        if len(summary["units"]) - len(summary["values"]) < 2:  # one field has one mesh
            names = [name for name in names if not re.match(r"result_\d", name)]
        if unsaved is not None and "inputs" not in summary:  # only the command saved it unasked
            names = [name for name in names if name != "result.h5"]
    return [name for name in names if _is_ours(folder / name, unsaved)]


def _is_ours(path: Path, unsaved: Result | None) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    if path.name == "result.h5":
        with suppress(FileError):
            return contents_of(path)["seconds"] != (unsaved and unsaved.seconds)
    for pattern, mark in _MARKS.items():
        if re.fullmatch(pattern, path.name):
            with path.open("rb") as file:
                return mark in file.read(4096)
    return False


def _write(folder: Path, writers: Writers) -> None:
    for name, write in writers.items():
        with replacing(folder / name) as scratch:
            write(scratch)


def _field_writers(comm: MPI.Comm, fields: Fields, stem: str, parallel: bool) -> Writers:
    if not parallel:
        return {f"{stem}.vtu": partial(write_vtu, whole)} if (whole := gather(fields)) else {}
    grid, pieces = local_grid(fields), [f"{stem}_rank{rank}.vtu" for rank in range(comm.size)]
    index: Writers = {} if comm.rank else {f"{stem}.pvtu": partial(write_pvtu, grid, pieces)}
    return index | {pieces[comm.rank]: partial(write_vtu, grid)}


def _summary(result: Result) -> dict[str, Any]:
    fields = result.fields
    summary = {
        "format": SUMMARY_FORMAT,
        "converged": result.converged,
        "stop_reason": result.stop_reason,
        "misfit": result.misfit,
        "noise_level": result.noise_level,
        "inner_iterations": result.inner_iterations,
        "seconds": result.seconds,
    }
    if misfits := result.settings.get("findings", {}).get("misfits"):
        summary["misfits"] = misfits
    if result.uncertainty:
        short = {n: d for n, d in result.uncertainty["deviations"].items() if n not in fields}
        summary["uncertainty"] = {"kind": result.uncertainty["kind"], "deviations": short}
    if result.segmentation:
        summary |= {"objects": list(map(asdict, result.objects)), "materials": result.materials}
    history = [asdict(iteration) for iteration in result.history]
    return summary | {
        "values": {name: v for name, v in result.values.items() if name not in fields},
        "units": result.units,
        "settings": result.settings,
        "versions": result.versions,
        "history": [{k: v for k, v in entry.items() if k != "residuals"} for entry in history],
    }


def _by_mesh(fields: Fields) -> dict[str, dict[str, fem.Function]]:
    """The fields for "result", and for "result_2" and so on if some live on other meshes."""
    groups: dict[int, dict[str, fem.Function]] = {}
    for name, field in fields.items():
        groups.setdefault(id(field.function_space.mesh), {})[name] = field
    return {f"result_{n}" if n > 1 else "result": g for n, g in enumerate(groups.values(), 1)}


def _plain(value: Any) -> Any:
    """What JSON can hold. Numbers that are not finite become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
