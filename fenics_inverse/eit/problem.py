"""Electrical impedance tomography with the complete electrode model."""

import functools
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from .. import (
    CorrelatedNoise,
    Domain,
    Misfit,
    Noise,
    OneStep,
    Parameter,
    Prior,
    Result,
    Spread,
    Tikhonov,
    TotalVariation,
    UnknownNoise,
    find_objects,
    gauss_newton,
    interpolate,
)
from ..toolkit import Array, Value, check_lengths, default_method, from_root, run_method
from .cleaning import Cleaning
from .data import EITData
from .materials import named_materials
from .model import electrode_model, with_shifts
from .moving.frame_by_frame import frame_by_frame
from .moving.series import ImageSeries, collect
from .noise import estimate_noise, noise_in_time, typical_noise
from .patterns import padded, ungrounded, unused_electrodes, with_reciprocals_merged
from .recording import Recording
from .reference import Reference
from .tank.electrode_groups import electrode_tags, stiffness_near_electrodes
from .tank.mesh import mesh_tank
from .tank.shape import Tank, layout, wall_of

log = logging.getLogger("fenics_inverse")

_DEFAULT_PRIOR, _LINEAR_PRIOR = TotalVariation(), Tikhonov()

_NO_REDUNDANCY = (
    "The data have too few reciprocal or repeated measurements to show their noise, so its shape is a "
    "typical instrument's and its level comes from the fit."
)
_CORRELATED = (
    "A CorrelatedNoise is for the data of `problem.model`, which are the voltages transposed. "
    "Give both to fi.reconstruct."
)


