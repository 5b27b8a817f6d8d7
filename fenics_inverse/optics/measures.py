"""What is compared of the light between a source and a detector, from its Fourier components.

Each measure begins with the logarithm of the amplitude. A gain changes nothing else.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike

from ..toolkit import Array

type Component = tuple[Any, Any]  # the real and the imaginary part

RADIANS_PER_PS = 2e-6 * np.pi  # at 1 MHz
_SLOW = 10.0  # MHz, at which the phase and the amplitude give two moments to 10⁻⁴
_HARMONICS = 8  # of the windows' series


@dataclass(frozen=True, eq=False)
class Measure:
    """The frequencies in MHz, and the function from the components there to the rest of the data."""

    frequencies: Array
    shape: Callable[[list[Component]], list[Any]]

    def __call__(self, components: list[Component]) -> list[Any]:
        return [_log_amplitude(components[0]), *self.shape(components)]


def measure_of(name: str | ArrayLike, frequencies: ArrayLike | None) -> Measure:
    """See `DOT`."""
    if isinstance(name, str) and name in ("polar", "fourier"):
        given = np.atleast_1d(np.asarray(0.0 if frequencies is None else frequencies, dtype=float))
        if given.ndim > 1 or not (np.diff(given, prepend=-1e-9) > 0).all() or given[-1] > 2e4:
            raise ValueError(
                f"The frequencies must rise from 0 or more, and be in MHz, not {given}."
            )
        return _polar(given) if name == "polar" else _fourier(given)
    if frequencies is not None:
        raise ValueError("Moments and time windows choose their own frequencies.")
    if not isinstance(name, str):
        return _windows(np.asarray(name, dtype=float))
    if name != "moments":
        raise ValueError(
            f'measure must be "polar", "fourier", "moments" or the windows\' edges, not {name!r}.'
        )
    return _moments()


def _polar(frequencies: Array) -> Measure:
    """Each phase, and each further amplitude's logarithm less the first's."""

    def shape(components: list[Component]) -> list[Any]:
        phases = [ufl.atan2(y[1], y[0]) for y, f in zip(components, frequencies, strict=True) if f]
        return phases + [_log_amplitude(y) - _log_amplitude(components[0]) for y in components[1:]]

    return Measure(frequencies, shape)


def _fourier(frequencies: Array) -> Measure:
    """Each component's real and imaginary part, over the steady light. It is added if need be."""
    return Measure(
        np.union1d([0], frequencies), lambda ys: [part / ys[0][0] for y in ys[1:] for part in y]
    )


def _moments() -> Measure:
    """The mean time and the variance, in ps and ps², from ln y(ω)/y(0) = -iω⟨t⟩ - ω²σ²/2 + O(ω³)."""

    def shape(components: list[Component]) -> list[Any]:
        (steady, _), (real, imaginary), omega = *components, _SLOW * RADIANS_PER_PS
        return [
            -ufl.atan(imaginary / real) / omega,
            -ufl.ln((real**2 + imaginary**2) / steady**2) / omega**2,
        ]

    return Measure(np.array([0, _SLOW]), shape)


def _windows(edges: Array) -> Measure:
    """Each window's share of the light, after a Gaussian has smoothed away what the series lacks."""
    if (
        edges.ndim != 1
        or len(edges) < 2
        or edges[0] < 0
        or not (np.diff(edges) > 0).all()
        or edges[-1] < 50
    ):
        raise ValueError("The windows' edges must be times in ps after the pulse, and must rise.")
    period = 1.5 * edges[-1]
    omegas = 2 * np.pi * np.arange(1, _HARMONICS + 1) / period
    waves = np.diff(np.exp(1j * np.outer(edges, omegas)), axis=0) / (1j * omegas)
    weights = 2 / period * waves * np.exp(-((2.5 * omegas / omegas[-1]) ** 2) / 2)

    def shape(components: list[Component]) -> list[Any]:
        (steady, _), *waving = components
        return [
            width / period
            + sum(w.real * y[0] - w.imag * y[1] for w, y in zip(row, waving, strict=True)) / steady
            for width, row in zip(np.diff(edges).tolist(), weights.tolist(), strict=True)
        ]

    return Measure(np.append(0, omegas / RADIANS_PER_PS), shape)


def _log_amplitude(component: Component) -> Any:
    return ufl.ln(component[0] ** 2 + component[1] ** 2) / 2
