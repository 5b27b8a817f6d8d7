"""Whether Markov chains have mixed, after Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

Draws have the shape (chains, draws, entries).
"""

import numpy as np
from scipy import fft, special, stats

from ..algebra.arrays import Array

_AT_ONCE = 256


def diagnose(draws: Array) -> tuple[Array, Array]:
    """Each entry's rank-normalised split R-hat, and its bulk effective sample size."""
    half, r_hats, sizes = draws.shape[1] // 2, [np.zeros(0)], [np.zeros(0)]
    for first in range(0, draws.shape[2], _AT_ONCE):
        some = draws[..., first : first + _AT_ONCE]
        split = np.concatenate([some[:, :half], some[:, -half:]])
        bulk, tails = _normalised(split), _normalised(abs(split - np.median(split, axis=(0, 1))))
        with np.errstate(divide="ignore", invalid="ignore"):
            worse = np.maximum(_r_hat(bulk), _r_hat(tails))
            r_hats.append(np.nan_to_num(worse, nan=np.inf, posinf=np.inf))
            sizes.append(np.nan_to_num(_effective_size(bulk), nan=1.0))
    return np.concatenate(r_hats), np.concatenate(sizes)


def _normalised(draws: Array) -> Array:
    ranks = stats.rankdata(draws.reshape(-1, draws.shape[2]), axis=0)
    return special.ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


def _variances(draws: Array) -> tuple[Array, Array]:
    """That within the chains, and the estimate of the whole."""
    within, count = draws.var(axis=1, ddof=1).mean(axis=0), draws.shape[1]
    return within, within * (count - 1) / count + draws.mean(axis=1).var(axis=0, ddof=1)


def _r_hat(draws: Array) -> Array:
    within, whole = _variances(draws)
    return np.sqrt(whole / within)


def _effective_size(draws: Array) -> Array:
    """By Geyer's initial monotone sequence."""
    chains, count, _ = draws.shape
    power = abs(fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * count, axis=1)) ** 2
    covariances = fft.irfft(power, axis=1)[:, :count].mean(axis=0) / count
    within, whole = _variances(draws)
    correlations = 1 - (within - covariances) / whole
    correlations[0] = 1
    pairs = np.minimum.accumulate(correlations[0 : count - 1 : 2] + correlations[1:count:2], axis=0)
    time = 2 * pairs.clip(0).sum(axis=0) - 1
    return chains * count / np.maximum(time, 1 / np.log10(chains * count))
