"""What is left of the data when the objects are right: noise, and an uneven background."""

import math
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np
from scipy import linalg

from ..algebra.arrays import Array, global_sum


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

    def with_specks(self, effects: Array) -> "Errors":
        """The same with another D."""
        values, vectors = self.comm.bcast(
            np.linalg.eigh(global_sum(self.comm, effects.T @ effects))
        )
        kept = values > 1e-12 * values.max(initial=0)
        values = values[kept]
        return replace(self, vectors=effects @ (vectors[:, kept] / np.sqrt(values)), values=values)

    @property
    def trust(self) -> Array:
        """The share of noise in the variance along each eigenvector."""
        return 1 / (1 + self.unevenness * self.values)

    def products(self, block: Array) -> "Products":
        return Products(
            global_sum(self.comm, block.T @ block), global_sum(self.comm, self.vectors.T @ block)
        )

    def weigh(self, products: "Products", power: int = 1) -> Array:
        """BᵀC⁻¹B for the block behind some products, or with that power of (I + λDDᵀ)⁻¹."""
        lost = (1 - self.trust**power)[:, None] * products.along
        return (products.plain - products.along.T @ lost) / self.level**2

    def cost(self, residual: Array) -> float:
        return float(self.weigh(self.products(residual[:, None]))[0, 0]) / 2

    @property
    def log_determinant(self) -> float:
        return 2 * self.count * math.log(self.level) - float(np.log(self.trust).sum())

    def learn(self, products: "Products", step: Array, hessian: Array) -> "Errors":
        """One of MacKay's updates of s and λ.

        Args:
            products: Those of [J, r].
            step: The residual is r + J · step.
            hessian: The posterior's, for the unknowns of J.
        """
        trust, mix = self.trust, np.append(step, 1.0)
        along, inverse = products.along[:, :-1], solve(hessian, np.eye(len(hessian)))
        twice = self.weigh(products, 2)
        freedom = self.count - np.sum(1 - trust) - np.sum(inverse * twice[:-1, :-1])
        square = max(mix @ twice @ mix, 0.0) * self.level**2
        level = max(math.sqrt(square / max(freedom, 1.0)), self.least)
        if not len(trust):
            return replace(self, level=level)
        fitted = np.sum((along @ inverse) * along, axis=1) / self.level**2
        specks = np.sum((1 - trust) * np.maximum(1 - trust * fitted, 0))
        energy = self.unevenness * np.sum((1 - trust) * trust * (products.along @ mix) ** 2)
        unevenness = energy / specks / level**2 if specks > 0 else 0.0
        unevenness = min(unevenness, (self.most / level) ** 2)
        # From zero it could not come back.
        return replace(self, level=level, unevenness=max(unevenness, 0.1 / self.values.max()))

    def discounted(self, products: "Products", curvature: Array, count: int) -> "Errors":
        """With fewer data, if s is higher along the eigenvectors than across them.

        Repeats and redundant data share their systematic errors. They then show too low a noise for
        the directions that matter, and λ would grow without bound to make up for that.

        Args:
            products: Those of [J, r].
            curvature: The prior's Hessian for the unknowns of J.
            count: The true number of data.
        """
        within = Products(products.along.T @ products.along, products.along)
        errors, still = replace(self, count=len(self.values)), np.zeros(len(curvature))
        if not 20 < errors.count < count:
            return replace(self, count=count)
        for _ in range(30):
            errors = errors.learn(within, still, errors.weigh(within)[:-1, :-1] + curvature)
        across = (products.plain - within.plain)[-1, -1] / errors.level**2
        return replace(errors, count=min(errors.count + across, count))


@dataclass(frozen=True, eq=False)
class Products:
    """BᵀB and UᵀB, for a block B of data and the eigenvectors U. No more is needed of B."""

    plain: Array
    along: Array

    def of(self, columns: Array) -> "Products":
        return Products(self.plain[np.ix_(columns, columns)], self.along[:, columns])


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
