"""Faults that come and go during a recording."""

import itertools

import numpy as np

from ...toolkit import Array
from ..data import EITData
from ..faults import suspect_scores, weak_scores
from ..patterns import reciprocals
from ..recording import Recording, recording_of

_BREACH = 0.04  # between most of an electrode's data and their reciprocals, as a fraction
_BRIEF = 0.02  # of the frames: a fault in so few hardly shows in their mean


def without_lost_frames(frames: Recording) -> tuple[Recording, list[str]]:
    """Without those that are mostly empty, or whose size is far from the others'."""
    sizes = abs(np.nan_to_num(frames.voltages))
    usual = np.median(sizes, axis=0)
    if len(frames) < 3 or not usual.any():
        return frames, []
    ratios = np.median(sizes[:, usual > 0] / usual[usual > 0], axis=1)
    if (kept := (ratios > 0.5) & (ratios < 2)).all() or not kept.any():
        return frames, []
    lost = runs(frames.numbers[~kept])
    times = None if frames.times is None else frames.times[kept]
    return recording_of(frames[0], frames.voltages[kept], times, frames.numbers[kept]), [
        f"{np.sum(~kept)} frame(s) are empty, or of quite another size, and are left out: {lost}."
    ]


def without_dropouts(
    voltages: Array, reference: EITData, numbers: Array
) -> tuple[Array, list[str]]:
    """Without the electrodes that fail in some frames.

    Args:
        voltages: Shape (frames, channels, patterns), with the reference's gains removed.
        reference: What they would be if nothing had changed.
        numbers: The frames'.
    """
    voltages, notices = voltages.copy(), []
    first, second, _ = reciprocals(reference)
    with np.errstate(all="ignore"):
        ratios = (voltages / reference.voltages).reshape(len(voltages), -1)
        measured = np.isfinite(ratios).any(axis=0)
        drifts = np.median(np.nan_to_num(ratios, nan=1.0)[:, measured], axis=1, keepdims=True)
        breaches = np.full(ratios.shape, np.nan)
        pairs = ratios[:, first] / ratios[:, second]
        breaches[:, first] = breaches[:, second] = abs(np.log(abs(pairs))).clip(max=9)
        steady = voltages / drifts[..., None]
    silent = np.where(measured, ~np.isfinite(ratios), np.nan)
    signs = {
        "silent": suspect_scores(reference, silent.reshape(voltages.shape), 0.5),
        "faulty": suspect_scores(reference, breaches.reshape(voltages.shape), _BREACH),
        "weak": weak_scores(reference, steady, reference.voltages),
    }
    named: set[int] = set()
    for kind, scores in signs.items():
        failing = scores > 0
        for index in sorted(set(np.flatnonzero(failing.any(axis=0)).tolist()) - named):
            named.add(index)
            worst = scores[:, index] > 0.35 * scores[:, index].max()
            notice = f"Electrode {index + 1} looks {kind} in frames {runs(numbers[worst])}"
            if kind == "weak":
                notices.append(f"{notice}. If no object is beside it there, use --exclude.")
                continue
            is_brief = kind == "silent" or failing[:, index].mean() < _BRIEF
            its = np.isnan(reference.without_electrodes([index + 1]).voltages)
            voltages[(failing[:, index] | (not is_brief))[:, None, None] & its] = np.nan
            notices.append(f"{notice}, and is left out {'there' if is_brief else 'throughout'}.")
    return voltages, notices


def runs(numbers: Array) -> str:
    """Such as "3, 7 to 9"."""
    groups = itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    spans = [[number for _, number in group] for _, group in groups]
    texts = [f"{span[0]} to {span[-1]}" if len(span) > 1 else f"{span[0]}" for span in spans]
    return ", ".join(texts[:8]) + " and more" * (len(texts) > 8)
