"""The prior's deviations and lengths, and the noise level, that make the data likeliest.

Linearised, the whitened data are b ~ N(0, s²I + Σ αₖ²GₖGₖᵀ). In a basis of the leading spectrum
that is a small dense problem, and a new length needs solves with the prior alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize

from ...algebra.arrays import Array, global_dot, global_sum
from ...algebra.operators import multiply
from ...priors.matern_factor import MaternFactor
from ...priors.whitening import Whitening
from ..problem import Problem
from ..state import State
from .spectrum import leading_spectrum

# No round moves a scale by more than this, as the basis and the linearisation hold only nearby.
_REACH = math.log(4)


@dataclass(frozen=True)
class Open:
    """What the data must choose: the names of some factors' scales and lengths, and the noise."""

    scales: Sequence[str]
    lengths: Sequence[str] = ()
    noise: bool = False

    def __bool__(self) -> bool:
        return bool(self.scales or self.lengths or self.noise)


def guess_scales(
    problem: Problem, state: State, prior: Whitening, names: Sequence[str], size: float
) -> None:
    """Let a draw of each named factor change the whitened data by about so much."""
    jacobian = problem.jacobian(state)
    for name in names:
        draws = np.zeros((prior.size, 4))
        draws[prior.slices[name]] = prior.noise(4, 1)[prior.slices[name]]
        effects = [multiply(jacobian, change) for change in prior.apply(draws).T]
        if square := np.mean([global_dot(problem.comm, effect, effect) for effect in effects]):
            prior.scales[name] *= size / math.sqrt(square)


def choose(problem: Problem, state: State, prior: Whitening, unknown: Open) -> tuple[State, float]:
    """One round, which rescales the prior. Returns the state, and the largest change of a logarithm."""
    comm, count = problem.comm, state.measurements.count
    spectrum = leading_spectrum(problem, state, prior, 1e-2)
    data = multiply(problem.jacobian(state), state.x - prior.centre) - state.residual
    inside = global_sum(comm, data @ spectrum.basis)
    rest = data - spectrum.basis @ inside
    beyond = global_dot(comm, rest, rest)

    def gram(name: str) -> Array:
        factor = prior.factors[name]
        block = prior.scales[name] * factor.transposed(spectrum.pulled[factor.rows])
        return global_sum(comm, block.T @ block)

    grams = {name: gram(name) for name in prior.factors}
    logs = np.zeros(len(unknown.scales) + 1)

    def deviance(trial: Array) -> float:
        squares, variance = (
            dict(zip(unknown.scales, np.exp(2 * trial), strict=False)),
            math.exp(2 * trial[-1]),
        )
        matrix = sum(squares.get(name, 1.0) * part for name, part in grams.items())
        matrix += (variance + 1e-15 * np.trace(matrix)) * np.eye(len(inside))
        lower = linalg.cholesky(matrix, lower=True, check_finite=False)
        fit = np.sum(linalg.solve_triangular(lower, inside, lower=True, check_finite=False) ** 2)
        volume = 2 * np.log(np.diag(lower)).sum() + 2 * max(count - len(inside), 0) * trial[-1]
        return fit + beyond / variance + volume

    def best() -> float:
        bounds = [(-_REACH, _REACH)] * len(unknown.scales) + [
            (-_REACH * unknown.noise, _REACH * unknown.noise)
        ]
        found = optimize.minimize(
            deviance, logs, method="L-BFGS-B", bounds=bounds, options={"eps": 1e-4}
        )
        logs[:], value = comm.bcast((found.x, float(found.fun)))
        return value

    moved = []
    for name in unknown.lengths:
        factor = prior.factors[name]
        assert isinstance(factor, MaternFactor)

        def at(log_length: float, name: str = name, factor: MaternFactor = factor) -> float:
            factor.set_length(math.exp(log_length))
            grams[name] = gram(name)
            return best()

        before = math.log(factor.length)
        bounds = np.clip(
            [before - _REACH, before + _REACH],
            *np.log([factor.shortest, factor.shortest + 3 * factor.extent]),
        )
        at(after := optimize.minimize_scalar(at, bounds=tuple(bounds), options={"xatol": 0.03}).x)
        moved.append(after - before)
    best()
    for name, log in zip(unknown.scales, logs, strict=False):
        prior.scales[name] *= math.exp(log)
    if unknown.noise:
        measurements = state.measurements.scaled(math.exp(logs[-1]))
        state = state.with_noise(replace(state.noise, measurements=measurements))
    return state, float(np.abs([*logs, *moved]).max())
