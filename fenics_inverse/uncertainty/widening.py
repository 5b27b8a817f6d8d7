"""What the model's own errors do to a posterior: they shift it, and they widen it."""

import math
from dataclasses import replace

import numpy as np

from ..algebra.arrays import TINY, Array, global_max, global_sum
from ..inversion.constants import LEFT_OVER
from ..inversion.gaussian.spectrum import Spectrum, leading_spectrum
from ..inversion.noise.patterns import patterns, redundancies
from ..methods.maximum_posterior import Mode


def widened(mode: Mode, cutoff: float) -> tuple[Mode, Spectrum]:
    """The mode with as much more noise as its systematic errors are worth, and its spectrum.

    Patterns in the residual leave fewer independent data. What a correction leaves is alike in all data
    too, and moves the answer by a share of what the correction itself did.
    """
    layout = mode.problem.model.layout
    spectrum = leading_spectrum(mode.problem, mode.state, mode.prior, cutoff)
    if mode.result.settings["findings"].get("patterns"):
        # A prior that is too narrow leaves a pattern too, but one that the parameters could explain.
        residual = mode.state.residual * ~mode.state.measurements.outliers
        rest = residual - spectrum.left @ global_sum(layout.comm, residual @ spectrum.left)
        factors = np.sqrt(redundancies(layout, patterns(layout, rest)))
        mode = _noisier(
            mode, np.where(factors > 1, max(mode.state.measurements.level(rest), 1) * factors, 1)
        )
        spectrum = leading_spectrum(mode.problem, mode.state, mode.prior, cutoff)
    parts = map(mode.state.measurements.whitening()[0], mode.state.model_errors)
    squares = sum(
        (global_sum(spectrum.comm, part @ spectrum.left) ** 2 for part in parts),
        0 * spectrum.values,
    )
    seen = spectrum.values**2 / (1 + spectrum.values**2)
    factor = math.hypot(1, LEFT_OVER * math.sqrt(seen @ squares / max(seen.sum(), 1)))
    narrower = replace(spectrum, values=spectrum.values / factor, pulled=spectrum.pulled / factor)
    return _noisier(mode, factor), narrower


def shifts(mode: Mode, spectrum: Spectrum, spread: Array | None, error: Array) -> dict[str, float]:
    """The largest shift of each parameter by an error in the data, over the deviations of x."""
    spread = np.sqrt(mode.prior.variance(spectrum.root)) if spread is None else spread
    step = spectrum.step(mode.state.measurements.whitening()[0](error), np.zeros(mode.prior.size))
    moves = abs(mode.prior.apply(step)) / (spread + TINY)
    slices = mode.problem.model.unknowns.slices
    return {name: max(global_max(spectrum.comm, moves[rows]), 0.0) for name, rows in slices.items()}


def _noisier(mode: Mode, factor: Array | float) -> Mode:
    noise = replace(mode.state.noise, measurements=mode.state.measurements.scaled(factor))
    return replace(mode, state=mode.state.with_noise(noise))
