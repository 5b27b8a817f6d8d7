"""Diffuse optical tomography. Lengths are in mm, times in ps and frequencies in MHz."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike

from .. import (
    Fixed,
    ForwardModel,
    Functionals,
    Misfit,
    Noise,
    Parameter,
    Prior,
    Result,
    Spread,
    TotalVariation,
    UnknownNoise,
    enriched,
    fit_homogeneous,
    interpolate,
)
from ..toolkit import Array, Processed, Value, default_method, run_method
from .coefficients import boundary_factor as factor_for
from .histograms import Components, Histograms, with_noise
from .measures import RADIANS_PER_PS, measure_of
from .optodes import Optodes
from .spectra import Spectra, tissue_of

type Readings = ArrayLike | Histograms

_LIGHT = 0.299792458  # mm/ps
# These three were chosen on one probe's phantoms. Absorption varies by factors, and scattering by
# tens of per cent. Beside a reference, most of the body is as it was. And the penalty rises only
# where the data see so many times better than they mostly do.
_SCATTERING_WEIGHT, _SPARSITY, _WELL_SEEN = 6.0, 100.0, 50.0


class DOT:
    """Absorption and scattering from continuous, modulated or time-resolved light:

        -∇·D∇u + (μa + iω/c) u = 0,      D ∂u/∂n + u/(2A) = source,      D = 1/(3(μa + μs')).

    A detector reads the exitance u/(2A). Readings have shape (sources, detectors), after an axis of any
    `spectra`'s wavelengths and one of several frequencies. They are complex for modulated light,
    where a lag is a negative phase. NaN marks a pair that was not measured.

    Args:
        sources: Each gives an inward current of unit power.
        detectors: On the same domain.
        frequencies: Those of the modulation, or at which to transform `Histograms`. The default is 0.
        measure: What is compared, beside the amplitude's logarithm. "polar" takes the phases, on the
            circle, and the further amplitudes. "fourier" takes the components over the steady light.
            "moments" takes the mean time and the variance. A list of times after the pulse takes the
            share of each window between them, with its edges smoothed over 7 % of the last time.
        refractive_index: The tissue's, in air.
        boundary_factor: A. The default is `boundary_factor(refractive_index)`.
        spectra: For several wavelengths with one set of unknowns.
        space: That of the unknown coefficients. The default is P1. The domain gives one number each.
        known: Values of those that are known, by name. Continuous light cannot tell absorption from
            scattering, so for it the scattering is 1/mm unless it is given here.
        gains: About how far each source's and each detector's unknown gain may be from one, as a
            fraction. With None the readings are absolute.
        drift: About how far each source's and each detector's time zero may be off, in ps. By default
            it is known.
        petsc_options: Options for the forward solver.

    Attributes:
        model: That of the measure, whose entries are along the data's last axis. Its parameters are
            "absorption" and "scattering" in 1/mm, or those of the `spectra`, and then any "
            ""source_gain",
            "detector_gain", "source_delay" and "detector_delay".
        frequencies: Those of the readings.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> body, angles = fi.disk(15, size=1.5), np.arange(12) * np.pi / 6
        >>> ring = 15 * np.column_stack([np.cos(angles), np.sin(angles)])
        >>> lamps, sensors = (fi.Optodes(body, points, width=1.0) for points in (ring[::2], ring[1::2]))
        >>> problem = fi.DOT(lamps, sensors, frequencies=200)
        >>> readings = 3e5 * problem.simulate({"absorption": 0.02, "scattering": 0.7})
        >>> {name: round(value, 3) for name, value in problem.bulk(readings).items()}
        {'absorption': 0.02, 'scattering': 0.7}
    """

    def __init__(
        self,
        sources: Optodes,
        detectors: Optodes,
        *,
        frequencies: ArrayLike | None = None,
        measure: str | ArrayLike = "polar",
        refractive_index: float = 1.4,
        boundary_factor: float | None = None,
        spectra: Spectra | None = None,
        space: Any = None,
        known: Mapping[str, Value] | None = None,
        gains: float | None = 0.3,
        drift: float | None = None,
        petsc_options: Mapping[str, Any] | None = None,
    ) -> None:
        self.domain = domain = sources.domain
        if detectors.domain is not domain:
            raise ValueError("The sources and the detectors must be on one domain.")
        self._measure = measure_of(measure, frequencies)
        self.frequencies, waves = (
            self._measure.frequencies,
            len(spectra.wavelengths) if spectra else 1,
        )
        self._shape = waves, len(self.frequencies), len(sources), len(detectors)
        self._is_complex = bool(self.frequencies.any())
        leak = 1 / (2 * (boundary_factor or factor_for(refractive_index)))
        known = {
            **({} if self._is_complex else {"scattering": 1.0, "scattering_power": 1.0}),
            **(known or {}),
        }
        tissue, coefficients = tissue_of(space or domain.space("P", 1), domain, spectra, known)

        def residual(u: Any, v: Any, source: str) -> Any:
            wave, tone, lamp = np.unravel_index(int(source), self._shape[:3])
            absorption, scattering = coefficients[wave]
            lag = 1j * float(self.frequencies[tone] * RADIANS_PER_PS * refractive_index / _LIGHT)
            inside = ufl.inner(ufl.grad(u), ufl.grad(v)) / (3 * (absorption + scattering))
            inside += ufl.inner(absorption * u, v) + (ufl.inner(lag * u, v) if lag else 0)
            return (
                inside * domain.dx() + ufl.inner(leak * u - sources.profiles[lamp], v) * domain.ds()
            )

        self._light = ForwardModel(
            residual,
            domain.space("P", 1),
            sources=[str(number) for number in range(np.prod(self._shape[:3]))],
            observe=Functionals(lambda u, spot: leak * spot * u * domain.ds(), detectors.profiles),
            parameters=[own for own in tissue if own.name not in known],
            petsc_options=petsc_options,
            dtype=complex if self._is_complex else float,
        )
        self.model, self._instrument = self._measured(gains, drift)

    def simulate(
        self, values: Mapping[str, Value], *, noise: Noise | None = None, seed: int = 0
    ) -> Array:
        """The readings for the coefficients by name, with gains of one."""
        shape = [size for size in self._shape[:2] if size > 1] + [*self._shape[2:]]
        readings = self._light.predict(values).reshape(shape)
        return noise.add_to(readings, seed=seed) if noise else readings

    def bulk(self, data: Readings, *, correct: bool = False) -> dict[str, float]:
        """The coefficients of the uniform body that fits best, by name.

        The counts of `Histograms` may have a gain for each pair, so only the curves' shapes are fitted.
        With `correct`, the fit ends on the `enriched` model. A coarse mesh errs by 10 % without that.
        """
        fit = self._bulk(data, correct=correct)
        return {name: self._level(fit[name]) for name in self._light.parameters}

    def reconstruct(
        self,
        data: Readings,
        *,
        reference: Readings | None = None,
        noise: Noise | None = None,
        prior: Any = None,
        method: Callable[..., Any] | None = None,
        **options: Any,
    ) -> Result:
        """Recover the coefficients, from a start at the `bulk` fit.

        Args:
            data: The readings, or `Histograms`.
            reference: The same measurement on a uniform body, which gives the background. The data are
                divided by it, which cancels each pair's gain, the response and most of the mesh's
                error.
            noise: That of the readings. By default its level is estimated, and its shape is Poisson's
                for `Histograms`, or else relative.
            prior: One, or one per name. It sees the scattering's logarithm, but absorbers as they are,
                since a saturated absorber's logarithm would shrink to a spike. The default is total
                variation, which with a reference also favours the background. Unless it has a
                `density`, a penalty is stronger where the data see more, so that no spike grows
                beside an optode.
            method: By default as for `fi.reconstruct`.
            options: Passed on to it.
        """
        start, found = (
            self._bulk(data if reference is None else reference),
            [self._components(data, noise)],
        )
        if reference is not None:
            start = {name: start[name] for name in self._light.parameters}
            found.append(self._components(reference, noise))
            with np.errstate(divide="ignore", invalid="ignore"):  # for the pairs that are missing
                factors = self._light.predict(start).reshape(self._shape) / found[1].values
            found, options["calibration"] = [own.times(factors) for own in found], start
        (values, deviations), *others = map(self._entries, found)
        deviations = np.hypot.reduce([deviations, *(own for _, own in others)])
        if reference is None and isinstance(data, Histograms):
            values[..., 0] = np.nan
        stated: Any = Noise(absolute=deviations)
        if (
            noise is None
        ):  # Beside counting noise, each pair has errors that its brightness does not lower.
            usual = np.nanmedian(
                np.where(np.isnan(values[..., -1:]), np.nan, deviations),
                axis=(-3, -2),
                keepdims=True,
            )
            deviations = np.hypot(deviations, usual)
            stated = UnknownNoise(Noise(absolute=deviations), groups=np.arange(values.shape[-1]))
        misfit = Misfit(self.model, values, Noise(absolute=deviations))
        priors = self._priors(prior, misfit, start, is_relative=reference is not None)
        method = method or default_method(self.model, priors)
        return run_method(method, self.model, values, start, noise=stated, prior=priors, **options)

    def _measured(
        self, gains: float | None, drift: float | None
    ) -> tuple[Processed, dict[str, Spread]]:
        """The model of the measure, and the priors of the instrument's unknowns."""
        waves, tones, sources, detectors = self._shape
        parts, domain = 1 + self._is_complex, self.domain
        readings = np.arange(np.prod(self._shape) * parts).reshape(*self._shape, parts)
        columns = [np.moveaxis(readings, 1, 3).reshape(waves, sources, detectors, tones * parts)]
        added, priors = list[Parameter](), {}

        def add(name: str, shape: tuple[int, ...], prior: Spread, **options: Any) -> None:
            """An unknown of a shape that broadcasts to (wavelengths, sources, detectors)."""
            first = readings.size + sum(int(np.prod(own.ufl_shape)) for own in added)
            numbers = first + np.arange(np.prod(shape)).reshape(*shape, 1)
            columns.append(np.broadcast_to(numbers, (waves, sources, detectors, 1)))
            added.append(
                Parameter(
                    name, domain, np.full(numbers.size, float(bool(options))).squeeze(), **options
                )
            )
            priors[name] = prior

        if gains is not None:  # Only their products count, so the detectors' stay about one.
            add("source_gain", (waves, sources, 1), Spread(gains, about_start=True), positive=True)
            add(
                "detector_gain",
                (waves, 1, detectors),
                Spread(gains, about_start=True),
                positive=True,
            )
        if drift is not None:
            add("source_delay", (waves, sources, 1), Spread(drift, about_start=True))
            add("detector_delay", (waves, 1, detectors), Spread(drift, about_start=True))

        def entries(y: Any) -> Any:
            components = [
                (y[parts * k], y[parts * k + 1] if parts > 1 else 0) for k in range(tones)
            ]
            if drift is not None:
                turns = (
                    float(f * RADIANS_PER_PS) * (y[len(y) - 2] + y[len(y) - 1])
                    for f in self.frequencies
                )
                components = list(itertools.starmap(_turned, zip(components, turns, strict=True)))
            amplitude, *rest = self._measure(components)
            gain = 0 if gains is None else ufl.ln(y[parts * tones] * y[parts * tones + 1])
            return ufl.as_vector([amplitude + gain, *rest])

        index = np.concatenate(columns, axis=-1)
        return Processed(self._light, entries, index if waves > 1 else index[0], added), priors

    def _components(self, data: Readings, noise: Noise | None) -> Components:
        if isinstance(data, Histograms):
            if noise is not None:
                raise ValueError("Histograms bring their own noise, which is Poisson's.")
            found = data.components(self.frequencies)
            self._require_shape(found.values.shape)
            return found
        self._require_shape((values := np.asarray(data)).shape)
        if self._is_complex and not np.iscomplexobj(values):
            raise ValueError("Modulated light needs complex readings: amplitude * exp(-1j * lag).")
        return with_noise(values.reshape(self._shape), noise, is_complex=self._is_complex)

    def _require_shape(self, shape: tuple[int, ...]) -> None:
        if [n for n in shape if n > 1] != [n for n in self._shape if n > 1]:
            waves, tones, sources, detectors = self._shape
            raise ValueError(
                f"The model has {waves} wavelength(s), {tones} frequencies, {sources} sources and "
                f"{detectors} detectors, but the data have the shape {shape}."
            )

    def _entries(self, found: Components) -> tuple[Array, Array]:
        """The measure of some readings, and its standard deviations."""
        is_missing = ~(abs(found.values) > 0).all(axis=1, keepdims=True)
        values = np.where(is_missing, 1.0, found.values).reshape(-1, self._shape[3])
        entries, slopes = self.model.of(values if self._is_complex else values.real)
        errors = np.moveaxis(np.nan_to_num(found.errors), 1, 3)
        if self._is_complex:
            errors = np.stack([errors.real, errors.imag], axis=4)
        errors = errors.real.reshape(*entries.shape[:-1], -1, errors.shape[-1])
        deviations = np.linalg.norm(slopes[..., : errors.shape[-2]] @ errors, axis=-1)
        is_missing = is_missing.reshape(*entries.shape[:-1], 1)
        return np.where(is_missing, np.nan, entries), np.where(is_missing, 1.0, deviations)

    def _bulk(self, data: Readings, *, correct: bool = False) -> dict[str, Any]:
        values, deviations = self._entries(self._components(data, None))
        start: dict[str, Any] = {}
        if isinstance(data, Histograms):
            values[..., 0] = np.nan
        elif "source_gain" in self._instrument:  # the readings' unit, at each wavelength
            gaps = (values - self.model.predict())[..., 0].reshape(self._shape[0], -1)
            start["source_gain"] = np.repeat(
                np.exp(np.nanmedian(gaps, axis=1)), self._shape[2]
            ).squeeze()
        priors: dict[str, Any] = {name: Fixed() for name in self._instrument}
        if start:
            priors["source_gain"] = Spread(100.0)
        for model in (self.model, *([enriched(self.model)] if correct else [])):
            start = fit_homogeneous(
                model, values, noise=Noise(absolute=deviations), prior=priors, start=start
            )
        return start

    def _level(self, uniform: Any) -> float:
        values = getattr(getattr(uniform, "x", None), "array", uniform)
        return float(max(self.domain.comm.allgather(np.max(values, initial=-np.inf))))

    def _priors(
        self, prior: Any, misfit: Misfit, start: Mapping[str, Any], *, is_relative: bool
    ) -> dict[str, Any]:
        fields = [name for name, own in self._light.parameters.items() if own.is_field]
        given = prior if isinstance(prior, Mapping) else dict.fromkeys(fields, prior)
        priors = {**self._instrument, **given}
        for name in fields:
            weight = _SCATTERING_WEIGHT if name == "scattering" else 1 / self._level(start[name])
            default = TotalVariation(
                weight=weight, sparsity=_SPARSITY * is_relative, free_level=not is_relative
            )
            own = priors.get(name) or default
            if isinstance(own, Prior) and own.density is None:
                seen = misfit.sensitivity(self.model.pack(start), name)
                density = interpolate(ufl.sqrt(1 + seen / _WELL_SEEN), self.domain.space("DG", 0))
                own = own.replace(density=density)
            priors[name] = own
        return priors


def _turned(component: tuple[Any, Any], lag: Any) -> tuple[Any, Any]:
    (real, imaginary), cosine, sine = component, ufl.cos(lag), ufl.sin(lag)
    return real * cosine + imaginary * sine, imaginary * cosine - real * sine
