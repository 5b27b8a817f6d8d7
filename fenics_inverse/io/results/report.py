"""The output folder of a run."""

import json
import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from ...algebra.parallel import on_all, on_root
from ...geometry.gather import gather, local_grid
from ...inversion.result import Result, communicator
from ..files import PathLike, replacing, writable_folder
from .vtu_writer import write_pvtu, write_vtu

SUMMARY_FORMAT = 1
_MOST_GATHERED_NODES = 1_000_000


def write_numbers(
    result: Result,
    fields: Mapping[str, fem.Function],
    folder: PathLike,
    extra: Mapping[str, Any] | None,
    parallel: bool | None,
) -> dict[str, Any]:
    """Write the fields and summary.json, and return that summary. See `write_report`."""
    comm = communicator(result)
    on_root(comm, lambda: writable_folder(folder))
    summary = _plain(_summary(result) | dict(extra or {}))
    groups = _by_mesh(fields)
    if parallel is None:
        sizes = [
            field.function_space.mesh.topology.index_map(0).size_global for field in fields.values()
        ]
        parallel = comm.size > 1 and max(sizes, default=0) > _MOST_GATHERED_NODES
    with ExitStack() as files:  # nothing is replaced until everything is written

        def scratch(name: str) -> Path:
            return files.enter_context(replacing(Path(folder, name)))

        text = json.dumps(summary, indent=2, allow_nan=False) + "\n"
        on_root(comm, lambda: scratch("summary.json").write_text(text))
        for stem, group in groups.items():
            _write_fields(comm, group, stem, scratch, parallel)
        on_all(comm, files.close)
    return summary


def _write_fields(
    comm: MPI.Comm,
    fields: Mapping[str, fem.Function],
    stem: str,
    scratch: Callable[[str], Path],
    parallel: bool,
) -> None:
    grid: Any = local_grid(fields) if parallel else gather(fields)
    if parallel:
        pieces = [f"{stem}_rank{rank}.vtu" for rank in range(comm.size)]
        on_root(comm, lambda: write_pvtu(grid, pieces, scratch(f"{stem}.pvtu")))
        on_all(comm, lambda: write_vtu(grid, scratch(pieces[comm.rank])))
    else:
        on_root(comm, lambda: write_vtu(grid, scratch(f"{stem}.vtu")))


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


def _by_mesh(fields: Mapping[str, fem.Function]) -> dict[str, dict[str, fem.Function]]:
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
