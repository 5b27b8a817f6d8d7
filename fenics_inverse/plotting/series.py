"""A field that changes in time: a summary, and an animation."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from PIL import Image, ImageDraw

from ..algebra.arrays import Array
from ..geometry.gather import Grid
from .flat import colour_in, triangles
from .layout import Overlay

_PIXELS, _MOST_FRAMES = 200, 300


def draw_summary(
    grid: Grid,
    change: Array,
    times: Array,
    signal: Array,
    at: int,
    axis: str,
    overlay: Overlay | None,
) -> Figure:
    """The signal over time, beside one frame's change in percent. `axis` names the times."""
    figure = Figure((11.5, 4.4), dpi=110, layout="constrained")
    curve, image = figure.subplots(1, 2, width_ratios=(1.5, 1))
    curve.plot(times, signal, lw=1)
    curve.plot(times[at], signal[at], "ro")
    curve.set(xlabel=axis, ylabel="change of the voltages [%]", title="the signal")
    limit = _limit(change)
    style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    shown = colour_in(image, grid, change, in_cells=not grid.point_data, **style)
    if overlay is not None:
        overlay(image, 0.0)
    image.set(aspect="equal", title="the largest change", xticks=[], yticks=[], frame_on=False)
    figure.colorbar(shown, label="change of conductivity [%]", shrink=0.85)
    return figure


def write_animation(
    grid: Grid, changes: Array, captions: list[str], seconds: float, path: Path
) -> None:
    """A GIF of at most 300 frames, on one scale. Each frame of `changes` lasts so many seconds."""
    mesh, (low, high) = triangles(grid), (f(grid.points[:, :2], axis=0) for f in (np.min, np.max))
    step = np.max(high - low) / _PIXELS
    x, y = np.meshgrid(np.arange(low[0], high[0], step), np.arange(high[1], low[1], -step))
    cells = mesh.get_trifinder()(x, y)
    cells = cells[inside := cells >= 0]
    places = np.column_stack([x[inside], y[inside], np.ones(len(cells))])
    stride, limit = -(-len(changes) // _MOST_FRAMES), _limit(changes)
    colours = np.vstack([colormaps["RdBu_r"](np.linspace(0, 1, 254))[:, :3], [0.85] * 3, [0] * 3])
    frames = []
    for change, caption in zip(changes[::stride], captions[::stride], strict=True):
        pixels = np.full((len(x) + 16, x.shape[1]), 254, dtype=np.uint8)
        if grid.point_data:
            values = np.vecdot(mesh.calculate_plane_coefficients(change)[cells], places)
        else:
            values = change[cells * len(grid.cells) // len(mesh.triangles)]
        pixels[:-16][inside] = np.clip(127 + 127 * values / limit, 0, 253)
        frames.append(frame := Image.fromarray(pixels))
        frame.putpalette((255 * colours).astype(np.uint8).tobytes())
        legend = f"{caption}   red/blue: +/-{limit:.2g} %"
        ImageDraw.Draw(frame).text((3, len(x) + 2), legend, fill=255)
    duration = int(np.clip(1000 * stride * seconds, 40, 120))  # ms
    first, *others = frames
    first.save(path, save_all=True, append_images=others, duration=duration, loop=0, optimize=False)


def _limit(changes: Array) -> float:
    return float(np.quantile(abs(np.atleast_2d(changes)).max(axis=1), 0.98)) or 1.0
