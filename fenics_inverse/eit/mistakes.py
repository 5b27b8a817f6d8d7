"""Mistakes in the signs of EIT data, found by comparing them with a homogeneous tank's."""

import numpy as np

from ..toolkit import Array
from .data import EITData


def resistivity_from(data: EITData, unit: Array) -> float:
    """The factor between the data and those of a tank of conductivity one."""
    if mistake := sign_mistake(data, unit):
        raise ValueError(mistake)
    return _factor(*compared(data, unit))


def sign_mistake(data: EITData, unit: Array) -> str | None:
    measured, expected = compared(data, unit)
    never_negative, negative = (measured >= 0).all(), np.mean(expected < 0)
    if never_negative and 0.05 < negative < 1:
        return (
            f"No voltage is negative, but {negative:.0%} of them should be. These look like "
            "magnitudes with no signs. Export the signed, in-phase part, or give a reference."
        )
    if _factor(measured, expected) > 0:
        return None
    return (
        "The voltages have the opposite sign to what the currents would cause. Current is "
        "positive where it enters the tank, and a table's voltage is U[m] - U[n]."
        + " Or they are magnitudes with no signs."
        * bool(never_negative)
    )


def compared(data: EITData, unit: Array) -> tuple[Array, Array]:
    """The voltages and the homogeneous ones, where those have a clear sign."""
    used = np.isfinite(data.voltages)
    clear = used & (abs(unit) >= 1e-3 * abs(unit[used]).max())
    return data.voltages[clear], unit[clear]


def size_ratio(data: EITData, unit: Array) -> float:
    """The same factor for any signs."""
    return _factor(*map(abs, compared(data, unit)))


def _factor(measured: Array, expected: Array) -> float:
    return float(np.median(measured / expected))
