"""Figures that work in a notebook, on a desktop and with no screen."""

import logging
import os
from collections.abc import Callable

from mpi4py import MPI

from matplotlib import pyplot
from matplotlib.figure import Figure

from ..algebra.parallel import on_root
from ..writing import PathLike, replacing

log = logging.getLogger("fenics_inverse")

type Target = PathLike | None


def drawn(
    comm: MPI.Comm, draw: Callable[[Figure], object], path: Target, show: bool | None
) -> Figure | None:
    """On rank 0, a new figure that is drawn, saved and shown. Pyplot knows only one that is shown."""
    is_shown = path is None if show is None else show

    def make() -> Figure:
        figure = (pyplot.figure if is_shown else Figure)(dpi=110, layout="constrained")
        draw(figure)
        if isinstance(path, str | os.PathLike):
            with replacing(path) as scratch:
                figure.savefig(scratch)
        elif path is not None:  # an open file
            figure.savefig(path)
        if is_shown and pyplot.get_backend().lower() == "agg":
            log.warning("There is no screen to show the figure on. Pass path=... to save it.")
        elif is_shown:
            pyplot.show()
            figure._ipython_display_ = lambda: None  # or a notebook would show it twice
        if is_shown and not pyplot.isinteractive():
            pyplot.close(figure)
        return figure

    return on_root(comm, make)


def literal(label: object) -> str:
    """Any label as text that Matplotlib can draw, and will not read as a formula."""
    return str(label).encode(errors="replace").decode().replace("$", r"\$")
