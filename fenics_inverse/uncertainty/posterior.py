"""The Gaussian approximation of a posterior about its mode."""

import time
import warnings
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import ufl
from scipy import special

from ..algebra.arrays import Array, global_sum
from ..algebra.operators import Action
from ..algebra.parallel import collective_work
from ..inversion.gaussian.spectrum import leading_spectrum
from ..inversion.result import ConvergenceWarning, Result
from ..methods.maximum_posterior import Mode
from ..model.balance import Balanced
from ..model.base import Model
from ..priors.whitening import Whitening
from .quantities import Quantity
from .summary import KEPT_SAMPLES, check_level, summary


class Posterior(Result):
    """What `laplace` returns: a `Result` for the most probable values, with a covariance about them.

    That is S(I - V diag(λ/(1 + λ)) Vᵀ)Sᵀ, where SSᵀ is the prior's, and λ and V are the leading
    eigenpairs of the misfit's Gauss–Newton Hessian in the prior's units. A positive parameter is
    log-normal. Saved, it loads as a plain `Result`, whose `uncertainty` has the deviations, the
    eigenvalues and three samples.

    Example:
        >>> import fenics_inverse as fi
        >>> prior = fi.Matern(length=0.3, deviation=1.0)
        >>> posterior = fi.laplace(*fi.toy_problem(), noise=fi.Noise(absolute=0.002), prior=prior)
        >>> low, high = posterior.interval("f")
        >>> print(f"{fi.values_at(low, [0.45])[0]:.1f} to {fi.values_at(high, [0.45])[0]:.1f}")
        1.9 to 2.1
    """

    def __init__(
        self, result: Result, run: Mode, prior: Whitening, kind: str, cutoff: float
    ) -> None:
        start = time.perf_counter()
        spectrum = leading_spectrum(run.problem, run.state, prior, cutoff)
        if not spectrum.complete and prior.comm.rank == 0:
            note = "The spectrum was cut short to save memory, so the deviations are too large."
            warnings.warn(note, ConvergenceWarning, stacklevel=4)
        values = spectrum.values[spectrum.values**2 > cutoff] ** 2
        self._unknowns, self._prior, self._centre = run.problem.model.unknowns, prior, run.state.x
        self._balanced = model if isinstance(model := run.problem.model, Balanced) else None
        if self._balanced:
            self._centre = self._balanced.project(self._centre)
            self._prior = _mapped(prior, *self._balanced.derivative(self._centre))
        self._spectrum = spectrum
        self._deviations = np.sqrt(self._prior.variance(spectrum.root))
        below, above = self._physical_ends(1)
        deviations, samples = abs(above - below) / 2, self._draws(KEPT_SAMPLES, 0)
        kept = summary(kind, self._unknowns, deviations, samples, eigenvalues=values)
        seconds = result.seconds + time.perf_counter() - start
        super().__init__(**vars(replace(result, uncertainty=kept, seconds=seconds)))

    @property
    def eigenvalues(self) -> Array:
        """λ, falling. Where one is above 1, the data say more than the prior."""
        return self.uncertainty["eigenvalues"]

    @property
    def rank(self) -> int:
        """How many eigenvalues are kept."""
        return len(self.eigenvalues)

    @property
    def information_gain(self) -> float:
        """½ Σ log(1 + λ), in nats: what such data are expected to teach. It compares sensor layouts."""
        return float(np.log1p(self.eigenvalues).sum() / 2)

    def samples(self, count: int, *, seed: int = 0) -> list[dict[str, Any]]:
        """Draws of all parameters, in physical values."""
        return [self._unknowns.unpack(x) for x in self._draws(count, seed).T]

    def interval(self, quantity: str | ufl.Form | Model, level: float = 0.95) -> tuple[Any, Any]:
        """The ends of the central interval that holds a quantity with some probability.

        Args:
            quantity: A parameter's name, for an interval at each node or entry. Or a UFL functional of
                the parameters. Or, for one of the state, a model with those parameters that observes
                it. The last two are linearised.
            level: The probability.
        """
        check_level(level)
        reach, unknowns = special.ndtri((1 + level) / 2), self._unknowns
        if isinstance(quantity, str):
            unknowns.check_names([quantity])
            low, high = np.sort(self._physical_ends(reach), axis=0)
            return unknowns.unpack(low, False)[quantity], unknowns.unpack(high, False)[quantity]
        with collective_work(comm := unknowns.comm):
            bound = Quantity(unknowns, quantity)
            rows = self._prior.transposed(np.column_stack(list(bound.gradients(self._centre))))
            roots = self._spectrum.root(rows)
            variances = global_sum(comm, np.sum(roots**2, axis=0))
            value, half = bound.value(self._centre), reach * np.sqrt(variances).reshape(bound.shape)
        return value - half, value + half

    def _physical_ends(self, reach: float) -> list[Array]:
        """The physical values at so many deviations on either side of the mode."""
        half = reach * self._deviations
        return [self._unknowns.expansion(x)[0] for x in (self._centre - half, self._centre + half)]

    def _draws(self, count: int, seed: int) -> Array:
        white = self._prior.noise(count, seed, 2)
        noise = self._spectrum.root(white)
        draws = self._centre[:, None] + self._prior.apply(noise)
        return np.transpose([*map(self._balanced.project, draws.T)]) if self._balanced else draws


def _mapped(prior: Whitening, forth: Action, back: Action) -> Whitening:
    """PS, for a linear map P and its transpose."""
    factor = SimpleNamespace(
        size=prior.size,
        rows=slice(None),
        apply=lambda block: forth(prior.apply(block)),
        transposed=lambda block: prior.transposed(back(block)),
    )
    return Whitening(prior.comm, prior.centre, {"": factor})
