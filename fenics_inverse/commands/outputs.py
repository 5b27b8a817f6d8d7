"""What every reconstruction leaves in its folder."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..algebra.arrays import global_any
from ..interruption import uninterrupted
from ..inversion.result import Result, communicator
from ..io.results.report import earlier_files
from ..solvers.solver import SolveError
from ..writing import check_free, writable_folder

log = logging.getLogger("fenics_inverse")


def recorded(**inputs: Any) -> dict[str, Any]:
    """The summary's entry for what the command was given."""
    given = {name: v for name, v in inputs.items() if v is not None and v is not False and v != []}
    return {"inputs": {name: str(v) if isinstance(v, Path) else v for name, v in given.items()}}


def prepare(out: Path, folders: Sequence[Path], series: bool, checkpoint: bool) -> None:
    """Refuse now the folders that cannot be written, and name what other runs will leave."""
    names = ["figure.png", "result.vtu", "result.h5", "summary.json"]
    names += ["series.xdmf", "series.h5"] if series else []
    for folder in folders:
        check_free(writable_folder(folder), names, earlier_files(folder))
    summaries = [out / "summary.json", *out.glob("*/summary.json")]
    left = [path for path in summaries if path.parent not in folders and earlier_files(path.parent)]
    left += [path for folder in folders for path in folder.glob("checkpoint.h5") if not checkpoint]
    if left:
        log.warning("The files of other runs stay: see %s.", ", ".join(map(str, left)))


@uninterrupted()
def finish(result: Result, folder: Path, report: Callable[..., Any], shown: object = None) -> None:
    """Save a result with its report, and end the command if the run failed."""
    for name, field in result.fields.items():
        if global_any(communicator(result), ~np.isfinite(field.x.array)):
            raise SolveError(f"The {name} is not finite, so no image is written.")
    files = ", ".join(report(save=True)["output_files"])
    log.info("%s\nWrote %s to %s", shown or result, files, folder)
    if result.stop_reason == "interrupted":
        raise KeyboardInterrupt
    if result.stop_reason == "solve_failed" and not result.history:
        raise SolveError(f"No step could be taken. {result.settings['failure']}")
