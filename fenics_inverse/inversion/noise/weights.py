"""The noise's shape, the level of each group of data, and the outliers, from residuals."""

import math
from dataclasses import replace

import numpy as np

from ...algebra.arrays import Array, global_any, global_max, global_median, global_sum
from .estimate import NoiseEstimate

_GROSS = 6.0  # standard deviations, which Gaussian noise passes once in 500 million times
_ABSURD = 30.0
_FREEDOM = 4.0  # of Student's t
_HUBER = 1.345
# The mean weighted square of Gaussian noise, so that a robust misfit is 1 at the noise level too.
_GAUSSIAN_SQUARES = {"huber": 0.821, "student": 0.786}
# The floor of relative noise, over the data's root mean square.
_FLOORS = [np.inf, *10 ** np.arange(0.5, -8, -1 / 3)]
_WORTH_A_SHAPE = 0.03  # in deviance per datum, as edges and the model's error also follow the data
_WORTH_A_CHANGE = 0.1
_MOST_LEVERAGE = 0.7  # of a group's mean, above which its misses no longer show its noise


def reweighed(
    noise: NoiseEstimate,
    residual: Array,
    leverages: Array,
    least: float,
    eligible: Array,
    worth: float | None = None,
) -> NoiseEstimate:
    """What a fit shows of the noise. Its measurements are the same object if it shows no change.

    Args:
        residual: W(d - F), at the likeliest unknowns.
        leverages: The share of each datum's own noise that those have fitted.
        least: A level that the noise is known not to be below.
        eligible: The data whose large miss is sure to be no object, and may be left out.
    """
    measurements, used = noise.measurements, noise.measurements.used
    misses, free = residual / measurements.trust, 1 - np.clip(leverages, 0, 0.99)
    # A datum that is left out has no leverage, though its miss is as uncertain as before.
    # An outlier that was once fitted has left a spike, which must not vouch for it.
    unfitted = np.where(measurements.outliers, noise.unfitted, np.maximum(free, 0.15))
    misses = misses * np.where(measurements.outliers, unfitted, 1.0) ** 0.5
    errors, factors = misses / np.sqrt(free), np.ones(len(used))
    if noise.finds_shape or noise.names:
        fitted = noise.layout.magnitudes(measurements.values - misses * measurements.deviations)
        factors[used] = _reshaping(noise, errors[used], fitted[used], worth or _WORTH_A_SHAPE)
    if len(noise.names) > 1:
        noise, factors[used] = _restrained(noise, factors[used], leverages[used])
    noise, trust, outliers = _trust(noise, errors / factors, least, eligible)
    moved = abs(np.log(np.where(outliers, 1.0, trust / measurements.trust) / factors))[used]
    if (
        noise.is_shape_guessed
        or measurements.level(moved) >= _WORTH_A_CHANGE
        or global_any(measurements.comm, outliers != measurements.outliers)
    ):
        measurements = measurements.reweighed(factors * measurements.deviations, trust, outliers)
    return replace(noise, measurements=measurements, unfitted=unfitted, is_shape_guessed=False)


def _reshaping(noise: NoiseEstimate, errors: Array, fitted: Array, worth: float) -> Array:
    """The factors on the deviations that make the errors of the used data likeliest."""
    used, comm = noise.measurements.used, noise.layout.comm
    deviations, groups = noise.measurements.deviations[used], noise.groups[used]
    counts = global_sum(comm, np.bincount(groups, minlength=len(noise.typical)))
    shapes = [deviations]
    if noise.finds_shape:
        typical = noise.typical[groups]
        shapes = [typical * np.hypot(1, fitted / typical / floor) for floor in _FLOORS]
    fits: list[tuple[Array, Array]] = []
    for shape in shapes:
        deviance, new = _student_fit(noise, errors * deviations / shape, shape)
        fits.append((counts * deviance, new))
        if len(fits) > 6 and (fits[-1][0] > fits[-3][0] - 1).all():
            break
    deviances = np.array([deviance for deviance, _ in fits])
    deviances[1:] += 12 + worth * counts
    # The fit hides the noise of the largest data, so of floors that are as likely, take the lowest.
    likely = deviances <= deviances.min(axis=0) + 4
    lowest = len(fits) - 1 - likely[::-1].argmax(axis=0)
    best = np.where(deviances.argmin(axis=0) == 0, 0, lowest)[groups]
    logs = np.log(np.array([new for _, new in fits])[best, np.arange(len(best))] / deviations)
    return np.exp(logs - global_sum(comm, logs.sum()) / counts.sum())


