"""A survey's section, and its data beside their fit."""

from typing import Any

import numpy as np
from matplotlib import colormaps, colors, ticker
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ... import Result
from ...toolkit import Array
from .data import Survey
from .ground import Ground, is_steep


def draw_survey(
    survey: Survey, result: Result, cells: Array, values: Array, coverage: Array, is_closed: bool
) -> Figure:
    """The cells have the shape (cells, 3, 2), with a resistivity and a coverage each."""
    width, height = np.ptp(cells.reshape(-1, 2), axis=0)
    tall = float(np.clip(9 * height / width, 1.6, 4.5))
    figure = Figure((12, tall + 4.4), dpi=110, layout="constrained")
    top, bottom = figure.subfigures(2, height_ratios=(tall + 0.9, 3))
    # Cells fade over the decades of coverage that the data hardly reach.
    seen = np.clip((np.log10(coverage + 1e-300) + 3.3) / 1.3, 0, 1)
    scale = _scale(values[seen >= min(0.5, seen.max())])
    faces = colormaps["Spectral_r"](scale.norm(values))[:, :3]
    faces = 1 - (1 - faces) * (0.15 + 0.85 * seen[:, None])
    axes = top.subplots()
    axes.add_collection(PolyCollection(cells, facecolors=faces, edgecolors="face", linewidths=0.3))
    axes.plot(*survey.sensors.T, "k.", markersize=5, clip_on=False)
    axes.set(aspect="equal", xlabel="x [m]", ylabel="y [m]" if is_closed else "elevation [m]")
    axes.set_title("the section, faded where the data cover little")
    axes.margins(0.02)
    _bar(top, scale, [axes], "resistivity [Ω m]")
    _draw_data(bottom, survey, result, is_closed)
    verdict = "fitted to the errors" if result.converged else "NOT fitted to the errors"
    figure.suptitle(f"χ² = {result.misfit**2:.2f}: {verdict}")
    return figure


def draw_ground(survey: Survey, ground: Ground | None) -> Figure:
    """The sensors, in the earth as it was understood, if it was."""
    figure, sensors = Figure((10, 5), dpi=110, layout="constrained"), survey.sensors
    axes, margin = figure.subplots(), 0.15 * np.ptp(sensors, axis=0).max()
    if ground is not None:
        outline = ground.surface
        if not ground.is_closed:
            top = ground.between(sensors[:, 0].min() - margin, sensors[:, 0].max() + margin, 0)
            bottom = min(top[:, 1].min(), sensors[:, 1].min()) - margin
            outline = np.vstack([top, [top[-1, 0], bottom], [top[0, 0], bottom]])
        axes.fill(*outline.T, facecolor="wheat", edgecolor="peru", label="earth or water")
    if survey.topography is not None:
        axes.plot(*survey.topography.T, "+", label="topography", scalex=False, scaley=False)
    axes.plot(*sensors.T, "k.", label="sensors")
    for k in (0, len(sensors) - 1):
        axes.annotate(str(k + 1), sensors[k], (4, 4), textcoords="offset points")
    axes.set_title(f"The ground has {ground.description}." if ground else "Where is the ground?")
    is_closed = ground is not None and ground.is_closed
    axes.set(xlabel="x [m]", ylabel="y [m]" if is_closed else "elevation [m]")
    axes.set_aspect("equal", "datalim")
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def _draw_data(strip: Any, survey: Survey, result: Result, is_closed: bool) -> None:
    used = np.isfinite(result.data)
    x, y, labels = _pseudo_places(survey, is_closed)
    scale, panels = _scale(result.data[used]), strip.subplots(1, 3, sharex=True, sharey=True)
    misses = ((result.data - result.predicted) / result.deviations)[used]
    apart = ScalarMappable(colors.Normalize(-4, 4), "RdBu_r")
    contents = {
        "measured": (result.data[used], scale),
        "fitted": (result.predicted[used], scale),
        "their difference": (misses, apart),
    }
    for axes, (title, (values, shown)) in zip(panels, contents.items(), strict=True):
        style = {"norm": shown.norm, "cmap": shown.cmap, "marker": "s", "linewidths": 0}
        axes.scatter(x[used], y[used], float(np.clip(9000 / used.sum(), 8, 60)), values, **style)
        axes.set(title=title, xlabel=labels[0], facecolor="0.9")
    panels[0].set_ylabel(labels[1])
    panels[0].invert_yaxis()
    _bar(strip, scale, list(panels[:2]), "apparent resistivity [Ω m]")
    strip.colorbar(apart, ax=panels[2], label="in errors")


def _pseudo_places(survey: Survey, is_closed: bool) -> tuple[Array, Array, tuple[str, str]]:
    places = np.vstack([[np.nan] * 2, survey.sensors])[survey.electrodes]
    if is_closed or is_steep(survey.sensors):
        return survey.electrodes[:, 0], survey.electrodes[:, 2], ("electrode a", "electrode m")
    x = places[..., 0]
    apart = abs(x[:, :2, None] - x[:, None, 2:])
    depths = np.nanmean(apart, axis=(1, 2)) + 0.3 * np.nanmin(apart, axis=(1, 2))
    return np.nanmean(x, axis=1), 0.28 * depths, ("x [m]", "pseudodepth [m]")


def _scale(values: Array) -> ScalarMappable:
    low, high = np.quantile(values, [0.02, 0.98])
    middle, ratio = np.sqrt(low * high), max(np.sqrt(high / low), 1.2)
    return ScalarMappable(colors.LogNorm(middle / ratio, middle * ratio), "Spectral_r")


def _bar(strip: Any, scale: ScalarMappable, axes: list[Any], label: str) -> None:
    bar = strip.colorbar(scale, ax=axes, label=label, extend="both")
    decades = np.log10(scale.norm.vmax / scale.norm.vmin)
    steps = (1,) if decades > 3 else (1, 2, 5) if decades > 0.8 else (1, 1.2, 1.5, 2, 3, 4, 5, 6, 8)
    bar.ax.yaxis.set_major_locator(ticker.LogLocator(subs=steps))
    bar.ax.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    bar.ax.yaxis.set_minor_locator(ticker.NullLocator())
