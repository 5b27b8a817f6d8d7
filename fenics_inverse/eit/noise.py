"""The noise of EIT data, estimated from the data themselves.

Whatever is in the tank, the voltages are MᵀRI for one symmetric matrix R, by superposition and
reciprocity. What is left after fitting R can only be error.
"""

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, lsqr

from ..toolkit import Array
from .data import EITData, balanced_currents
from .patterns import matched
from .ring import on_driven_electrodes

_RELATIVE, _DRIVEN, _FLOOR, _GAIN = 3e-3, 2e-2, 1e-4, 3e-3
# Even exact data differ from the model by the mesh's error.
_LEAST_SCALE = 0.1
_LEAST_REDUNDANCY = 10
_TYPICAL_VALUES = 10
_LEAST_FRAMES = 12
_MODEL_ERROR = 0.03  # of a change
_SPOILT = 6.0  # times the usual variance
_MOST_DENSE_ENTRIES = 1e7


def typical_noise(data: EITData) -> Array:
    """Standard deviations in V for a typical instrument, shape (channels, patterns)."""
    return np.hypot(*_parts(data))


def estimate_noise(data: EITData, change: Array | None = None) -> Array | None:
    """Standard deviations in V, or None if the data hold too little redundancy to tell.

    The part that grows with the signal and the floor each get a scale. Simulated noise of each
    kind goes through the same fit as the data, and shows how much of it the fit leaves over.

    Args:
        data: The data.
        change: For data that a reference has corrected, their difference from it. Gain errors
            are then left only on that difference, which makes it a third part.
    """
    parts, used = _parts(data), np.isfinite(data.voltages)
    if change is not None and (change := np.nan_to_num(change)).any():
        typical = np.sqrt((change**2).sum(axis=0) / np.maximum(used.sum(axis=0), 1))
        parts = np.array([*parts, _GAIN * np.hypot(change, typical)])
    draws = np.random.default_rng(0).standard_normal((1 + 8000 // used.sum(), 1, *used.shape))
    samples = np.concatenate([[np.nan_to_num(data.voltages)], *(draws * parts)])
    variances, spoilt = np.ones(len(parts)), np.ones(used.shape[1])
    for turn in range(4):
        weights = used / np.sqrt(np.tensordot(variances, parts**2, 1))
        samples[0] = np.nan_to_num(data.voltages) / spoilt
        squares = left_over(data, weights / spoilt, weights * samples) ** 2
        expected = squares[1:].reshape(-1, *parts.shape).mean(axis=0)
        redundancy = np.tensordot(variances, expected, 1).sum()
        if redundancy < _LEAST_REDUNDANCY:
            return None
        shares = (weights * parts) ** 2
        moments = np.tensordot(shares, expected, ((1, 2), (1, 2)))
        fitted = np.linalg.lstsq(moments, np.tensordot(shares, squares[0], 2))[0]
        # The fit sees little of the driven electrodes' error, so no part may vanish.
        overall = squares[0].sum() / redundancy * variances
        variances = np.maximum(fitted, overall / 9)
        variances *= squares[0].sum() / np.tensordot(variances, expected, 1).sum()
        variances = np.maximum(variances, _LEAST_SCALE**2)
        if turn == 3 or (turn == 2 and (spoilt == 1).all()):
            break
        spoilt = _spoilt(spoilt, squares[0], np.tensordot(variances, expected, 1))
    factors = _channel_factors(squares[0], np.tensordot(variances, expected, 1))
    # A level that is too low costs more than one too high, so allow for the estimate's scatter.
    # Repeats share their channel's gain error, so at most the entries of R count as independent.
    independent = max(min(redundancy, used.sum() - redundancy), _LEAST_REDUNDANCY)
    margin = 1 + 1.5 * np.sqrt(2 / independent)
    return spoilt * np.sqrt(margin * factors[:, None] * np.tensordot(variances, parts**2, 1))


def noise_in_time(voltages: Array, reference: EITData) -> Array:
    """The least noise of a recording, in the shape of each reading's own jitter and a typical one.

    Its level is a share of the typical change. The fit raises that to what no image explains.

    Args:
        voltages: Shape (frames, channels, patterns), corrected by the reference.
    """
    typical, used = typical_noise(reference), np.isfinite(voltages).any(axis=0)
    changes = np.nan_to_num((voltages - reference.voltages) / typical)
    error = _MODEL_ERROR * np.sqrt(np.mean(np.quantile(abs(changes[:, used]), 0.8, axis=0) ** 2))
    error, jitter = max(error, 1e-6), _jitter(changes, used)
    usual = max(error, np.median(jitter[used]))
    return error * typical * np.hypot(jitter / usual, 1)


def _jitter(changes: Array, used: Array) -> Array:
    """The deviation of what each reading does alone, whatever the order of the frames.

    A change in the body shows under all patterns at once, and noise does not. So the readings of
    every other pattern are fitted by the principal time courses of the remaining ones.
    """
    count, jitter = len(changes), np.zeros(used.shape)
    if count < _LEAST_FRAMES:
        return jitter
    changes, odd = changes - changes.mean(axis=0), np.arange(used.shape[1]) % 2 == 1
    for own, others in ((used & odd, used & ~odd), (used & ~odd, used & odd)):
        courses = np.linalg.svd(changes[:, others], full_matrices=False)[0][:, : count // 4]
        rest = changes[:, own] - courses @ (courses.T @ changes[:, own])
        jitter[own] = 1.48 * np.median(abs(rest), axis=0) / np.sqrt(1 - courses.shape[1] / count)
    return jitter


def _channel_factors(squares: Array, expected: Array) -> Array:
    """Some channels are worse than others. A few imagined typical values temper each estimate."""
    seen = squares.sum(axis=1) + _TYPICAL_VALUES
    factors = seen / (expected.sum(axis=1) + _TYPICAL_VALUES)
    factors = np.maximum(factors / np.median(factors), 1.0)
    return factors * np.sum(seen / factors) / seen.sum()  # the variances hold the bad channels too


def _spoilt(before: Array, squares: Array, expected: Array) -> Array:
    """A factor on the noise of each pattern. Now and then one is far worse than the rest."""
    ratios = (squares.sum(axis=0) + 1) / (expected.sum(axis=0) + 1)
    ratios *= before**2 / np.median(ratios[expected.any(axis=0)])
    return np.where(ratios > _SPOILT, np.sqrt(ratios), 1.0)


def without_common_mode(data: EITData, reference: EITData) -> tuple[EITData, EITData]:
    """Both data sets with channels that are blind to the instrument's largest systematic error.

    A differential amplifier passes some of its inputs' common voltage. That adds one fixed
    combination of channels to every pattern, in an amount that changes with the tank's contents,
    so a reference does not cancel it. The reference does show the combination, as the main part
    of what no tank could explain.

    Patterns and channels with no data at all are dropped. No other value may be missing.

    Example:
        >>> import fenics_inverse as fi
        >>> tank, patterns = fi.read_tank("kit4"), fi.EITData.pairs(16)
        >>> problem, noise = fi.EIT(tank, patterns), fi.Noise(relative=0.001)
        >>> full, water = (problem.simulate(sigma, 0.005, noise=noise) for sigma in (0.03, 0.02))
        >>> full, water = fi.without_common_mode(full, water)
        >>> full
        EITData(16 electrodes, 16 patterns, 16 channels, 256 voltages)
    """
    reference, used = matched(reference, data, "reference data"), np.isfinite(data.voltages)
    channels, patterns = used.any(axis=1), used.any(axis=0)
    kept = np.ix_(channels, patterns)
    data, reference = (
        EITData(d.currents[:, patterns], d.measurements[:, channels], d.voltages[kept])
        for d in (data, reference)
    )
    if np.isnan([data.voltages, reference.voltages]).any():
        raise ValueError("Removing the common mode needs every channel under every pattern.")
    weights = np.ones(data.voltages.shape)
    mode = np.linalg.svd(left_over(reference, weights, reference.voltages[None])[0])[0][:, 0]
    blind = np.eye(len(mode)) - np.outer(mode, mode)
    data, reference = (
        EITData(d.currents, d.measurements @ blind, blind @ d.voltages) for d in (data, reference)
    )
    return data, reference


def _parts(data: EITData) -> Array:
    """The part that grows with the signal, and the floor.

    The first is larger on channels that touch a driven electrode, where the contact and the
    electrode's exact shape matter.
    """
    size = np.nan_to_num(abs(data.voltages))
    driven = on_driven_electrodes(data) & np.isfinite(data.voltages)
    typical = np.sqrt((driven * size**2).sum(axis=0) / np.maximum(driven.sum(axis=0), 1))
    growing = np.hypot(_RELATIVE * size, _DRIVEN * typical * driven)
    return np.array([growing, np.full(size.shape, _FLOOR * size.max())])


def left_over(data: EITData, weights: Array, targets: Array) -> Array:
    """The residuals of fitting the weighted MᵀRI to each target."""
    currents, used = balanced_currents(data), weights > 0
    measurements = data.measurements - data.measurements.mean(axis=0)
    first, second = np.triu_indices(len(currents))
    if used.sum() * len(first) > _MOST_DENSE_ENTRIES:
        fit = _transfer_operator(measurements, currents, weights)
        best = (
            lsqr(fit, t.ravel(), atol=1e-8, btol=1e-8, conlim=0, iter_lim=5000)[0] for t in targets
        )
        return targets - np.reshape([fit @ r for r in best], targets.shape)
    channels, patterns = np.nonzero(used)
    reading, driving = (measurements[:, channels] * weights[used]).T, currents[:, patterns].T
    design = reading[:, first] * driving[:, second] + reading[:, second] * driving[:, first]
    best = linalg.lstsq(design, targets[:, used].T, cond=1e-10, lapack_driver="gelsy")[0]
    residuals = targets.copy()
    residuals[:, used] -= (design @ best).T
    return residuals


def _transfer_operator(measurements: Array, currents: Array, weights: Array) -> LinearOperator:
    def apply(entries: Array) -> Array:
        matrix = entries.reshape(len(currents), -1)
        return (weights * (measurements.T @ (matrix + matrix.T) @ currents)).ravel()

    def adjoint(residual: Array) -> Array:
        matrix = measurements @ (weights * residual.reshape(weights.shape)) @ currents.T
        return (matrix + matrix.T).ravel()

    return LinearOperator((weights.size, len(currents) ** 2), apply, adjoint, dtype=float)
