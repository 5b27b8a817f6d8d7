"""Fluorescence diffuse optical tomography. Lengths are in mm."""

import functools
import gc
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
from dolfinx import fem

from .. import (
    ForwardModel,
    Functionals,
    Matern,
    Model,
    Noise,
    Parameter,
    Prior,
    Regions,
    Result,
    forms,
)
from ..toolkit import AnyNoise, Array, Enrichment, Value, default_method, measure_under, run_method
from .coefficients import Optics, coefficient
from .optodes import Optodes


class FDOT:
    """Light at one wavelength excites a fluorophore of yield h, which emits at another:

        -∇·Dₑ∇uₑ + μₑuₑ = 0,      Dₑ ∂uₑ/∂n + uₑ/(2A) = source,
        -∇·D_f∇u_f + μ_f u_f = h uₑ,   D_f ∂u_f/∂n + u_f/(2A) = 0.

    The data have shape (sources, detectors), and are linear in h.

    Args:
        sources: Each gives an inward current of unit power.
        detectors: On the same domain.
        excitation: The coefficients at the source's wavelength.
        emission: Those at the fluorophore's. The default is the same.
        boundary_factor: A. `boundary_factor(1.4)` is usual for tissue in air.
        measure: A detector averages the exitance u/(2A), or the fluence u.
        ratio: Whether the data are emission over excitation, which cancels the optodes' gains
            and makes `measure` irrelevant, or the emission itself.
        space: The space of h. The default is P1. `Regions` of cells give one yield each, and a space
            on a `Domain.part` gives a field there and no yield elsewhere.
        nonnegative: Whether to keep the yield from falling below zero.
        petsc_options: Options for the forward solvers.

    Attributes:
        model: The model of the data, with the parameter "yield", in 1/mm.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> body, angles = fi.disk(10, size=0.8), np.arange(12) * np.pi / 6
        >>> ring = 10 * np.column_stack([np.cos(angles), np.sin(angles)])
        >>> lamps, sensors = (fi.Optodes(body, points, width=1.0) for points in (ring[::2], ring[1::2]))
        >>> tissue = fi.Optics(absorption=0.01, scattering=1.0)
        >>> problem = fi.FDOT(lamps, sensors, excitation=tissue, boundary_factor=1.0)
        >>> data = problem.simulate(0.1, noise=fi.Noise(relative=0.01))
        >>> result = problem.reconstruct(data, noise=fi.Noise(relative=0.01))
        >>> fi.values_at(result["yield"], [(0, 0)]).round(2)
        array([0.1])
    """

    def __init__(
        self,
        sources: Optodes,
        detectors: Optodes,
        *,
        excitation: Optics,
        emission: Optics | None = None,
        boundary_factor: float,
        measure: Literal["exitance", "fluence"] = "exitance",
        ratio: bool = True,
        space: fem.FunctionSpace | Regions | None = None,
        nonnegative: bool = False,
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        self.domain = domain = sources.domain
        if detectors.domain is not domain:
            raise ValueError("The sources and the detectors must be on one domain.")
        if measure not in ("exitance", "fluence"):
            raise ValueError(f'measure must be "exitance" or "fluence", not {measure!r}.')
        if not boundary_factor > 0:
            raise ValueError(f"The boundary factor must be positive, but it is {boundary_factor}.")
        leak = fem.Constant(domain.mesh, 1 / (2 * boundary_factor))
        gain = fem.Constant(domain.mesh, float(leak.value) if measure == "exitance" else 1.0)
        fluorophore = Parameter(
            "yield",
            space or domain.space("P", 1),
            bounds=(0, None) if nonnegative else None,
            unit="1/mm",
        )
        self._is_ratio, where = ratio, measure_under(fluorophore)

        def light(
            optics: Optics,
            load: Callable[..., Any],
            fields: Any,
            scale: Any,
            kind: Any = ForwardModel,
        ) -> ForwardModel:
            absorption = coefficient(optics.absorption, domain, "absorption")
            scattering = coefficient(optics.scattering, domain, "scattering")
            diffusivity = 1 / (3 * (absorption + scattering))

            def residual(u: Any, v: Any, source: Any) -> Any:
                inside = forms.diffusion(u, v, diffusivity, absorption)
                return inside + forms.robin(u, v, leak) - load(source, v)

            observe = Functionals(
                lambda u, spot: gain * spot * u * domain.ds(), detectors.profiles, scale=scale
            )
            return kind(
                residual,
                domain.space("P", 1),
                sources=fields,
                observe=observe,
                petsc_options=petsc_options,
            )

        self._excitation = functools.partial(
            light, excitation, lambda q, v: q * v * domain.ds(), sources.profiles, None
        )

        def emitted(exciting: Any, kind: type[ForwardModel] = ForwardModel) -> ForwardModel:
            readings, fluences = exciting.predict(), exciting.solve()
            del exciting  # It takes as much memory as the model does, and few need it again.
            gc.collect()
            if ratio and not (readings > 0).all():
                raise ValueError(
                    "Some excitation readings are not positive, so the ratio has no meaning. The "
                    "mesh is too coarse for this much absorption: refine it."
                )
            load = lambda u, v: fluorophore * u * v * where  # noqa: E731
            return light(
                emission or excitation, load, fluences, 1 / readings if ratio else None, kind
            )

        make_excitation = self._excitation

        class Emission(ForwardModel):
            """Its sources are the excitation's states, so a twin needs those of a twin."""

            def twin(self, how: Enrichment) -> Model:
                return emitted(make_excitation().twin(how)).twin(how)

            def seconds_per_solve(self, *, enriched: bool) -> float:
                return super().seconds_per_solve(enriched=enriched) * (1 + 2 * enriched)

        self.model = emitted(make_excitation(), Emission)

    @functools.cached_property
    def excitation(self) -> ForwardModel:
        """The model of uₑ. Its `predict` gives the excitation readings."""
        return self._excitation()

    def simulate(self, fluorophore: Value, *, noise: Noise | None = None, seed: int = 0) -> Array:
        """The data for a yield."""
        data = self.model.predict({"yield": fluorophore})
        return noise.add_to(data, seed=seed) if noise else data

    def reconstruct(
        self,
        data: Array,
        *,
        excitation: Array | None = None,
        noise: AnyNoise = None,
        prior: Prior | Matern | None = None,
        method: Callable[..., Any] | None = None,
        **options: Any,
    ) -> Result:
        """Recover the yield.

        Args:
            data: The model's, or with `excitation` the fluorescence as it was measured.
            excitation: The excitation as it was measured, by which the data are then divided. A pair
                without a positive one is left out.
            noise: That of the ratio, if one is taken. By default it is estimated.
            prior: The default for a field is `TotalVariation()`.
            method: By default as for `fi.reconstruct`.
            options: Passed on to it.
        """
        if excitation is not None:
            if not self._is_ratio or np.shape(excitation) != np.shape(data):
                raise ValueError(
                    "`excitation` needs an FDOT with ratio=True, and the shape of the data."
                )
            data = data / np.where(np.asarray(excitation) > 0, excitation, np.nan)
        method = method or default_method(self.model, prior)
        return run_method(method, self.model, data, {}, noise=noise, prior=prior, **options)
