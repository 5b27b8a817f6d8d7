"""Noise whose data err together: from a covariance, from repeats, or from a coarse model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ..algebra.arrays import Array, global_any, global_sum
from ..algebra.parallel import from_root
from ..geometry.values import as_numbers
from .base import Model
from .data.joint import JointData
from .data.layout import Data, DataLayout
from .noise import Noise, deviations
from .unknowns import Values

type Description = tuple[Array, Array | float, Correlation]  # deviations, means and correlation


@dataclass(frozen=True, eq=False)
class Correlation:
    """C^(-1/2) = I + V diag(factors - 1) Vᵀ, with the owned rows of an orthonormal V."""

    comm: MPI.Comm
    vectors: Array
    factors: Array

    def whiten(self, values: Array) -> Array:
        coordinates = global_sum(self.comm, values @ self.vectors)
        return values + self.vectors @ ((self.factors - 1) * coordinates)


class CorrelatedNoise:
    """Gaussian noise with a covariance. It serves wherever a `Noise` does.

    Args:
        covariance: Of the flattened data, shape (n, n), in their units squared. A complex datum
            counts as its real part and then its imaginary part.

    Example:
        >>> import numpy as np
        >>> import fenics_inverse as fi
        >>> model, data = fi.toy_problem()
        >>> covariance = 0.002**2 * (np.eye(50) + 100 * np.ones((50, 50)))  # with a common offset
        >>> fi.reconstruct(model, data + 0.02, noise=fi.CorrelatedNoise(covariance)).converged
        True
    """

    def __init__(self, covariance: ArrayLike) -> None:
        self._covariance = matrix = as_numbers(covariance, "covariances")
        if matrix.ndim != 2 or len(matrix) != matrix.shape[1]:
            raise ValueError(f"A covariance is a square matrix, but this has shape {matrix.shape}.")
        sizes = np.sqrt(abs(np.diag(matrix)))
        if (abs(matrix - matrix.T) > 1e-8 * np.outer(sizes, sizes)).any():
            raise ValueError("The covariance is not symmetric.")

    @staticmethod
    def from_repeats(repeats: Sequence[Data], *, averaged: int = 1) -> "CorrelatedNoise":
        """The noise that repeated measurements show.

        Few repeats show correlations that are not there, so those are shrunk towards zero by the
        rule of Schäfer and Strimmer (2005).

        Args:
            repeats: At least three measurements of the same thing, each in the data's shape.
            averaged: How many such measurements the data to be inverted are the mean of.
        """
        if len(repeats) < 3:
            raise ValueError(f"The noise needs at least three repeats, not {len(repeats)}.")
        return _Repeated(list(repeats), averaged)

    @staticmethod
    def from_models(
        coarse: Model, fine: Model, samples: Iterable[Values], noise: Noise
    ) -> "CorrelatedNoise":
        """The approximation-error method: count a coarse model's error as noise.

        The mean of fine - coarse over the samples is taken from the data, and its covariance is
        added to the noise.

        Args:
            coarse: The model to invert with.
            fine: An accurate one with the same data.
            samples: Plausible values of the parameters, as `predict` takes them. Some dozens do.
            noise: That of the measurement itself.
        """
        layout = coarse.layout
        errors = [
            layout.flatten(fine.predict(values), "fine model's data")
            - coarse.evaluate(coarse.pack(values))
            for values in samples
        ]
        if len(errors) < 2:
            raise ValueError("The model's error needs at least two samples.")
        return _ModelError(np.column_stack(errors), noise)

    def describe(self, data: Array, layout: DataLayout) -> Description:
        """For the library: each owned datum's deviation and mean, and their correlation."""
        matrix, used = self._covariance, ~np.isnan(data)
        if not layout.is_short or len(matrix) != layout.comm.allreduce(layout.owned):
            raise ValueError(
                f"The covariance is for an array of {len(matrix)} data, but the model's have shape "
                f"{layout.shape}."
            )
        with np.errstate(invalid="ignore"):
            sizes = np.sqrt(np.diag(matrix)[: layout.owned])

        def decompose() -> tuple[Array, Array]:
            if (sizes[used] > 0).all():
                correlations = matrix[used][:, used] / np.outer(sizes[used], sizes[used])
                values, vectors = np.linalg.eigh(correlations)
                if values.min(initial=1) > 1e-12:
                    return values, vectors
            raise ValueError(
                "The covariance is not positive definite, so some combination of the data would "
                "count as exact. For one from few samples, use CorrelatedNoise.from_repeats."
            )

        values, rows = from_root(layout.comm, decompose)
        vectors = np.zeros((layout.owned, len(values)))
        vectors[used] = rows[: used.sum()]
        return sizes, 0.0, Correlation(layout.comm, vectors, values**-0.5)


