"""The noise level that data support, by maximum evidence.

If x has the prior N(0, λs²M⁻¹) and the noise has the deviation s, then b ~ N(0, s²(I + λK)) with
K = AM⁻¹Aᵀ. For each λ the likeliest s² is bᵀ(I + λK)⁻¹b/n, and the likeliest λ minimises the deviance
n log s² + log det(I + λK). Both terms are quadratures on Golub–Kahan's bidiagonal matrix.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from ..algebra.arrays import ROUND_OFF, TINY, Array, global_sum
from ..algebra.operators import multiply, operator, vector
from .bidiagonalisation import Bidiagonalisation, orthogonalise

# Pure noise lowers the deviance by this much, beyond the slack of 1, less than once in a hundred times.
_SIGNIFICANT = 5.0
# A stated level is ruled out if its deviance is higher by this much: odds of 150 to 1.
_STRONG = 10.0
_ACCURACY = 0.03  # of the quadratures
_MOST_STEPS = 150
_FEW_STEPS = 4
# Up to so many data the trace is exact. One probe's scatter would let their order decide the level.
_FEW_DATA = 64
# So many λ are tried, up to this factor beyond the reciprocals of the spectrum's ends.
_RATIOS, _BEYOND = 400, 1e3


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A quadrature Σ weights · f(nodes), over the eigenvalues of K."""

    nodes: Array
    weights: Array

    @classmethod
    def of(cls, bidiagonal: Array, norm: float) -> "Spectrum":
        """That of bᵀf(K)b, for the matrix that began with b of this norm."""
        left, values, _ = np.linalg.svd(bidiagonal)
        return cls(np.pad(values**2, (0, len(left) - len(values))), (norm * left[0]) ** 2)

    def __add__(self, other: "Spectrum") -> "Spectrum":
        return Spectrum(np.append(self.nodes, other.nodes), np.append(self.weights, other.weights))

    def kept(self, ratio: Array | float, power: int = 1) -> Array:
        """The sum of (1 + λκ)^-power, for each λ."""
        return (1 + np.multiply.outer(ratio, self.nodes)) ** -power @ self.weights


@dataclass(frozen=True, eq=False)
class Evidence:
    """The likeliest account of some data.

    Attributes:
        deviation: s.
        ratio: λ, which is zero if the data show nothing but noise.
        misfit: The residual's norm for the likeliest x. Any closer fit is a fit to noise.
        freedom: How many unknowns that x has fitted.
        held_back: Whether it would have fitted more, if that were allowed.
        per_miss: The deviation of pure noise, over the root mean square that the fit leaves of it.
        rules_out_one: Whether s = 1 is far less likely, even with the λ that suits it best.
        converged: Whether the quadratures were accurate. If not, s is too high.
        residual: The owned entries of that residual.
        leverages: The share of each owned datum's own noise that x has fitted.
    """

    deviation: float
    ratio: float
    misfit: float
    freedom: float
    held_back: bool
    per_miss: float
    rules_out_one: bool = True
    converged: bool = True
    residual: Array = None  # type: ignore[assignment]
    leverages: Array = None  # type: ignore[assignment]


def maximise_evidence(
    data: Spectrum, trace: Spectrum, ratios: Array, count: float | None = None, slack: float = 0.0
) -> tuple[float, float]:
    """The likeliest of some rising λ for b ~ N(0, s²(I + λK)), and its deviance.

    Args:
        data: The quadrature of bᵀf(K)b.
        trace: That of the trace of f(K).
        ratios: The λ to choose from.
        count: How many data there are, if s is unknown too. Otherwise s is 1.
        slack: Take the least λ whose deviance is within this of the best.
    """
    squares = data.kept(ratios)
    deviances = squares if count is None else count * np.log(squares + TINY)
    deviances = deviances + np.log1p(np.outer(ratios, trace.nodes)) @ trace.weights
    best = np.argmax(deviances <= deviances.min() + slack)
    return float(ratios[best]), float(deviances[best])


