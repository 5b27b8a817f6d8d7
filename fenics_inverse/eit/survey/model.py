"""The 2.5D model: a point source in a body that does not change across the section."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import ufl
from dolfinx import fem
from scipy import optimize, special

from ... import ForwardModel, Model, Parameter, PointSources, PointValues, SolveError, forms
from ...toolkit import Array, Enrichment
from .data import Survey, combined, near_null
from .ground import Ground

type Action = Callable[[Array], Array]

_TOLERANCE = 1.5e-3


class SurveyModel(Model):
    """The logarithms of a survey's apparent resistivities.

    A cosine transform across the section gives -∇·(σ∇ũ) + k²σũ = δ for each wavenumber k, and the
    potential of a unit current is the sum of wₖũₖ. Between sensors that lie a little beside the
    plane, it falls off by the same factor as in a half-space.

    Attributes:
        factors: The geometric ones, which turn resistances into apparent resistivities.
        near_null: Which readings nearly vanish over uniform ground, so that their sign may turn.
    """

    def __init__(self, resistivity: Parameter, survey: Survey, ground: Ground) -> None:
        domain, self._electrodes = resistivity.domain, survey.electrodes
        super().__init__([resistivity], np.zeros(len(survey.electrodes)))
        self._comm, self._count, sensors = domain.comm, len(survey.sensors), survey.sensors
        distances = np.linalg.norm(sensors[:, None] - sensors, axis=2)
        longest = 2 * (distances.max() + ground.depths(sensors).max())  # past the mirror images
        wavenumbers, self._weights = quadrature(distances[distances > 0].min(), longest)
        true, flat = (ground.level_potentials(sensors, y) for y in (survey.offsets, 0.0))
        self._falloff = true / (flat + np.eye(len(sensors)))

        def part(k: fem.Constant) -> ForwardModel:
            def residual(u: ufl.Coefficient, v: ufl.Argument) -> ufl.Form:
                inside = forms.diffusion(u, v, 1 / resistivity, k**2 / resistivity)
                if ground.is_closed:
                    return inside
                return inside + forms.robin(u, v, k / resistivity, ds=domain.ds("far"))

            sources, observe = PointSources(sensors), PointValues(sensors)
            return ForwardModel(residual, domain.space("P", 2), sources=sources, observe=observe)

        self._parts = [part(fem.Constant(domain.mesh, k)) for k in wavenumbers]
        with np.errstate(divide="ignore"):
            self.factors = 1 / self.resistances(np.ones(len(self.pack())))
        self.near_null = near_null(survey, self.factors)

    def resistances(self, m: Array) -> Array:
        """In Ω, on every rank."""
        return self._comm.bcast(self._summed([part.forward(m) for part in self._parts]))

    def forward(self, m: Array) -> Array:
        return np.log(self._apparent(m))

    def linearise(self, m: Array) -> tuple[Action, Action]:
        slopes = self.factors / self._apparent(m)
        pairs = [part.linearise(m) for part in self._parts]
        (a, b, first, second), size = self._electrodes.T, self._count + 1
        places = np.concatenate([i * size + j for i in (a, b) for j in (first, second)])

        def adjoint(data: Array) -> Array:
            pulls = np.zeros(0)
            if len(data):  # rank 0 owns all the data
                signed = np.outer([1, -1, -1, 1], slopes * data).ravel()
                table = np.bincount(places, signed, size**2).reshape(size, size)
                pulls = (self._falloff * table[1:, 1:]).ravel()
            terms = [back(w * pulls) for w, (_, back) in zip(self._weights, pairs, strict=True)]
            return np.sum(terms, axis=0)

        return lambda change: slopes * self._summed([forth(change) for forth, _ in pairs]), adjoint

    def twin(self, how: Enrichment) -> Model:
        """The ground's corners are true. The factors stay, since the data are made with them."""
        twin = copy.copy(self)
        vars(twin)["_parts"] = [part.twin(replace(how, wall=False)) for part in self._parts]
        return twin

    def seconds_per_solve(self, *, enriched: bool) -> float:
        return sum(part.seconds_per_solve(enriched=enriched) for part in self._parts)

    def _apparent(self, m: Array) -> Array:
        apparent = self.factors * self.resistances(m)
        if np.mean(~(apparent > 0) & ~self.near_null) > 0.2:
            raise SolveError("Many apparent resistivities are not positive.")
        # The sign of a nearly balanced measurement may turn, and then it is far from any datum.
        return np.maximum(np.nan_to_num(abs(apparent), nan=1.0, posinf=1.0), 1e-300)

    def _summed(self, parts: Sequence[Array]) -> Array:
        if not len(parts[0]):
            return np.zeros(len(self._electrodes))
        potentials = (self._weights @ np.array(parts)).reshape(self._count, -1)
        return combined(self._falloff * potentials, self._electrodes)


def quadrature(shortest: float, longest: float) -> tuple[Array, Array]:
    """The fewest wavenumbers, with weights, that give a point source's field between two distances.

    In a full space ũ = K₀(kr)/2π and U = 1/4πr. Four-point data are first and second differences of
    U, so its derivatives are fitted too.
    """
    r = np.geomspace(shortest, longest, 80)[:, None]

    def fit(ends: Array, count: int) -> tuple[Array, Array, Array]:
        k = np.geomspace(np.exp(ends[0]) / longest, np.exp(ends[1]) / shortest, count)
        k0, k1 = special.k0(k * r), special.k1(k * r)
        basis = 2 * np.vstack([0.5 * r * k0, k * r**2 * k1, (k**2 * r**3 * k0 + k * r**2 * k1) / 2])
        aims = np.repeat([0.5, 1, 1], len(r))
        weights = np.linalg.lstsq(basis / k.max(), aims)[0] / k.max()
        return k, weights, basis @ weights - aims

    for count in range(4, 20):
        ends = optimize.least_squares(
            lambda e, n=count: fit(e, n)[2], [-1.0, 1.0], bounds=(-3, 3), max_nfev=12
        ).x
        k, weights, misses = fit(ends, count)
        if np.sqrt(np.mean(misses**2)) < _TOLERANCE:
            break
    return k, weights