class _Repeated(CorrelatedNoise):
    def __init__(self, repeats: list[Data], averaged: int) -> None:
        self._repeats, self._averaged = repeats, averaged

    def describe(self, data: Array, layout: DataLayout) -> Description:
        comm, count, used = layout.comm, len(self._repeats), ~np.isnan(data)
        samples = np.column_stack([layout.flatten(repeat, "repeats") for repeat in self._repeats])
        if global_any(comm, ~np.isfinite(samples[used])):
            raise ValueError("A repeat lacks a value that the data have. Mask that datum.")
        scatter = (samples - samples.mean(axis=1, keepdims=True)) / np.sqrt(count - 1)
        sizes = np.linalg.norm(scatter, axis=1)
        z = scatter[used & (sizes > 0)] / sizes[used & (sizes > 0), None]
        # Sums over all pairs of different data, without the matrix of those pairs.
        gram = global_sum(comm, z.T @ z)
        rows, fourth = global_sum(comm, np.array([len(z), np.sum(z**4)]))
        squares = np.sum(gram**2) - rows
        variances = (count * (np.sum(np.diag(gram) ** 2) - fourth) - squares) / (count - 1)
        shrinkage = np.clip(variances / squares, 1e-6, 1.0) if squares > 0 else 1.0
        own, shared = np.sqrt(np.array([shrinkage, 1 - shrinkage]) / self._averaged)
        return own * sizes, 0.0, _low_rank(comm, own * sizes, shared * scatter, used)


class _ModelError(CorrelatedNoise):
    def __init__(self, errors: Array, noise: Noise) -> None:
        self._errors, self._noise = errors, noise

    def describe(self, data: Array, layout: DataLayout) -> Description:
        if global_any(layout.comm, len(self._errors) != len(data)):
            raise ValueError("The model's error was learnt for a model with other data.")
        sizes, mean = deviations(self._noise, data, layout), self._errors.mean(axis=1)
        modes = (self._errors - mean[:, None]) / np.sqrt(self._errors.shape[1] - 1)
        return sizes, mean, _low_rank(layout.comm, sizes, modes, ~np.isnan(data))


def described(noise: Any, data: Array, layout: DataLayout) -> Description:
    """That of any stated noise. In a mapping, each experiment's is independent of the others'."""
    if isinstance(noise, Mapping) and isinstance(layout, JointData):
        each = layout.each(noise, "noise").items()
        parts = [described(own, data[layout.slices[n]], layout.parts[n]) for n, own in each]
        sizes = np.concatenate([size for size, _, _ in parts])
        means = np.concatenate([mean + np.zeros(len(size)) for size, mean, _ in parts])
        vectors = linalg.block_diag(*(correlation.vectors for _, _, correlation in parts))
        factors = np.concatenate([correlation.factors for _, _, correlation in parts])
        return sizes, means, Correlation(layout.comm, vectors, factors)
    if isinstance(noise, CorrelatedNoise):
        return noise.describe(data, layout)
    if not isinstance(noise, Noise):
        raise TypeError(f"noise must be a Noise, such as Noise(relative=0.01), not {noise!r}.")
    independent = Correlation(layout.comm, np.zeros((len(data), 0)), np.zeros(0))
    return deviations(noise, data, layout), 0.0, independent


def _low_rank(comm: MPI.Comm, sizes: Array, modes: Array, used: Array) -> Correlation:
    """For the covariance diag(sizes²) + modes · modesᵀ."""
    rows = (used & (sizes > 0))[:, None]
    scaled = np.divide(modes, sizes[:, None], out=np.zeros(modes.shape), where=rows)
    values, vectors = comm.bcast(np.linalg.eigh(global_sum(comm, scaled.T @ scaled)))
    kept = values > 1e-14 * max(values[-1], 1.0)
    orthonormal = scaled @ (vectors[:, kept] / np.sqrt(values[kept]))
    return Correlation(comm, orthonormal, (1 + values[kept]) ** -0.5)
