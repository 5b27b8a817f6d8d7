"""Figures that work in a notebook, on a desktop and with no screen."""

import logging
import os
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ..writing import PathLike, replacing

log = logging.getLogger("fenics_inverse")

type Target = PathLike | None


def new_figure(width: float, height: float, path: Target, show: bool | None) -> Figure:
    """A figure of this size in inches. Only one that will be shown involves pyplot."""
    options = {"figsize": (width, height), "dpi": 110, "layout": "constrained"}
    if not _shown(path, show):
        return Figure(**options)
    from matplotlib import pyplot

    return pyplot.figure(**options)


def finish(figure: Figure, path: Target, show: bool | None) -> Figure:
    if path is not None:
        save_figure(figure, path)
    if _shown(path, show):
        from matplotlib import pyplot

        if pyplot.get_backend().lower() == "agg":
            log.warning("There is no screen to show the figure on. Pass path=... to save it.")
        else:
            pyplot.show()
            figure._ipython_display_ = lambda: None  # or a notebook would show it twice
        if not pyplot.isinteractive():
            pyplot.close(figure)
    return figure


def save_figure(figure: Any, path: PathLike) -> None:
    if not isinstance(path, str | os.PathLike):  # an open file
        figure.savefig(path)
        return
    suffix = "" if Path(path).suffix else f".{figure.canvas.get_default_filetype()}"
    with replacing(os.fspath(path) + suffix) as scratch:
        figure.savefig(scratch)


def literal(label: object) -> str:
    """Any label as text that Matplotlib can draw, and will not read as a formula."""
    return str(label).encode(errors="replace").decode().replace("$", r"\$")


def _shown(path: Target, show: bool | None) -> bool:
    return path is None if show is None else show
