"""A progress bar for long runs, where someone is watching."""

import sys
from typing import Any

from tqdm import tqdm

_PATIENCE = 2.0  # seconds
ITERATIONS = "{desc} {bar} iteration {n} of at most {total}{postfix}"


def progress_bar(title: str, total: int, wanted: bool, **options: Any) -> tqdm:
    """It appears once a run has taken a while, and leaves nothing behind."""
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    is_off = not (wanted and (in_notebook or (sys.stderr is not None and sys.stderr.isatty())))
    return tqdm(desc=title, total=total, disable=is_off, delay=_PATIENCE, leave=False, **options)
