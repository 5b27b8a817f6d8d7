"""From what an instrument gave to what the model should fit."""

import logging
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from .. import Model, Noise, Spread, fit_homogeneous
from ..toolkit import Array, from_root
from .data import EITData
from .faults import without_broken_electrodes, without_faults, without_zeros
from .mistakes import resistivity_from, size_ratio
from .moving.dropouts import without_dropouts, without_lost_frames
from .noise import typical_noise
from .patterns import copies, matched, padded, ungrounded, without_copies
from .recording import Recording
from .reference import Reference, gain_scatter, signs_of

log = logging.getLogger("fenics_inverse")

_OWN_GAINS = 0.1  # a scatter of the readings' gains above which each gets its own


class Cleaning:
    """Brings data onto a model's patterns, and says what it has left out or assumed.

    Args:
        contact: The contact impedance that goes with a conductivity of one.
        by_differences: As for `ungrounded`.
        priors: Those of the model's short parameters.
    """

    def __init__(
        self,
        model: Model,
        patterns: EITData,
        contact: float,
        by_differences: bool,
        priors: dict[str, Spread],
    ) -> None:
        self._model, self._patterns, self._contact = model, patterns, contact
        self._by_differences, self._priors = by_differences, priors
        self._comm = model.parameters["conductivity"].domain.comm
        self._last: tuple[Array, Reference] | None = None
        self._said: set[str] = set()

    @cached_property
    def unit(self) -> Array:
        """The voltages for a conductivity of one. They scale with 1/σ as long as σz stays the same."""
        return self._model.predict(self._uniform(1.0)).T

    def arranged(self, data: EITData, role: str) -> EITData:
        """In the order of the model's patterns, and otherwise as they are."""
        data = padded(data, len(self._patterns.currents))
        return matched(ungrounded(data, by_differences=self._by_differences), self._patterns, role)

    def prepared(self, data: EITData, role: str) -> EITData:
        """The same, without zeros that stand for nothing."""
        known, single_ended = np.nan_to_num(data.voltages), data.measurements.sum(axis=0).all()
        # Removing the ground would hide this from the later check of the signs.
        if single_ended and known.min() >= 0 < known.max():
            self.say(
                [f"No potential in the {role} is negative. Check that they are not magnitudes."]
            )
        data = self._checked(without_zeros, self.arranged(data, role), self.unit)
        if not np.nan_to_num(data.voltages).any():
            raise ValueError(f"The {role} hold no voltages: all are missing or zero.")
        return data

    def whole_frames(self, frames: Recording) -> Recording:
        frames, notices = without_lost_frames(frames)
        self.say(notices)
        return frames

    def series(self, frames: Recording, reference: Reference) -> Array:
        """All frames as an ideal instrument would have read them. A zero is a dropped value."""
        voltages = np.array([self.arranged(frame, "data").voltages for frame in frames])
        voltages = np.array([*map(reference.corrected, np.where(voltages == 0, np.nan, voltages))])
        voltages[:, np.isnan(self.relative(frames.mean(), reference).voltages)] = np.nan
        if len(frames) > 1:
            modelled = np.where(np.isfinite(voltages).any(axis=0), reference.modelled, np.nan)
            voltages, notices = without_dropouts(
                voltages, self._patterns.with_voltages(modelled), frames.numbers
            )
            self.say(notices)
        return voltages

    def without(self, frame: EITData, lost: Array) -> EITData:
        """A frame in the model's order, without some of its voltages."""
        voltages = self.arranged(frame, "data").voltages
        return self._patterns.with_voltages(np.where(lost, np.nan, voltages))

    def absolute(self, data: EITData) -> tuple[EITData, dict[str, Any]]:
        """Data to be fitted as they are, and the uniform tank to start from."""
        data = without_copies(self.prepared(data, "data"))
        resistivity = resistivity_from(data, self.unit)
        data = self._checked(without_faults, data, resistivity * self.unit)
        return data, self._uniform(resistivity)

    def relative(self, data: EITData, reference: Reference) -> EITData:
        """A frame as an ideal instrument would have read it."""
        data = self.prepared(data, "data")
        corrected = np.where(copies(data), np.nan, reference.corrected(data.voltages))
        expected = reference.drift(data.voltages) * reference.modelled
        return self._checked(without_faults, data.with_voltages(corrected), expected)

    def reference(self, given: EITData) -> Reference:
        """What a reference says of the instrument."""
        data = self.prepared(given, "reference data")
        if self._last is None or not np.array_equal(self._last[0], data.voltages, equal_nan=True):
            self._last = data.voltages, self._calibrated(without_copies(data))
        return self._last[1]

    def _calibrated(self, data: EITData) -> Reference:
        signs, notice = signs_of(data, self.unit)
        self.say(filter(None, [notice]))
        signed, resistivity = data.with_voltages(signs * data.voltages), size_ratio(data, self.unit)
        start, plain = self._uniform(resistivity), resistivity * self.unit
        if (scatter := gain_scatter(signed, plain)) > _OWN_GAINS:
            if self._comm.rank == 0:
                log.info(
                    "The reference is %.0f %% from a uniform tank, so it gives each reading's gain.",
                    100 * scatter,
                )
            clear = data.with_voltages(data.voltages * abs(signs))
            return Reference.by_reading(clear, start, plain)
        # Lesser errors are what a reference is there to cancel.
        signed = self._checked(without_broken_electrodes, signed, plain)
        noise = Noise(absolute=typical_noise(signed).T)
        fit = fit_homogeneous(
            self._model, signed.voltages.T, noise=noise, prior=self._priors, start=start
        )
        kept = data.with_voltages(signs * signed.voltages)
        return Reference.by_pattern(kept, signs, fit, self._model.predict(fit).T)

    def _uniform(self, resistivity: float) -> dict[str, Any]:
        return {"conductivity": 1 / resistivity, "contact": self._contact * resistivity}

    def _checked(
        self,
        check: Callable[[EITData, Array], tuple[EITData, list[str]]],
        data: EITData,
        expected: Array,
    ) -> EITData:
        data, notices = from_root(self._comm, lambda: check(data, expected))
        self.say(notices)
        return data

    def say(self, notices: Iterable[str]) -> None:
        """Each only once, because the frames of a series share their faults."""
        for notice in notices:
            if self._comm.rank == 0 and notice not in self._said:
                log.warning("%s", notice)
            self._said.add(notice)
