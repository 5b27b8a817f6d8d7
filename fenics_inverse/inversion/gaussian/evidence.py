"""The prior's deviations and lengths, and the noise level, that make the data likeliest.

Linearised, the whitened data are b ~ N(0, s²I + Σ αₖ²GₖGₖᵀ). In a basis of the leading spectrum
that is a small dense problem, solved for one scale after another. A new length needs solves with the
prior alone.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from ...algebra.arrays import Array, global_dot, global_sum
from ...algebra.operators import multiply
from ...krylov.evidence import Spectrum, maximise_evidence
from ...priors.matern_factor import MaternFactor
from ...priors.whitening import Whitening
from ..problem import Problem
from ..state import State
from .spectrum import leading_spectrum

# No round moves a scale by more than this, as the basis and the linearisation hold only nearby.
_REACH = 4.0
_VARIANCES = np.geomspace(_REACH**-2, _REACH**2, 601)
_NOISE = "the noise"  # beside the names of the factors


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
    comm, spectrum = problem.comm, leading_spectrum(problem, state, prior, 1e-2)
    data = multiply(problem.jacobian(state), state.x - prior.centre) - state.residual
    inside = global_sum(comm, data @ spectrum.left)
    rest = data - spectrum.left @ inside
    beyond = global_dot(comm, rest, rest), max(state.measurements.count - len(inside), 0)

    def root(name: str) -> Array:
        """R, where RᵀR is a factor's part of the covariance. Beside a vague one, that would be lost."""
        factor = prior.factors[name]
        block = prior.scales[name] * factor.transposed(spectrum.pulled[factor.rows])
        return np.vstack(comm.allgather(np.linalg.qr(block, mode="r")))

    parts = {name: root(name) for name in prior.factors} | {_NOISE: np.eye(len(inside))}

    def likeliest(name: str) -> tuple[float, float]:
        """The factor on one part's variance, and the deviance. C + λG has the form I + λK."""
        others = [part for other, part in parts.items() if other != name]
        shares, total = np.linalg.qr(np.vstack([parts[name], *others]))
        own, whitened = shares[: len(parts[name])], np.linalg.solve(total.T, inside)
        nodes, vectors = np.linalg.eigh(own.T @ own)
        nodes = np.append(nodes.clip(0, 1), name == _NOISE)  # beyond the basis all is noise
        squares = Spectrum(nodes, np.append((whitened @ vectors) ** 2, beyond[0]))
        trace = Spectrum(nodes, np.append(np.ones(len(inside)), beyond[1]))
        is_open = name == _NOISE or name in unknown.scales
        ratios = _VARIANCES - 1 if is_open else np.zeros(1)
        ratio, deviance = maximise_evidence(squares, trace, ratios)
        return comm.bcast((1 + ratio, deviance + 2 * np.linalg.slogdet(total)[1]))

    def deviance_at(name: str, factor: MaternFactor, log_length: float) -> float:
        factor.set_length(math.exp(log_length))
        parts[name] = root(name)
        return likeliest(name)[1]

    changes = [1.0]
    for name, factor in prior.factors.items():
        if isinstance(factor, MaternFactor) and name in unknown.lengths:
            before, at = factor.length, functools.partial(deviance_at, name, factor)
            longest = factor.shortest + 3 * factor.extent
            ends = np.clip([before / _REACH, before * _REACH], factor.shortest, longest)
            at(optimize.minimize_scalar(at, bounds=tuple(np.log(ends)), options={"xatol": 0.03}).x)
            changes.append(factor.length / before)
        if name in unknown.scales:
            changes.append(math.sqrt(likeliest(name)[0]))
            prior.scales[name] *= changes[-1]
            parts[name] *= changes[-1]
    if unknown.noise:
        changes.append(math.sqrt(likeliest(_NOISE)[0]))
        measurements = state.measurements.scaled(changes[-1])
        state = state.with_noise(replace(state.noise, measurements=measurements))
    return state, float(np.abs(np.log(changes)).max())
