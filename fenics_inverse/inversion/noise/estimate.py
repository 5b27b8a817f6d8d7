"""What is known of the noise, and the misfit that a run therefore aims for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ...algebra.arrays import TINY, Array, global_any, global_median, global_sum
from ...model.data.layout import Data, DataLayout
from ...model.measurements import Measurements
from ...model.noise import Noise
from ...model.unknown_noise import UnknownNoise, group_labels, one_noise
from ..constants import CLEARLY, LEAST_NOISE, OVERSTATED, SLACK, WORTH_A_CHANGE
from .patterns import patterns

_TREATMENTS = ("reject", "huber", "student", "keep")
_FIRST_GUESS = 0.01  # of an unknown level beside a stated one, as a share of the data


@dataclass(frozen=True, kw_only=True, eq=False)
class NoiseEstimate:
    """Levels and misfits here are in units of the measurements' deviations.

    Attributes:
        measurements: The data, with the noise's shape and the outliers as they are known so far.
        kind: Whether the stated level is "trusted", is to be "checked", is the "least" that the noise
            can be, or is "unknown".
        is_stated: Which data have a stated level.
        discrepancy: The misfit that the user asks for, over the level.
        outliers: As the methods' option.
        finds_shape: Whether the data must also tell how the noise grows with their size.
        groups: The number of each datum's group, which has a level of its own.
        names: The groups', if there are any.
        experiments: Which data each experiment of a joint model has, by its name.
        level: The noise that the image rests on. A stated one is 1, unless it is too low.
        target: The misfit to reach.
        estimates: The levels that the data have shown so far.
        is_settled: Whether they have nothing more to tell.
        is_well_posed: Whether the model can fit any one datum by itself, once that is known.
        suspects: Which data were far off, but could have been objects.
        absorbed: Which groups the unknowns have fitted too closely to show their noise.
    """

    measurements: Measurements
    layout: DataLayout
    kind: Literal["trusted", "checked", "least", "unknown"]
    is_stated: Array
    discrepancy: float
    outliers: str
    finds_shape: bool
    groups: Array
    names: Sequence[str]
    experiments: Mapping[str, Array]
    target: float
    is_settled: bool
    suspects: Array
    absorbed: Array
    level: float = 1.0
    estimates: Sequence[float] = ()
    is_well_posed: bool | None = None

    @classmethod
    def stated(cls, layout: DataLayout, data: Data, options: Mapping[str, Any]) -> "NoiseEstimate":
        """From a method's options, before any fit."""
        given, discrepancy = options["noise"], options["discrepancy"]
        noise = one_noise(given, layout)
        unknown = noise if isinstance(noise, UnknownNoise) else None
        shape: Any = noise if unknown is None else unknown.shape or Noise(of_rms=1.0)
        measurements = Measurements.of(layout, data, shape, options["mask"])
        if not discrepancy > 0:
            raise ValueError(f"discrepancy must be positive, but it is {discrepancy}.")
        is_stated = layout.spread(given, lambda own: not isinstance(own, UnknownNoise | None))
        has_shape = layout.spread(given, lambda own: bool(getattr(own, "shape", None)))
        kind: Any = "checked"
        if unknown and not global_any(layout.comm, is_stated):
            if options["trust_noise"]:
                raise ValueError("trust_noise needs a noise with a stated level.")
            kind = "least" if unknown.at_least else "unknown"
        if kind != "unknown" and (options["trust_noise"] or discrepancy < 1):  # a fit to noise
            kind = "trusted"
        outliers = options["outliers"] or ("keep" if kind == "trusted" else "reject")
        if outliers not in _TREATMENTS:
            raise ValueError(
                f'outliers must be "reject", "huber", "student" or "keep", not {outliers!r}.'
            )
        numbers, experiments = group_labels(None, layout)
        has_groups = unknown and not unknown.at_least
        groups, names = group_labels(noise.groups, layout) if has_groups else (0 * numbers, [])
        estimate = cls(
            measurements=measurements,
            layout=layout,
            kind=kind,
            is_stated=is_stated,
            discrepancy=discrepancy,
            outliers=outliers,
            finds_shape=unknown is not None and not global_any(layout.comm, has_shape),
            groups=groups,
            names=names,
            experiments={name: numbers == i for i, name in enumerate(experiments)},
            target=discrepancy,
            is_settled=kind == "trusted" and outliers == "keep" and not unknown,
            suspects=np.zeros(layout.owned, dtype=bool),
            absorbed=np.zeros(len(names), dtype=bool),
        )
        return estimate._guessed() if kind == "unknown" or estimate.is_mixed else estimate

    @property
    def is_unknown(self) -> bool:
        return self.kind == "unknown"

    @property
    def is_least(self) -> bool:
        return self.kind == "least"

    @property
    def is_mixed(self) -> bool:
        """Whether only some levels are stated. The others are then estimated in the deviations."""
        return bool(self.names) and not self.is_unknown

    @property
    def unit(self) -> float:
        """The misfit that users see as 1."""
        return self.level if self.is_unknown or self.is_least else 1.0

    @property
    def is_raised(self) -> bool:
        """Whether the target rests on an estimate."""
        return self.is_unknown or self.is_mixed or self.target > self.discrepancy

    @property
    def scatter(self) -> float:
        """The standard deviation of the misfit of pure noise."""
        return 1 / math.sqrt(2 * self.measurements.count)

    @property
    def tolerance(self) -> float:
        """The highest misfit, in the user's units, that counts as converged."""
        return self.discrepancy * SLACK * (1 + 2 * self.scatter)

    def is_met_by(self, residual: Array) -> bool:
        """Whether the noise level is reached by all the data together, and by each experiment."""
        misfit = self.measurements.level(residual)
        return misfit <= self.unit * self.tolerance and not self.unmet(residual)

    def misfits(self, residual: Array) -> dict[str, tuple[float, float]]:
        """Each experiment's misfit, and the standard deviation of that of pure noise."""
        counted, found = self.measurements.used & ~self.measurements.outliers, {}
        for name, own in self.experiments.items():
            if count := self.layout.comm.allreduce(int(counted[own].sum())):
                squares = global_sum(self.layout.comm, residual[own] @ residual[own])
                found[name] = math.sqrt(squares / count), 1 / math.sqrt(2 * count)
        return found

    def unmet(self, residual: Array, scatters: float = CLEARLY) -> list[str]:
        """The experiments whose misfit is above the noise by so many times its own scatter."""
        slack = SLACK + WORTH_A_CHANGE * bool(self.names)  # the groups' levels are no finer
        aim = slack * self.discrepancy * self.level
        misfits = self.misfits(residual).items()
        return [name for name, (own, scatter) in misfits if own > aim * (1 + scatters * scatter)]

    def assuming(self, level: float) -> "NoiseEstimate":
        """With an unknown level taken to be this one."""
        return replace(self, level=level, target=self.discrepancy * level, is_settled=True)

    def fixed(self) -> "NoiseEstimate":
        """Settled, and with the `unit` in the deviations, as a method's own weights expect."""
        measurements = self.measurements.scaled(self.unit)
        level, target = self.level / self.unit, self.target / self.unit
        return replace(self, measurements=measurements, level=level, target=target, is_settled=True)

    def random_signs(self) -> Array:
        """One for each datum that counts, the same on any number of ranks and in every call."""
        counted = self.measurements.used & ~self.measurements.outliers
        return np.sign(self.layout.draws(seed=7919)) * counted

    def root_mean_square(self) -> float:
        """That of all the deviations."""
        used = self.measurements.used
        sums = [np.sum(self.measurements.deviations[used] ** 2), self.layout.shares[used].sum()]
        return math.sqrt(np.divide(*global_sum(self.layout.comm, np.array(sums))))

    def group_means(self, values: Array) -> Array:
        """The mean in each group, of a value for each datum that is used."""
        groups, size = self.groups[self.measurements.used], max(len(self.names), 1)
        sums = np.array([np.bincount(groups, values, size), np.bincount(groups, minlength=size)])
        total, count = global_sum(self.layout.comm, sums)
        return total / np.maximum(count, 1)

    def findings(self, residual: Array, is_aimed: bool) -> dict[str, Any]:
        """What a result reports of the noise.

        Args:
            is_aimed: Whether an image was smoothed until it had the stated misfit. Its residual then
                has patterns of that smoothing.
        """
        measurements, layout, used = self.measurements, self.layout, self.measurements.used
        variances = self.group_means((measurements.deviations**2 / layout.shares)[used])
        levels = self.level * np.sqrt(variances)
        findings: dict[str, Any] = {
            "noise_level": float(self.level * self.root_mean_square()),
            "group_levels": dict(zip(self.names, levels.tolist(), strict=False)),
            "outliers": layout.places(measurements.outliers),
            "target": self.target / self.unit,
            "estimates": [estimate / self.unit for estimate in self.estimates],
            "settled": bool(self.is_settled),
        }
        if misfits := self.misfits(residual):
            findings["misfits"] = {name: own / self.unit for name, (own, _) in misfits.items()}
            findings["unmet"] = self.unmet(residual)
        shown = self.estimates[-1] if self.estimates else 1.0
        if self.absorbed.any():
            findings["absorbed"] = np.compress(self.absorbed, self.names).tolist()
        if self.is_well_posed:
            findings["suspects"] = layout.places(self.suspects & ~measurements.outliers)
        least = 2 * LEAST_NOISE * measurements.signal() / math.sqrt(measurements.count)
        is_large = measurements.level(residual) > (least if self.is_unknown else OVERSTATED)
        if is_large and (self.is_unknown or not is_aimed):
            findings["patterns"] = patterns(layout, residual * ~measurements.outliers)
        if self.is_unknown:
            findings["patterned"] = bool(findings.get("patterns"))
        if self.is_unknown or self.is_least:
            return findings
        if self.level > 1:
            findings["understated"] = self.level
        elif shown * (1 + 2 * self.scatter) < OVERSTATED:
            findings["overstated"] = shown
        return findings

    def _guessed(self) -> "NoiseEstimate":
        """An unknown noise starts low, and in proportion to each group's data."""
        measurements, used = self.measurements, self.measurements.used
        if self.finds_shape:
            # Half way between the shapes. From either end, the other's noise would pass for signal.
            sizes = self.layout.magnitudes(measurements.values)
            sizes = sizes / (np.sqrt(self.group_means(sizes[used] ** 2)) + TINY)[self.groups]
            floor = max(global_median(measurements.comm, sizes[used]), math.sqrt(LEAST_NOISE))
            measurements = measurements.scaled(np.hypot(1, sizes / floor))
        if self.names:
            squares = self.group_means((measurements.values / measurements.deviations)[used] ** 2)
            squares[squares == 0] = 1.0
            measurements = measurements.scaled(np.sqrt(squares)[self.groups])
        if self.is_mixed:
            guess = _FIRST_GUESS * measurements.deviations / self.measurements.deviations
            measurements = self.measurements.scaled(np.where(self.is_stated, 1, guess))
            return replace(self, measurements=measurements)
        signal = measurements.signal() / math.sqrt(measurements.count)
        return replace(self, measurements=measurements.scaled(LEAST_NOISE * signal or 1.0))
