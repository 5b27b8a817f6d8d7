"""Electrical resistivity tomography."""

import logging
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ... import (
    Huber,
    Misfit,
    Noise,
    Parameter,
    PeronaMalik,
    Prior,
    Result,
    TotalVariation,
    UnknownNoise,
    gauss_newton,
    interpolate,
)
from ...toolkit import Array, Value, default_method, run_method
from .data import Surface, Survey, spacings, strays
from .errors import error_model, stated_errors
from .ground import Ground
from .meshing import mesh_ground
from .model import SurveyModel
from .section import cropped, extended

log = logging.getLogger("fenics_inverse")


class ERT:
    """A resistivity survey with its mesh, ready to simulate and to reconstruct.

    The electrodes are points, and the body does not change across the section.

    Args:
        survey: The sensors and the measurements.
        surface: "sensors" for ground that passes through them, an elevation for level ground above
            buried ones, "topography" for the survey's, or "closed" for an outline, as of a trunk.
            By default the survey shows which, or an error asks for it.
        size: That of the cells at the sensors, in m. The default is a third of their spacing.
        depth: That of the section, in m. By default it follows the widest measurement.
        layers: Interfaces that no cell should cross: each an elevation, or points (x, z), in m.
        comm: The ranks that share the work.

    Attributes:
        domain: The whole mesh, which reaches far beyond the section.
        section: The part of it that results live on.
        model: From "resistivity" in Ω m to the logarithms of the apparent resistivities.

    Example:
        >>> import fenics_inverse as fi
        >>> wenner = [(a, a + 3, a + 1, a + 2) for a in range(1, 6)]
        >>> layout = fi.Survey([(2.0 * k, 0.0) for k in range(8)], wenner)
        >>> problem = fi.ERT(layout)
        >>> result = problem.reconstruct(problem.simulate(100.0, error=0.01))
        >>> fi.values_at(result["resistivity"], [(7.0, -1.0)]).round(-1)
        array([100.])
    """

    def __init__(
        self,
        survey: Survey,
        *,
        surface: Surface = None,
        size: float | None = None,
        depth: float | None = None,
        layers: Sequence[ArrayLike] = (),
        comm: MPI.Intracomm = MPI.COMM_WORLD,
    ) -> None:
        if not isinstance(survey, Survey):
            raise TypeError("ERT takes a Survey, such as read_survey(path) gives.")
        for text in strays(survey.sensors) if comm.rank == 0 else ():
            log.warning(text)
        self.survey, ground = survey, Ground.of(survey, surface)
        if ground.is_closed and not survey.electrodes.all():
            raise ValueError("A closed body has no electrode far away, but the survey has poles.")
        for text in ground.doubts if comm.rank == 0 else ():
            log.warning(text)
        self.domain = mesh_ground(ground, survey, size, depth, layers, comm)
        self.section, self.is_closed = self.domain.part("section", cells=True), ground.is_closed
        field = Parameter("resistivity", self.domain.space("DG", 0), 1.0, positive=True, unit="Ω m")
        self.model = SurveyModel(field, survey, ground)
        spacing, tree = float(np.median(spacings(survey.sensors))), KDTree(survey.sensors)
        self._prior = TotalVariation(
            0.1 / spacing,  # a rule would be swayed by all the empty earth around
            # A speck at a sensor is cheap, and would stand in for any misplacement of it.
            density=lambda x: 1 + 2 * np.exp(-((2 * tree.query(x[:2].T)[0] / spacing) ** 2)),
        )
        self._say(logging.INFO, "The ground has %s.", ground.description)

    def simulate(self, resistivity: Value, *, error: float = 0.0, seed: int = 0) -> Survey:
        """The survey over a resistivity in Ω m, with noise of some relative error."""
        resistances = self.model.resistances(np.exp(self._packed(resistivity)))
        resistances *= 1 + error * np.random.default_rng(seed).standard_normal(len(resistances))
        return replace(self.survey, resistances=resistances, errors=error or None)  # type: ignore[arg-type]

    def apparent_resistivities(self, survey: Survey | None = None) -> Array:
        """In Ω m: those of the uniform bodies of this shape that give each resistance."""
        return self.model.factors * self._checked(survey).resistances

    def reconstruct(
        self,
        survey: Survey | None = None,
        *,
        error: ArrayLike | None = None,
        prior: Any = None,
        method: Callable[..., Any] | None = None,
        **options: Any,
    ) -> Result:
        """Recover the "resistivity" in the section. The result's data are apparent resistivities.

        Args:
            survey: Other measurements with the same layout.
            error: The data's relative error, or each reading's. By default the survey's own errors
                get a floor, which is fitted, unless they are one value for all.
            prior: For the resistivity's logarithm. The default is total variation. An earlier
                result's image may be its `reference` or its `mean`.
            method: By default as for `fi.reconstruct`.
            options: Passed on to it. An earlier result's `values` may be the `start`.
        """
        survey = self._checked(survey)
        data, errors, account = self._weighed(survey, error, options)
        prior, start = extended([prior, options.get("start")], self.section, self.domain)
        options = {"noise": Noise(absolute=errors), **options}
        options |= {"prior": self._amended(prior), "start": start}
        guess = getattr(options["prior"], "reference", None) or np.exp(np.nanmedian(data))
        if (method := method or default_method(self.model, prior)) is gauss_newton:
            options.setdefault("first_fit", False)  # the median serves as well
        with warnings.catch_warnings():  # said below, in a survey's own terms
            warnings.filterwarnings("ignore", "The stated noise is too high|.* gross outlier")
            result = run_method(method, self.model, data, {"resistivity": guess}, **options)
        if isinstance(result, Result):
            self._comment(result)
            result.settings["findings"]["error_model"] = account
        return cropped(result, self.section)

    def coverage(self, result: Result) -> fem.Function:
        """How strongly the data see each cell of the section, per area, as a fraction of the most."""
        noise = Noise(absolute=result.deviations / result.data)
        misfit = Misfit(self.model, np.log(result.data), noise)
        seen = misfit.sensitivity(self._packed(result["resistivity"]), "resistivity", probes=64)
        coverage = interpolate(seen, self.section.space("DG", 0), name="coverage")
        coverage.x.array[:] /= max(self.domain.comm.allgather(coverage.x.array.max(initial=0)))
        return coverage

    def _packed(self, resistivity: Value) -> Array:
        return self.model.pack({"resistivity": extended(resistivity, self.section, self.domain)})

    def _amended(self, prior: Any) -> Any:
        """A penalty takes the default one's density and threshold, unless it states its own."""
        if isinstance(prior, Mapping) and set(prior) == {"resistivity"}:
            prior = prior["resistivity"]
        if isinstance(prior, Prior) and prior.density is None:
            prior = prior.replace(density=self._prior.density)
        if isinstance(prior, TotalVariation | Huber | PeronaMalik) and prior.threshold is None:
            vars(prior)["threshold"] = self._prior.threshold  # `extended` has made it our own copy
        return prior or self._prior

    def _comment(self, result: Result) -> None:
        if factor := result.settings["findings"].get("overstated"):
            text = "The data show only %.2g times that error. A lower one gives more detail."
            self._say(logging.WARNING, text, factor)
        rows = [int(place[0]) for place in result.outliers]
        self._name(self.survey.electrodes[rows].tolist(), "gross outliers are left out")

    def _name(self, readings: list[list[int]], what: str) -> None:
        if named := "; ".join(" ".join(map(str, electrodes)) for electrodes in readings[:8]):
            self._say(logging.WARNING, "%d %s, such as %s.", len(readings), what, named)

    def _checked(self, survey: Survey | None) -> Survey:
        ours, survey = self.survey, survey or self.survey
        same_sensors = np.array_equal(survey.sensors, ours.sensors)
        if not (same_sensors and np.array_equal(survey.electrodes, ours.electrodes)):
            raise ValueError(
                "This survey has other sensors or measurements. Give it an ERT of its own."
            )
        return survey

    def _logarithms(self, survey: Survey) -> Array:
        apparent = np.where(self.model.near_null, np.nan, self.apparent_resistivities(survey))
        if not (known := np.isfinite(apparent)).any():
            raise ValueError("The survey has no resistances, or only near-null ones.")
        negative = known & (apparent <= 0)
        if negative.sum() > 0.9 * known.sum():
            raise ValueError(
                "The resistances have the opposite sign to a uniform body's. The current enters at a, "
                "and the voltage is U[m] - U[n]."
            )
        if negative.sum() > 0.2 * known.sum() and not (survey.resistances[known] < 0).any():
            text = "No resistance is negative, so their signs are a uniform body's."
            self._say(logging.WARNING, text)
            return np.log(abs(apparent))
        text = "apparent resistivities are not positive, and are left out"
        self._name(survey.electrodes[negative].tolist(), text)
        return np.log(np.where(known & ~negative, apparent, np.nan))

    def _weighed(
        self, survey: Survey, error: ArrayLike | None, options: Mapping[str, Any]
    ) -> tuple[Array, Array, dict[str, Any]]:
        """The data, their relative errors, and the result's account of those."""
        data, level = self._logarithms(survey), logging.INFO
        null = survey.electrodes[self.model.near_null & np.isfinite(survey.resistances)].tolist()
        self._name(null, "near-null readings are left out")
        errors = stated_errors(
            survey, error, "noise" in options or options.get("trust_noise", False)
        )
        account: dict[str, Any] = {
            "kind": "stated",
            "description": "The errors are taken as stated.",
        }
        if errors is None:
            if options.get("mask") is not None:  # before a reciprocal takes a masked reading in
                data = np.where(options["mask"], data, np.nan)
            data, errors, account = error_model(survey, data, self._rough_fit)
            self._name(account["discordant"], "readings disagree with their reciprocals")
            if survey.errors is not None and (errors > survey.errors).any():
                level = logging.WARNING
        self._say(level, "%s", account["description"])
        return data, errors, account | {"near_null": null}

    def _rough_fit(self, data: Array, noise: UnknownNoise) -> Result:
        self._say(logging.INFO, "A rough fit checks the errors.")
        options = {"noise": noise, "prior": self._prior, "sharpening": None, "first_fit": False}
        options["check"] = False
        guess = {"resistivity": np.exp(np.nanmedian(data))}
        with warnings.catch_warnings(action="ignore"):  # the run that follows gives its own
            fit = run_method(gauss_newton, self.model, data, guess, progress=False, **options)
        if fit.stop_reason == "interrupted":
            raise KeyboardInterrupt
        return fit

    def _say(self, level: int, text: str, *values: Any) -> None:
        if self.domain.comm.rank == 0:
            log.log(level, text, *values)
