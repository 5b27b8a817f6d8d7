"""Where the panels of a figure go."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..algebra.arrays import Array
from ..geometry.gather import Grid
from .canvas import literal
from .colours import ColourScale
from .flat import draw_line, draw_plane, is_line, labelled

if TYPE_CHECKING:
    from .cuts import Cuts

type Overlay = Callable[[Axes, float], object]

_THIN = 0.4  # panels that are flatter than this go one above another


class Own(Enum):
    """The titles that we give. They equal no text, and so no title of the user's."""

    TRUTH, DEVIATION, PROBABILITY = "truth", "deviation", "probability"
    SAMPLE_1, SAMPLE_2 = "sample 1", "sample 2"

    def __str__(self) -> str:
        return self.value


SAMPLES = Own.SAMPLE_1, Own.SAMPLE_2


@dataclass(frozen=True)
class Row:
    """Panels that share a colour scale. What is shown holds one field per panel, under its title."""

    label: str | Own
    shown: "Grid | Cuts"
    titles: list[Any]
    scale: ColourScale

    @property
    def is_planar(self) -> bool:
        shown = self.shown
        return isinstance(shown, Grid) and not is_line(shown) and not np.ptp(shown.points[:, 2])


@dataclass(frozen=True)
class View:
    """What is drawn around the fields. See `plot`."""

    unit: str
    overlays: Sequence[Overlay]
    marks: Sequence[Array]
    slices: Sequence[tuple[str, float]] | None


def draw_rows(rows: Sequence[Row], view: View, title: str | None, figure: Figure) -> None:
    lines = [[_layout(row, view) for row in line] for line in _lines(rows)]
    width = max(sum(layout[0] for layout in line) for line in lines)
    heights = [max(layout[1] for layout in line) for line in lines]
    figure.set_size_inches(width, sum(heights) + 0.3)
    if title not in (None, ""):
        figure.suptitle(literal(title))
    strips = figure.subfigures(len(lines), height_ratios=heights, squeeze=False)[:, 0]
    for line, strip in zip(lines, strips, strict=True):
        widths, _, painters = zip(*line, strict=True)
        if (spare := width - sum(widths)) > 1e-9:  # a short line keeps to the left
            widths = (*widths, spare)
        parts = strip.subfigures(1, len(widths), width_ratios=widths) if widths[1:] else [strip]
        for paint, part in zip(painters, parts, strict=False):
            paint(part)


def _lines(rows: Sequence[Row]) -> list[list[Row]]:
    """In the plane, samples go below their estimate, and a deviation or a probability beside it."""
    lines: list[list[Row]] = []
    last: list[Row] = []
    for row in rows:
        is_aside = row.label is Own.PROBABILITY or row.titles == [Own.DEVIATION]
        has_room = len(last) == 1 and len(last[0].titles + row.titles) <= 3
        if is_aside and has_room and row.is_planar and ", component " not in str(last[0].label):
            last.append(row)
            continue
        samples = [title for title in row.titles if title in SAMPLES and row.is_planar]
        others = [title for title in row.titles if title not in samples]
        if not (samples and others):
            lines.append(last := [row])
            continue
        whole = replace(row.scale, used=(row.scale.low, row.scale.high))
        last = [replace(row, titles=others)]
        lines += [last, [replace(row, titles=samples, scale=whole)]]
    return lines


def _layout(row: Row, view: View) -> tuple[float, float, Callable[[Any], None]]:
    """A row's width and height in inches, and the function that draws it."""
    shown, scale = row.shown, row.scale
    if isinstance(shown, Grid) and is_line(shown):
        return 7.5, 4.2, lambda strip: _draw_lines(strip.subplots(), row, shown, view.unit)
    if isinstance(shown, Grid) and row.is_planar:
        width, height = 4.0 * len(row.titles) + 1.3, min(1.5 + 3.3 * _aspect(shown), 4.2)
        if _aspect(shown) < _THIN:
            width, height = 9.5, max(2.2, (1.0 + 7.5 * _aspect(shown)) * len(row.titles))
        return width, height, lambda strip: _draw_planes(strip, row, shown, view)
    from .solid import draw_scene

    slices = [] if isinstance(shown, Grid) else shown.slices
    shapes = [np.ptp(grid.points, axis=0) for _, grid in slices]
    widths = [3.6, *(2.5 * np.clip(across / up, 0.6, 1.3) for across, up, _ in shapes)]

    def paint(strip: Any) -> None:
        panels = strip.subplots(len(row.titles), len(widths), squeeze=False, width_ratios=widths)
        for (first, *others), title in zip(panels, row.titles, strict=True):
            draw_scene(first, shown, title, scale, view.marks)
            first.set_title(literal(title))
            for axes, ((axis, position), grid) in zip(others, slices, strict=True):
                draw_plane(axes, grid, title, scale, view.unit, "xyz".replace(axis, ""))
                axes.set_title(f"{axis} = {position:g} {view.unit}", fontsize="medium")
                for overlay in view.overlays if axis == "z" else ():
                    overlay(axes, position)
        scale.add_bar(strip, panels.ravel(), literal(row.label))

    return sum(widths) + 0.5 * len(slices) + 1.4, 3.4 * len(row.titles), paint


def _aspect(grid: Grid) -> float:
    across, up, _ = np.ptp(grid.points, axis=0)
    return float(up / across) if across else 1.0


def _draw_planes(strip: Any, row: Row, grid: Grid, view: View) -> None:
    count = len(row.titles)
    shape = (count, 1) if _aspect(grid) < _THIN else (1, count)
    panels = strip.subplots(*shape, squeeze=False).ravel()
    for axes, title in zip(panels, row.titles, strict=True):
        draw_plane(axes, grid, title, row.scale, view.unit)
        for overlay in view.overlays:
            overlay(axes, 0.0)
        for points, style in zip(view.marks, ("ko", "s"), strict=False):
            axes.plot(*points.T[:2], style, markersize=3, clip_on=False)
        axes.set_title(literal(title))
    row.scale.add_bar(strip, panels, literal(row.label))


def _draw_lines(axes: Any, row: Row, grid: Grid, unit: str) -> None:
    for title in row.titles:
        style = {"color": "k", "linestyle": "--"} if title is Own.TRUTH else {}
        draw_line(axes, grid, title, label=literal(title), **style)
    curved = np.ptp(grid.points[:, 1:], axis=0).any()
    axes.set(xlabel=labelled("distance along" if curved else "x", unit), ylabel=literal(row.label))
    if len(row.titles) > 1:
        axes.legend(handles=[*axes.lines, *axes.patches])  # or it leaves out "_old"
