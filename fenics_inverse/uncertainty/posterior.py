"""The Gaussian approximation of a posterior about its mode."""

import itertools
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import ufl
from scipy import special

from ..algebra.arrays import Array, global_sum
from ..algebra.operators import Action, multiply
from ..algebra.parallel import collective_work
from ..inversion.discretisation.checking import checked
from ..inversion.result import ConvergenceWarning, Result
from ..methods.maximum_posterior import Mode
from ..model.balance import Balanced
from ..model.base import Model
from ..options import check_count
from ..priors.whitening import Whitening
from ..solvers.solver import SolveError
from .marginals import Marginals
from .quantities import Quantity
from .summary import KEPT_SAMPLES, Summarised, beside, summary, tails_of
from .widening import shifts, widened

# A quantity is as good as linear if so many draws, so much too wide, are within this of a deviation.
_PROBES, _WIDE, _LINEAR = 8, 2.5, 0.05
_TRIALS, _FEWEST_INSIDE = 100, 0.02


class Posterior(Summarised):
    """What `laplace` returns: a `Result` for the most probable values, with a covariance about them.

    That is S(I - V diag(λ/(1 + λ)) Vᵀ)Sᵀ, where SSᵀ is the prior's, and λ and V are the leading
    eigenpairs of the misfit's Gauss–Newton Hessian in the prior's units. A positive parameter is
    log-normal, and a bounded one is cut off. Saved, it keeps its parameters' deviations and
    intervals, the eigenvalues and three samples.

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
        run, spectrum = widened(run, cutoff)
        if (flaw := spectrum.flaw()) and prior.comm.rank == 0:
            warnings.warn(flaw, ConvergenceWarning, stacklevel=4)
        values = spectrum.values[spectrum.values**2 > cutoff] ** 2
        self._unknowns, self._prior, self._centre = run.problem.model.unknowns, prior, run.state.x
        self._balanced = model if isinstance(model := run.problem.model, Balanced) else None
        if self._balanced:
            self._centre = self._balanced.project(self._centre)
            self._prior = _mapped(prior, *self._balanced.derivative(self._centre))
        self._spectrum, self._mode, unknowns, x = spectrum, run, self._unknowns, self._centre
        if (z := run.state.whitened) is not None:  # on a bound, the Gaussian's peak lies beyond it
            step = self._prior.apply(spectrum.step(run.state.residual, z))
            x = x + step * (unknowns.clip(x + step) == x)
        spread = np.sqrt(self._prior.variance(spectrum.root))
        self._marginals = Marginals(x, spread, unknowns.lower, unknowns.upper, unknowns.logarithms)
        # Draws that cross a bound are rejected if enough are left, or else moved inside.
        self._rejects = False
        if unknowns.is_bounded:
            inside = np.mean([*map(self._is_inside, self._changes(_TRIALS, 3))])
            self._rejects = bool(_FEWEST_INSIDE < inside < 1)
        samples = np.transpose([*map(self._point, self._changes(KEPT_SAMPLES, 0))])
        kept = summary(kind, unknowns, self._marginals.deviations(), samples, eigenvalues=values)
        kept["marginals"] = [unknowns.unpack(1.0 * part, False) for part in self._marginals]
        result = checked(run.problem, run.state, result, partial(shifts, run, spectrum, spread))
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
        return [
            beside(self, self._unknowns.unpack(self._point(z))) for z in self._changes(count, seed)
        ]

    def interval(
        self, quantity: str | ufl.Form | Model, level: float = 0.95, *, draws: int = 400
    ) -> tuple[Any, Any]:
        """The ends of the central interval that holds a quantity with some probability.

        Args:
            quantity: A parameter's name, for an interval at each node or entry. Or a UFL functional of
                the parameters. Or, for one of the state, a model with those parameters that observes
                it.
            level: The probability.
            draws: How many correct the interval of a nonlinear functional. Each costs a solve of the
                posterior's model and one of the quantity's. With none, it is linearised.
        """
        if isinstance(quantity, str):
            return super().interval(quantity, level)
        with collective_work(comm := self._unknowns.comm):
            bound, tails = Quantity(self._unknowns, quantity), tails_of(level)
            rows = self._prior.transposed(np.column_stack(list(bound.gradients(self._centre))))
            spread = np.sqrt(global_sum(comm, np.sum(self._spectrum.root(rows) ** 2, axis=0)))
            value = np.ravel(bound.value(self._centre))
            ends = np.outer(spread, special.ndtri(tails))

            def effects(z: Array, bend: Action = np.asarray) -> tuple[Array, Array]:
                """The quantity's change, as linearised and as it is."""
                actual = np.ravel(bound.value(self._point(bend(z))))
                return global_sum(comm, z @ rows), actual - value

            probes = (effects(_WIDE * z) for z in self._changes(min(_PROBES, draws), 0))
            try:
                if self._rejects and draws:
                    drawn = np.array([effects(z, self._bent)[1] for z in self._changes(draws, 1)])
                    ends = np.quantile(drawn, tails, axis=0).T
                elif not all((abs(new - old) <= _LINEAR * spread).all() for old, new in probes):
                    drawn = np.transpose([effects(z, self._bent) for z in self._changes(draws, 1)])
                    ends = np.array([*map(partial(_corrected, tails), ends, drawn)])
            except SolveError as error:
                note = f"The interval is linearised, and may be far off, as a draw failed. {error}"
                warnings.warn(note, ConvergenceWarning, stacklevel=2)
        return tuple((value + ends.T).reshape(2, *bound.shape))

    def _changes(self, count: int, seed: int) -> Iterator[Array]:
        """Draws of z, less the mode's."""
        check_count(count, 10**6, "draws")
        noises = (self._prior.noise(1, seed, 2, k) for k in itertools.count())
        changes = (self._spectrum.root(noise)[:, 0] for noise in noises)
        return itertools.islice(
            filter(self._is_inside, changes) if self._rejects else changes, count
        )

    def _is_inside(self, change: Array) -> bool:
        return not self._unknowns.is_beyond(self._marginals.centre + self._prior.apply(change))

    def _point(self, change: Array) -> Array:
        """The x for a change of z, within the bounds."""
        move, (centre, spread, *_) = self._prior.apply(change), self._marginals
        if self._rejects:
            x = self._unknowns.clip(centre + move)
        else:
            x = self._marginals.at(move / np.where(spread > 0, spread, 1.0))
        return self._balanced.project(x) if self._balanced else x

    def _bent(self, change: Array) -> Array:
        """A change of z, after a Gauss–Newton step towards the data that it gives when linearised.

        The posterior follows a curved ridge. A draw that leaves it is wrong in all that the data fix.
        """
        problem, state = self._mode.problem, self._mode.state
        if problem.model.is_linear:
            return change
        x = self._point(change)
        linear = state.residual + multiply(problem.jacobian(state), x - self._centre)
        error = state.measurements.residual(problem.model.evaluate(x)) - linear
        return change + self._spectrum.step(error, 0 * change)


def _corrected(tails: Array, ends: Array, draws: Array) -> Array:
    """A linearised interval's ends, moved as far as the draws of their rank are by the nonlinearity."""
    linear, actual = np.sort(draws)
    if not np.isfinite(actual).all():
        raise SolveError("The quantity is not finite there.")
    if not linear.any():  # it has no slope at the mode
        return np.quantile(actual, tails)
    return ends + np.interp(ends, linear, actual - linear)


def _mapped(prior: Whitening, forth: Action, back: Action) -> Whitening:
    """PS, for a linear map P and its transpose."""
    factor = SimpleNamespace(
        size=prior.size,
        rows=slice(None),
        apply=lambda block: forth(prior.apply(block)),
        transposed=lambda block: prior.transposed(back(block)),
    )
    return Whitening(prior.comm, prior.centre, {"": factor})
