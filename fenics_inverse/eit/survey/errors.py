"""A survey's error model: its own errors over a floor, which its reciprocals and a rough fit show."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import Noise, Result, UnknownNoise
from ...toolkit import Array
from .data import Survey

# No fit shows an error that the section can imitate, such as an electrode's misplacement. So the
# floor is at least the mesh's error, or the usual one of field data if nothing else is known.
_MESH_ERROR, _USUAL_ERROR = 0.01, 0.03
_MOST_ERROR = 0.1  # to miss most readings by more is a fault, which must not pass for noise
_FEW_PAIRS, _FEW_READINGS = 20, 50  # to show a floor
_MOST_FITS = 3
_DISCORDANT = 5.0  # standard deviations
_GROSS = 0.01  # the probability density of a gross miss, per unit of the logarithm
_ODDS = 150  # that each part of a floor needs in its favour, as does a change of any stated noise


@dataclass(frozen=True)
class Floor:
    """The least standard deviation of a resistance R, in Ω: √((relative R)² + absolute²)."""

    relative: float
    absolute: float = 0.0

    def __str__(self) -> str:
        return f"{100 * self.relative:.2g} %" + f" and {self.absolute:.2g} Ω" * bool(self.absolute)

    def under(self, errors: Array, resistances: Array) -> Array:
        """The relative errors, raised to this floor."""
        return np.maximum(errors, np.hypot(self.relative, self.absolute / resistances))


def stated_errors(survey: Survey, error: ArrayLike | None, is_trusted: bool) -> Array | None:
    """The relative errors that the user insists on, if any. No instrument gives one value for all."""
    if error is None:
        own = np.asarray(_USUAL_ERROR if survey.errors is None else survey.errors)
        is_single = own.ndim and not np.ptp(own[np.isfinite(survey.resistances)])
        return own if is_trusted or is_single else None
    if (given := np.asarray(error)).shape not in ((), survey.resistances.shape):
        raise ValueError(f"There are {len(survey.resistances)} readings, but {given.size} errors.")
    if (wrong := ~((given > 0) & (given < 1))).any():
        raise ValueError(
            f"The error must be a fraction, such as 0.03, but it is {given[wrong][0]}."
        )
    return given


def error_model(
    survey: Survey, data: Array, rough_fit: Callable[[Array, UnknownNoise], Result]
) -> tuple[Array, Array, dict[str, Any]]:
    """The data with their reciprocals merged, their relative errors, and an account of those.

    Args:
        data: The logarithms of the apparent resistivities.
        rough_fit: Inverts such data. Its misses hold the model's error, which reciprocals share.
    """
    resistances, account, notes = survey.resistances, dict[str, Any](), []
    errors, least = np.zeros(len(data)), _USUAL_ERROR
    if survey.errors is not None:
        errors, least = survey.errors, _MESH_ERROR
        notes.append(f"The survey's own errors are typically {Floor(np.nanmedian(errors))}.")
    # Left apart, two readings that agree would make the model's error look like signal.
    data, spreads, counts = _merged(survey.electrodes, data)
    if pairs := int(np.sum(counts > 1)):
        notes.append(f"{pairs} readings are averaged with their reciprocals or repeats.")
    if pairs >= _FEW_PAIRS:
        shown = _likeliest_floor(spreads, resistances, np.zeros(len(data)), 1e-4)
        errors, least = shown.under(errors, resistances), _MESH_ERROR
        account["reciprocals"] = {"pairs": pairs, **asdict(shown)}
        notes.append(f"Those show errors of {shown}.")
    discordant = spreads > _DISCORDANT * errors.clip(least)
    errors, floor = np.where(discordant, spreads, errors) / np.sqrt(counts), Floor(least)
    for _ in range(_MOST_FITS if np.isfinite(data).sum() >= _FEW_READINGS else 0):
        shape = Floor(least, floor.absolute * least / floor.relative).under(errors, resistances)
        fit = rough_fit(data, UnknownNoise(Noise(absolute=shape), at_least=True))
        misses = (data - fit.predicted) / np.clip(fit.misfit, 0.9, 1)  # it fits some noise too
        floor = _likeliest_floor(misses, resistances, errors, least)
        if not floor.absolute:  # or else the smallest readings have kept the fit from the others
            break
    kind = "assumed" if floor == Floor(least) else "fitted"
    notes.append(f"The errors have a floor of {floor}, which is {kind}.")
    account |= {"kind": kind, **asdict(floor), "description": " ".join(notes)}
    account["discordant"] = survey.electrodes[discordant].tolist()
    return data, floor.under(errors, resistances), account


def _merged(electrodes: Array, data: Array) -> Array:
    """The mean, the standard deviation and the count of each reading and its reciprocals or repeats.

    They stand in the first of those rows, and the others hold NaN. An apparent resistivity stays
    the same if a dipole is reversed, or if the two change places.
    """
    rows, table = np.flatnonzero(np.isfinite(data)), np.full((3, len(data)), np.nan)
    dipoles = np.sort(electrodes[rows].reshape(-1, 2, 2)) @ (electrodes.max() + 1, 1)
    _, first, group, counts = np.unique(
        np.sort(dipoles), return_index=True, return_inverse=True, return_counts=True, axis=0
    )
    means = np.bincount(group, data[rows]) / counts
    squares = np.bincount(group, (data[rows] - means[group]) ** 2)
    spreads = np.sqrt(squares / np.where(counts > 1, counts - 1, np.nan))
    table[:, rows[first]] = means, spreads, counts
    return table


def _likeliest_floor(misses: Array, resistances: Array, errors: Array, least: float) -> Floor:
    """The floor under some errors that best explains relative misses, of which NaN are ignored.

    A miss is either Gaussian or gross, so outliers have no say. Both parts are tried in steps of
    a tenth, and stay at their least unless the misses clearly need more.
    """
    known = np.isfinite(misses)
    misses, sizes, errors = misses[known], abs(resistances[known]), errors[known]
    relatives = least * np.exp(np.arange(0, np.log(_MOST_ERROR / least), 0.1))
    logs = np.arange(np.log(least * sizes.min()), np.log(_MOST_ERROR * np.median(sizes)), 0.1)
    absolutes = np.append(0, np.exp(logs))

    def likelihoods(absolute: float) -> Array:
        deviations = np.maximum(errors, np.hypot(relatives[:, None], absolute / sizes))
        densities = np.exp(-0.5 * (misses / deviations) ** 2) / (np.sqrt(2 * np.pi) * deviations)
        prices = np.log(_ODDS) * ((relatives > least) + np.sign(absolute))
        return np.log(densities + _GROSS).sum(axis=1) - prices

    scores = np.array([likelihoods(absolute) for absolute in absolutes])
    i, j = np.unravel_index(scores.argmax(), scores.shape)
    return Floor(float(relatives[j]), float(absolutes[i]))
