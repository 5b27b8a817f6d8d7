"""Electrical impedance tomography with the complete electrode model."""

import functools
import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from .. import forms
from ..algebra.arrays import Array
from ..algebra.parallel import collective_work, from_root
from ..algebra.solver import Options
from ..geometry.domain import Domain
from ..geometry.spaces import Regions
from ..geometry.tank import Tank
from ..geometry.tank_mesh import mesh_tank
from ..geometry.transfer import Value, interpolate, largest_cell
from ..inversion.gauss_newton import gauss_newton
from ..inversion.homogeneous import fit_homogeneous
from ..inversion.result import Result
from ..model.forward import ForwardModel
from ..model.misfit import Misfit
from ..model.noise import Noise
from ..model.null_space import NullSpace
from ..model.observations import Functionals
from ..model.parameter import Parameter
from ..priors.prior import Prior, Spread, TotalVariation, amended
from .eit_data import EITData, balanced_currents
from .eit_noise import estimate_noise, typical_noise
from .eit_patterns import matched, ungrounded

log = logging.getLogger("fenics_inverse")

_FIRST_CONTACT = 0.02  # σz, as a fraction of an electrode's size


class EIT:
    """A tank and its patterns, ready to simulate and to reconstruct.

    Args:
        tank: The tank.
        patterns: The currents and the measurements.
        size: The size of the cells away from the electrodes, in m.
        edge_size: Their size at the electrodes' edges. By default it shrinks with `size`.
        element: The conductivity's: ("P", 1) or ("DG", 0).
        logarithmic: Whether to solve for its logarithm, which keeps it positive.
        petsc_options: Options for the forward solver.
        comm: The ranks that share the work.

    Attributes:
        domain: The mesh, on which electrode l has the facet tag l.
        patterns: The patterns as the model uses them, free of the instrument's ground.
        model: The forward model. Its parameters are "conductivity" (S/m) and "contact" (Ω m²),
            and its data are the transposed voltages. A 2D tank with no height has S and Ω m.
    """

    def __init__(
        self,
        tank: Tank,
        patterns: EITData,
        *,
        size: float | None = None,
        edge_size: float | None = None,
        element: tuple[str, int] = ("P", 1),
        logarithmic: bool = True,
        petsc_options: Options | None = None,
        comm: MPI.Intracomm = MPI.COMM_WORLD,
    ) -> None:
        count = len(tank.electrodes)
        if len(patterns.currents) != count:
            raise ValueError(
                f"The data are for {len(patterns.currents)} electrodes, but the tank has {count}."
            )
        self.tank, self._tags = tank, list(range(1, count + 1))
        self._incomplete = bool(0 < np.isnan(patterns.voltages).mean() < 1)
        self.patterns = ungrounded(patterns, by_differences=self._incomplete)
        self.domain: Domain = mesh_tank(tank, size, edge_size, comm)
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
        noise: Noise | float | None = None,
        prior: Prior | None = None,
        method: Callable[..., Result] = gauss_newton,
        **options: Any,
    ) -> Result:
        """Recover the conductivity and the contact impedances.

        Args:
            data: Voltages for this model's patterns.
            reference: The same measurement on a homogeneous tank. What it differs by from the
                best homogeneous model is taken to be the instrument's error, and is subtracted.
            noise: The noise of the voltages, or its root mean square as a fraction of theirs.
                By default it is estimated from the data.
            prior: For the logarithm of the conductivity. The default is `TotalVariation()`.
                Unless it pins something else, it is pinned to a free level on the electrodes.
            method: The outer loop.
            options: Passed on to it.
        """
        with collective_work(self.domain.comm):
            data = self._prepared(data, "data")
            if reference is None:
                start, change = self._first_guess(data), None
            else:
                reference = self._prepared(reference, "reference data")
                (start, error), change = (
                    self._calibrate(reference),
                    data.voltages - reference.voltages,
                )
                data = data.with_voltages(data.voltages - error)
            noise = self._noise(data, change, noise)
        prior = prior or TotalVariation()
        if prior.pinned is None:
            prior = amended(prior, pinned=self._tags)
        if prior.density is None:
            prior = amended(prior, density=self._edge_density)
        priors = {"conductivity": prior, "contact": Spread()}
        return method(
            self.model, data.voltages.T, noise=noise, prior=priors, start=start, **options
        )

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
        self, element: tuple[str, int], logarithmic: bool, petsc_options: Options | None
    ) -> ForwardModel:
        tank, domain, patterns = self.tank, self.domain, self.patterns
        space, electrodes = domain.space("P", 1), Regions(domain, self._tags)
        sizes, on_electrodes = electrodes.sizes, electrodes.measure
        areas = sizes * ((tank.height or 1.0) if tank.dim == 2 else 1.0)
        units = ("S", "Ω m") if tank.height is None else ("S/m", "Ω m²")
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
        density.x.array[cells] = np.maximum(largest_cell(self.domain) / (1.5 * sizes), 1.0)
        return density

    def _prepared(self, data: EITData, role: str) -> EITData:
        data = matched(ungrounded(data, by_differences=self._incomplete), self.patterns, role)
        if not np.nan_to_num(data.voltages).any():
            raise ValueError(f"The {role} hold no voltages: all are missing or zero.")
        return data

    def _first_guess(self, data: EITData) -> dict[str, Any]:
        """Voltages are inversely proportional to σ as long as σz stays the same."""
        unit = self.model.predict({"conductivity": 1.0, "contact": self._unit_contact}).T
        used = np.isfinite(data.voltages)
        resistivity = unit[used] @ data.voltages[used] / (unit[used] @ unit[used])
        if not resistivity > 0:
            raise ValueError(
                "The voltages have the opposite sign to what the currents would cause. Current is "
                "positive where it enters the tank, and a table's voltage is U[m] - U[n]."
            )
        return {"conductivity": 1 / resistivity, "contact": self._unit_contact * resistivity}

    def _calibrate(self, reference: EITData) -> tuple[dict[str, Any], Array]:
        """The homogeneous tank that fits a reference best, and what the reference adds to it."""
        fit = fit_homogeneous(
            self.model,
            reference.voltages.T,
            noise=Noise(absolute=typical_noise(reference).T),
            prior={"contact": Spread()},
            start=self._first_guess(reference),
        )
        return fit, reference.voltages - self.model.predict(fit).T

    def _noise(self, data: EITData, change: Array | None, noise: Noise | float | None) -> Noise:
        """The noise for the model's transposed data."""
        if isinstance(noise, Noise):
            return replace(noise, absolute=np.atleast_2d(noise.absolute).T)
        used, comm = np.isfinite(data.voltages), self.domain.comm
        signal, deviations = np.linalg.norm(data.voltages[used]), typical_noise(data)
        if noise is not None:
            if not 0 < noise < 1:
                raise ValueError(f"The noise must be a fraction, such as 0.01, but it is {noise}.")
            deviations *= noise * signal / np.linalg.norm(deviations[used])
        elif (estimate := from_root(comm, lambda: estimate_noise(data, change))) is not None:
            deviations = estimate
        elif comm.rank == 0:
            log.warning(
                "The data have too few reciprocal or repeated measurements to estimate their "
                "noise, so a typical instrument's is assumed. Give the noise level if you know it."
            )
        if comm.rank == 0:
            log.info(
                "Noise: %.2g %% of the signal.", 100 * np.linalg.norm(deviations[used]) / signal
            )
        return Noise(absolute=deviations.T)
