"""EIT data, recordings, tanks and surveys in words: facts, and then warnings."""

import numpy as np

from ..toolkit import Array
from .data import EITData, balanced_currents
from .faults import without_faults, without_zeros
from .mistakes import sign_mistake, size_ratio
from .moving.dropouts import without_dropouts, without_lost_frames
from .noise import estimate_noise
from .patterns import ungrounded, unused_electrodes, without_copies
from .recording import Recording
from .ring import on_a_ring, on_driven_electrodes, strangeness
from .survey.data import Survey, spacings, strays
from .survey.ground import Ground
from .tank.shape import Tank, wall_of

type Facts = list[tuple[str, str]]


def describe(data: EITData) -> Facts:
    """What was understood of one frame. Its faults are those that a reconstruction would name."""
    used = np.isfinite(data.voltages)
    amplitudes, voltages = abs(data.currents).max(axis=0), data.voltages[used]
    facts = [
        ("electrodes", str(len(data.currents))),
        ("patterns", f"{data.currents.shape[1]}, {_kind(balanced_currents(data))}"),
        ("channels", f"{data.measurements.shape[1]}, {_kind(data.measurements)}"),
        ("values", f"{used.sum()} of {used.size} possible"),
        ("currents", f"{1e3 * amplitudes.min():.4g} to {1e3 * amplitudes.max():.4g} mA"),
    ]
    if unused := unused_electrodes(data):
        facts.append(("unused", "electrode " + ", ".join(map(str, unused))))
    if not voltages.any():
        return facts
    sound, notices = _checked(ungrounded(data, by_differences=not used.all()))
    if data.measurements.sum(axis=0).any() and (mistake := sign_mistake(data, on_a_ring(data))):
        notices = [f"If the electrodes lie in order on one ring: {mistake}"]
    facts += [
        ("voltages", f"{voltages.min():.4g} to {voltages.max():.4g} V"),
        ("noise", _noise(sound)),
    ]
    return facts + [("warning", notice) for notice in notices]


def describe_recording(recording: Recording) -> Facts:
    if len(recording) == 1:
        return describe(recording[0])
    times, count = recording.times, len(recording)
    span = "" if times is None else f", over {np.ptp(times):.4g} s"
    recording, notices = without_lost_frames(recording)
    mean = recording.mean()
    empty = np.isnan(mean.voltages) | (mean.voltages == 0)
    ring = mean.with_voltages(np.where(empty, np.nan, on_a_ring(mean)))
    measured = np.where(recording.voltages == 0, np.nan, recording.voltages)
    with np.errstate(all="ignore"):
        voltages = measured / mean.voltages * ring.voltages
    notices += without_dropouts(voltages, ring, recording.numbers)[1]
    return [
        ("frames", f"{count}{span}. The rest is of their mean."),
        *describe(mean),
        *(("warning", n) for n in notices),
    ]


def describe_tank(tank: Tank) -> Facts:
    depth = "" if tank.height is None else f", and {tank.height:g} m deep"
    return [
        ("tank", f"{tank.dim}D, {2 * wall_of(tank).radius:.3g} m across{depth}"),
        ("electrodes", f"{len(tank.electrodes)}, each {tank.electrodes.width:g} m wide"),
        ("first", "at (" + ", ".join(f"{x:.3g}" for x in tank.centres[0].round(9)) + ") m"),
    ]


def describe_survey(survey: Survey) -> Facts:
    errors, spacing = "not stated", np.median(spacings(survey.sensors))
    if survey.errors is not None:
        errors = f"typically {100 * np.median(survey.errors):.2g} %"
    try:
        ground = Ground.of(survey)
        where, doubts = ground.description, ground.doubts
    except ValueError as question:
        where, doubts = str(question), ()
    return [
        ("survey", f"{len(survey.sensors)} sensors, about {spacing:.3g} m apart"),
        ("values", f"{np.isfinite(survey.resistances).sum()} resistances"),
        ("errors", errors),
        ("ground", where),
        *(("warning", text) for text in (*strays(survey.sensors), *doubts)),
    ]


def _checked(data: EITData) -> tuple[EITData, list[str]]:
    """With no tank at hand, a ring stands in for it."""
    unit = on_a_ring(data)
    data, notices = without_zeros(without_copies(data), unit)
    if not np.nan_to_num(data.voltages).any():
        return data, notices
    if mistake := sign_mistake(data, unit):
        return data, [*notices, f"If the electrodes lie in order on one ring: {mistake}"]
    if 0.7 < strangeness(data) < np.inf:
        far = "The voltages are far from a ring's. If it is one, check their order and their gains."
        return data, [*notices, far]
    expected = size_ratio(data, unit) * unit
    # A ring of points says little of the electrodes that carry current.
    driven = on_driven_electrodes(data) & (abs(unit) > 0)
    if (known := driven & np.isfinite(data.voltages)).any():
        expected[driven] *= np.median(abs(data.voltages[known] / expected[known])) or 1.0
    data, more = without_faults(data, expected)
    return data, notices + more


def _kind(patterns: Array) -> str:
    widths = np.count_nonzero(patterns, axis=0)
    kinds = {1: "single electrodes", 2: "pairs of electrodes"}
    kind = (
        "of mixed kinds" if np.ptp(widths) else kinds.get(widths[0], "several electrodes at once")
    )
    return f"{kind}, of which {np.linalg.matrix_rank(patterns)} are independent"


def _noise(data: EITData) -> str:
    used = np.isfinite(data.voltages)
    if not used.any() or (deviations := estimate_noise(data)) is None:
        return "unknown, as there are too few reciprocal or repeated measurements"
    fraction = np.linalg.norm(deviations[used]) / np.linalg.norm(data.voltages[used])
    typical = 1e3 * np.median(deviations[used])
    return f"about {100 * fraction:.2g} % of the signal, and typically {typical:.2g} mV"
