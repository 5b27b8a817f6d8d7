"""Photons' times of arrival, as an instrument counts them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import Noise
from ..toolkit import Array
from .measures import RADIANS_PER_PS

_CLEAR = 5  # standard deviations by which a count must exceed the dark ones to be light


@dataclass(frozen=True, eq=False)
class Components:
    """Complex readings of shape (wavelengths, frequencies, sources, detectors).

    Attributes:
        errors: Their noise is the sum over a last axis of these, each times a standard normal number.
    """

    values: Array
    errors: Array

    def times(self, factors: Array) -> "Components":
        return Components(self.values * factors, self.errors * factors[..., None])


class Histograms:
    """Counts of photons by their time of arrival, for `DOT`. Their noise is Poisson's.

    Args:
        counts: Shape (sources, detectors, bins), or (sources, detectors, wavelengths, bins). A pair
            that was not measured has zeros or NaN.
        times: The bins' centres in ps.
        dark: How many of the first bins hold only dark counts, whose mean is taken off all others.
        response: The instrument's own counts with no body, on the same times: shape (bins,) or
            (wavelengths, bins). It gives the time zero too. Without it, the pulse is sharp and at 0.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> fi.Histograms(np.ones((4, 4, 100)), np.arange(100) * 25.0, dark=10)
        Histograms(4 × 4 pairs, 1 wavelength(s), 100 bins)
    """

    def __init__(
        self,
        counts: ArrayLike,
        times: ArrayLike,
        *,
        dark: int = 0,
        response: ArrayLike | None = None,
    ) -> None:
        counts, self._times = np.nan_to_num(np.asarray(counts, float)), np.asarray(times, float)
        if counts.ndim not in (3, 4) or counts.shape[-1:] != self._times.shape:
            raise ValueError(
                f"The counts must have shape (sources, detectors, bins) or (sources, detectors, "
                f"wavelengths, bins), with {self._times.size} bins, but they have {counts.shape}."
            )
        if not (np.diff(self._times) > 0).all() or not 50 < np.ptp(self._times) < 1e6:
            raise ValueError("The times must rise, and be in ps.")
        if dark not in range(len(self._times) - 1) or (counts < 0).any():
            raise ValueError(
                "Give the counts as they were measured, and as `dark` a number of bins."
            )
        self._counts = np.moveaxis(counts.reshape(*counts.shape[:2], -1, len(self._times)), 2, 0)
        self._dark, self._response = (
            dark,
            None if response is None else np.array(response, float, ndmin=2),
        )
        if self._response is not None and self._response.shape != self._counts[:, 0, 0].shape:
            raise ValueError(
                f"The response must have a row of {len(self._times)} bins for each of the "
                f"{len(self._counts)} wavelength(s), but it has shape {self._response.shape}."
            )

    def __repr__(self) -> str:
        waves, sources, detectors, bins = self._counts.shape
        return f"Histograms({sources} × {detectors} pairs, {waves} wavelength(s), {bins} bins)"

    def components(self, frequencies: Array) -> Components:
        """For the library: the Fourier transforms at frequencies in MHz, over the response's."""
        found = self._transformed(self._counts, frequencies)
        if self._response is None:
            return found
        response = self._transformed(self._response[:, None, None], frequencies).values
        if np.isnan(response).any():
            raise ValueError("The response has no counts above the dark ones.")
        return found.times(1 / response)

    def _transformed(self, counts: Array, frequencies: Array) -> Components:
        def transform(weights: Any, times: Array) -> Array:
            return (
                weights[:, None]
                * np.exp(-1j * RADIANS_PER_PS * np.outer(frequencies, times))[:, None, None]
            )

        lit, times = counts[..., self._dark :], self._times[self._dark :]
        level = counts[..., : self._dark].sum(axis=-1, keepdims=True) / max(self._dark, 1)
        doubt = transform(np.sqrt(level / max(self._dark, 1)), times).sum(axis=-1, keepdims=True)
        values = transform(lit - level, times).sum(axis=-1)
        spread = np.sqrt(lit.sum(axis=-1) + level[..., 0] * len(times) ** 2 / max(self._dark, 1))
        is_lit = ((lit - level).sum(axis=-1) > _CLEAR * spread)[:, None]
        errors = np.concatenate([transform(np.sqrt(lit), times), doubt], axis=-1)
        return Components(np.where(is_lit, values, np.nan), errors)


def with_noise(values: Array, noise: Noise | None, *, is_complex: bool) -> Components:
    """Each reading's real and imaginary part have noise of their own."""
    sizes, noise = np.nan_to_num(abs(values)), noise or Noise(relative=0.01)
    uniform = np.hypot(
        noise.floor * sizes.max(), noise.of_rms * np.sqrt(np.nanmean(abs(values) ** 2))
    )
    deviations = np.hypot(np.hypot(noise.absolute, noise.relative * sizes), uniform)
    own = np.eye(values.shape[1])[:, None, None]
    own = np.concatenate([own, 1j * own], axis=-1) / np.sqrt(2) if is_complex else own
    return Components(values, deviations[..., None] * own)