def likeliest(data: Spectrum, trace: Spectrum, count: float, share: float) -> Evidence:
    """The evidence, from the quadratures of bᵀf(K)b and of the trace of f(K), for `count` data.

    At most a `share` of them may be fitted, as the noise is judged by the rest.
    """
    nodes = trace.nodes[trace.nodes > ROUND_OFF**2 * trace.nodes.max(initial=0)]
    ratios = np.zeros(1)
    if len(nodes) and data.weights.any():
        ends = 1 / nodes.max() / _BEYOND, _BEYOND / nodes.min()
        ratios = np.append(0, np.geomspace(*ends, _RATIOS))
    allowed = ratios[trace.weights.sum() - trace.kept(ratios) <= share * count]
    # Few data may fit as well with no noise at all, so take the most noise that is as likely.
    ratio, deviance = maximise_evidence(data, trace, allowed, count, slack=1.0)
    of_noise, of_most = (
        maximise_evidence(data, trace, end, count)[1] for end in allowed[[0, -1], None]
    )
    ratio = ratio if of_noise > deviance + _SIGNIFICANT else 0.0
    held_back = len(allowed) < len(ratios) and of_most <= deviance
    misfit, freedom = math.sqrt(data.kept(ratio, 2)), trace.weights.sum() - trace.kept(ratio)
    # The likeliest s is too low if x is smoother than the prior expects. The s that leaves this
    # residual of pure noise is too high if x is not. Their mean serves both.
    left = max(count - (trace.weights.sum() - trace.kept(ratio, 2)), (1 - share) ** 2 * count)
    deviation = math.sqrt(misfit * math.sqrt(data.kept(ratio) / count / left))
    of_one = maximise_evidence(data, trace, ratios)[1] + count * (math.log(count) - 1)
    per_miss, is_strong = math.sqrt(count / left), of_one > deviance + _STRONG
    return Evidence(float(deviation), ratio, misfit, freedom, held_back, per_miss, is_strong)


