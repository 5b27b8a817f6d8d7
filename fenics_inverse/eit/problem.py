"""Electrical impedance tomography with the complete electrode model."""

import functools
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from .. import (
    CorrelatedNoise,
    Domain,
    ForwardModel,
    Functionals,
    Misfit,
    Noise,
    NullSpace,
    OneStep,
    Parameter,
    Prior,
    Regions,
    Result,
    Spread,
    Tikhonov,
    TotalVariation,
    UnknownNoise,
    find_objects,
    fit_homogeneous,
    forms,
    gauss_newton,
    interpolate,
)
from ..toolkit import Array, Value, check_lengths, from_root
from .data import EITData, balanced_currents
from .materials import named_materials
from .mistakes import dead_electrodes, resistivity_from
from .noise import estimate_noise, typical_noise
from .patterns import matched, ungrounded
from .reference import Reference
from .tank.electrode_groups import electrode_tags
from .tank.mesh import mesh_tank
from .tank.shape import Tank

log = logging.getLogger("fenics_inverse")

_DEFAULT_PRIOR = TotalVariation()
_FIRST_CONTACT = 0.02  # σz, as a fraction of an electrode's size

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
        logarithmic: Whether to solve for its logarithm, which keeps it positive.
        petsc_options: Options for the forward solver.
        comm: The ranks that share the work.

    Attributes:
        domain: The mesh. For a `Tank`, electrode l has the facet tag l.
        patterns: The patterns as the model uses them, free of the instrument's ground.
        model: The forward model. Its parameters are "conductivity" (S/m) and "contact" (Ω m²),
            and its data are the transposed voltages. A 2D tank with no height has S and Ω m.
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
        if len(patterns.currents) != len(self._tags):
            raise ValueError(
                f"The data are for {len(patterns.currents)} electrodes, but the tank has "
                f"{len(self._tags)}."
            )
        self.tank = tank
        self._last_prior: tuple[Prior, Prior] | None = None
        self._last_reference: Reference | None = None
        self._incomplete = bool(0 < np.isnan(patterns.voltages).mean() < 1)
        self.patterns = ungrounded(patterns, by_differences=self._incomplete)
        self.domain = tank if isinstance(tank, Domain) else mesh_tank(tank, size, edge_size, comm)
        self.model = self._build_model(element, logarithmic, petsc_options)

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
        prior: Prior | None = None,
        method: Callable[..., Result] = gauss_newton,
        **options: Any,
    ) -> Result:
        """Recover the conductivity and the contact impedances.

        Args:
            data: Voltages for this model's patterns.
            reference: The same measurement on a homogeneous tank. What it differs by from the
                best homogeneous model is taken to be the instrument's error, and is removed. The
                water and the contacts may have drifted since.
            noise: The noise of the voltages, or its root mean square as a fraction of theirs.
                By default it is estimated from the data.
            prior: For the logarithm of the conductivity. The default is `TotalVariation()`.
                Unless it pins something else, it is pinned to a free level on the electrodes.
            method: The outer loop.
            options: Passed on to it.
        """
        data = self._prepared(data, "data")
        start = self._first_guess(data)
        if reference is None:
            change = None
        else:
            water = self._calibrate(reference)
            start, change, data = water.fit, water.change(data), water.corrected(data)
        noise = self._noise(data, change, noise)
        priors = self._priors(prior or _DEFAULT_PRIOR)
        return method(
            self.model, data.voltages.T, noise=noise, prior=priors, start=start, **options
        )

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
            materials = named_materials(
                materials.split(",") if isinstance(materials, str) else materials
            )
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
            reference: A homogeneous tank.
            noise: As for `reconstruct`.
            like: A typical frame, from which the noise is estimated if it is not given.
        """
        water, typical = self._calibrate(reference), self._prepared(like or reference, "data")
        corrected = water.corrected(typical)
        noise = self._noise(corrected if like else water.data, water.change(typical), noise)
        prior = self._priors(Tikhonov())
        step = OneStep(self.model, corrected.voltages.T, noise=noise, start=water.fit, prior=prior)
        return lambda frame: step(water.corrected(self._prepared(frame, "data")).voltages.T)

    def density(self, data: EITData, power: float = 0.5) -> fem.Function:
        """A prior's `density` that is weaker where a homogeneous tank's data see less.

        Without it, objects that are far from any working electrode come out too faint.

        Args:
            data: Voltages for this model's patterns, which say what was measured and how well.
            power: That of the sensitivity. Zero gives the default density.
        """
        data = self._prepared(data, "data")
        misfit = Misfit(self.model, data.voltages.T, Noise(absolute=typical_noise(data).T))
        seen = misfit.sensitivity(self.model.pack(self._first_guess(data)), "conductivity")
        density = interpolate(seen, self._edge_density.function_space)
        density.x.array[:] = density.x.array**power * self._edge_density.x.array
        return density

    def _build_model(
        self, element: tuple[str, int], logarithmic: bool, petsc_options: Mapping[str, Any] | None
    ) -> ForwardModel:
        domain, patterns = self.domain, self.patterns
        space, electrodes = domain.space("P", 1), Regions(domain, self._tags)
        sizes, on_electrodes = electrodes.sizes, electrodes.measure
        areas = sizes * ((self._height or 1.0) if domain.dim == 2 else 1.0)
        units = ("S", "Ω m") if domain.dim == 2 and self._height is None else ("S/m", "Ω m²")
        self._unit_contact = _FIRST_CONTACT * float(sizes.mean()) ** (1 / (domain.dim - 1))
        sigma = Parameter(
            "conductivity", domain.space(*element), 1.0, positive=logarithmic, unit=units[0]
        )
        z = Parameter("contact", electrodes, self._unit_contact, positive=True, unit=units[1])

        def residual(state: Any, test: Any, current_density: Any) -> Any:
            return forms.complete_electrode(
                state, test, sigma, z, current_density, electrodes=on_electrodes
            )

        return ForwardModel(
            residual,
            (space, electrodes),
            sources=[electrodes.function(i / areas) for i in balanced_currents(patterns).T],
            null_space=NullSpace(ground=lambda state: state[1] * on_electrodes),
            observe=Functionals(
                lambda state, channel: channel * state[1] * on_electrodes,
                [electrodes.function(weights / sizes) for weights in patterns.measurements.T],
            ),
            route="fast",
            petsc_options=petsc_options,
        )

    @functools.cached_property
    def _edge_density(self) -> fem.Function:
        """Makes the prior stiffer in the small cells at the electrodes' edges.

        The current crowds there, so a speck has the effect of an object at a fraction of its
        cost, and would stand in for any misplacement of the electrode.
        """
        density = fem.Function(self.domain.space("DG", 0))
        cells = density.function_space.dofmap.list[:, 0]
        sizes = self.domain.mesh.h(self.domain.dim, np.arange(len(cells), dtype=np.int32))
        density.x.array[cells] = np.maximum(self.domain.largest_cell / (1.5 * sizes), 1.0)
        return density

    def _priors(self, given: Prior) -> dict[str, Prior | Spread]:
        """The same prior gives the same amended one, whose forms are then compiled only once."""
        if self._last_prior is None or self._last_prior[0] is not given:
            pinned = self._tags if given.pinned is None else given.pinned
            density = self._edge_density if given.density is None else given.density
            self._last_prior = given, given.replace(pinned=pinned, density=density)
        return {"conductivity": self._last_prior[1], "contact": Spread()}

    def _prepared(self, data: EITData, role: str) -> EITData:
        known, single_ended = np.nan_to_num(data.voltages), data.measurements.sum(axis=0).all()
        # Removing the ground would hide this from the later check of the signs.
        if single_ended and known.min() >= 0 < known.max() and self.domain.comm.rank == 0:
            log.warning(
                "No potential in the %s is negative. Check that they are not magnitudes.", role
            )
        data = matched(ungrounded(data, by_differences=self._incomplete), self.patterns, role)
        if not np.nan_to_num(data.voltages).any():
            raise ValueError(f"The {role} hold no voltages: all are missing or zero.")
        return data

    def _first_guess(self, data: EITData) -> dict[str, Any]:
        """Voltages are inversely proportional to σ as long as σz stays the same."""
        unit = self.model.predict({"conductivity": 1.0, "contact": self._unit_contact}).T
        resistivity = resistivity_from(data, unit)
        if (dead := dead_electrodes(data, resistivity * unit)) and self.domain.comm.rank == 0:
            log.warning(
                "Electrode %s looks dead: most of its data are far from what the others suggest. "
                "Leave it out with --exclude, or with EITData.without_electrodes.",
                ", ".join(map(str, dead)),
            )
        return {"conductivity": 1 / resistivity, "contact": self._unit_contact * resistivity}

    def _calibrate(self, reference: EITData) -> Reference:
        data, last = self._prepared(reference, "reference data"), self._last_reference
        if last is not None and np.array_equal(last.data.voltages, data.voltages, equal_nan=True):
            return last
        fit = fit_homogeneous(
            self.model,
            data.voltages.T,
            noise=Noise(absolute=typical_noise(data).T),
            prior={"contact": Spread()},
            start=self._first_guess(data),
        )
        self._last_reference = Reference.of(data, fit, self.model.predict(fit).T)
        return self._last_reference

    def _noise(
        self, data: EITData, change: Array | None, noise: Noise | UnknownNoise | float | None
    ) -> Noise | UnknownNoise:
        """The noise for the model's transposed data."""
        if isinstance(noise, Noise):
            return _transposed(noise)
        if isinstance(noise, UnknownNoise):
            groups = None if noise.groups is None else np.atleast_2d(noise.groups).T
            return UnknownNoise(noise.shape and _transposed(noise.shape), groups)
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
            if comm.rank == 0:
                log.warning(
                    "The data have too few reciprocal or repeated measurements to show their noise, "
                    "so its shape is a typical instrument's and its level comes from the fit."
                )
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