def _restrained(
    noise: NoiseEstimate, factors: Array, leverages: Array
) -> tuple[NoiseEstimate, Array]:
    """Double the deviations of a group that is fitted almost exactly, and never favour it again.

    More weight would shrink its misses, and so its level again, down to nothing.
    """
    groups = noise.groups[noise.measurements.used]
    counts = global_sum(noise.layout.comm, np.bincount(groups, minlength=len(noise.names)))
    is_absorbed, logs = (
        noise.group_means(leverages) > _MOST_LEVERAGE,
        noise.group_means(np.log(factors)),
    )
    noise = replace(noise, absorbed=noise.absorbed | is_absorbed)
    sound = counts * ~noise.absorbed
    if not noise.absorbed.any() or not sound.any():
        return noise, factors
    least = np.average(logs, weights=sound) + np.log(2) * is_absorbed
    raised = noise.absorbed * np.maximum(least - logs, 0)
    return noise, factors * np.exp(raised - np.average(raised, weights=counts))[groups]


def _student_fit(noise: NoiseEstimate, errors: Array, shape: Array) -> tuple[Array, Array]:
    """Each group's mean deviance, and the deviations. Under Student's t, outliers sway neither."""
    groups, means = noise.groups[noise.measurements.used], noise.group_means
    squares = errors**2 + 1e-30 * global_max(noise.layout.comm, errors**2) + 1e-300
    variances = np.exp(means(np.log(squares)) + 1)
    for _ in range(10):
        weights = (_FREEDOM + 1) / (_FREEDOM + squares / variances[groups])
        variances = means(weights * squares) / (means(weights) + 1e-300)
    deviations, ratios = shape * np.sqrt(variances[groups]), squares / variances[groups]
    return means(2 * np.log(deviations) + (_FREEDOM + 1) * np.log1p(ratios / _FREEDOM)), deviations


def _trust(
    noise: NoiseEstimate, errors: Array, least: float, eligible: Array
) -> tuple[NoiseEstimate, Array, Array]:
    """Each datum's weight, and the gross outliers."""
    measurements, sizes, comm = noise.measurements, abs(errors), noise.layout.comm
    used, trust, known = measurements.used, np.ones(len(errors)), measurements.outliers
    if noise.outliers == "keep" or measurements.count < 12:
        return noise, trust, known
    scale = max(1.4826 * global_median(comm, sizes[used]), least, 1e-300)
    # Where many data are far off, it is the fit that is poor so far.
    spread = measurements.level(sizes[used & ~known])
    # The miss that is likelier an outlier than noise, where so many others are beyond doubt.
    odds = (
        40 * measurements.count / max(comm.allreduce(int(np.sum(sizes[used] > 10 * scale))), 1e-30)
    )
    gross = float(np.clip(math.sqrt(2 * math.log(odds)), 0.75 * _GROSS, _GROSS))
    outliers = used & (sizes > max(gross * scale, 3 * spread))
    noise = replace(
        noise,
        has_suspects=global_any(comm, outliers & ~known & ~eligible),
        suspects=noise.suspects | (outliers & ~eligible & (sizes > _ABSURD * scale)),
    )
    outliers &= known | eligible
    if global_any(comm, outliers & ~known):
        # An outlier drags its neighbours along, and may hide behind one. The next fit tells.
        outliers |= used & eligible & (sizes > max(0.6 * _GROSS * scale, 1.5 * spread))
    if noise.outliers in _GAUSSIAN_SQUARES:
        z = np.maximum(sizes / scale, 1e-300)
        student, huber = (_FREEDOM + 1) / (_FREEDOM + z**2), np.minimum(1, _HUBER / z)
        weights = student if noise.outliers == "student" else huber
        trust = np.sqrt(weights / _GAUSSIAN_SQUARES[noise.outliers])
    # Not zero, so that the next fit still shows how far off each one is.
    trust[outliers] = 1e-3 * scale / sizes[outliers]
    return noise, trust, outliers
