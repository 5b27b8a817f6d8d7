"""The noise's shape, the level of each group of data, and the outliers, from residuals."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from ...algebra.arrays import ROUND_OFF, TINY, Array, global_any, global_median, global_sum
from ..constants import (
    BESIDE_OUTLIERS,
    FALSE_ALARMS,
    MOST_LEVERAGE,
    OUTLIER_WEIGHT,
    OVER_THE_MISFIT,
    WORTH_A_CHANGE,
)
from .estimate import NoiseEstimate

MEDIAN_MISS = special.ndtri(3 / 4)  # of Gaussian noise, in standard deviations
_FREEDOM = 4  # of Student's t
_REFITS = 5
_FLOORS = 24  # of a relative noise that are tried, each half the last
_WORTH_A_SHAPE = 0.25  # in deviance per datum, where edges leave misses that follow the data's size
_ABSURD = 30.0  # standard deviations


def gross_miss(count: int) -> float:
    """The miss, in standard deviations, beyond which one of so many data is an outlier."""
    return math.sqrt(2 * math.log(FALSE_ALARMS * count))


def reweighed(
    noise: NoiseEstimate,
    residual: Array,
    leverages: Array,
    eligible: Array | bool,
    has_edges: bool = False,
) -> NoiseEstimate:
    """What a fit shows of the noise. Its measurements are the same object if it shows no change.

    Args:
        residual: W(d - F), at the likeliest unknowns.
        leverages: The share of each datum's own noise that those have fitted.
        eligible: The data whose large miss is sure to be no object, and may be left out.
        has_edges: Whether the fit has left the edges of objects in the residual.
    """
    measurements, used = noise.measurements, noise.measurements.used
    misses, factors = residual / measurements.trust, np.ones(len(used))
    errors = misses / np.sqrt(np.clip(1 - leverages, (1 - MOST_LEVERAGE) ** 2, 1))
    if noise.finds_shape or noise.names:
        fitted = noise.layout.magnitudes(measurements.values - misses * measurements.deviations)
        factors[used] = _reshaping(noise, errors[used], fitted[used], _WORTH_A_SHAPE * has_edges)
    if len(noise.names) > 1:
        noise, factors[used] = _restrained(noise, factors[used], leverages[used])
    noise, trust, outliers = _trust(noise, abs(errors / factors), eligible)
    # An outlier that still weighs on the misfit was found while the whole fit was poor.
    moved = np.where(outliers, residual / noise.level, np.log(trust / measurements.trust / factors))
    has_changed = global_any(measurements.comm, outliers != measurements.outliers)
    least = min(WORTH_A_CHANGE, noise.scatter) if noise.is_mixed else WORTH_A_CHANGE
    if has_changed or measurements.level(moved[used]) >= least:
        measurements = measurements.reweighed(factors * measurements.deviations, trust, outliers)
    return replace(noise, measurements=measurements)


def _reshaping(noise: NoiseEstimate, errors: Array, fitted: Array, price: float) -> Array:
    """The factors on the deviations that make the errors of the used data likeliest.

    The shapes are √(1 + (fitted / floor)²), from an infinite floor down. Any finite one must pay
    Schwarz's penalty, and a price for each datum.
    """
    used, comm = noise.measurements.used, noise.layout.comm
    deviations, groups = noise.measurements.deviations[used], noise.groups[used]
    counts = global_sum(comm, np.bincount(groups, minlength=max(len(noise.names), 1)))
    first = np.ones(len(errors)) if noise.finds_shape else deviations
    least, best = _student_fit(noise, errors * deviations, first)
    typical = np.sqrt(noise.group_means(fitted**2))[groups] + TINY
    penalty = np.log(counts + 1) / (counts + 1)
    highest = least - price - 2 * penalty
    for floor in 2.0 ** (1 - np.arange(_FLOORS * noise.finds_shape)):
        shape = np.hypot(1, fitted / typical / floor)
        deviance, new = _student_fit(noise, errors * deviations, shape)
        # The fit hides the noise of the largest data, so of floors that are as likely, take the lowest.
        if not (is_likely := deviance < least + penalty).any():
            break
        best = np.where((is_likely & (deviance < highest))[groups], new, best)
        least = np.minimum(deviance, least)
    if noise.is_mixed:  # no common factor is left to find, so take each group's root mean square
        squares = (errors * deviations / best) ** 2
        is_sound = squares < gross_miss(counts.sum()) ** 2
        means = noise.group_means(squares * is_sound) / (noise.group_means(is_sound) + TINY)
        factors = best / deviations * np.sqrt(means)[groups]
        return np.where(noise.is_stated[used] | (factors == 0), 1.0, factors)
    logs = np.log(best / deviations)
    return np.exp(logs - global_sum(comm, logs.sum()) / counts.sum())


def _student_fit(noise: NoiseEstimate, errors: Array, shape: Array) -> tuple[Array, Array]:
    """Each group's mean deviance, and the deviations. Under Student's t, outliers sway neither."""
    groups, means = noise.groups[noise.measurements.used], noise.group_means
    squares = (errors / shape) ** 2
    squares += ROUND_OFF**2 * means(squares)[groups] + math.sqrt(TINY)
    variances = np.exp(means(np.log(squares)) + 1)
    for _ in range(_REFITS):
        weights = 1 / (_FREEDOM + squares / variances[groups])
        variances = means(weights * squares) / (means(weights) + TINY)
    deviations, ratios = shape * np.sqrt(variances[groups]), squares / variances[groups]
    return means(2 * np.log(deviations) + (_FREEDOM + 1) * np.log1p(ratios / _FREEDOM)), deviations


def _restrained(
    noise: NoiseEstimate, factors: Array, leverages: Array
) -> tuple[NoiseEstimate, Array]:
    """Double the deviations of a group that is fitted almost exactly, and never favour it again.

    More weight would shrink its misses, and so its level again, down to nothing.
    """
    groups = noise.groups[used := noise.measurements.used]
    counts = global_sum(noise.layout.comm, np.bincount(groups, minlength=len(noise.names)))
    is_absorbed = noise.group_means(leverages * ~noise.is_stated[used]) > MOST_LEVERAGE
    noise = replace(noise, absorbed=noise.absorbed | is_absorbed)
    sound, logs = counts * ~noise.absorbed, noise.group_means(np.log(factors))
    if not noise.absorbed.any() or not sound.any():
        return noise, factors
    least = np.average(logs, weights=sound) + np.log(2) * is_absorbed
    raised = noise.absorbed * np.maximum(least - logs, 0)
    common = 0.0 if noise.is_mixed else np.average(raised, weights=counts)
    return noise, factors * np.exp(raised - common)[groups]


def _trust(
    noise: NoiseEstimate, sizes: Array, eligible: Array | bool
) -> tuple[NoiseEstimate, Array, Array]:
    """Each datum's weight, and the gross outliers."""
    measurements = noise.measurements
    comm, used, known = measurements.comm, measurements.used, measurements.outliers
    if noise.outliers == "keep":
        return noise, np.ones(len(sizes)), known
    telling = used if noise.absorbed.all() else used & ~noise.absorbed[noise.groups]
    scale = np.full(len(sizes), max(global_median(comm, sizes[telling]) / MEDIAN_MISS, 1.0))
    for own in noise.experiments.values():  # one that is far off as a whole has yet to be fitted
        scale[own] = np.maximum(scale[own], global_median(comm, sizes[own & used]) / MEDIAN_MISS)
    misfit = measurements.level(sizes[used & ~known])
    limit = np.maximum(gross_miss(measurements.count) * scale, OVER_THE_MISFIT * misfit)
    outliers = (gross := used & (sizes > limit)) & (known | eligible)
    if global_any(comm, outliers):
        outliers = used & (known | eligible) & (sizes > BESIDE_OUTLIERS * limit)
    suspects = noise.suspects | (gross & ~outliers & (sizes > _ABSURD * scale))
    trust = _robust(noise.outliers, sizes / scale)
    trust[outliers] = OUTLIER_WEIGHT * scale[outliers] / sizes[outliers]
    return replace(noise, suspects=suspects), trust, outliers


def _robust(kind: str, sizes: Array) -> Array:
    """The roots of a robust misfit's weights, scaled so that Gaussian noise has a misfit of 1."""
    if kind == "reject":
        return np.ones(len(sizes))
    if kind == "student":
        return np.sqrt((_FREEDOM + 1) / (_FREEDOM + sizes**2) / 0.786)
    return np.sqrt(1.345 / np.maximum(sizes, 1.345) / 0.821)  # Huber's usual threshold
