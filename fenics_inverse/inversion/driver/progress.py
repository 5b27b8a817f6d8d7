"""A progress bar for long runs, where someone is watching."""

import sys
import threading
from typing import Any

from tqdm import tqdm

_PATIENCE = 2.0  # seconds
ITERATIONS = "{desc} {bar} iteration {n} of at most {total}{postfix}"


class Progress(tqdm):
    """It appears once a run has taken a while, and leaves nothing behind."""

    monitor_interval, _lock = 0, threading.RLock()  # tqdm would start a thread and multiprocessing

    def __init__(self, title: str, total: int, wanted: bool, **style: Any) -> None:
        in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
        on = wanted and (in_notebook or (sys.stderr is not None and sys.stderr.isatty()))
        super().__init__(None, title, total, leave=False, disable=not on, delay=_PATIENCE, **style)

    def clear(self, nolock: bool = False) -> None:
        if self.format_dict["elapsed"] > _PATIENCE:
            super().clear(nolock)
