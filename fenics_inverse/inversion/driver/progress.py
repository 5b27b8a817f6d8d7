"""A progress bar for long runs, where someone is watching."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..result import Iteration

_PATIENCE = 2.0  # seconds


class Progress:
    """It appears once a run has taken a while, and leaves nothing behind."""

    def __init__(self, title: str, total: int, wanted: bool) -> None:
        in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
        self._wanted = wanted and (in_notebook or (sys.stderr is not None and sys.stderr.isatty()))
        self._title, self._total = title, total
        self._bar: Any = None

    @contextmanager
    def advancing(self, iteration: Iteration) -> Iterator[None]:
        """Clear the bar while a callback may print, and then draw it for this iteration."""
        if self._bar is not None:
            self._bar.clear()
        yield
        if not self._wanted or iteration.seconds < _PATIENCE:
            return
        if self._bar is None:
            from tqdm import tqdm

            style = "{desc} {bar} iteration {n} of at most {total}{postfix}"
            self._bar = tqdm(desc=self._title, total=self._total, bar_format=style, leave=False)
        self._bar.n, self._bar.total = iteration.number, max(self._total, iteration.number)
        self._bar.set_postfix_str(f"misfit {iteration.misfit:.3g}, {iteration.seconds:.0f} s")

    def reach(self, count: int) -> None:
        """For a run whose length is known."""
        if self._wanted and self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(
                desc=self._title, total=self._total, initial=count, delay=_PATIENCE, leave=False
            )
        if self._bar is not None:
            self._bar.update(min(count, self._total) - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
