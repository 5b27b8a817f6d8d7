"""A full reconstruction of each frame in turn, with few words."""

import contextlib
import logging
import time
import warnings
from collections.abc import Callable, Iterator, Sequence

from ... import ConvergenceWarning, DataWarning, Result
from ..data import EITData
from ..tank.cost import duration

log = logging.getLogger("fenics_inverse")


def frame_by_frame(
    reconstruct: Callable[..., Result], frames: Sequence[EITData], speaks: bool
) -> Iterator[Result]:
    """It says early how long that will take, and at the end how many frames fell short."""
    began, short = time.perf_counter(), 0
    for count, frame in enumerate(frames, 1):
        with warnings.catch_warnings(), contextlib.ExitStack() as stack:
            if count > 1:  # without the notes on each frame
                stack.callback(log.setLevel, log.level)
                log.setLevel(max(log.getEffectiveLevel(), logging.WARNING))
            warnings.simplefilter("ignore", ConvergenceWarning)
            warnings.simplefilter("ignore", DataWarning)
            result = reconstruct(frame) if count == 1 else reconstruct(frame, check=False)
        short += not result.converged
        left = (time.perf_counter() - began) / count * (len(frames) - count)
        if count == 3 and left > 120 and speaks:
            text = "These frames will take about %s. Linear images take seconds."
            log.warning(text, duration(left))
        yield result
    if short and speaks:
        log.warning("%d of %d frames ended above the noise level.", short, len(frames))
