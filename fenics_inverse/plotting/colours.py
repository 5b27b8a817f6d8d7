"""One colour scale for a field and its truth."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import cm, colors, ticker
from matplotlib.figure import Figure

from ..algebra.arrays import Array


@dataclass(frozen=True)
class ColourScale:
    """Positive coefficients get a logarithmic scale that is white at the background."""

    low: float
    high: float
    background: float
    logarithmic: bool
    # The values' range, beyond which a logarithmic bar is not shown.
    used: tuple[float, float] = (0.0, np.inf)

    @classmethod
    def of(cls, arrays: Sequence[Array], *, linear: bool = False) -> "ColourScale":
        finite = [own[np.isfinite(own)] for own in arrays]
        arrays = [own for own in finite if len(own)] or [np.zeros(1)]
        values = np.concatenate(arrays)
        low, high, median = float(values.min()), float(values.max()), float(np.median(arrays[0]))
        if not linear and low > 0 and high / low < 1e4:
            # A few extreme nodes must not wash out the rest, nor round-off look like structure.
            ratio = max(np.exp(np.quantile(abs(np.log(values / median)), 0.999)), 1.25)
            return cls(median / ratio, median * ratio, median, True, (low, high))
        return cls(low, high if high > low else low + 1, median, False)

    @classmethod
    def of_materials(cls, arrays: Sequence[Array]) -> "ColourScale":
        """A void or a metal differs by decades, of which only the first matter."""
        median = float(np.median(arrays[0]))
        if min(values.min() for values in arrays) <= 0:
            return cls.of(arrays)
        return cls.of([values.clip(median / 50, median * 50) for values in arrays])

    @property
    def mappable(self) -> cm.ScalarMappable:
        if self.logarithmic:
            return cm.ScalarMappable(colors.LogNorm(self.low, self.high), "RdBu_r")
        return cm.ScalarMappable(colors.Normalize(self.low, self.high), "viridis")

    def contrast(self, values: Array) -> Array:
        """The signed distance from the background, as the colours show it."""
        return np.log(values / self.background) if self.logarithmic else values - self.background

    def half_way(self, values: Array) -> list[tuple[float, float]]:
        """For each extreme that stands out, the value half way to it, and the extreme."""
        extremes = np.clip([values.min(), values.max()], self.low, self.high)
        contrasts = self.contrast(extremes)
        levels = (
            np.sqrt(extremes * self.background) if self.logarithmic else extremes - contrasts / 2
        )
        strong = abs(contrasts) > 0.3 * abs(self.contrast(np.array([self.low, self.high]))).max()
        return list(zip(levels[strong], extremes[strong], strict=True))

    def solid(self, value: float) -> tuple[float, ...]:
        """A value's colour, held back from the darkest so that shading shows."""
        mappable = self.mappable
        return mappable.cmap(np.clip(mappable.norm(value), 0.15, 0.85))[:3]

    def add_bar(self, figure: Figure, axes: Sequence[object], label: str) -> None:
        bar = figure.colorbar(self.mappable, ax=list(axes), label=label, shrink=0.85)
        if self.logarithmic:
            if self.used[0] < self.low / 1.25 or self.used[1] > 1.25 * self.high:
                bar.set_label("{}\n(values reach from {:.2g} to {:.2g})".format(label, *self.used))
            least = min(self.used[0], self.background / 1.25)
            ends = np.clip([least, max(self.used[1], 1.25 * self.background)], self.low, self.high)
            ticks = round_ticks(*ends)
            bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
            bar.ax.yaxis.set_minor_locator(ticker.NullLocator())
            bar.ax.set_ylim(*ends)
        else:
            bar.locator = ticker.MaxNLocator(6, steps=(1, 2, 5, 10))


def round_ticks(low: float, high: float) -> Array:
    """From three to seven round numbers on a logarithmic scale."""
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    for leading in ((1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 5, 7)):
        ticks = np.outer(decades, leading).ravel()
        ticks = ticks[(low <= ticks) & (ticks <= high)]
        if len(ticks) >= 4:
            return ticks[:: -(-len(ticks) // 7)]
    ticks = ticker.MaxNLocator(6, steps=(1, 2, 5, 10), min_n_ticks=3).tick_values(low, high)
    return ticks[(low <= ticks) & (ticks <= high)]
