"""The images of a recording."""

import logging
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from dolfinx import fem

from ... import Result, SolveError
from ...toolkit import Array, until_interrupted
from ..data import EITData
from ..faults import reading_name, suspect_electrodes
from .dropouts import runs

log = logging.getLogger("fenics_inverse")

_GROSS = 0.1  # an outlier that is off by less than this fraction is not worth a warning
_SPOILT = 5.0  # times the misfit of most frames


@dataclass(frozen=True, kw_only=True, eq=False)
class ImageSeries:
    """The conductivity in each frame of a recording. `series[k]` is the k-th, as a DOLFINx function.

    Attributes:
        largest: The whole result for the frame that differs most from the reference.
        largest_at: Its place in the series.
        reference: The conductivity that stands for the reference.
        values: Each frame's values on this rank's degrees of freedom, in single precision.
        numbers: The frames' numbers in the recording.
        times: Their times in s, if those are known.
        signal: The mean relative change of each frame's voltages from the reference's.
        misfits: Each frame's, in units of the noise.
        spoilt: The numbers of the frames that fit far worse than the rest.
        seconds: How long the images took.

    Example:
        >>> import fenics_inverse as fi
        >>> problem = fi.EIT(fi.read_tank("kit4"), fi.EITData.pairs(16), size=0.02)
        >>> noise = fi.Noise(relative=0.001)
        >>> frames = fi.Recording(
        ...     [problem.simulate(sigma, 0.005, noise=noise) for sigma in (0.02, 0.021)]
        ... )
        >>> series = problem.reconstruct_series(frames, reference=frames[0], linear=True)
        >>> fi.values_at(series[1], [(0, 0)]) > series.reference
        array([ True])
    """

    largest: Result
    largest_at: int
    reference: float
    values: Array
    numbers: Array
    times: Array | None
    signal: Array
    misfits: Array
    spoilt: list[int]
    seconds: float

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: int) -> fem.Function:
        field = self.largest["conductivity"].copy()
        field.x.array[:], field.name = self.values[index], "conductivity"
        return field

    def __repr__(self) -> str:
        return (
            f"ImageSeries of {len(self)} frames, with a median misfit of "
            f"{np.median(self.misfits):.2f}. Frame {self.numbers[self.largest_at]} has changed most."
        )


def collect(
    comm: Any, results: Iterable[Result], modelled: EITData, reference: float, **frames: Any
) -> ImageSeries:
    """Keep each frame's image, and name what was wrong with any.

    Args:
        modelled: The voltages that stand for the reference.
        frames: The `numbers` and the `times`.
    """
    values, misfits, misses, signal, outliers = [], [], [], [], Counter[tuple[float, ...]]()
    began = time.perf_counter()
    # The best so far may prove to be spoilt, so the runners-up with a better fit are kept too.
    leaders: list[tuple[float, float, int, Result]] = []
    clear = abs(modelled.voltages) > 0.1 * np.nanmedian(abs(modelled.voltages))
    with until_interrupted(comm) as last:
        for place, result in enumerate(results):
            if last and result.stop_reason == "interrupted":  # a frame that is half done
                break
            values.append(result["conductivity"].x.array.astype(np.float32))
            misfit = np.inf if result.stop_reason == "solve_failed" else result.misfit
            misfits.append(misfit)
            misses.append(abs(result.data - result.predicted).T.astype(np.float32))
            gross = _GROSS * abs(result.predicted) < misses[-1].T
            outliers.update(place for place in result.outliers if gross[tuple(map(int, place))])
            used = clear & np.isfinite(result.data.T)
            ratios = result.predicted.T[used] / modelled.voltages[used] - 1
            signal.append(ratios.mean())
            size = float(np.sum(ratios**2))
            if not any(size <= other and misfit >= fit for other, fit, _, _ in leaders):
                leaders = [entry for entry in leaders if entry[0] > size or entry[1] < misfit]
                leaders.append((size, misfit, place, result))
            last[:] = [result]
    frames = {name: None if each is None else each[: len(values)] for name, each in frames.items()}
    if not (sound := [misfit for misfit in misfits if np.isfinite(misfit)]):
        raise SolveError("Every frame is so far from the reference that no image holds.")
    is_spoilt = np.greater(misfits, _SPOILT * max(np.quantile(sound, 0.75), 1))
    candidates = [entry for entry in leaders if not is_spoilt[entry[2]]]
    _, _, place, largest = max(candidates, key=lambda entry: entry[0])
    if last[0].stop_reason == "interrupted":
        largest = replace(largest, stop_reason="interrupted")
    if comm.rank == 0:
        _name_faults(modelled, outliers, frames["numbers"][is_spoilt], np.array(misses)[is_spoilt])
    return ImageSeries(
        seconds=time.perf_counter() - began,
        largest=largest,
        largest_at=place,
        reference=reference,
        values=np.array(values),
        signal=np.array(signal),
        misfits=np.array(misfits),
        spoilt=frames["numbers"][is_spoilt].tolist(),
        **frames,
    )


def _name_faults(
    modelled: EITData, outliers: Counter[tuple[float, ...]], spoilt: Array, misses: Array
) -> None:
    if outliers:
        ((pattern, channel), count), *_ = outliers.most_common()
        name = reading_name(modelled, int(channel), int(pattern))
        text = "%d wild reading(s) are left out. %d of them are %s."
        log.warning(text, outliers.total(), count, name)
    if len(spoilt):
        gaps = np.median(misses, axis=0) / (abs(modelled.voltages) + 1e-300)
        blamed = suspect_electrodes(modelled, gaps, 0.02)
        blame = "".join(f" Electrode {number} looks faulty there." for number in blamed)
        text = "%d frame(s) fit far worse than the rest, so do not trust their images: %s.%s"
        log.warning(text, len(spoilt), runs(spoilt), blame)
