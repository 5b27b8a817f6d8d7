"""The leading singular values of G = WJS, which takes white noise to the whitened data."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from ...algebra.arrays import Array, global_sum
from ...priors.whitening import Whitening
from ..problem import Problem
from ..state import State

_BLOCK = 16
_MOST_BYTES = 2**31


@dataclass(frozen=True, eq=False)
class Spectrum:
    """G ≈ UUᵀG, which never claims more knowledge than the data give.

    Attributes:
        basis: U, orthonormal columns in the space of the data.
        pulled: JᵀWᵀU, which serves any other prior too.
        complete: Whether all that is left out is below the tolerance.
    """

    basis: Array
    pulled: Array
    complete: bool

    def eigenpairs(self, prior: Whitening, tolerance: float) -> tuple[Array, Array]:
        """The eigenvalues of GᵀG above a tolerance, falling, and their vectors as columns."""
        values, vectors = singular_pairs(prior.comm, prior.transposed(self.pulled))
        return values[values**2 > tolerance] ** 2, vectors[:, values**2 > tolerance]


def leading_spectrum(
    problem: Problem, state: State, prior: Whitening, tolerance: float
) -> Spectrum:
    """By block Lanczos on GGᵀ, at a state, until a block finds nothing above the tolerance."""
    comm, used = problem.comm, state.measurements.used
    forward, backward = problem.model.jacobian_of_blocks(state.x)
    whiten, transposed = state.measurements.whitening()
    most = min(comm.allreduce(int(used.sum())), comm.allreduce(prior.size))
    room = _MOST_BYTES // (8 * max(comm.allgather(len(used) + len(prior.centre) + 2 * prior.size)))
    basis, pulled = np.zeros((len(used), 0)), [np.zeros((len(prior.centre), 0))]
    block, is_random = prior.noise(min(_BLOCK, most), 0), True
    while basis.shape[1] < min(most, room):
        images = np.column_stack([whiten(column) for column in forward(prior.apply(block)).T])
        new = _orthonormal(comm, images, basis)[:, : most - basis.shape[1]]
        values = np.zeros(0)
        if new.shape[1]:
            basis = np.hstack([basis, new])
            pulled.append(backward(np.column_stack([transposed(column) for column in new.T])))
            values, block = singular_pairs(comm, prior.transposed(pulled[-1]))
        if values.max(initial=0) ** 2 > tolerance / 4:
            is_random = False
        elif is_random:
            break
        else:  # A Krylov space misses the repeats of an eigenvalue beyond its block's width.
            block, is_random = prior.noise(_BLOCK // 2, basis.shape[1]), True
    return Spectrum(basis, np.hstack(pulled), basis.shape[1] < room or room >= most)


def singular_pairs(comm: MPI.Comm, block: Array) -> tuple[Array, Array]:
    """The singular values and left vectors of a tall block, less those that are round-off."""
    triangles = comm.allgather(np.linalg.qr(block, mode="r"))
    _, values, right = comm.bcast(np.linalg.svd(np.vstack(triangles), full_matrices=False))
    kept = values > 1e-11 * values.max(initial=0)
    return values[kept], block @ (right[kept].T / values[kept])


def _orthonormal(comm: MPI.Comm, block: Array, basis: Array) -> Array:
    """What a block adds to an orthonormal basis."""
    block = block / np.sqrt(global_sum(comm, np.sum(block**2, axis=0)) + 1e-300)
    for least in (1e-10, 0.5):
        for _ in range(2):
            block = block - basis @ global_sum(comm, basis.T @ block)
        values, vectors = singular_pairs(comm, block)
        block = vectors[:, values > least]
    return block
