"""Figures that work in a notebook, on a desktop and with no screen."""

import logging
import os

from matplotlib.figure import Figure

log = logging.getLogger("fenics_inverse")

type Target = str | os.PathLike[str] | None


def new_figure(width: float, height: float, path: Target, show: bool | None) -> Figure:
    """A figure of this size in inches. Only one that will be shown involves pyplot."""
    options = {"figsize": (width, height), "dpi": 110, "layout": "constrained"}
    if not _shown(path, show):
        return Figure(**options)
    from matplotlib import pyplot

    return pyplot.figure(**options)


def finish(figure: Figure, path: Target, show: bool | None) -> Figure:
    if path is not None:
        figure.savefig(path)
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


def literal(text: str) -> str:
    """Text that Matplotlib will not read as a formula."""
    return text.replace("$", r"\$")


def _shown(path: Target, show: bool | None) -> bool:
    return path is None if show is None else show
