"""The output folder of a run."""

import json
import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem

from ..algebra.parallel import on_root
from ..geometry.gather import gather
from ..geometry.transfer import Value
from ..inversion.accuracy import flat_error, relative_error, with_truth
from ..inversion.result import Result, communicator
from ..plotting.fields import plot
from .files import PathLike, replacing, writable_folder
from .vtu import write_vtu

SUMMARY_FORMAT = 1


def write_report(
    result: Result,
    folder: PathLike,
    *,
    truth: Mapping[str, Value] | None = None,
    extra: Mapping[str, Any] | None = None,
    **plot_options: Any,
) -> dict[str, Any]:
    """Write result.vtu, summary.json and figure.png. All ranks must call it.

    Args:
        result: The reconstruction.
        folder: Where to write. It is created if need be.
        truth: For a simulation, the true fields by name. Each is stored as `true_<name>`.
        extra: More entries for the summary.
        plot_options: Passed on to `plot`.

    Returns:
        The summary.
    """
    fields = with_truth(result.fields, truth)
    comm = communicator(result)
    on_root(comm, lambda: writable_folder(folder))
    summary = _plain(_summary(result, fields) | dict(extra or {}))
    grids = {name: gather(group) for name, group in _by_mesh(fields).items()}

    def write_numbers() -> None:
        with ExitStack() as files:  # nothing is replaced until everything is written
            text = json.dumps(summary, indent=2, allow_nan=False)
            files.enter_context(replacing(Path(folder, "summary.json"))).write_text(text + "\n")
            for name, grid in grids.items():
                assert grid is not None
                write_vtu(grid, files.enter_context(replacing(Path(folder, f"{name}.vtu"))))

    on_root(comm, write_numbers)
    if fields:
        true_fields = {name: fields[f"true_{name}"] for name in truth or {} if name in fields}
        figure = plot(result, truth=true_fields or None, show=False, **plot_options)
        on_root(comm, lambda: _save(figure, Path(folder, "figure.png")))
    return summary


def _save(figure: Any, path: Path) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch)


def _summary(result: Result, fields: Mapping[str, fem.Function]) -> dict[str, Any]:
    summary = {
        "format": SUMMARY_FORMAT,
        "converged": result.converged,
        "stop_reason": result.stop_reason,
        "misfit": result.misfit,
        "inner_iterations": result.inner_iterations,
        "seconds": result.seconds,
    }
    if truths := {name: fields[f"true_{name}"] for name in fields if f"true_{name}" in fields}:
        summary["relative_error"] = {n: relative_error(fields[n], t) for n, t in truths.items()}
        summary["flat_error"] = {name: flat_error(truth) for name, truth in truths.items()}
    history = [asdict(iteration) for iteration in result.history]
    return summary | {
        "values": {name: v for name, v in result.values.items() if name not in fields},
        "units": result.units,
        "settings": result.settings,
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
