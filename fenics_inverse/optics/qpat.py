"""Quantitative photoacoustic tomography. Lengths are in mm."""

import logging
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from dolfinx import fem

from .. import (
    ConvergenceWarning,
    DataWarning,
    Domain,
    FieldValues,
    Fixed,
    ForwardModel,
    Noise,
    Parameter,
    PeronaMalik,
    Prior,
    Result,
    Stop,
    UnknownNoise,
    fit_homogeneous,
    forms,
    gauss_newton,
    interpolate,
)
from ..toolkit import AnyNoise, Value, default_method, run_method

log = logging.getLogger("fenics_inverse")

_PRIOR = PeronaMalik(shift=0.01)
_INNER = Stop(stall=0.01, stall_steps=10, max_iterations=300)
_LEAST_ABSORPTION = 1e-2  # of the homogeneous fit's, for a start where noise is all there is


class QPAT:
    """The absorbed energy H = μφ everywhere, under several illuminations q:

        -∇·κ∇φ + μφ = 0,      κ ∂φ/∂n + φ/(2A) = q.

    Give either `diffusivity` or `scattering`. Each coefficient is where a reconstruction starts,
    or its known value. The data are a list with a DOLFINx function per illumination.

    Args:
        domain: The domain.
        illuminations: The inward currents q: anything that `ForwardModel` takes as sources.
        absorption: μ, in 1/mm.
        diffusivity: κ, in mm.
        scattering: μs', in 1/mm, for κ = 1/(3(μ + μs')).
        weak_absorption: Whether to use κ = 1/(3μs') instead.
        unknown: The names of the coefficients to recover. The default is both.
        element: That of the coefficients and the data: ("P", 1) or ("DG", 0).
        boundary_factor: A, which is 1 with no reflection at the boundary.
        petsc_options: Options for the forward solver.

    Attributes:
        model: The forward model. It solves for the coefficients' logarithms.
        space: The space of the coefficients and the data.

    Example:
        >>> import fenics_inverse as fi
        >>> lamps = [lambda x: 1 + x[0] / 10, lambda x: 1 + x[1] / 10]
        >>> problem = fi.QPAT(fi.disk(10, size=1.0), lamps, absorption=0.02, diffusivity=0.2)
        >>> noise = fi.Noise(relative=0.01)
        >>> data = problem.simulate({"absorption": 0.01, "diffusivity": 0.3}, noise=noise)
        >>> fi.values_at(problem.reconstruct(data, noise=noise)["diffusivity"], [(0, 0)]).round(1)
        array([0.3])
    """

    def __init__(
        self,
        domain: Domain,
        illuminations: Iterable[Value],
        *,
        absorption: Value,
        diffusivity: Value | None = None,
        scattering: Value | None = None,
        weak_absorption: bool = False,
        unknown: Sequence[str] | None = None,
        element: tuple[str, int] = ("P", 1),
        boundary_factor: float = 1.0,
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        self.domain, self.space = domain, domain.space(*element)
        mu = Parameter("absorption", self.space, absorption, positive=True, unit="1/mm")
        kappa: Any
        if scattering is None and diffusivity is not None and not weak_absorption:
            other = kappa = Parameter(
                "diffusivity", self.space, diffusivity, positive=True, unit="mm"
            )
        elif diffusivity is None and scattering is not None:
            other = Parameter("scattering", self.space, scattering, positive=True, unit="1/mm")
            kappa = 1 / (3 * (other if weak_absorption else other + mu))
        else:
            raise ValueError(
                "Give either diffusivity, or scattering with or without weak_absorption."
            )
        coefficients = {mu.name: mu, other.name: other}
        if strangers := set(unknown or ()) - set(coefficients):
            raise ValueError(
                f"unknown must list {' or '.join(coefficients)}, not {strangers.pop()!r}."
            )
        if not boundary_factor > 0:
            raise ValueError(f"The boundary factor must be positive, but it is {boundary_factor}.")
        leak = fem.Constant(domain.mesh, 1 / (2 * boundary_factor))
        illuminations = list(illuminations)
        self._count, self._absorption = len(illuminations), mu

        def residual(phi: Any, v: Any, q: Any) -> Any:
            inside = forms.diffusion(phi, v, kappa, mu)
            return inside + forms.robin(phi, v, leak) - q * v * domain.ds()

        self.model = ForwardModel(
            residual,
            domain.space("P", 1),
            sources=illuminations,
            observe=FieldValues(lambda phi: mu * phi, self.space),
            parameters=[
                p for name, p in coefficients.items() if unknown is None or name in unknown
            ],
            petsc_options=petsc_options,
        )

    def simulate(
        self,
        values: Mapping[str, Value],
        *,
        noise: Noise | None = None,
        onto: fem.FunctionSpace | None = None,
        seed: int = 0,
    ) -> list[fem.Function]:
        """The data for coefficients by name.

        Args:
            values: The coefficients.
            noise: What to add, last of all.
            onto: Another space for the data. The fluence and the absorption are each interpolated
                there, and then multiplied. So the absorption's edges are just what that space
                can hold, and an inversion in it commits part of an inverse crime. For a fair
                test, `project` the clean data and then add the noise.
            seed: For the noise.
        """
        if onto is None:
            data = self.model.predict(values)
        else:
            own = interpolate(values.get("absorption", self._absorption), self.space)
            mu = interpolate(own, onto)
            data = [interpolate(phi, onto, name="data") for phi in self.model.solve(values)]
            for field in data:
                field.x.array[:] *= mu.x.array
        return noise.add_to(data, seed=seed) if noise else data

    def reconstruct(
        self,
        data: Sequence[fem.Function],
        *,
        noise: AnyNoise = None,
        reference: Sequence[fem.Function] | None = None,
        prior: Any = None,
        method: Callable[..., Any] | None = None,
        **options: Any,
    ) -> Result:
        """Recover the unknown coefficients.

        With the default method this is Majander's: a homogeneous fit, a start for μ from the
        data, one step for κ alone, and then both together.

        Args:
            data: One function per illumination, on any mesh of the domain.
            noise: Their noise. By default it is estimated.
            reference: Data for the coefficients' own values, measured or from a finer mesh. The
                data are divided by its ratio to this model's, which cancels most of the mesh's
                error and the lamps'.
            prior: For the logarithms: one, or one per name. Each one's `weight` is the talk's a
                or b, and `shift` its δ. The default method's default is `PeronaMalik(shift=0.01)`.
            method: By default as for `fi.reconstruct`. Any but `gauss_newton` starts from the
                coefficients' own values, or under a `Matern` from the homogeneous fit.
            options: Passed on to it. With `sharpening=None`, the loop ends as in the talk.
        """
        if self._count == 1 and len(self.model.parameters) == 2 and self.domain.comm.rank == 0:
            warnings.warn(
                "One illumination cannot tell two unknown fields apart, so the answer is not "
                "unique. Add an illumination, or make one coefficient known.",
                stacklevel=2,
            )
        fields = self._usable(data, noise)
        if reference is not None:
            self._calibrate(fields, reference)
            options["calibration"] = {}
        if (method := method or default_method(self.model, prior)) is not gauss_newton:
            return run_method(method, self.model, fields, {}, noise=noise, prior=prior, **options)
        named = prior if isinstance(prior, Mapping) else dict.fromkeys(self.model.parameters, prior)
        priors = {n: named.get(n) or _PRIOR for n in (*self.model.parameters, *named)}
        options = {"inner": _INNER, "forcing": 0.0, **options}
        if "start" not in options:
            shared: dict[str, Any] = {"noise": noise, "mask": options.get("mask")}
            held = {n: p for n, p in priors.items() if isinstance(p, Fixed)}
            flat = fit_homogeneous(self.model, fields, prior=held, **shared)
            for name, own in priors.items():
                if isinstance(own, Prior) and own.reference is None and not own.free_level:
                    priors[name] = own.replace(reference=flat.get(name))
            start = flat if "absorption" in held else flat | self._absorption_from(fields, flat)
            if len(priors) == 2 and not held:
                shared |= {
                    n: options[n] for n in ("trust_noise", "outliers", "progress") if n in options
                }
                # A penalty of the user's may be joint, and then cannot serve one field alone.
                alone = {n: _PRIOR if type(p) is Prior else p for n, p in priors.items()}
                with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                    warnings.simplefilter("ignore", DataWarning)  # the full fit will tell
                    first_step = gauss_newton(
                        self.model,
                        fields,
                        prior={**alone, "absorption": Fixed()},
                        start=start,
                        first_fit=False,
                        inner=options["inner"],
                        forcing=0.0,
                        max_iterations=1,
                        check=False,
                        **shared,
                    )
                start = dict(first_step.values)
            options = {"start": start, "first_fit": False, **options}
        return gauss_newton(self.model, fields, noise=noise, prior=priors, **options)

    def _usable(self, data: Sequence[fem.Function], noise: AnyNoise) -> list[fem.Function]:
        """The data in this space. Relative noise alone cannot explain a value of zero or less."""
        if len(data) != self._count:
            raise ValueError(f"There are {len(data)} data fields for {self._count} illuminations.")
        fields = [interpolate(field, self.space, outside=np.nan) for field in data]
        comm, shape = self.domain.comm, noise.shape if isinstance(noise, UnknownNoise) else noise
        additive = not isinstance(shape, Noise) or (
            shape.floor or shape.of_rms or np.any(shape.absolute != 0)
        )
        if not additive and comm.allreduce(any((f.x.array <= 0).any() for f in fields)):
            for field in fields:
                field.x.array[field.x.array <= 0] = np.nan
            if comm.rank == 0:
                log.warning("Data of zero or less are left out: relative noise cannot cause them.")
        return fields

    def _calibrate(self, fields: list[fem.Function], reference: Sequence[fem.Function]) -> None:
        """Data are left out where the model is off by more than a factor of two."""
        if len(reference) != self._count:
            raise ValueError(
                f"There are {len(reference)} reference fields for {self._count} illuminations."
            )
        for field, exact, ours in zip(fields, reference, self.model.predict(), strict=True):
            with np.errstate(divide="ignore", invalid="ignore"):
                ratio = ours.x.array / interpolate(exact, self.space, outside=np.nan).x.array
            field.x.array[:] *= np.where((ratio > 0.5) & (ratio < 2), ratio, np.nan)

    def _absorption_from(self, data: list[fem.Function], flat: Mapping[str, Any]) -> dict[str, Any]:
        """μ = mean(H/φ), with the homogeneous fit's φ."""
        if "absorption" not in flat:
            return {}
        pairs = zip(data, self.model.predict(flat), strict=True)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.ma.masked_invalid(
                [h.x.array / np.maximum(plain.x.array, 0) for h, plain in pairs]
            )
        absorption = flat["absorption"].copy()
        absorption.x.array[:] *= np.maximum(ratios.mean(axis=0).filled(1.0), _LEAST_ABSORPTION)
        return {"absorption": absorption}