def weigh_evidence(
    matrix: PETSc.Mat,
    data: PETSc.Vec,
    inverse: PETSc.Mat,
    probe: Array,
    count: float,
    enough: float,
    share: float,
    tests_one: bool = False,
) -> Evidence:
    """The evidence of b, from products with A, Aᵀ and M⁻¹ alone.

    Args:
        matrix: A.
        data: b.
        inverse: M⁻¹.
        probe: Random signs, one per owned datum.
        count: How many independent data b holds.
        share: As for `likeliest`.
        enough: Stop early once the misfit is known to be below this.
        tests_one: Whether to go on until it is sure if s = 1 is ruled out as too low.
    """
    process = Bidiagonalisation(matrix, data, inverse, reorthogonalise=True, keep_basis=False)
    trace = exact_trace(matrix, inverse)
    traced = math.inf if trace else 0

    def estimate() -> tuple[Evidence, bool]:
        spectrum = Spectrum.of(process.matrix, process.betas[0])
        met = Spectrum(spectrum.nodes, np.ones(len(spectrum.nodes)))
        evidence = likeliest(spectrum, trace or met, count, share)
        is_done = evidence.misfit < enough or _is_accurate(process, evidence.ratio)
        is_above = evidence.rules_out_one and evidence.misfit > max(enough, count**0.5)
        if is_done and tests_one and is_above and not process.exhausted:
            # Radau's rule overstates what a close fit would leave, and Gauss's understates it.
            lower = Spectrum.of(process.matrix[:-1], process.betas[0])
            is_done = likeliest(lower, trace or met, count, share).rules_out_one
        return evidence, is_done or len(process.betas) > _MOST_STEPS

    _advance(process, _FEW_STEPS)
    while True:
        evidence, is_done = estimate()
        # The trace costs a process of its own. It is found at each doubling, and anew for the end.
        due = (1 + 1 / _FEW_STEPS) * traced if is_done else 2 * max(traced, 2 * _FEW_STEPS)
        if len(process.betas) > due:
            trace, traced = _trace(process, matrix, inverse, probe), len(process.betas)
            evidence, is_done = estimate()
        if is_done:
            return _with_residuals(process, evidence, probe != 0, count)
        _advance(process, 2 + len(process.betas) // _FEW_STEPS**2)


def _advance(process: Bidiagonalisation, steps: int) -> None:
    for _ in range(steps):
        if not process.exhausted:
            process.step()


def _is_accurate(process: Bidiagonalisation, ratio: float) -> bool:
    """Gauss's rule and Radau's lie on either side of bᵀ(I + λK)⁻¹b. Both must hold beyond λ."""
    if process.exhausted:
        return True
    matrix, norm = process.matrix, process.betas[0]
    upper, lower = Spectrum.of(matrix, norm), Spectrum.of(matrix[:-1], norm)
    beyond = 2 * ratio or math.sqrt(_BEYOND) / upper.nodes[0]
    return bool(lower.kept(beyond) >= (1 - _ACCURACY) * upper.kept(beyond))


def exact_trace(matrix: PETSc.Mat, inverse: PETSc.Mat | None = None) -> Spectrum | None:
    """All eigenvalues of K, or without M⁻¹ of AAᵀ, from the largest down. None if there are many."""
    if matrix.size[0] > _FEW_DATA:
        return None
    comm, units = matrix.comm.tompi4py(), np.eye(matrix.size[0])[:, slice(*matrix.owner_range)]
    pulls = (multiply(matrix, unit, transpose=True) for unit in units)
    columns = [multiply(matrix, p if inverse is None else multiply(inverse, p)) for p in pulls]
    nodes = np.linalg.eigvalsh(np.hstack(comm.allgather(np.array(columns))))[::-1]
    return Spectrum(nodes * (nodes > 1e-14 * nodes[0]), np.ones(len(nodes)))


def _trace(
    process: Bidiagonalisation, matrix: PETSc.Mat, inverse: PETSc.Mat, probe: Array
) -> Spectrum:
    """The eigenvalues that the process has met, and the others by Hutchinson's estimate.

    Without those a problem that is barely ill-posed would seem to have no noise.
    """
    comm = matrix.comm.tompi4py()

    def beside(values: Array) -> Array:
        orthogonalise(vec := vector(comm, values), process.left, process.left)
        return vec.array_r.copy()

    deflated = operator(
        comm,
        matrix.local_size,
        lambda x: beside(multiply(matrix, x)),
        lambda y: multiply(matrix, y, transpose=True),
    )
    nodes, start = Spectrum.of(process.matrix, 1.0).nodes, vector(comm, beside(probe))
    met = Spectrum(nodes, np.ones(len(nodes)))
    if start.norm() ** 2 < ROUND_OFF:
        return met
    other = Bidiagonalisation(deflated, start, inverse, reorthogonalise=True, keep_basis=False)
    _advance(other, 2 + len(process.betas) // _FEW_STEPS)
    # The mean of Radau's rule and Gauss's.
    radau, norm = other.matrix, other.betas[0] / math.sqrt(2)
    gauss = np.column_stack([radau, np.eye(len(radau))[-1] * other.alphas[-1]])
    return met + Spectrum.of(radau, norm) + Spectrum.of(gauss, norm)


def _with_residuals(
    process: Bidiagonalisation, evidence: Evidence, used: Array, count: float
) -> Evidence:
    left, values, _ = np.linalg.svd(process.matrix)
    fitted = np.pad(1 - 1 / (1 + evidence.ratio * values**2), (0, 1))
    vectors = np.array([u.array_r for u in process.left]).T @ left
    # The eigenvectors that the process has not met lie partly where those that it has met do.
    repeats = max(evidence.freedom / max(fitted.sum(), 1), 1)
    leverages = 1 - (1 - np.minimum(vectors**2 @ fitted, 1)) ** repeats
    met = float(global_sum(process.v.comm.tompi4py(), leverages.sum()))
    unmet = max(evidence.freedom - met, 0.0) / max(count - met, 1.0)
    return replace(
        evidence,
        converged=_is_accurate(process, evidence.ratio),
        residual=vectors @ ((1 - fitted) * process.betas[0] * left[0]),
        leverages=leverages + used * unmet * (1 - leverages),
    )
