"""A linear inverse problem in the eigenvectors of K = AM⁻¹Aᵀ: its noise, its damping and its outliers.

Data here are whole vectors b on every rank, in units of the noise's deviations.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from scipy import optimize

from ..algebra.arrays import Array
from ..krylov.evidence import Spectrum, likeliest
from .constants import SLACK
from .noise.weights import MEDIAN_MISS, gross_miss

_LEAST_DAMPING = 1e-10  # of the largest eigenvalue
_MOST_OUTLIERS = 6
_MOST_FITTED = 0.9  # of the data, as the noise is judged by the rest


class Filter:
    """The squares of b are those along each eigenvector, and then the sum of all the rest.

    Args:
        values: All the eigenvalues, from the least up.
        vectors: Theirs.
        count: How many data are used.
        error: The fraction of b that is not expected to be fitted.
        projection: Gives the matrix Q that has removed the short parameters from b.

    Attributes:
        values: The eigenvalues that are not zero.
        vectors: Theirs.
    """

    def __init__(
        self,
        values: Array,
        vectors: Array,
        count: int,
        error: float,
        projection: Callable[[], Array],
    ) -> None:
        kept = values > 1e-12 * values[-1]
        self.values, self.vectors = values[kept], vectors[:, kept]
        self._count, self._error, self._projection = count, error, functools.cache(projection)

    def squares(self, data: Array) -> Array:
        along = (data @ self.vectors) ** 2
        rest = np.maximum(np.sum(data**2, axis=-1) - along.sum(axis=-1), 0.0)
        return np.append(along, rest[..., None], axis=-1)

    def level(self, squares: Array, *, is_stated: bool) -> float:
        """The noise's. A stated level is 1, unless the data show that to be too low."""
        count, rank = self._count, len(self.values)
        counts, nodes = np.append(np.ones(rank), max(count - rank, 0)), np.append(self.values, 0.0)
        allowed = 1 + self.allowance(squares) ** 2
        # What the unknowns explain least is nearly all noise, and clears most stated levels at once.
        least = np.append(np.arange(rank) < count // 4 - counts[-1], True)
        if is_stated and squares @ least <= allowed * (counts @ least):
            return 1.0
        evidence = likeliest(Spectrum(nodes, squares), Spectrum(nodes, counts), count, _MOST_FITTED)
        if not is_stated:
            return max(evidence.deviation, 1e-3)
        is_too_low = evidence.misfit > SLACK * math.sqrt(allowed * (count + math.sqrt(8 * count)))
        return evidence.deviation if is_too_low else 1.0

    def allowance(self, squares: Array) -> float:
        """The root mean square of what is not expected to be fitted."""
        return self._error * math.sqrt(squares.sum() / self._count)

    def level_within(self, squares: Array, level: float) -> float | None:
        """The noise along the eigenvectors alone, if that is clearly more than a level.

        A model's error lies where the unknowns can reach, so the rest of the data do not show it.
        """
        if not 30 <= (rank := len(self.values)) < 0.9 * self._count:
            return None
        ones = Spectrum(self.values, np.ones(rank))
        evidence = likeliest(Spectrum(self.values, squares[:-1]), ones, rank, _MOST_FITTED)
        return evidence.deviation if evidence.deviation > 1.3 * level else None

    def damping(self, squares: Array, level: float, within: float | None) -> float:
        """λ, by the discrepancy principle."""
        beyond = squares[-1]
        noise = max(self._count * level**2 - beyond, 0.1 * beyond)
        noise = noise if within is None else len(self.values) * within**2
        allowed = noise + self._error**2 * squares.sum()

        def excess(log_damping: float) -> float:
            return np.sum(squares[:-1] / (1 + self.values / np.exp(log_damping)) ** 2) - allowed

        low, high = np.log(self.values[-1]) + np.array([np.log(_LEAST_DAMPING), 20])
        if excess(high) <= 0 or excess(low) >= 0:
            return float(np.exp(high if excess(high) <= 0 else low))
        return float(np.exp(optimize.brentq(excess, low, high)))

    def cleaner(
        self, damping: float, level: float
    ) -> Callable[[Array, Array], tuple[Array, list[int]]]:
        """A function of b and of which data are missing, that gives a mended b and its lone outliers.

        Both kinds are replaced by what the other data suggest.
        """
        q = self._projection()
        fitted = self.vectors * np.sqrt(self.values / (self.values + damping))
        weighted = q - (q @ fitted) @ fitted.T
        precision = weighted @ q
        sizes = np.sqrt(np.maximum(np.diag(precision), 1e-300))

        def clean(data: Array, missing: Array) -> tuple[Array, list[int]]:
            given, wild = np.flatnonzero(missing).tolist(), list[int]()
            while True:
                places, mended = given + wild, data
                if places:
                    errors = np.linalg.lstsq(
                        precision[np.ix_(places, places)], weighted[places] @ data
                    )[0]
                    mended = data - q[:, places] @ errors
                misses = abs(weighted @ mended) / sizes * (sizes > 1e-100)
                total = mended @ mended - np.sum((mended @ fitted) ** 2)
                usual = np.median(misses[misses > 0]) / MEDIAN_MISS if misses.any() else np.inf
                is_gross = misses.max() > gross_miss(self._count) * max(usual, level)
                is_lone = is_gross and misses.max() ** 2 > 0.2 * total
                if not is_lone or len(wild) == _MOST_OUTLIERS:
                    return mended, wild
                wild.append(int(misses.argmax()))

        return clean
