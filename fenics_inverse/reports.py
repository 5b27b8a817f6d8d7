"""The output folders of a recording and of a survey."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .algebra.arrays import Array
from .eit.moving.series import ImageSeries
from .eit.survey.drawing import draw_survey
from .eit.survey.problem import ERT
from .eit.tank.drawing import tank_overlay
from .eit.tank.shape import Tank
from .geometry.domain import Domain
from .geometry.gather import Grid, gather
from .geometry.spaces import degree_of, new_function, numbering_of
from .inversion.constants import SLACK
from .inversion.result import Result
from .io.results.report import Writers, write_folder
from .io.results.series_writer import write_series
from .pictures import plot
from .plotting.series import draw_summary, write_animation
from .writing import PathLike

__all__: list[str] = []


def write_series_report(
    series: ImageSeries,
    folder: PathLike,
    *,
    tank: Tank | Domain | None = None,
    animation: bool = True,
    extra: Mapping[str, Any] | None = None,
    save: bool = False,
) -> dict[str, Any]:
    """Write series.xdmf, animation.gif and figure.png. All ranks must call it.

    result.vtu has the frame of the largest change. summary.json has the median misfit, and lists
    the "frames". The animation is for 2D.

    Args:
        series: The images.
        folder: Where to write. It is created if need be.
        tank: A tank or its mesh, whose electrodes are drawn.
        animation: Whether to write that.
        extra: More entries for the summary.
        save: Whether to add result.h5, with the frame of the largest change.

    Returns:
        The summary.

    Example:
        >>> from pathlib import Path
        >>> import fenics_inverse as fi
        >>> problem = fi.EIT(fi.read_tank("kit4"), fi.EITData.pairs(16), size=0.02)
        >>> noise = fi.Noise(relative=0.001)
        >>> frames = fi.Recording(
        ...     [problem.simulate(sigma, 0.005, noise=noise) for sigma in (0.02, 0.021)]
        ... )
        >>> series = problem.reconstruct_series(frames, reference=frames[0], linear=True)
        >>> summary = fi.write_series_report(series, "out", animation=False)
        >>> sorted(path.name for path in Path("out").glob("series.*"))
        ['series.h5', 'series.xdmf']
    """
    result, names = series.largest, ("numbers", "times", "signal", "misfits", "spoilt", "reference")
    frames = {name: getattr(series, name) for name in names}
    frames["largest"] = series.numbers[series.largest_at]
    misfit = float(np.median(series.misfits))
    overall = {"misfit": misfit, "seconds": series.seconds, "frames": frames}
    overall["converged"] = misfit <= SLACK and result.stop_reason != "interrupted"
    gathered, overlay = _gathered(series), None if tank is None else tank_overlay(tank)
    is_flat = result["conductivity"].function_space.mesh.geometry.dim == 2
    solid = None if is_flat else plot(result, tank=tank, show=False)
    if gathered is None:  # rank 0 has all that follows
        return write_folder(result, result.fields, folder, {}, overall, extra, save)
    (grid, values), is_timed, at = gathered, series.times is not None, series.largest_at
    times = series.numbers if series.times is None else series.times
    changes = 100 * (values / series.reference - 1)

    def draw(path: Path) -> None:
        signal, axis = 100 * series.signal, "time [s]" if is_timed else "frame"
        figure = solid or draw_summary(grid, changes[at], times, signal, at, axis, overlay)
        figure.suptitle(f"{len(series)} frames. Frame {series.numbers[at]} has changed most.")
        figure.savefig(path)

    writers: Writers = {"figure.png": draw}
    writers["series.xdmf"] = partial(write_series, grid, "conductivity", values, times)
    if animation and is_flat and len(series) > 1:
        captions = [f"{t:.1f} s" if is_timed else f"frame {t}" for t in times]
        interval = np.diff(times).mean() if is_timed else 0.08
        writers["animation.gif"] = partial(write_animation, grid, changes, captions, interval)
    return write_folder(result, result.fields, folder, writers, overall, extra, save)


def write_survey_report(
    problem: ERT,
    result: Result,
    folder: PathLike,
    *,
    extra: Mapping[str, Any] | None = None,
    save: bool = False,
) -> dict[str, Any]:
    """Write result.vtu, with the resistivity and the coverage, summary.json and figure.png.

    All ranks must call it. The options and the summary that it returns are as for `write_report`.

    Example:
        >>> import fenics_inverse as fi
        >>> wenner = [(a, a + 3, a + 1, a + 2) for a in range(1, 6)]
        >>> layout = fi.Survey([(2.0 * k, 0.0) for k in range(8)], wenner)
        >>> problem = fi.ERT(layout)
        >>> result = problem.reconstruct(problem.simulate(100.0, error=0.01))
        >>> fi.write_survey_report(problem, result, "out")["converged"]
        True
    """
    fields = {"resistivity": result["resistivity"], "coverage": problem.coverage(result)}
    errors = result.settings.get("findings", {}).get("error_model")
    grid, fit = gather(fields), {"chi_squared": result.misfit**2, "error_model": errors}

    def draw(path: Path) -> None:
        assert grid is not None
        cells = grid.points[grid.cells, :2]
        values, coverage = grid.cell_data["resistivity"], grid.cell_data["coverage"]
        figure = draw_survey(problem.survey, result, cells, values, coverage, problem.is_closed)
        figure.savefig(path)

    writers: Writers = {"figure.png": draw} if grid else {}
    return write_folder(result, fields, folder, writers, fit, extra, save)


def _gathered(series: ImageSeries) -> tuple[Grid, Array] | None:
    """On rank 0: the mesh, and each frame's values at its points or in its cells."""
    space = series.largest["conductivity"].function_space
    element, is_curved = space.ufl_element(), space.mesh.geometry.cmaps[0].degree > 1
    if is_curved or degree_of(element) > (0 if element.discontinuous else 1):
        grids = [gather({"values": series[k]}) for k in range(len(series))]
        if not (whole := [grid.straightened() for grid in grids if grid]):
            return None
        return whole[0], np.array([grid.data["values"] for grid in whole], np.float32)
    # Gathering the unknowns' numbers once says where every frame's values go.
    numbering, numbers = numbering_of(space), new_function(space)
    numbers.x.array[:] = numbering.index
    grid = gather({"numbers": numbers})
    parts = numbering.comm.gather(series.values[:, : numbering.owned])
    if grid is None or parts is None:
        return None
    return grid, np.hstack(parts)[:, np.rint(grid.data["numbers"]).astype(int)]