class EIT:
    """A tank and its patterns, ready to simulate and to reconstruct.

    Args:
        tank: The tank, or its mesh in metres, with facet groups named electrode_1 and so on.
        patterns: The currents and the measurements.
        size: The size of the cells away from the electrodes, in m.
        edge_size: Their size at the electrodes' edges. By default it shrinks with `size`.
        height: For a 2D mesh, the depth of the water in m.
        element: The conductivity's: ("P", 1) or ("DG", 0).
        logarithmic: Whether to solve for its logarithm. If not, each step is cut short in the
            cells where it would take the conductivity below a tenth of its last value.
        misplacement: For a 2D `Tank`, about how far its electrodes may be from their places along
            the wall, in m. Their "shift", counter-clockwise, is then an unknown too.
        petsc_options: Options for the forward solver.
        comm: The ranks that share the work.

    Attributes:
        domain: The mesh. For a `Tank`, electrode l has the facet tag l.
        patterns: The patterns as the model uses them, free of the instrument's ground.
        model: The forward model. Its parameters are "conductivity" (S/m) and "contact" (Ω m²),
            and its data are the transposed voltages. A 2D tank with no height has S and Ω m.

    Example:
        >>> import fenics_inverse as fi
        >>> tank, patterns = fi.read_tank("kit4"), fi.EITData.pairs(16)
        >>> phantom = fi.Phantom(0.02, (fi.Sphere((0.05, 0.0), 0.04), 0.005))
        >>> data = fi.EIT(tank, patterns, size=0.006).simulate(
        ...     phantom, 0.005, noise=fi.Noise(relative=0.01)
        ... )
        >>> result = fi.EIT(tank, patterns).reconstruct(data)
        >>> fi.values_at(result["conductivity"], [(-0.05, 0.0), (0.05, 0.0)]).round(3)
        array([0.02 , 0.006])
    """

    def __init__(
        self,
        tank: Tank | Domain,
        patterns: EITData,
        *,
        size: float | None = None,
        edge_size: float | None = None,
        height: float | None = None,
        element: tuple[str, int] = ("P", 1),
        logarithmic: bool = True,
        misplacement: float | None = None,
        petsc_options: Mapping[str, Any] | None = None,
        comm: MPI.Intracomm = MPI.COMM_WORLD,
    ) -> None:
        if isinstance(tank, Domain):
            if (size, edge_size) != (None, None) or (height is not None and tank.dim != 2):
                raise ValueError(
                    "A mesh comes with its own cell sizes, and in 3D with its own height."
                )
            check_lengths(height=1.0 if height is None else height)
            self._tags, self._height = electrode_tags(tank), height
        elif height is not None:
            raise ValueError("A Tank has its own height. This option is for a 2D mesh.")
        else:
            self._tags, self._height = list(range(1, len(tank.electrodes) + 1)), tank.height
        patterns = padded(patterns, len(self._tags))
        if len(patterns.currents) != len(self._tags):
            raise ValueError(
                f"The data are for {len(patterns.currents)} electrodes, but the tank has "
                f"{len(self._tags)}."
            )
        self.tank = tank
        self._last_prior: tuple[Prior, Prior] | None = None
        incomplete = bool(0 < np.isnan(patterns.voltages).mean() < 1)
        self.patterns = ungrounded(patterns, by_differences=incomplete)
        self._short = {"contact": Spread()}
        if misplacement is not None:
            if not isinstance(tank, Tank) or tank.dim != 2:
                raise ValueError("Only the electrodes of a 2D Tank can be misplaced.")
            check_lengths(misplacement=misplacement)
            self._short["shift"] = Spread(misplacement, about_start=True)
        self.domain = tank if isinstance(tank, Domain) else mesh_tank(tank, size, edge_size, comm)
        if (unused := unused_electrodes(patterns)) and self.domain.comm.rank == 0:
            names = "Electrode %s is" if len(unused) == 1 else "Electrodes %s are"
            log.warning(f"{names} unused in the data.", ", ".join(map(str, unused)))
        displacement = None
        if misplacement:
            displacement = Parameter("displacement", self.domain.space("P", 1, (2,)))
        options = self._height, element, logarithmic, petsc_options, displacement
        model, contact = electrode_model(self.domain, self._tags, self.patterns, *options)
        self.model: Any = (
            with_shifts(model, tank) if misplacement and isinstance(tank, Tank) else model
        )
        self._cleaning = Cleaning(self.model, self.patterns, contact, incomplete, self._short)

    def simulate(
        self, conductivity: Value, contact: ArrayLike, *, noise: Noise | None = None, seed: int = 0
    ) -> EITData:
        """The voltages for a conductivity, and for one contact impedance or one per electrode."""
        voltages = self.model.predict({"conductivity": conductivity, "contact": contact}).T
        return self.patterns.with_voltages(noise.add_to(voltages, seed=seed) if noise else voltages)

    def reconstruct(
        self,
        data: EITData,
        *,
        reference: EITData | None = None,
        noise: Noise | UnknownNoise | float | None = None,
        prior: Any = None,
        method: Callable[..., Any] | None = None,
        **options: Any,
    ) -> Result:
        """Recover the conductivity and the contact impedances.

        Args:
            data: Voltages for this model's patterns.
            reference: The same measurement on a homogeneous tank, or on any other state, such as a
                recording's mean. The image is then of a uniform body with the same relative change.
                It supplies the gains and the signs. The water and the contacts may have drifted.
            noise: The noise of the voltages, or its root mean square as a fraction of theirs.
                By default it is estimated from the data.
            prior: For the conductivity's logarithm, or some by name. The default is `TotalVariation()`.
                Unless a penalty pins something else, it is pinned to a free level on the electrodes.
            method: By default as for `fi.reconstruct`.
            options: Passed on to it.
        """
        priors = self._priors(prior)
        method = method or default_method(self.model, priors)
        if reference is None:
            data, start = self._cleaning.absolute(data)
            noise = self._noise(data, None, noise)
        else:
            water = self._cleaning.reference(reference)
            data, start = self._cleaning.relative(data, water), water.fit
            options["calibration"] = start
            stated, noise = noise, self._noise(data, water.change(data.voltages), noise)
            if stated is None and isinstance(noise, Noise):
                data, deviations = with_reciprocals_merged(data, noise.absolute.T)
                noise = Noise(absolute=deviations.T)
                if method is gauss_newton and not options.get("trust_noise"):
                    noise = UnknownNoise(noise, at_least=True)  # it lacks the model's error
        options |= {"noise": noise, "prior": priors}
        return run_method(method, self.model, data.voltages.T, start, **options)

    def find_objects(
        self,
        data: EITData,
        materials: Sequence[str] | Mapping[str, Any] = ("insulator", "conductor"),
        **options: Any,
    ) -> Result:
        """Recover objects of known materials in water. Their outlines are truest with a DG0 `element`.

        Args:
            data: Voltages for this model's patterns.
            materials: As for `fi.find_objects`, or words as for the command's `--materials`.
            options: Those of `reconstruct` and of `fi.find_objects`.
        """
        if not isinstance(materials, Mapping):
            words = materials.split(",") if isinstance(materials, str) else materials
            materials = named_materials(words)
        return self.reconstruct(data, method=find_objects, materials=materials, **options)

    def difference_imaging(
        self,
        reference: EITData,
        *,
        noise: Noise | UnknownNoise | float | None = None,
        like: EITData | None = None,
    ) -> Callable[[EITData], Result]:
        """A fast, linear reconstruction of each frame's change from a reference. See `OneStep`.

        Args:
            reference: As for `reconstruct`.
            noise: The same.
            like: A typical frame, which shows the noise's shape and any faulty electrode.
        """
        water = self._cleaning.reference(reference)
        typical = self._cleaning.relative(like or reference, water)
        estimate = self._noise(typical, water.change(typical.voltages), noise)
        step = self._one_step(water, typical, estimate, noise)
        used = np.isfinite(typical.voltages)

        def image(frame: EITData) -> Result:
            voltages = water.corrected(self._cleaning.prepared(frame, "data").voltages)
            return step(np.where(used, voltages, np.nan).T)

        return image

    def reconstruct_series(
        self,
        frames: Sequence[EITData],
        *,
        reference: EITData | None = None,
        linear: bool = False,
        noise: Noise | UnknownNoise | float | None = None,
        **options: Any,
    ) -> ImageSeries:
        """Image each frame of a recording against one reference.

        Args:
            frames: Such as `read_eit_frames` gives.
            reference: As for `reconstruct`. The default is the frames' mean.
            linear: Whether to take one linear step, with the same damping for all frames. That takes
                milliseconds a frame, where a full reconstruction takes about a second.
            noise: As for `reconstruct`.
            options: More of those, for the full reconstruction.
        """
        frames = frames if isinstance(frames, Recording) else Recording(frames)
        if reference is None and len(frames) < 2:
            raise ValueError("One frame has no change from its own mean. Give a reference.")
        if linear and options:
            raise TypeError(f"A linear image has no use for {', '.join(options)}.")
        frames = self._cleaning.whole_frames(frames)
        water = self._cleaning.reference(reference := reference or frames.mean())
        voltages, comm = self._cleaning.series(frames, water), self.domain.comm
        if linear:
            results = self._linear_series(voltages, water, noise)
        else:
            options = {"reference": reference, "noise": noise, "progress": False, **options}
            sound = list(map(self._cleaning.without, frames, np.isnan(voltages)))
            each = functools.partial(self.reconstruct, **options)
            results = frame_by_frame(each, sound, comm.rank == 0)
        uniform = interpolate(water.fit["conductivity"], self.domain.space("DG", 0)).x.array
        level = max(comm.allgather(uniform.max(initial=0)))
        modelled = self.patterns.with_voltages(water.modelled)
        return collect(comm, results, modelled, level, numbers=frames.numbers, times=frames.times)

    def moved_tank(self, result: Result) -> Tank:
        """The tank with its electrodes where a result has found them. See `misplacement`."""
        if "shift" not in result.values or not isinstance(tank := self.tank, Tank):
            raise ValueError(
                "The electrodes' places were not unknowns. Give the EIT a `misplacement`."
            )
        x, y = wall_of(tank).points(layout(tank)[:, 0] + result["shift"]).T
        angles = np.degrees(np.arctan2(y, x)).tolist()
        electrodes = replace(tank.electrodes, angles=angles, first_angle=0.0, clockwise=False)
        return replace(tank, electrodes=electrodes)

    def density(self, data: EITData, power: float = 0.5) -> fem.Function:
        """A prior's `density` that is weaker where a homogeneous tank's data see less.

        Without it, objects that are far from any working electrode come out too faint.

        Args:
            data: Voltages for this model's patterns, which say what was measured and how well.
            power: That of the sensitivity. Zero gives the default density.
        """
        data, start = self._cleaning.absolute(data)
        misfit = Misfit(self.model, data.voltages.T, Noise(absolute=typical_noise(data).T))
        seen = misfit.sensitivity(self.model.pack(start), "conductivity")
        density = interpolate(seen, self._density.function_space)
        density.x.array[:] = density.x.array**power * self._density.x.array
        return density

    def _one_step(
        self, water: Reference, typical: EITData, noise: Noise | UnknownNoise, stated: Any
    ) -> OneStep:
        """Reciprocity shows the shape of a noise that is not stated, but not all of its level."""
        if stated is None and isinstance(noise, Noise):
            noise = UnknownNoise(noise, at_least=True)
        data, prior = typical.voltages.T, self._priors(_LINEAR_PRIOR)
        return OneStep(self.model, data, noise=noise, start=water.fit, prior=prior, apodise=True)

    def _linear_series(self, voltages: Array, water: Reference, stated: Any) -> Iterator[Result]:
        used = np.isfinite(voltages).any(axis=0)
        still = self.patterns.with_voltages(np.where(used, water.modelled, np.nan))
        if stated is None:
            noise: Any = Noise(absolute=noise_in_time(voltages, still).T)
        else:
            noise = self._noise(still, None, stated)
        return self._one_step(water, still, noise, stated).series(voltages.mT)

    @functools.cached_property
    def _density(self) -> fem.Function:
        return stiffness_near_electrodes(self.domain, self._tags)

    def _priors(self, prior: Any) -> dict[str, Any]:
        """The same prior gives the same amended one, whose forms are then compiled only once."""
        named = prior if isinstance(prior, Mapping) else {"conductivity": prior}
        if not isinstance(given := named.get("conductivity") or _DEFAULT_PRIOR, Prior):
            return {**self._short, **named}
        if self._last_prior is None or self._last_prior[0] is not given:
            pinned = self._tags if given.pinned is None else given.pinned
            density = self._density if given.density is None else given.density
            self._last_prior = given, given.replace(pinned=pinned, density=density)
        return {**self._short, **named, "conductivity": self._last_prior[1]}

    def _noise(
        self, data: EITData, change: Array | None, noise: Noise | UnknownNoise | float | None
    ) -> Noise | UnknownNoise:
        """The noise for the model's transposed data."""
        if isinstance(noise, Noise):
            return _transposed(noise)
        if isinstance(noise, UnknownNoise):
            groups = None if noise.groups is None else np.atleast_2d(noise.groups).T
            return replace(noise, shape=noise.shape and _transposed(noise.shape), groups=groups)
        used, comm = np.isfinite(data.voltages), self.domain.comm
        signal, deviations = np.linalg.norm(data.voltages[used]), typical_noise(data)
        if noise is not None:
            if isinstance(noise, CorrelatedNoise):
                raise TypeError(_CORRELATED)
            if not 0 < noise < 1:
                raise ValueError(f"The noise must be a fraction, such as 0.01, but it is {noise}.")
            deviations *= noise * signal / np.linalg.norm(deviations[used])
        elif (estimate := from_root(comm, lambda: estimate_noise(data, change))) is not None:
            deviations = estimate
        else:
            self._cleaning.say([_NO_REDUNDANCY])
            return UnknownNoise(Noise(absolute=deviations.T))
        if comm.rank == 0:
            log.info(
                "Noise: %.2g %% of the signal.", 100 * np.linalg.norm(deviations[used]) / signal
            )
        return Noise(absolute=deviations.T)


def _transposed(noise: Noise | CorrelatedNoise) -> Noise:
    if not isinstance(noise, Noise):
        raise TypeError(_CORRELATED)
    return replace(noise, absolute=np.atleast_2d(noise.absolute).T)
