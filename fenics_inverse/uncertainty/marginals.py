"""Each unknown by itself under the Laplace approximation."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ..algebra.arrays import Array

_FAR = 9.0  # deviations, beyond which a Gaussian has no weight in double precision


class Marginals(NamedTuple):
    """Each entry of x is a Gaussian that is cut off at its bounds, and may be a value's logarithm."""

    centre: Array
    spread: Array
    lower: Array
    upper: Array
    is_logarithm: Array

    def at(self, scores: Array | float) -> Array:
        """The quantiles of x that a standard Gaussian has at these scores."""
        (low, high), scores = self._ends(), scores + np.zeros(len(self.centre))
        if (cut := (low > -_FAR) | (high < _FAR)).any():
            scores[cut] = stats.truncnorm.ppf(special.ndtr(scores[cut]), low[cut], high[cut])
        return np.clip(self.centre + self.spread * scores, self.lower, self.upper)

    def at_tails(self, tails: Array) -> list[Array]:
        """The physical values that have these probabilities below them."""
        with np.errstate(over="ignore"):
            return [
                np.where(self.is_logarithm, np.exp(x), x)
                for x in map(self.at, special.ndtri(tails))
            ]

    def deviations(self) -> Array:
        """Those of the physical values, by Gauss's quadrature over all scores that have weight."""
        (low, high), (nodes, weights) = self._ends(), np.polynomial.legendre.leggauss(64)
        likeliest = np.clip(0, low, high)
        reach, growth = np.hypot(likeliest, _FAR), self.spread * self.is_logarithm
        low, high = np.maximum(low, -reach), np.minimum(high, reach + 2 * growth)
        scores = low + np.outer((nodes + 1) / 2, high - low)
        weights = special.softmax(np.log(weights)[:, None] - scores**2 / 2, axis=0)
        with np.errstate(over="ignore", invalid="ignore"):
            x = self.centre + self.spread * scores
            values = np.where(self.is_logarithm, np.exp(x), self.spread * scores)
            variances = np.sum(weights * (values - np.sum(weights * values, axis=0)) ** 2, axis=0)
        return np.where(np.isnan(variances), np.inf, np.sqrt(variances)) * (self.spread > 0)

    def _ends(self) -> Array:
        """The bounds as scores. An entry that is held has none."""
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = ([self.lower, self.upper] - self.centre) / self.spread
        return np.where(self.spread > 0, ends, [[-np.inf], [np.inf]])
