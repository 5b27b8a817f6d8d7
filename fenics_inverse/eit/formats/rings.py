"""Frames of a ring of 16 electrodes as flat vectors, with neighbours driven and read."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...toolkit import Array, file_error
from ..data import EITData
from ..recording import Recording, recording_of
from ..ring import on_driven_electrodes, strangeness
from .pyeit import PyEITProtocol, check_order, frame_places, misplaced_zeros

log = logging.getLogger("fenics_inverse")

LENGTHS = (104, 208, 256)
ROTATING = PyEITProtocol(parser_meas="fmmu", current=1e-3)
_FIXED = replace(ROTATING, parser_meas="std")
_HALF = np.tril(np.ones((16, 16), dtype=bool), -2)  # each drive's channels of higher numbers
_HALF[15, 0] = False


def in_order(
    path: Path, frames: Array, protocol: PyEITProtocol, times: Array | None = None
) -> Recording:
    """Frames of shape (frames, values), whose order is known."""
    if (infinite := np.isinf(frames).any(axis=1)).any():
        raise file_error(path, f"frame {infinite.argmax()} has infinite values.")
    try:
        patterns, places = frame_places(protocol, frames.shape[1])
    except ValueError as error:
        raise file_error(path, error) from None
    voltages = np.full((len(frames), *patterns.voltages.shape), np.nan)
    voltages[:, *places] = frames
    return recording_of(patterns, voltages, times)


def in_half_order(path: Path, frames: Array, times: Array | None = None) -> Recording:
    """Frames of 104 values: for each drive in turn, the channels with higher numbers."""
    table = np.full((len(frames), 16, 16), np.nan)
    table[:, _HALF.T] = frames
    protocol = replace(_FIXED, parser_meas="meas_current")
    return in_order(path, table.reshape(-1, 256), protocol, times)


def places_apart() -> Array:
    """For each of those 104, how far its channel is from the drive."""
    drive, channel = np.nonzero(_HALF.T)
    return channel - drive


def in_some_order(path: Path, frames: Array, protocol: PyEITProtocol | None) -> Recording:
    """Frames whose order is named, or else is the one that makes them look like a ring's."""
    # Some frames may have faults, so each order is judged on the frames that suit it best.
    some = np.nan_to_num(frames[:: -(-len(frames) // 5)], posinf=0, neginf=0)
    if protocol is not None:
        recording = in_order(path, frames, protocol)
        check_order(path, min(some, key=lambda frame: strangeness(protocol.data(frame))), protocol)
        return recording
    if frames.shape[1] == 104:
        return in_half_order(path, frames)
    extra = ["meas_current"] * (frames.shape[1] == 256)
    protocols = [replace(p, parser_meas=[str(p.parser_meas), *extra]) for p in (_FIXED, ROTATING)]
    # Gains on the channels spoil the sizes. They spare the zeros, and the changes' reciprocity.
    with np.errstate(over="ignore"):
        changes = np.nan_to_num(some[1:] / np.where(some[0], some[0], np.inf), posinf=0, neginf=0)
    judges = [(strangeness, some, 0.6), (misplaced_zeros, some, 0.1), (_asymmetry, some, 0.15)]
    for judge, tried, most in [*judges, (_asymmetry, changes, 0.15)]:
        scores = [min(map(judge, map(p.data, tried)), default=np.inf) for p in protocols]
        if min(scores) < min(most, 0.6 * max(scores)):
            best = int(np.argmin(scores))
            log.info("%s: the values are in the %s order.", path.name, ("fixed", "rotating")[best])
            if judge is not strangeness:
                log.info("Their sizes are not a ring's. If they have gains, they need a reference.")
            recording = in_some_order(path, frames, protocols[best])
            if extra:  # few instruments can measure those
                recording.voltages[:, on_driven_electrodes(recording[0])] = np.nan
                log.info("The 48 values on driven electrodes are left out.")
            return recording
    raise file_error(
        path,
        "the values fit neither the fixed nor the rotating order of neighbouring electrodes. "
        "Name their order with --pyeit.",
    )


def _asymmetry(data: EITData) -> float:
    """For values that were normalised, whose sizes say nothing."""
    sizes = np.where(on_driven_electrodes(data) | (data.voltages == 0), np.nan, abs(data.voltages))
    logs = np.log(sizes)
    if not np.isfinite(logs - logs.T).any():
        return np.inf
    return float(np.nanmean(abs(logs - logs.T)))
