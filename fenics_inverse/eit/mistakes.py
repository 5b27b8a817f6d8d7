"""The classic mistakes in EIT data, found by comparing them with a homogeneous tank's."""

import numpy as np

from ..toolkit import Array
from .data import EITData


def resistivity_from(data: EITData, unit: Array) -> float:
    """The factor between the data and those of a tank of conductivity one."""
    if mistake := sign_mistake(data, unit):
        raise ValueError(mistake)
    return _factor(*_compared(data, unit))


def sign_mistake(data: EITData, unit: Array) -> str | None:
    measured, expected = _compared(data, unit)
    never_negative, negative = (measured >= 0).all(), np.mean(expected < 0)
    if never_negative and 0.05 < negative < 1:
        return (
            f"No voltage is negative, but {negative:.0%} of them should be. These look like "
            "magnitudes with no signs. Export the signed, in-phase part."
        )
    if _factor(measured, expected) > 0:
        return None
    return (
        "The voltages have the opposite sign to what the currents would cause. Current is "
        "positive where it enters the tank, and a table's voltage is U[m] - U[n]."
        + " Or they are magnitudes with no signs."
        * bool(never_negative)
    )


def _compared(data: EITData, unit: Array) -> tuple[Array, Array]:
    """The voltages and the homogeneous ones, where those have a clear sign."""
    used = np.isfinite(data.voltages)
    clear = used & (abs(unit) >= 1e-3 * abs(unit[used]).max())
    return data.voltages[clear], unit[clear]


def _factor(measured: Array, expected: Array) -> float:
    return float(np.median(measured / expected))


def dead_electrodes(data: EITData, expected: Array) -> list[int]:
    """Electrodes, counted from 1, most of whose data are far off while the others' are not."""
    gaps = abs(data.voltages - expected) / (abs(expected) + 1e-3 * abs(expected).max())
    reading = abs(data.measurements) > 0.25 * abs(data.measurements).max(axis=0)
    driving = (data.currents != 0) & (np.mean(data.currents != 0, axis=0) <= 0.5)
    dead: list[int] = []
    while len(dead) < len(reading) // 4 and np.isfinite(gaps).any():
        scores = [
            max(_most(gaps[r]), _most(gaps[:, d])) for r, d in zip(reading, driving, strict=True)
        ]
        worst = int(np.argmax(scores))
        if scores[worst] < max(0.6, 4 * np.median(scores)):
            break
        dead.append(worst + 1)
        gaps[reading[worst]] = gaps[:, driving[worst]] = np.nan
    return sorted(dead)


def _most(gaps: Array) -> float:
    """What most gaps exceed. A dead electrode's neighbour has only half of its own spoilt."""
    known = gaps[np.isfinite(gaps)]
    return float(np.quantile(known, 0.3)) if len(known) > 3 else 0.0
