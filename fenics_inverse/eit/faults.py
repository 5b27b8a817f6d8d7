"""Gross errors in one frame: found, named, and left out where there is no doubt."""

import numpy as np

from ..toolkit import Array
from .data import EITData, driving_electrodes, reading_electrodes
from .noise import left_over, typical_noise
from .ring import on_driven_electrodes

_WILD, _MOST_WILD = 30.0, 6  # times the usual breach of reciprocity; how many are looked for
_FAULTY, _BROKEN = 0.03, 0.25  # breaches in most of an electrode's data, as a fraction
_DEAD, _WEAK = 0.6, 0.35  # how far most of an electrode's data are off, as a fraction


def without_zeros(data: EITData, expected: Array) -> tuple[EITData, list[str]]:
    """An exact zero, where a clear voltage is expected, stands for a missing value.

    Args:
        expected: The voltages of a homogeneous tank, but for a factor.
    """
    zeros = (data.voltages == 0) & (abs(expected) > 0.1 * np.median(abs(expected), axis=0))
    is_single = abs(data.measurements.sum(axis=0)) > 1e-6 * abs(data.measurements).sum(axis=0)
    zeros[is_single] = False  # such a channel may be the ground
    if not zeros.any() or not np.nan_to_num(data.voltages).any():
        return data, []
    gaps = np.where(np.isnan(data.voltages), np.nan, zeros)
    if dead := suspect_electrodes(data, gaps, 0.5):
        notice = f"{_electrodes(dead)} dead: those voltages are zero, and are left out."
    elif on_driven_electrodes(data)[zeros].all():
        notice = f"{zeros.sum()} voltages on driven electrodes are zero, and count as not measured."
    else:
        notice = f"{zeros.sum()} voltages are exactly zero, and count as not measured."
    return data.with_voltages(np.where(zeros, np.nan, data.voltages)), [notice]


def without_faults(data: EITData, expected: Array) -> tuple[EITData, list[str]]:
    """Without what no contents of a tank could cause. What they hardly could is only named.

    Args:
        expected: The voltages of the homogeneous tank that fits best.
    """
    data, notices = without_broken_electrodes(data, expected, _FAULTY)
    data, wild = _without_wild_readings(data, expected)
    gaps = _gaps(data, expected)
    dead = suspect_electrodes(data, gaps, _DEAD)
    odd = dead or suspect_electrodes(data, gaps, _WEAK)
    if odd and not dead:  # an object would show in its neighbours' data too
        rest = data.without_electrodes(odd)
        odd = [] if _scores(rest, _gaps(rest, expected)).max() > _WEAK / 2 else odd
    if odd:
        kind = "dead" if dead else "weak"
        notices.append(
            f"{_electrodes(odd)} {kind}: most of its data are far from what the others suggest. "
            "Leave it out with --exclude, or with EITData.without_electrodes."
        )
    return data, notices + wild


def without_broken_electrodes(
    data: EITData, expected: Array, least: float = _BROKEN
) -> tuple[EITData, list[str]]:
    """Without those whose voltages mostly break reciprocity by more than some fraction."""
    if not (broken := suspect_electrodes(data, _breaches(data, expected), least)):
        return data, []
    dead = suspect_electrodes(data, _gaps(data, expected), _DEAD)
    kind = "dead" if set(broken) <= set(dead) else "faulty"
    notice = f"{_electrodes(broken)} {kind}: those voltages break reciprocity, and are left out."
    return data.without_electrodes(broken), [notice]


def _without_wild_readings(given: EITData, expected: Array) -> tuple[EITData, list[str]]:
    data, wild = given, list[str]()
    while (place := _wildest(data, expected, _breaches(data, expected))) is not None:
        if len(wild) == _MOST_WILD:  # so many are the instrument's ordinary error
            return given, []
        wild.append(f"{data.voltages[place]:.3g} V {reading_name(data, *place)}")
        voltages = data.voltages.copy()
        voltages[place] = np.nan
        data = data.with_voltages(voltages)
    return data, [f"{len(wild)} wild reading(s) are left out: {'; '.join(wild)}."] * bool(wild)


def reading_name(data: EITData, channel: int, pattern: int) -> str:
    def name(weights: Array, kind: str, number: int) -> str:
        if np.count_nonzero(weights) != 2:
            return f"{kind} {number + 1}"
        return f"electrodes {weights.argmax() + 1}-{weights.argmin() + 1}"

    read = name(data.measurements[:, channel], "channel", channel)
    return f"on {read} while driving {name(data.currents[:, pattern], 'pattern', pattern)}"


def _electrodes(numbers: list[int]) -> str:
    names = " and ".join(f"electrode {n}" for n in numbers).capitalize()
    return f"{names} {'looks' if len(numbers) < 2 else 'look'}"


def _sizes(expected: Array) -> Array:
    return abs(expected) + 0.5 * np.median(abs(expected), axis=0) + 1e-6 * abs(expected).max()


def _gaps(data: EITData, expected: Array) -> Array:
    return abs(data.voltages - expected) / (abs(expected) + 1e-3 * abs(expected).max())


def _breaches(data: EITData, expected: Array) -> Array:
    """What no symmetric transfer matrix explains, over the voltage. NaN where nothing can tell."""
    used = np.isfinite(data.voltages)
    if used.sum() < 20:
        return np.full(used.shape, np.nan)
    weights = used / typical_noise(data.with_voltages(expected))
    probe = used * np.random.default_rng(0).standard_normal(used.shape)
    targets = np.array([weights * np.nan_to_num(data.voltages), probe])
    misses, seen = left_over(data, weights, targets)
    telling = used & (abs(seen) > 1e-4)
    return np.where(telling, abs(misses) / np.where(used, weights, 1) / _sizes(expected), np.nan)


def _wildest(data: EITData, expected: Array, breaches: Array) -> tuple[int, int] | None:
    """A wild reading drags its reciprocal along, so take the one farther from a plain tank's."""
    if not np.isfinite(breaches).any():
        return None
    gaps = np.nan_to_num(abs(data.voltages - expected) / _sizes(expected))
    worst, usual = np.nanmax(breaches), np.nanmedian(breaches)
    if worst < max(0.15, _WILD * usual):
        return None
    channel, pattern = np.unravel_index(np.argmax(gaps * (breaches > 0.7 * worst)), gaps.shape)
    return (int(channel), int(pattern)) if gaps[channel, pattern] > 0.3 else None


def suspect_electrodes(data: EITData, gaps: Array, least: float) -> list[int]:
    """Electrodes, counted from 1, most of whose data are far off while the others' are not."""
    reading, gaps, found = reading_electrodes(data), gaps.copy(), list[int]()
    while len(found) < len(reading) // 4 and np.isfinite(gaps).any():
        worst = int(np.argmax(scores := _scores(data, gaps)))
        if scores[worst] < max(least, 4 * np.median(scores)):
            break
        found.append(worst + 1)
        gaps[reading[worst]] = gaps[:, driving_electrodes(data)[worst]] = np.nan
    return sorted(found)


def _scores(data: EITData, gaps: Array) -> Array:
    """For each electrode, how far off most of what it reads is, or most of what it drives."""
    pairs = zip(reading_electrodes(data), driving_electrodes(data), strict=True)
    return np.array([max(_most(gaps[reads]), _most(gaps[:, drives])) for reads, drives in pairs])


def _most(gaps: Array) -> float:
    """What most gaps exceed. A dead electrode's neighbour has only half of its own spoilt."""
    known = gaps[np.isfinite(gaps)]
    return float(np.quantile(known, 0.3)) if len(known) > 3 else 0.0
