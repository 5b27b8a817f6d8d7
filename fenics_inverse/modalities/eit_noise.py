"""The noise of EIT data, estimated from the data themselves.

Whatever is in the tank, the voltages are MᵀRI for one symmetric matrix R, by superposition and
reciprocity. What is left after fitting R can only be error.
"""

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, lsqr

from ..algebra.arrays import Array
from .eit_data import EITData, balanced_currents

_RELATIVE, _DRIVEN, _FLOOR = 3e-3, 2e-2, 1e-4
# Even exact data differ from the model by the mesh's error.
_LEAST_SCALE = 0.1
_LEAST_REDUNDANCY = 10
_MOST_DENSE_ENTRIES = 1e7


def typical_noise(data: EITData) -> Array:
    """Standard deviations in V for a typical instrument, shape (channels, patterns)."""
    return np.hypot(*_parts(data))


def estimate_noise(data: EITData) -> Array | None:
    """Standard deviations in V, or None if the data hold too little redundancy to tell.

    The part that grows with the signal and the floor each get a scale. Simulated noise of each
    kind goes through the same fit as the data, and shows how much of it the fit leaves over.
    """
    parts, used = _parts(data), np.isfinite(data.voltages)
    draws = np.random.default_rng(0).standard_normal((1 + 8000 // used.sum(), 1, *used.shape))
    samples = np.concatenate([[np.nan_to_num(data.voltages)], *(draws * parts)])
    variances = np.ones(2)
    for _ in range(3):
        weights = used / np.sqrt(np.tensordot(variances, parts**2, 1))
        squares = _left_over(data, weights, weights * samples) ** 2
        expected = squares[1:].reshape(-1, *parts.shape).mean(axis=0)
        redundancy = np.tensordot(variances, expected, 1).sum()
        if redundancy < _LEAST_REDUNDANCY:
            return None
        shares = (weights * parts) ** 2
        moments = np.tensordot(shares, expected, ((1, 2), (1, 2)))
        fitted = np.linalg.lstsq(moments, np.tensordot(shares, squares[0], 2))[0]
        # The fit sees little of the driven electrodes' error, so neither part may vanish.
        overall = squares[0].sum() / redundancy * variances
        variances = np.maximum(fitted, overall / 9)
        variances *= squares[0].sum() / np.tensordot(variances, expected, 1).sum()
        variances = np.maximum(variances, _LEAST_SCALE**2)
    # A level that is too low costs more than one too high, so allow for the estimate's scatter.
    # Repeats share their channel's gain error, so at most the entries of R count as independent.
    independent = max(min(redundancy, used.sum() - redundancy), _LEAST_REDUNDANCY)
    margin = 1 + 1.5 * np.sqrt(2 / independent)
    return np.sqrt(margin * np.tensordot(variances, parts**2, 1))


def _parts(data: EITData) -> Array:
    """The part that grows with the signal, and the floor.

    The first is larger on channels that touch a driven electrode, where the contact and the
    electrode's exact shape matter.
    """
    size = np.nan_to_num(abs(data.voltages))
    carrying = abs(data.currents) > 1e-3 * abs(data.currents).max(axis=0)
    carrying |= carrying.mean(axis=0) > 0.5  # a wave drives its nodes too
    reading = abs(data.measurements) > 0.25 * abs(data.measurements).max(axis=0)
    driven = (reading.T.astype(float) @ carrying > 0) & np.isfinite(data.voltages)
    typical = np.sqrt((driven * size**2).sum(axis=0) / np.maximum(driven.sum(axis=0), 1))
    growing = np.hypot(_RELATIVE * size, _DRIVEN * typical * driven)
    return np.array([growing, np.full(size.shape, _FLOOR * size.max())])


def _left_over(data: EITData, weights: Array, targets: Array) -> Array:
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
