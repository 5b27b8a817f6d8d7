"""What is left of the data when the objects are right: noise, and an uneven background."""

import math
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np
from scipy import linalg

from ..algebra.arrays import Array, global_sum
from ..krylov.evidence import Spectrum, maximise_evidence
from ..model.measurements import Measurements
from .constants import MOST_UPDATES, TOLERANCE

_RATIOS = np.logspace(-2, 14, 161)  # the λ to choose from, times the largest eigenvalue


@dataclass(frozen=True, eq=False)
class Errors:
    """The residual's covariance, s²(I + λDDᵀ), where D holds the effects of specks in the background.

    A model's error rarely looks like noise. Much of it looks like faint objects, and without the
    second part it would be taken for real ones. Both s and λ come from the evidence.

    Attributes:
        vectors: The owned rows of the eigenvectors of DDᵀ.
        values: Its eigenvalues.
        count: How many data there are, or how many independent ones they are worth.
        least: The least s.
        most: The most s√λ.
    """

    comm: MPI.Comm
    vectors: Array
    values: Array
    count: float
    least: float
    most: float = math.inf
    level: float = 1.0
    unevenness: float = 0.0

    @staticmethod
    def white(measurements: Measurements, least: float) -> "Errors":
        """With no D so far."""
        vectors = np.zeros((len(measurements.values), 0))
        return Errors(measurements.comm, vectors, np.zeros(0), measurements.count, least)

    def with_specks(self, effects: Array) -> "Errors":
        """The same with another D."""
        gram = global_sum(self.comm, effects.T @ effects)
        values, vectors = self.comm.bcast(np.linalg.eigh(gram))
        kept = values > 1e-12 * values.max(initial=0)
        values = values[kept]
        return replace(self, vectors=effects @ (vectors[:, kept] / np.sqrt(values)), values=values)

    @property
    def trust(self) -> Array:
        """The share of noise in the variance along each eigenvector."""
        return 1 / (1 + self.unevenness * self.values)

    def products(self, block: Array) -> "Products":
        plain = global_sum(self.comm, block.T @ block)
        return Products(plain, along=global_sum(self.comm, self.vectors.T @ block))

    def weigh(self, products: "Products") -> Array:
        """BᵀC⁻¹B for the block behind some products."""
        lost = (1 - self.trust)[:, None] * products.along
        return (products.plain - products.along.T @ lost) / self.level**2

    def cost(self, residual: Array) -> float:
        return float(self.weigh(self.products(residual[:, None]))[0, 0]) / 2

    @property
    def log_determinant(self) -> float:
        return 2 * self.count * math.log(self.level) - float(np.log(self.trust).sum())

    def learn(self, products: "Products", step: Array, hessian: Array) -> "Errors":
        """One step of expectation–maximisation: the likeliest s and λ for the residual's mean square.

        That mean is over the posterior of the unknowns, so it counts the noise that they have fitted.

        Args:
            products: Those of [J, r].
            step: The residual is r + J · step at the posterior's mean.
            hessian: The posterior's, for the unknowns of J.
        """
        moments = np.outer(mean := np.append(step, 1.0), mean)
        moments[:-1, :-1] += solve(hessian, np.eye(len(hessian)))
        along = np.sum(products.along @ moments * products.along, axis=1)
        across = max(np.sum(moments * products.plain) - along.sum(), 0.0)
        data = Spectrum(np.append(self.values, 0), np.append(along, across))
        trace = Spectrum(self.values, np.ones(len(self.values)))
        ratios = np.append(0, _RATIOS / self.values.max(initial=1e-200))
        ratio = maximise_evidence(data, trace, ratios, self.count)[0]
        ratio = min(ratio, (self.most / self.level) ** 2)
        level = max(math.sqrt(data.kept(ratio) / self.count), self.least)
        return replace(self, level=level, unevenness=ratio)

    def likeliest(
        self, products: "Products", curvature: Array, gradient: Array | None = None
    ) -> "Errors":
        """The errors that a residual shows as it is, or after the best step.

        Args:
            products: Those of [J, r].
            curvature: The prior's Hessian for the unknowns of J.
            gradient: Its gradient, if that step is to be taken.
        """
        errors, step = self, np.zeros(len(curvature))
        for _ in range(MOST_UPDATES):
            weighted = errors.weigh(products)
            hessian = weighted[:-1, :-1] + curvature
            if gradient is not None:
                step = -solve(hessian, weighted[:-1, -1] + gradient)
            before, errors = errors, errors.learn(products, step, hessian)
            if abs(errors.log_determinant - before.log_determinant) < TOLERANCE:
                break
        return errors

    def discounted(self, products: "Products", curvature: Array, count: int) -> "Errors":
        """With fewer data, if s is higher along the eigenvectors than across them.

        Repeats and redundant data share their systematic errors. They then show too low a noise for
        the directions that matter, and λ would grow without bound to make up for that.

        Args:
            products: Those of [J, r].
            curvature: The prior's Hessian for the unknowns of J.
            count: The true number of data.
        """
        if not 20 < len(self.values) < count:
            return replace(self, count=count)
        within = Products(products.along.T @ products.along, products.along)
        errors = replace(self, count=len(self.values)).likeliest(within, curvature)
        across = (products.plain - within.plain)[-1, -1] / errors.level**2
        return replace(errors, count=min(errors.count + across, count))


@dataclass(frozen=True, eq=False)
class Products:
    """BᵀB and UᵀB, for a block B of data and the eigenvectors U. No more is needed of B."""

    plain: Array
    along: Array


def solve(matrix: Array, loads: Array) -> Array:
    """For a positive semidefinite matrix whose unknowns have different units."""
    if not len(matrix):
        return loads
    factor, scale = _factorised(matrix)
    return (linalg.cho_solve((factor, True), (loads.T / scale).T).T / scale).T


def log_determinant(matrix: Array) -> float:
    factor, scale = _factorised(matrix)
    return 2 * float(np.log(np.diag(factor) * scale).sum())


def _factorised(matrix: Array) -> tuple[Array, Array]:
    scale = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1.0))
    scaled = matrix / np.outer(scale, scale)
    try:
        return np.linalg.cholesky(scaled + 1e-10 * np.eye(len(scale))), scale
    except np.linalg.LinAlgError:  # round-off has left a tiny negative eigenvalue
        shift = 1e-10 - 2 * np.linalg.eigvalsh(scaled)[0]
        return np.linalg.cholesky(scaled + shift * np.eye(len(scale))), scale
