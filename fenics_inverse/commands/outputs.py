"""What every reconstruction leaves in its folder."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..algebra.arrays import global_any
from ..interruption import uninterrupted
from ..inversion.result import Result, communicator
from ..io.results.saving import save_result
from ..solvers.solver import SolveError

log = logging.getLogger("fenics_inverse")


def recorded(**inputs: Any) -> dict[str, Any]:
    """The summary's entry for what the command was given."""
    given = {name: v for name, v in inputs.items() if v is not None and v is not False and v != []}
    return {"inputs": {name: str(v) if isinstance(v, Path) else v for name, v in given.items()}}


@uninterrupted()
def finish(
    result: Result, folder: Path, report: Callable[[], object], shown: object = None
) -> None:
    """Save a result with its report, and end the command if the run failed."""
    for name, field in result.fields.items():
        if global_any(communicator(result), ~np.isfinite(field.x.array)):
            raise SolveError(f"The {name} is not finite, so no image is written.")
    save_result(result, folder / "result.h5")
    report()
    files = "figure.png, result.vtu, result.h5 and summary.json"
    log.info("%s\nWrote %s to %s", shown or result, files, folder)
    if result.stop_reason == "interrupted":
        raise KeyboardInterrupt
    if result.stop_reason == "solve_failed" and not result.history:
        raise SolveError(f"No step could be taken. {result.settings['failure']}")
