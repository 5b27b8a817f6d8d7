"""Gross errors in a frame, and the scores of electrodes, which recordings share."""

import numpy as np

from ..toolkit import Array
from .data import EITData, driving_electrodes, reading_electrodes
from .noise import left_over, typical_noise
from .ring import on_driven_electrodes

_WILD, _MOST_WILD = 30.0, 6  # times the usual breach of reciprocity; how many are looked for
_FAULTY, _BROKEN = 0.03, 0.25  # breaches in most of an electrode's data, as a fraction
_DEAD, _WEAK = 0.6, 0.2  # how far most of an electrode's data are off, as a fraction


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
    scores = weak_scores(data, data.voltages[None], expected)[0]
    if odd := (np.flatnonzero(scores) + 1).tolist():
        kind = "dead" if scores[scores > 0].min() > _DEAD else "weak"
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
    dead = suspect_electrodes(data, _gaps(data.voltages, expected), _DEAD)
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


def _gaps(voltages: Array, expected: Array) -> Array:
    return abs(voltages - expected) / (abs(expected) + 1e-3 * np.nanmax(abs(expected)))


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
    """Those of one frame that have `suspect_scores`, counted from 1."""
    return (np.flatnonzero(suspect_scores(data, gaps[None], least)) + 1).tolist()


def weak_scores(patterns: EITData, voltages: Array, expected: Array) -> Array:
    """The `suspect_scores` of dead electrodes, and of one that is far worse than all the others.

    They are scored without its data. An object would show in its neighbours' data too.
    """
    scores = suspect_scores(patterns, gaps := _gaps(voltages, expected), _WEAK)
    rest = np.where(_data_of(patterns, scores.argmax(axis=1)), np.nan, gaps)
    others = _scores(patterns, rest).max(axis=1, keepdims=True)
    return scores * (scores > np.minimum(others + _WEAK, _DEAD))


def suspect_scores(patterns: EITData, gaps: Array, least: float) -> Array:
    """The scores of electrodes most of whose data are far off while the others' are not.

    Args:
        gaps: How far off each voltage is, or NaN. Shape (frames, channels, patterns).
        least: No lower score is suspect.

    Returns:
        Shape (frames, electrodes), with zero for those that are sound.
    """
    found = np.zeros((len(gaps), count := len(patterns.currents)))
    for _ in range(count // 4):  # the worst first, as its data are its neighbours' too
        scores = _scores(patterns, gaps)
        worst, highest = scores.argmax(axis=1), scores.max(axis=1)
        if not (fails := highest >= np.maximum(least, 4 * np.median(scores, axis=1))).any():
            break
        found[fails, worst[fails]] = highest[fails]
        gaps = np.where(_data_of(patterns, worst) & fails[:, None, None], np.nan, gaps)
    return found


def _data_of(patterns: EITData, indices: Array) -> Array:
    """Which voltages each of these electrodes reads or drives."""
    return (reading_electrodes(patterns)[..., None] | driving_electrodes(patterns)[:, None])[
        indices
    ]


def _scores(patterns: EITData, gaps: Array) -> Array:
    """In each frame, how far off most of what an electrode reads is, or most of what it drives."""
    reads = [_most(gaps[:, own]) for own in reading_electrodes(patterns)]
    drives = [_most(gaps[..., own]) for own in driving_electrodes(patterns)]
    return np.maximum(reads, drives).T


def _most(gaps: Array) -> Array:
    """What most of each frame's gaps exceed. A dead electrode's neighbour has only half spoilt."""
    if not gaps.size:
        return np.zeros(len(gaps))
    ordered = np.sort(gaps.reshape(len(gaps), -1))  # with NaN last
    known = np.sum(~np.isnan(ordered), axis=1)
    return np.where(known > 3, ordered[np.arange(len(gaps)), (0.3 * known).astype(int)], 0.0)
